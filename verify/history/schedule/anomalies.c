/*
 * Names the patterns that make a schedule non-serializable, after Berenson et al., "A Critique of
 * ANSI SQL Isolation Levels" (1995). Each is taken in its strict sense, so it implies a conflict
 * cycle and a serializable schedule has none of them.
 *
 * 1. Lost updates and non-repeatable reads are found exactly, in one pass over each item.
 * 2. Skews join two items. Each read is paired with the writes that follow it, up to PAIR_BUDGET
 *    pairs in all, which covers every schedule of up to 500 reads and writes.
 */
#include <stdlib.h>

#include "verify/history/schedule/judge.h"

#define PAIR_BUDGET 250000

const char *const schedule_anomaly_names[SCHEDULE_ANOMALIES] = {
    "dirty write", "dirty read", "lost update", "non-repeatable read",
    "read skew",   "write skew", "phantom",
};

/* A read, and a later write of the item by another transaction. */
struct overwrite {
    const struct access *read, *write;
};

/* What one transaction read and one other overwrote. */
struct overwrites {
    struct overwrite any[2];    /* of different items */
    struct overwrite only_read; /* of an item that the reader never writes */
};

/* What a transaction has done to the item in hand. */
struct toucher {
    const struct access *last_read, *last;
    bool writes;
};

struct namer {
    struct judge *judge;
    struct toucher *touchers;
    struct map overwrites; /* by pair_key() */
    VECTOR(const struct access *) writes;
    size_t writes_per_read;
};

static uint64_t pair_key(uint32_t reader, uint32_t writer)
{
    return (uint64_t)reader << 32 | writer;
}

static char **unnamed(const struct namer *namer, enum schedule_anomaly anomaly)
{
    char **witness = &namer->judge->report->witnesses[anomaly];
    return *witness ? NULL : witness;
}

static bool through_predicate(const struct namer *namer, const struct access *read)
{
    return namer->judge->schedule->steps.items[read->step].item != read->item;
}

static void name_repeat(struct namer *namer, const struct access *read, const struct access *write,
                        const struct access *again)
{
    bool phantom = through_predicate(namer, read) && through_predicate(namer, again);
    char **witness = unnamed(namer, again->writes ? LOST_UPDATE
                                    : phantom     ? PHANTOM
                                                  : NON_REPEATABLE_READ);
    if (witness && again->writes)
        judge_say(namer->judge, witness, "$s overwrites $s, which $t missed because $s came first",
                  again->step, write->step, again->txn, read->step);
    else if (witness)
        judge_say(namer->judge, witness, "$s comes between $s and its repetition $s", write->step,
                  read->step, again->step);
}

/* Fills `writes` and `touchers` on the way. */
static void scan_repeats(struct namer *namer, const struct access *first, const struct access *end)
{
    const struct access *write = NULL, *other_write = NULL; /* the latest, and by someone else */
    namer->writes.count = 0;
    for (const struct access *access = first; access < end; access++)
        namer->touchers[access->txn] = (struct toucher){0};
    for (const struct access *access = first; access < end; access++) {
        struct toucher *toucher = &namer->touchers[access->txn];
        const struct access *foreign = write && write->txn == access->txn ? other_write : write;
        if (foreign && toucher->last_read && foreign > toucher->last)
            name_repeat(namer, toucher->last_read, foreign, access);
        toucher->last = access;
        if (!access->writes) {
            toucher->last_read = access;
            continue;
        }
        toucher->writes = true;
        other_write = foreign;
        write = access;
        namer->judge->out_of_memory |= !vector_push(NULL, &namer->writes, access);
    }
}

static void note_overwrite(struct namer *namer, struct overwrite pair)
{
    struct judge *judge = namer->judge;
    uint32_t reader = pair.read->txn, writer = pair.write->txn;
    if (reader == writer || judge->view.component[reader] != judge->view.component[writer])
        return;
    struct overwrites *known = map_insert(&namer->overwrites, pair_key(reader, writer));
    if (!known) {
        judge->out_of_memory = true;
        return;
    }
    if (!known->any[0].read || known->any[0].read->item != pair.read->item)
        known->any[known->any[0].read != NULL] = pair;
    if (!known->only_read.read && !namer->touchers[reader].writes)
        known->only_read = pair;
}

static void scan_overwrites(struct namer *namer, const struct access *first,
                            const struct access *end)
{
    size_t next = 0;
    for (const struct access *access = first; access < end; access++) {
        next += access->writes;
        size_t limit = access->writes ? 0 : MIN(namer->writes.count, next + namer->writes_per_read);
        for (size_t i = next; i < limit; i++)
            note_overwrite(namer, (struct overwrite){access, namer->writes.items[i]});
    }
}

/* A phantom need not be read twice: it is enough that missing it closes a cycle. */
static void name_missed_phantom(struct namer *namer, struct overwrite pair)
{
    const struct schedule *schedule = namer->judge->schedule;
    char **witness = unnamed(namer, PHANTOM);
    if (witness && pair.read && through_predicate(namer, pair.read) &&
        schedule->steps.items[pair.write->step].predicate != NONE)
        judge_say(namer->judge, witness, "$s misses $s, yet other conflicts put $t before $t",
                  pair.read->step, pair.write->step, pair.write->txn, pair.read->txn);
}

static void name_write_skews(struct namer *namer)
{
    uint64_t key;
    const struct overwrites *one;
    for (size_t at = 0; (one = map_next(&namer->overwrites, &at, &key));) {
        name_missed_phantom(namer, one->only_read);
        name_missed_phantom(namer, one->any[0]);
        name_missed_phantom(namer, one->any[1]);
        const struct overwrites *other = map_find(&namer->overwrites, key << 32 | key >> 32);
        char **witness = unnamed(namer, WRITE_SKEW);
        if (witness && other && one->only_read.read && other->only_read.read &&
            one->only_read.read->step < other->only_read.read->step)
            judge_say(namer->judge, witness,
                      "$s comes before $s and $s before $s: each writes what the other only read",
                      one->only_read.read->step, one->only_read.write->step,
                      other->only_read.read->step, other->only_read.write->step);
    }
}

static void name_read_skew(struct namer *namer)
{
    const struct access *source = NULL;
    for (size_t i = 0; i < namer->judge->kept.count && unnamed(namer, READ_SKEW); i++) {
        const struct access *access = &namer->judge->kept.items[i];
        if (access->writes)
            source = access;
        if (!source || source->item != access->item)
            continue;
        const struct overwrites *known =
            map_find(&namer->overwrites, pair_key(access->txn, source->txn));
        if (!known)
            continue;
        struct overwrite missed = known->any[known->any[0].read->item == access->item];
        if (missed.read)
            judge_say(namer->judge, unnamed(namer, READ_SKEW),
                      "$s misses $s, but $s sees $s: $t reads only a part of $t", missed.read->step,
                      missed.write->step, access->step, source->step, access->txn, source->txn);
    }
}

void judge_anomalies(struct judge *judge)
{
    if (!judge->view.cyclic)
        return;
    struct namer namer = {
        .judge = judge,
        .touchers = calloc(judge->graph.txns, sizeof *namer.touchers),
        .overwrites = map_of(NULL, sizeof(struct overwrites)),
        .writes_per_read = MAX(1, PAIR_BUDGET / judge->kept.count),
    };
    judge->out_of_memory = !namer.touchers;
    const struct access *end = judge->kept.items + judge->kept.count;
    for (const struct access *first = judge->kept.items, *next;
         !judge->out_of_memory && first < end; first = next) {
        next = end_of_item(first, end);
        scan_repeats(&namer, first, next);
        scan_overwrites(&namer, first, next);
    }
    name_write_skews(&namer);
    name_read_skew(&namer);
    free(namer.touchers);
    map_free(&namer.overwrites);
    vector_free(NULL, &namer.writes);
}
