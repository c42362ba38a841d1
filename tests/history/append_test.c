#include <stdlib.h>

#include "base/rng.h"
#include "bench/history/generator.h"
#include "tests/history/permute.h"
#include "tests/support/support.h"
#include "verify/history/input.h"

/*
 * "ax1 ry12; ?ax2; !ay1": transactions that run one after the other. ax1 appends 1 to x, ry12 reads
 * y as [1 2]. "?" marks an unknown outcome and "!" a failure.
 */
static struct history *build(const char *text)
{
    struct history *history = history_new();
    for (uint64_t id = 0; *text; id++) {
        text += strspn(text, "; ");
        enum history_outcome outcome = *text == '?'   ? HISTORY_INFO
                                       : *text == '!' ? HISTORY_FAIL
                                                      : HISTORY_OK;
        history_add_txn(history, (struct history_txn){id, 0, 2 * id, 2 * id + 1, outcome});
        for (text += outcome != HISTORY_OK; *text && *text != ';'; text += strspn(text, " ")) {
            char function = *text++, key = *text++;
            int64_t values[10] = {0};
            size_t count = 0;
            while (*text >= '0' && *text <= '9')
                values[count++] = *text++ - '0';
            if (function == 'a')
                history_append(history, key, values[0]);
            else
                history_read(history, key, values, count);
        }
    }
    return history;
}

/* The names of the anomalies, each followed by a space; or "undecided". */
static const char *anomalies_of(const struct history *history, enum history_model model)
{
    static char names[1000];
    struct history_report report;
    if (history_check(history, model, &report, &failure) != REDOUBT_OK)
        ck_abort_msg("%s", failure.message);
    int size = sprintf(names, "%s", report.verdict == HISTORY_UNDECIDED ? "undecided" : "");
    for (size_t i = 0; i < report.witnesses.count; i++)
        size += sprintf(names + size, "%s ", report.witnesses.items[i].anomaly);
    if ((report.verdict == HISTORY_VALID) != (size == 0))
        ck_abort_msg("verdict %d with \"%s\"", report.verdict, names);
    history_report_free(&report);
    return names;
}

START_TEST(each_anomaly_is_found_by_the_weakest_model_that_forbids_it)
{
    enum {
        NO_MODEL = -1,
        RU,
        RC,
        RR,
        SI,
        SER,
        STRICT,
        STRONG_SI,
        SESSION_SI,
        SESSION
    };
    static const struct {
        const char *history, *anomalies;
        int forbids, allows;
    } cases[] = {
        {"ax1 ay1; ax2 ay2; rx12 ry21", "G0 ", RU, NO_MODEL},
        {"ax1; rx11", "duplicate-elements ", RU, NO_MODEL},
        {"ax1; rx17", "garbage-read ", RU, NO_MODEL},
        {"ax1 ax2; ax3; rx213", "reordered-appends ", RU, NO_MODEL},
        {"ax1 ax2; rx2", "reordered-appends ", RU, NO_MODEL},
        {"!ax1; rx1", "G1a ", RC, RU},
        {"ax1 ax2; rx1", "G1b ", RC, RU},
        {"ax1 ry1; ay1 rx1", "G1c ", RC, RU},
        {"?ax1 ry1; ay1 rx1", "G1c ", RC, RU},
        {"!ax1; ?ax2; ax3; rx123", "G1a dirty-update ", RC, RU},
        {"rx1 ax1", "future-read ", RC, RU},
        {"ax1; ax2; rx1; rx2", "incompatible-order ", RC, RU},
        {"ax1 rx", "internal ", SI, RC},
        {"ax1; rx rx1", "internal G-single-item ", SI, RC},
        {"rx ax1; rx ax2", "lost-update ", SI, RC},
        {"ax1 ay1; rx1 ry", "G-single-item ", SI, RC},
        {"?ax1 ay1; rx1 ry", "G-single-item ", SI, RC},
        {"ax1; ay1; rx1 ry; ry1 rx", "G-nonadjacent-item ", SI, RC},
        {"rx ay1; ry ax1", "G2-item ", SER, SI},
        {"rx ay1; ry ax1", "G2-item ", RR, SI},
        {"rx ay1; ry ax1; ax2; ax3; ax4; ax5; ax6", "G2-item ", SER, SI},
        {"ax1; ax2; rx21", "G0-realtime ", STRICT, SER},
        {"rx1; ax1", "G1c-realtime ", STRICT, SER},
        {"rx1; ?ax1", "G1c-realtime ", STRICT, SER},
        {"ax1; rx", "G-single-item-realtime ", STRICT, SER},
        {"ax1; rx", "G-single-item-realtime ", STRONG_SI, SI},
        {"ax1; rx", "G-single-item-process ", SESSION, SER},
        {"ax1; rx", "G-single-item-process ", SESSION_SI, SI},
        {"?ax1; rx; rx1", "", STRICT, NO_MODEL},
        {"?ax1; rx", "", STRICT, NO_MODEL},
        {"?rx ay1; ry ax1", "", STRICT, NO_MODEL},
        {"!ax1 ry7; rx", "", STRICT, NO_MODEL},
        {"ax1; ax2; rx ax3; ax4; ax5; ax6", "", SER, NO_MODEL},
        {"ax1; ax1", "undecided", RU, NO_MODEL},
        {"?ax1; !ax2", "undecided", RU, NO_MODEL},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct history *history = build(cases[i].history);
        const char *found = anomalies_of(history, (enum history_model)cases[i].forbids);
        ck_assert_msg(!strcmp(found, cases[i].anomalies), "%s: %s", cases[i].history, found);
        if (cases[i].allows != NO_MODEL)
            ck_assert_str_eq(anomalies_of(history, (enum history_model)cases[i].allows), "");
        history_free(history);
    }
}
END_TEST

/* A small history whose reads are random prefixes of one true order for each key. */
enum {
    TXNS = 5,
    KEYS = 3,
    OPS = 3
};

struct small {
    int txns;
    int64_t orders[KEYS][TXNS * OPS];
    size_t lengths[KEYS];
    struct small_txn {
        uint64_t invoked_at, completed_at;
        struct {
            int key;
            int64_t value; /* 0: a read of the first `length` values */
            size_t length;
        } ops[OPS];
        int count;
    } txn[TXNS];
};

static void choose_reads(struct rng *rng, const struct small *s, struct small_txn *txn)
{
    for (int i = 0; i < txn->count; i++) {
        int key = txn->ops[i].key;
        if (!txn->ops[i].value)
            txn->ops[i].length = rng_below(rng, s->lengths[key] + 1);
        for (int j = 0; j < i && !txn->ops[i].value; j++)
            if (txn->ops[j].key == key && !rng_one_in(rng, 8))
                txn->ops[i].length = txn->ops[j].length;
    }
}

static struct small random_history(struct rng *rng)
{
    struct small s = {.txns = (int)rng_between(rng, 2, TXNS)};
    int64_t last_value = 0;
    for (struct small_txn *txn = s.txn; txn < s.txn + s.txns; txn++) {
        txn->invoked_at = rng_below(rng, 6);
        txn->completed_at = txn->invoked_at + rng_below(rng, 6);
        txn->count = (int)rng_between(rng, 1, OPS);
        for (int i = 0; i < txn->count; i++) {
            txn->ops[i].key = (int)rng_below(rng, KEYS);
            txn->ops[i].value = rng_one_in(rng, 2) ? ++last_value : 0;
        }
    }
    int order[TXNS], number = 0;
    for (int key = 0; key < KEYS; key++) {
        number = rng_one_in(rng, 4) ? (int)rng_below(rng, 120) : number;
        nth_permutation(number, order, s.txns);
        for (int turn = 0; turn < s.txns; turn++) {
            struct small_txn *txn = &s.txn[order[turn]];
            for (int i = 0; i < txn->count; i++) {
                if (txn->ops[i].key != key || !txn->ops[i].value)
                    continue;
                s.orders[key][s.lengths[key]++] = txn->ops[i].value;
                txn->ops[i].length = s.lengths[key];
            }
        }
    }
    for (struct small_txn *txn = s.txn; txn < s.txn + s.txns; txn++)
        choose_reads(rng, &s, txn);
    return s;
}

/* Whether the transaction, run on lists of these lengths, reads and appends what it did. */
static bool replays(const struct small_txn *txn, const size_t before[KEYS], size_t after[KEYS])
{
    memcpy(after, before, KEYS * sizeof *after);
    for (int i = 0; i < txn->count; i++) {
        after[txn->ops[i].key] += txn->ops[i].value != 0;
        if (after[txn->ops[i].key] != txn->ops[i].length)
            return false;
    }
    return true;
}

/* Commits in `order`. Under snapshot isolation, a transaction may start from any earlier state. */
static bool executes(const struct small *s, const int *order, enum history_model model)
{
    size_t states[TXNS + 1][KEYS] = {{0}}, after[KEYS];
    for (int turn = 0; turn < s->txns; turn++) {
        const struct small_txn *txn = &s->txn[order[turn]];
        int start = turn, oldest = model == HISTORY_SNAPSHOT_ISOLATION ? 0 : turn;
        while (start >= oldest && !replays(txn, states[start], after))
            start--;
        if (start < oldest)
            return false;
        for (int key = 0; key < KEYS; key++) {
            bool wrote = after[key] != states[start][key];
            if (wrote && states[turn][key] != states[start][key])
                return false;
            states[turn + 1][key] = wrote ? after[key] : states[turn][key];
        }
        for (int i = 0; i < turn && model == HISTORY_STRICT_SERIALIZABLE; i++)
            if (txn->completed_at < s->txn[order[i]].invoked_at)
                return false;
    }
    return true;
}

static struct history *record(const struct small *s, bool final_read)
{
    struct history *history = history_new();
    for (const struct small_txn *txn = s->txn; txn < s->txn + s->txns; txn++) {
        history_add_txn(history, (struct history_txn){(uint64_t)(txn - s->txn), txn - s->txn,
                                                      txn->invoked_at, txn->completed_at});
        for (int i = 0; i < txn->count; i++) {
            int key = txn->ops[i].key;
            if (txn->ops[i].value)
                history_append(history, key, txn->ops[i].value);
            else
                history_read(history, key, s->orders[key], txn->ops[i].length);
        }
    }
    history_add_txn(history, (struct history_txn){TXNS, TXNS, 100, 101});
    for (int key = 0; final_read && key < KEYS; key++)
        history_read(history, key, s->orders[key], s->lengths[key]);
    return history;
}

/* A final read shows every order, so the verdict must be exact. Without it, it must be sound. */
START_TEST(random_histories_agree_with_brute_force)
{
    static const enum history_model models[] = {HISTORY_SNAPSHOT_ISOLATION, HISTORY_SERIALIZABLE,
                                                HISTORY_STRICT_SERIALIZABLE};
    struct rng rng = rng_seeded(11);
    int valid[COUNT_OF(models)] = {0};
    for (int round = 0; round < 30000; round++) {
        struct small s = random_history(&rng);
        struct history *whole = record(&s, true), *partial = record(&s, false);
        for (size_t m = 0; m < COUNT_OF(models); m++) {
            bool possible = false;
            for (int order[TXNS], n = 0; !possible && nth_permutation(n, order, s.txns); n++)
                possible = executes(&s, order, models[m]);
            if (possible != !*anomalies_of(whole, models[m]) ||
                (possible && *anomalies_of(partial, models[m]))) {
                history_write(whole, HISTORY_EDN, stderr, NULL);
                ck_abort_msg("%s: brute force says %d", history_model_names[models[m]], possible);
            }
            valid[m] += possible;
        }
        history_free(whole);
        history_free(partial);
    }
    ck_assert(valid[0] < 25000 && valid[0] > valid[1] + 50 && valid[1] > valid[2] + 50);
    ck_assert_int_gt(valid[2], 1000);
}
END_TEST

static struct history *generate(enum generator_level level, uint64_t seed)
{
    return generate_history(&(struct generator_options){level, seed, 3000, 8, 3 + seed, 16, 4});
}

START_TEST(generated_histories_hold_at_their_level_and_fail_above_it)
{
    for (uint64_t seed = 1; seed <= 8; seed++) {
        struct history *serial = generate(GENERATE_SERIAL, seed);
        struct history *snapshot = generate(GENERATE_SNAPSHOT, seed);
        struct history *committed = generate(GENERATE_COMMITTED, seed);
        for (int model = 0; history_model_names[model]; model++)
            ck_assert_str_eq(anomalies_of(serial, (enum history_model)model), "");
        ck_assert_str_eq(anomalies_of(snapshot, HISTORY_STRONG_SNAPSHOT_ISOLATION), "");
        ck_assert_str_eq(anomalies_of(snapshot, HISTORY_SERIALIZABLE), "G2-item ");
        ck_assert_str_eq(anomalies_of(committed, HISTORY_READ_COMMITTED), "");
        ck_assert(strstr(anomalies_of(committed, HISTORY_SNAPSHOT_ISOLATION), "G-single-item "));
        history_free(serial);
        history_free(snapshot);
        history_free(committed);
    }
}
END_TEST

static char *written(const struct history *history, enum history_format format, size_t *size)
{
    char *text;
    FILE *out = open_memstream(&text, size);
    OK(history_write(history, format, out, &failure));
    fclose(out);
    return text;
}

/* Long enough that tokens of every kind straddle the reader's chunks. */
START_TEST(a_written_history_reads_back_the_same)
{
    struct history *history =
        generate_history(&(struct generator_options){GENERATE_SNAPSHOT, 1, 30000, 8, 20, 16, 4});
    for (enum history_format format = HISTORY_EDN; format <= HISTORY_JSON; format++) {
        size_t size, size_again;
        char *text = written(history, format, &size);
        struct text_reader *reader;
        struct history_input input;
        OK(text_open_memory("history", bytes_of(text, size), &reader, &failure));
        OK(history_input_read(reader, &input, &failure));
        char *again = written(input.history, format, &size_again);
        ck_assert(size > 4000000 && size == size_again && memcmp(text, again, size) == 0);
        history_input_free(&input);
        text_close(reader);
        free(text);
        free(again);
    }
    history_free(history);
}
END_TEST

TESTS("append", each_anomaly_is_found_by_the_weakest_model_that_forbids_it,
      random_histories_agree_with_brute_force,
      generated_histories_hold_at_their_level_and_fail_above_it,
      a_written_history_reads_back_the_same)
