/* Walks of a log, held against a record of what its writers did. */
#include "verify/log/walk.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/rng.h"
#include "tests/support/database.h"
#include "verify/log/txns.h"
#include "verify/log/value.h"

#define SLOTS 6 /* transactions at once, each in a table of its own so that none waits */
#define WRITES 2500
#define MAX_TXNS 8192
#define MAX_VALUE_SIZE 3000

/* Write N puts the key "N". */
static struct {
    uint64_t txn;
    size_t size;
    bool undone;
} writes[WRITES];
static enum log_outcome outcomes[MAX_TXNS];

struct slot {
    redoubt_txn *txn;
    uint64_t id, savepoint;
    size_t saved_writes;
    bool saved;
};

static struct engine_config keeping_config(void)
{
    struct engine_config config = tiny_config();
    config.checkpoint_size = 0;
    config.txn.sync = false;
    return config;
}

static redoubt_bytes value_of(size_t write, uint8_t bytes[MAX_VALUE_SIZE])
{
    struct rng rng = rng_seeded(write);
    rng_fill(&rng, bytes, writes[write].size);
    return bytes_of(bytes, writes[write].size);
}

static void undo_writes(const struct slot *slot, size_t from, size_t to)
{
    for (size_t i = from; i < to; i++)
        writes[i].undone |= writes[i].txn == slot->id;
}

static void end_slot(redoubt_db *db, struct slot *slot, struct rng *rng, size_t written)
{
    redoubt_bytes gid = bytes_of(&slot->id, sizeof slot->id);
    bool commit = !rng_one_in(rng, 3);
    if (rng_one_in(rng, 8)) {
        OK(redoubt_prepare(slot->txn, gid, NULL, &failure));
        OK(commit ? redoubt_commit_prepared(db, gid, NULL, &failure)
                  : redoubt_abort_prepared(db, gid, &failure));
    } else {
        OK(commit ? redoubt_commit(slot->txn, NULL, &failure) : redoubt_abort(slot->txn, &failure));
    }
    outcomes[slot->id] = commit ? LOG_COMMITTED : LOG_ABORTED;
    if (!commit)
        undo_writes(slot, 0, written);
    *slot = (struct slot){0};
}

static void write_one(struct slot *slot, size_t number, size_t write, struct rng *rng)
{
    uint8_t bytes[MAX_VALUE_SIZE];
    char table[2] = {(char)('a' + number)}, key[24];
    snprintf(key, sizeof key, "%zu", write);
    writes[write].txn = slot->id;
    writes[write].size = rng_below(rng, rng_one_in(rng, 20) ? MAX_VALUE_SIZE : 60);
    OK(redoubt_put(slot->txn, table, S(key), value_of(write, bytes), &failure));
    if (slot->saved && rng_one_in(rng, 12)) {
        OK(redoubt_rollback(slot->txn, slot->savepoint, &failure));
        undo_writes(slot, slot->saved_writes, write + 1);
        slot->saved = false;
    } else if (rng_one_in(rng, 20)) {
        OK(redoubt_savepoint(slot->txn, &slot->savepoint, &failure));
        slot->saved = true;
        slot->saved_writes = write + 1;
    }
}

/* From short transactions to one that spans the log; it ends in a crash, with one in doubt. */
static void make_log(uint64_t seed)
{
    static const uint64_t lengths[SLOTS] = {2, 3, 10, 60, 200, UINT32_MAX};
    struct engine_config config = keeping_config();
    struct slot slots[SLOTS] = {{0}};
    struct rng rng = rng_seeded(seed);
    redoubt_db *db = open_db(&config);
    redoubt_txn *txn = begin(db);
    for (int i = 0; i < SLOTS; i++)
        OK(redoubt_table_create(txn, (char[]){(char)('a' + i), 0}, &failure));
    OK(redoubt_commit(txn, NULL, &failure));
    for (size_t write = 0; write < WRITES; write++) {
        size_t number = rng_below(&rng, SLOTS);
        struct slot *slot = &slots[number];
        if (!slot->txn) {
            slot->txn = begin(db);
            slot->id = redoubt_txn_id(slot->txn);
            ck_assert_uint_lt(slot->id, MAX_TXNS);
        }
        write_one(slot, number, write, &rng);
        if (rng_one_in(&rng, lengths[number]))
            end_slot(db, slot, &rng, write + 1);
    }
    OK(redoubt_prepare(slots[SLOTS - 1].txn, S("last"), NULL, &failure));
    outcomes[slots[SLOTS - 1].id] = LOG_IN_DOUBT;
    db_abandon(db);
}

struct sight {
    uint64_t lsn, txn;
    int64_t time_us;
};

struct watcher {
    struct env *env;
    struct log_input input;
    struct log_report report;
    struct value_reader values;
    VECTOR(struct sight) seen;
    size_t writes, gaps, recycled;
    bool checks_writes;
    redoubt_db *racer; /* if set, recycles the log under the walk */
};

static void check_write(struct watcher *watcher, const struct log_entry *entry)
{
    struct log_subject subject = log_subject_of(entry->record);
    char key[24] = "";
    uint8_t bytes[MAX_VALUE_SIZE];
    if (entry->record->type != RECORD_INSERT || !subject.has_key)
        return;
    memcpy(key, subject.key.data, subject.key.size);
    size_t write = strtoul(key, NULL, 10);
    ck_assert(entry->has_fate && entry->record->txn == writes[write].txn);
    ck_assert_msg(
        entry->fate.outcome == outcomes[writes[write].txn] && entry->undone == writes[write].undone,
        "write %zu is %s, undone %d", write, log_outcome_names[entry->fate.outcome], entry->undone);
    if (writes[write].size > 1024)
        ck_assert(bytes_equal(value_reader_read(&watcher->values, entry->record, SIZE_MAX),
                              value_of(write, bytes)));
    watcher->writes++;
}

static void churn(redoubt_db *db, int rounds)
{
    static char value[20000];
    memset(value, 'v', sizeof value - 1);
    for (int i = 0; i < rounds; i++) {
        put_one(db, "churn", value);
        if (i % 8 == 7)
            OK(redoubt_checkpoint(db, &failure));
    }
}

static bool see_record(void *context, const struct log_entry *entry)
{
    struct watcher *watcher = context;
    if (!vector_push(NULL, &watcher->seen,
                     (struct sight){entry->record->lsn, entry->record->txn, entry->fate.time_us}))
        ck_abort();
    if (watcher->checks_writes)
        check_write(watcher, entry);
    if (watcher->racer && watcher->seen.count == 1)
        churn(watcher->racer, 64);
    return true;
}

static void see_gap(void *context, const struct log_gap *gap)
{
    struct watcher *watcher = context;
    ++*(gap->recycled ? &watcher->recycled : &watcher->gaps);
}

static struct watcher watch(const char *path)
{
    struct watcher watcher = {0};
    OK(env_system_new(ENV_PREAD, &watcher.env, &failure));
    OK(log_input_open(watcher.env, path, &watcher.input, &failure));
    watcher.values.source = watcher.input.source;
    return watcher;
}

static void unwatch(struct watcher *watcher)
{
    value_reader_close(&watcher->values);
    vector_free(NULL, &watcher->seen);
    log_input_close(&watcher->input);
    env_destroy(watcher->env);
}

static struct log_query everything(bool reverse)
{
    struct log_query query = {.reverse = reverse};
    log_filter_init(&query.filter);
    return query;
}

/* What it saw is left in LSN order, whichever way it went. */
static void walk(struct watcher *watcher, const struct log_query *query)
{
    struct log_visitor visitor = {watcher, see_record, see_gap};
    watcher->seen.count = watcher->writes = watcher->gaps = 0;
    OK(log_walk(&watcher->input, query, &visitor, &watcher->report, &failure));
    struct sight *seen = watcher->seen.items;
    size_t count = watcher->seen.count;
    for (size_t i = 0; query->reverse && i < count / 2; i++) {
        struct sight other = seen[i];
        seen[i] = seen[count - 1 - i];
        seen[count - 1 - i] = other;
    }
    for (size_t i = 1; i < count; i++)
        if (seen[i - 1].lsn >= seen[i].lsn)
            ck_abort_msg("record %zu is out of order", i);
}

/* Walks both ways, which must agree. */
static void walk_both(struct watcher *ahead, struct watcher *back, struct log_query query)
{
    walk(ahead, &query);
    query.reverse = true;
    walk(back, &query);
    ck_assert_uint_eq(ahead->seen.count, back->seen.count);
    ck_assert(!ahead->seen.count || memcmp(ahead->seen.items, back->seen.items,
                                           ahead->seen.count * sizeof(struct sight)) == 0);
    ck_assert_uint_eq(ahead->gaps, back->gaps);
    ck_assert_int_eq(ahead->report.ending, back->report.ending);
}

START_TEST(every_write_shows_its_true_outcome_however_little_is_remembered)
{
    static const size_t capacities[] = {0, 64, 12, 3};
    make_log(1);
    struct watcher ahead = watch("db"), back = watch("db");
    ahead.checks_writes = back.checks_writes = true;
    for (size_t i = 0; i < COUNT_OF(capacities); i++) {
        struct log_query query = everything(false);
        query.fates = true;
        query.scout_capacity = capacities[i];
        walk_both(&ahead, &back, query);
        ck_assert_uint_eq(ahead.writes, WRITES);
        ck_assert_int_eq(ahead.report.ending, LOG_ENDS_CLEAN);
        query.filter.tables = (struct log_names){1, {S("e")}};
        query.filter.to_lsn = ahead.report.last_lsn / 2;
        walk_both(&ahead, &back, query);
        ck_assert(ahead.writes > 50 && ahead.writes < WRITES / 4);
    }
    unwatch(&ahead);
    unwatch(&back);
}
END_TEST

START_TEST(ranges_of_lsns_and_of_time_select_exactly)
{
    make_log(2);
    struct watcher all = watch("db"), ahead = watch("db"), back = watch("db");
    struct log_query query = everything(false);
    struct rng rng = rng_seeded(2);
    query.fates = true;
    walk(&all, &query);
    for (int round = 0; round < 30; round++) {
        struct log_filter *filter = &query.filter;
        size_t first = rng_below(&rng, all.seen.count);
        size_t last = rng_between(&rng, first, all.seen.count - 1), expected = 0, found = 0;
        log_filter_init(filter);
        filter->from_lsn = all.seen.items[first].lsn - rng_below(&rng, 2);
        filter->to_lsn = all.seen.items[last].lsn + rng_below(&rng, 2);
        walk_both(&ahead, &back, query);
        ck_assert_uint_eq(ahead.seen.count, last + 1 - first);

        log_filter_init(filter);
        filter->since_us = MIN(all.seen.items[first].time_us, all.seen.items[last].time_us);
        filter->until_us = MAX(all.seen.items[first].time_us, all.seen.items[last].time_us);
        walk_both(&ahead, &back, query);
        for (const struct sight *at = all.seen.items; at < all.seen.items + all.seen.count; at++)
            expected +=
                at->txn && at->time_us >= filter->since_us && at->time_us <= filter->until_us;
        for (size_t i = 0; i < ahead.seen.count; i++)
            found += ahead.seen.items[i].txn != 0;
        ck_assert_uint_eq(found, expected);
    }
    query = everything(false);
    query.filter.from_lsn = UINT64_MAX - 1;
    walk_both(&ahead, &back, query);
    ck_assert(ahead.seen.count == 0 && ahead.gaps == 0);
    unwatch(&all);
    unwatch(&ahead);
    unwatch(&back);
}
END_TEST

START_TEST(damage_costs_its_flush_and_no_more_in_both_directions)
{
    make_log(3);
    struct watcher all = watch("db"), ahead = watch("db"), back = watch("db");
    const struct wal_identity *identity = &all.input.source->identity;
    struct log_query query = everything(false);
    struct rng rng = rng_seeded(3);
    walk(&all, &query);
    query.keep_going = true;
    for (int round = 0; round < 60; round++) {
        char path[ENV_PATH_MAX];
        uint64_t lsn = all.seen.items[rng_below(&rng, all.seen.count * 3 / 4)].lsn;
        if (round % 3 == 0) /* the header that an extent opens with */
            lsn = wal_next_flush(identity, wal_extent_start(identity, lsn));
        all.input.source->path(all.input.source, wal_segment_of(identity, lsn), path);
        damage(path, lsn % identity->segment_size);
        walk_both(&ahead, &back, query);
        ck_assert(ahead.gaps == 1 && ahead.report.damaged == 1);
        size_t lost = all.seen.count - ahead.seen.count, at = 0;
        while (all.seen.items[at].lsn == ahead.seen.items[at].lsn)
            at++;
        ck_assert_uint_gt(lost, 0);
        ck_assert(all.seen.items[at].lsn >= wal_extent_start(identity, lsn));
        ck_assert(all.seen.items[at + lost - 1].lsn <
                  wal_extent_start(identity, lsn) + identity->extent_size);
        damage(path, lsn % identity->segment_size);
    }
    ck_assert_int_eq(unlink("db/log/0001-000001.log"), 0);
    OK(ahead.input.source->refresh(ahead.input.source, &failure));
    OK(back.input.source->refresh(back.input.source, &failure));
    walk_both(&ahead, &back, query);
    ck_assert(ahead.gaps == 1 && ahead.report.last_lsn == all.report.last_lsn);
    unwatch(&all);
    unwatch(&ahead);
    unwatch(&back);
}
END_TEST

START_TEST(segments_recycled_under_a_walk_are_not_damage)
{
    struct engine_config config = keeping_config();
    config.txn.sync = true;
    redoubt_db *db = open_db(&config);
    for (int variant = 0; variant < 6; variant++) {
        char path[ENV_PATH_MAX] = "db";
        churn(db, 7);
        churn(db, 7);
        struct watcher watcher = watch(path);
        if (variant >= 4) {
            const struct wal_source *source = watcher.input.source;
            source->path(source, source->first_segment + 1, path);
            unwatch(&watcher);
            watcher = watch(path);
        }
        struct log_query query = everything(variant % 2);
        query.fates = variant >= 2;
        watcher.racer = db;
        walk(&watcher, &query);
        ck_assert(watcher.input.live);
        ck_assert_msg(watcher.gaps == 0 && watcher.recycled > 0, "variant %d: %zu and %zu", variant,
                      watcher.gaps, watcher.recycled);
        unwatch(&watcher);
    }
    OK(redoubt_close(db, &failure));
}
END_TEST

static bool check_txn(void *context, const struct log_txn *txn)
{
    uint64_t inserts = 0, undone = 0;
    for (size_t i = 0; i < WRITES; i++) {
        inserts += writes[i].txn == txn->id;
        undone += writes[i].txn == txn->id && writes[i].undone;
    }
    ck_assert(txn->inserts == inserts && txn->undone == undone && !txn->partial);
    ck_assert(!inserts || txn->fate.outcome == outcomes[txn->id]);
    ((struct watcher *)context)->writes += inserts;
    return true;
}

START_TEST(the_list_of_transactions_accounts_for_every_write)
{
    make_log(4);
    struct watcher watcher = watch("db");
    struct log_query query = everything(false);
    struct log_txn_visitor visitor = {&watcher, check_txn, see_gap};
    OK(log_walk_txns(&watcher.input, &query, &visitor, &watcher.report, &failure));
    ck_assert_uint_eq(watcher.writes, WRITES);
    unwatch(&watcher);
}
END_TEST

TESTS("walk", every_write_shows_its_true_outcome_however_little_is_remembered,
      ranges_of_lsns_and_of_time_select_exactly,
      damage_costs_its_flush_and_no_more_in_both_directions,
      segments_recycled_under_a_walk_are_not_damage,
      the_list_of_transactions_accounts_for_every_write)
