/* The oracle must accept every state that a right engine may show, and no other. */
#include "verify/oracle/oracle.h"

#include <stdio.h>

#include "base/rng.h"
#include "fault-inject/sim/heap.h"
#include "tests/support/support.h"

static struct heap *heap;
static struct oracle *oracle;

static void start(void)
{
    if (!heap)
        heap = heap_new(64 << 20, false);
    heap_reset(heap);
    oracle = oracle_new(heap_env(heap));
}

/* "a=1 b=-" puts a and deletes b, or says that this was read. */
static void each_pair(struct oracle_txn *txn, const char *pairs,
                      void (*report)(struct oracle_txn *, const char *, redoubt_bytes,
                                     const redoubt_bytes *))
{
    for (size_t at = 0; at < strlen(pairs); at += 4)
        report(txn, "t", bytes_of(pairs + at, 1),
               pairs[at + 2] == '-' ? NULL : &(redoubt_bytes){pairs + at + 2, 1});
}

static struct oracle_txn *running(uint32_t name, const char *writes)
{
    struct oracle_txn *txn = oracle_begin(oracle, name);
    each_pair(txn, writes, oracle_write);
    return txn;
}

static struct oracle_txn *committing(uint32_t name, const char *writes)
{
    struct oracle_txn *txn = running(name, writes);
    oracle_committing(txn);
    return txn;
}

/* Its LSN is ten times its name. */
static struct oracle_txn *accepted(uint32_t name, const char *writes)
{
    struct oracle_txn *txn = committing(name, writes);
    oracle_accepted(txn, 10 * name);
    return txn;
}

static void acknowledged(uint32_t name, const char *writes)
{
    oracle_acknowledged(accepted(name, writes));
}

static struct oracle_txn *prepared(uint32_t name, const char *writes)
{
    struct oracle_txn *txn = running(name, writes);
    oracle_preparing(txn);
    oracle_prepared(txn);
    return txn;
}

static struct oracle_txn *shows(const char *pairs)
{
    struct oracle_txn *reader = oracle_begin(oracle, 99);
    each_pair(reader, pairs, oracle_saw);
    return reader;
}

static void restart_shows(const char *pairs)
{
    oracle_process_ended(oracle);
    shows(pairs);
}

#define CONTENT() ck_assert_msg(!oracle_violation(oracle), "%s", oracle_violation(oracle)->message)

#define OBJECTS(name, culprit)                                                                     \
    do {                                                                                           \
        ck_assert_msg(oracle_violation(oracle), "no violation");                                   \
        ck_assert_str_eq(oracle_violation(oracle)->check, name);                                   \
        ck_assert_uint_eq(oracle_violation(oracle)->txn, culprit);                                 \
    } while (0)

START_TEST(a_lost_commit_is_named_with_its_key)
{
    start();
    acknowledged(1, "a=1");
    acknowledged(2, "a=2");
    restart_shows("a=1");
    OBJECTS("lost-commit", 2);
    ck_assert_ptr_nonnull(strstr(oracle_violation(oracle)->message, "key \"a\" of table t"));
}
END_TEST

START_TEST(writes_of_losers_aborts_and_rollbacks_must_not_show)
{
    for (int kind = 0; kind < 3; kind++) {
        start();
        struct oracle_txn *txn = running(1, "a=1");
        if (kind == 1)
            oracle_aborted(txn);
        if (kind == 2) {
            oracle_rollback(txn, 0);
            oracle_committing(txn);
        }
        restart_shows("a=1");
        OBJECTS("uncommitted-data", 1);
    }
}
END_TEST

START_TEST(a_commit_under_way_is_whole_or_absent)
{
    static const char *const states[] = {"a=1 b=1", "a=- b=-", "a=1 b=-", "a=- b=1"};
    for (size_t i = 0; i < COUNT_OF(states); i++) {
        start();
        committing(1, "a=1 b=1");
        restart_shows(states[i]);
        if (i < 2)
            CONTENT();
        else
            OBJECTS("partial-transaction", 1);
    }
}
END_TEST

START_TEST(what_one_restart_showed_the_next_must_show)
{
    for (int present = 0; present < 2; present++) {
        start();
        committing(1, "a=1");
        restart_shows(present ? "a=1" : "a=-");
        CONTENT();
        restart_shows(present ? "a=-" : "a=1");
        OBJECTS("unstable-restart", 1);
    }
}
END_TEST

START_TEST(an_acknowledged_reader_makes_its_writer_count)
{
    for (int told = 0; told < 2; told++) {
        start();
        accepted(1, "a=1");
        struct oracle_txn *reader = shows("a=1");
        if (told)
            oracle_acknowledged(reader);
        restart_shows("a=-");
        ck_assert_int_eq(oracle_violation(oracle) != NULL, told);
    }
}
END_TEST

START_TEST(a_commit_cannot_survive_without_one_that_it_read)
{
    start();
    committing(1, "a=1");
    struct oracle_txn *reader = shows("a=1");
    each_pair(reader, "b=2", oracle_write);
    oracle_committing(reader);
    restart_shows("b=2 a=-");
    ck_assert_ptr_nonnull(oracle_violation(oracle));
}
END_TEST

START_TEST(an_accepted_commit_must_be_seen_at_once)
{
    start();
    accepted(1, "a=1");
    shows("a=-");
    OBJECTS("stale-read", 1);
}
END_TEST

START_TEST(a_scan_may_neither_skip_a_key_nor_invent_one)
{
    redoubt_bytes a = bytes_of("a", 1), c = bytes_of("c", 1);
    start();
    acknowledged(1, "a=1 c=1");
    struct oracle_txn *reader = shows("");
    oracle_saw_nothing(reader, "t", (struct oracle_bound){&a}, (struct oracle_bound){&c});
    CONTENT();
    oracle_saw_nothing(reader, "t", (struct oracle_bound){&a}, (struct oracle_bound){&c, true});
    OBJECTS("stale-read", 1);
    start();
    shows("b=7");
    OBJECTS("wrong-value", 0);
}
END_TEST

START_TEST(a_dropped_table_takes_its_keys_along)
{
    start();
    struct oracle_txn *txn = running(1, "a=1");
    oracle_create(txn, "t");
    oracle_committing(txn);
    oracle_acknowledged(txn);
    txn = oracle_begin(oracle, 2);
    oracle_drop(txn, "t");
    oracle_committing(txn);
    oracle_process_ended(oracle);
    oracle_saw_table(shows(""), "t", false);
    CONTENT();
    shows("a=1");
    ck_assert_ptr_nonnull(oracle_violation(oracle));
}
END_TEST

START_TEST(a_prepared_transaction_stays_in_doubt_and_keeps_its_locks)
{
    const uint32_t name = 1;
    start();
    prepared(1, "a=1");
    oracle_process_ended(oracle);
    oracle_saw_in_doubt(oracle, NULL, 0);
    OBJECTS("prepared-lost", 1);

    start();
    oracle_committing(prepared(1, "a=1"));
    oracle_process_ended(oracle);
    oracle_saw_in_doubt(oracle, &name, 1);
    CONTENT();
    running(2, "a=2");
    OBJECTS("prepared-lock", 1);

    start();
    oracle_committing(prepared(1, "a=1"));
    oracle_process_ended(oracle);
    oracle_saw_in_doubt(oracle, NULL, 0);
    shows("a=-");
    OBJECTS("lost-commit", 1);

    start();
    oracle_aborted(prepared(1, "a=1"));
    oracle_process_ended(oracle);
    oracle_saw_in_doubt(oracle, &name, 1);
    OBJECTS("prepared-outcome", 1);
}
END_TEST

START_TEST(doubt_excuses_only_the_latest_commits_from_the_end)
{
    static const char *const states[] = {"a=1 b=2 c=3", "a=1 b=2 c=-", "a=1 b=- c=-", "a=1 b=- c=3",
                                         "a=- b=- c=-"};
    for (size_t i = 0; i < COUNT_OF(states); i++) {
        start();
        acknowledged(1, "a=1");
        uint64_t moment = oracle_now(oracle);
        acknowledged(2, "b=2");
        acknowledged(3, "c=3");
        oracle_doubt(oracle, moment);
        restart_shows(states[i]);
        ck_assert_int_eq(oracle_violation(oracle) != NULL, i >= 3);
    }
}
END_TEST

START_TEST(a_doubted_vote_that_vanished_is_not_taken_for_a_commit_later)
{
    start();
    oracle_committing(prepared(1, "a=1"));
    oracle_doubt(oracle, 0);
    for (int restart = 0; restart < 2; restart++) {
        oracle_process_ended(oracle);
        oracle_saw_in_doubt(oracle, NULL, 0);
    }
    shows("a=-");
    CONTENT();
}
END_TEST

START_TEST(a_branch_holds_the_state_at_its_lsn)
{
    start();
    acknowledged(1, "a=1 b=1");
    acknowledged(2, "a=2 b=-");
    acknowledged(3, "c=3");
    struct oracle *trunk = oracle;
    ck_assert_uint_eq(oracle_commit_lsn(trunk, 1), 20);
    ck_assert_uint_eq(oracle_commit_lsn(trunk, 3), 0);
    oracle = oracle_branch(trunk, 20);
    shows("a=2 b=- c=-");
    acknowledged(4, "c=4");
    CONTENT();
    oracle = oracle_branch(oracle, 19);
    shows("a=1 b=1 c=-");
    CONTENT();
    shows("a=2");
    ck_assert_ptr_nonnull(oracle_violation(oracle));
    oracle = trunk;
    shows("a=2 b=- c=3");
    CONTENT();
}
END_TEST

#define KEYS 4
#define TXNS 5

static char draw_value(struct rng *rng, const char *values)
{
    return values[rng_below(rng, strlen(values))];
}

/* `writes` has a value, '-' or a space for each key. Those with a ticket survive as a prefix. */
static bool some_subset_gives(char writes[TXNS][KEYS], int ticketed, const char state[KEYS])
{
    for (unsigned subset = 0; subset < 1u << TXNS; subset++) {
        char made[KEYS];
        memset(made, '-', sizeof made);
        for (int txn = 0; txn < TXNS; txn++)
            for (int key = 0; key < KEYS && subset >> txn & 1; key++)
                if (writes[txn][key] != ' ')
                    made[key] = writes[txn][key];
        unsigned tickets = subset >> (TXNS - ticketed);
        if ((tickets & (tickets + 1)) == 0 && memcmp(made, state, KEYS) == 0)
            return true;
    }
    return false;
}

static void spell(char pairs[4 * KEYS + 1], const char values[KEYS])
{
    pairs[0] = '\0';
    for (int key = 0; key < KEYS; key++)
        if (values[key] != ' ')
            pairs += snprintf(pairs, 5, "%c=%c ", 'a' + key, values[key]);
}

START_TEST(it_agrees_with_brute_force_when_values_are_ambiguous)
{
    struct rng rng = rng_seeded(1);
    int possible = 0, trials = 20000;
    for (int trial = 0; trial < trials; trial++) {
        char writes[TXNS][KEYS], state[KEYS], pairs[4 * KEYS + 1];
        int ticketed = (int)rng_below(&rng, TXNS + 1);
        start();
        for (int txn = 0; txn < TXNS; txn++) {
            for (int key = 0; key < KEYS; key++)
                writes[txn][key] = draw_value(&rng, key == txn % KEYS ? "12-" : "12-  ");
            spell(pairs, writes[txn]);
            (txn < TXNS - ticketed ? committing : accepted)((uint32_t)txn + 1, pairs);
        }
        for (int key = 0; key < KEYS; key++)
            state[key] = draw_value(&rng, "12-");
        spell(pairs, state);
        restart_shows(pairs);
        bool expected = some_subset_gives(writes, ticketed, state);
        possible += expected;
        if (expected != !oracle_violation(oracle))
            ck_abort_msg("trial %d: the state is %spossible", trial, expected ? "" : "im");
    }
    ck_assert(possible > trials / 20 && possible < trials / 2);
}
END_TEST

TESTS("oracle", a_lost_commit_is_named_with_its_key,
      writes_of_losers_aborts_and_rollbacks_must_not_show, a_commit_under_way_is_whole_or_absent,
      what_one_restart_showed_the_next_must_show, an_acknowledged_reader_makes_its_writer_count,
      a_commit_cannot_survive_without_one_that_it_read, an_accepted_commit_must_be_seen_at_once,
      a_scan_may_neither_skip_a_key_nor_invent_one, a_dropped_table_takes_its_keys_along,
      a_prepared_transaction_stays_in_doubt_and_keeps_its_locks,
      doubt_excuses_only_the_latest_commits_from_the_end, a_branch_holds_the_state_at_its_lsn,
      a_doubted_vote_that_vanished_is_not_taken_for_a_commit_later,
      it_agrees_with_brute_force_when_values_are_ambiguous)
