/* The coordinator over three Redoubt databases on real files. The campaign does the crashes. */
#include <glob.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/twopc/fixture.h"

#define STORES 3

static const char *const names[STORES] = {"a", "b", "c"};
static redoubt_coordinator *coordinator;
static redoubt_db *dbs[STORES];
static struct probe *probes[STORES];

static void start_coordinator(void)
{
    coordinator = open_coordinator();
    for (int i = 0; i < STORES; i++)
        probes[i] = add_probe(coordinator, names[i], dbs[i]);
}

static void set_up(void)
{
    for (int i = 0; i < STORES; i++)
        dbs[i] = open_store(names[i]);
    start_coordinator();
}

static void stop_coordinator(void)
{
    OK(redoubt_coordinator_close(coordinator, &failure));
    coordinator = NULL;
}

static void restart_coordinator(void)
{
    stop_coordinator();
    start_coordinator();
}

static void tear_down(void)
{
    stop_coordinator();
    for (int i = 0; i < STORES; i++)
        OK(redoubt_close(dbs[i], &failure));
}

/* A letter for each store: w writes `key`, r reads, and - is not joined. */
static redoubt_global *work(const char *shape, const char *key)
{
    redoubt_global *global = begin_global(coordinator);
    for (int i = 0; i < STORES; i++)
        if (shape[i] == 'w')
            put(join(global, names[i]), key, "v");
        else if (shape[i] == 'r')
            expect(join(global, names[i]), "absent", NULL);
    return global;
}

static void expect_settled(const char *key, const char *value)
{
    for (int i = 0; i < STORES; i++) {
        ck_assert_uint_eq(count_in_doubt(dbs[i]), 0);
        expect_one(dbs[i], key, value);
    }
    ck_assert_uint_eq(stat_of(coordinator, "pending"), 0);
}

struct cost {
    uint64_t messages, counted_messages, coordinator_writes, participant_writes;
};

static struct cost cost_so_far(void)
{
    struct cost cost = {0, stat_of(coordinator, "messages"), stat_of(coordinator, "log.flushes")};
    for (int i = 0; i < STORES; i++) {
        cost.messages += 2 * probes[i]->calls;
        cost.participant_writes += counter(dbs[i], "log.flushes");
    }
    return cost;
}

static void expect_cost(const char *shape, struct cost before, unsigned messages,
                        unsigned coordinator_writes, unsigned participant_writes)
{
    struct cost after = cost_so_far();
    char found[80], wanted[80];
    snprintf(found, sizeof found, "%s: %d, %d; %d + %d", shape,
             (int)(after.messages - before.messages),
             (int)(after.counted_messages - before.counted_messages),
             (int)(after.coordinator_writes - before.coordinator_writes),
             (int)(after.participant_writes - before.participant_writes));
    snprintf(wanted, sizeof wanted, "%s: %u, %u; %u + %u", shape, messages, messages,
             coordinator_writes, participant_writes);
    ck_assert_str_eq(found, wanted);
}

/* With the real sizes, whose extents these few commits do not fill. */
static void set_up_for_counting(void)
{
    for (int i = 0; i < STORES; i++) {
        struct engine_config config = engine_config_default();
        config.segment_size = config.extent_size;
        config.cache_size = 1 << 20;
        OK(db_open(names[i], &config, &dbs[i], &failure));
        redoubt_txn *txn = begin(dbs[i]);
        OK(redoubt_table_create(txn, "t", &failure));
        OK(redoubt_commit(txn, NULL, &failure));
    }
    OK(redoubt_coordinator_open("coordinator", &coordinator, &failure));
    restart_coordinator();
}

START_TEST(every_shape_of_commit_costs_what_theory_says)
{
    set_up_for_counting();
    for (int number = 0; number < 27; number++) {
        char shape[] = {"-rw"[number % 3], "-rw"[number / 3 % 3], "-rw"[number / 9], '\0'};
        unsigned writers = 0, readers = 0;
        char last = '-';
        for (int i = 0; i < STORES; i++) {
            writers += shape[i] == 'w';
            readers += shape[i] == 'r';
            if (shape[i] != '-')
                last = shape[i];
        }
        struct cost before = cost_so_far();
        enum redoubt_fate fate;
        OK(redoubt_global_commit(work(shape, shape), &fate, &failure));
        ck_assert_int_eq(fate, REDOUBT_FATE_COMMITTED);
        if (writers == 0 || (writers == 1 && last == 'w'))
            expect_cost(shape, before, 2 * (writers + readers), 0, writers);
        else
            expect_cost(shape, before, 4 * writers + 2 * readers, 1, 2 * writers);
        for (int i = 0; i < STORES; i++)
            expect_one(dbs[i], shape, shape[i] == 'w' ? "v" : NULL);
    }
    ck_assert_uint_eq(stat_of(coordinator, "commits"), 27);
    tear_down();
}
END_TEST

START_TEST(a_rollback_forces_nothing_at_the_coordinator)
{
    set_up_for_counting();
    struct cost before = cost_so_far();
    redoubt_global_rollback(work("www", "k"));
    expect_cost("rollback", before, 6, 0, 0);
    probes[1]->refuses = true;
    before = cost_so_far();
    enum redoubt_fate fate;
    FAILS(redoubt_global_commit(work("www", "k"), &fate, &failure), REDOUBT_CONFLICT,
          "b: it votes no");
    ck_assert_int_eq(fate, REDOUBT_FATE_ROLLED_BACK);
    expect_cost("a vote of no", before, 4 + 2 + 2, 0, 2);
    expect_settled("k", NULL);
    ck_assert_uint_eq(stat_of(coordinator, "rollbacks"), 2);
    tear_down();
}
END_TEST

static void dawdle(const char *gid)
{
    (void)gid;
    usleep(250000);
}

START_TEST(a_time_out_before_the_decision_rolls_back)
{
    set_up();
    OK(redoubt_coordinator_set(coordinator, "timeout", "200ms", &failure));
    probes[2]->after_prepare = dawdle;
    redoubt_global *global = begin_global(coordinator), *idle = begin_global(coordinator);
    redoubt_txn *txn;
    for (int i = 0; i < STORES && redoubt_global_txn(global, names[i], &txn, NULL) == 0; i++)
        put(txn, "k", "v");
    FAILS(redoubt_global_commit(global, NULL, &failure), REDOUBT_CONFLICT, "timed out");
    FAILS(redoubt_global_txn(idle, "a", &txn, &failure), REDOUBT_CONFLICT, "timed out");
    redoubt_global_rollback(idle);
    expect_settled("k", NULL);
    tear_down();
}
END_TEST

START_TEST(the_background_thread_retries_until_all_have_answered)
{
    set_up();
    probes[1]->away = true;
    OK(redoubt_global_commit(work("www", "k"), NULL, &failure));
    ck_assert_uint_eq(stat_of(coordinator, "pending"), 1);
    expect_one(dbs[2], "k", "v");
    OK(redoubt_coordinator_set(coordinator, "retry_interval", "1ms", &failure));
    while (probes[1]->calls < 5)
        usleep(1000);
    probes[1]->away = false;
    while (stat_of(coordinator, "pending"))
        usleep(1000);
    expect_settled("k", "v");
    restart_coordinator();
    ck_assert_uint_eq(stat_of(coordinator, "pending"), 0); /* it has its end record */
    tear_down();
}
END_TEST

START_TEST(a_lost_answer_leaves_no_doubt_unless_it_was_the_only_phase)
{
    enum redoubt_fate fate;
    set_up();
    probes[1]->mute = true;
    probes[1]->away = true;
    FAILS(redoubt_global_commit(work("www", "k"), &fate, &failure), REDOUBT_IO, "was lost");
    ck_assert_int_eq(fate, REDOUBT_FATE_ROLLED_BACK);
    ck_assert_uint_eq(count_in_doubt(dbs[1]), 1);
    probes[1]->mute = false;
    probes[1]->away = false;
    OK(redoubt_coordinator_recover(coordinator, &failure));
    expect_settled("k", NULL);
    probes[1]->mute = true;
    FAILS(redoubt_global_commit(work("-w-", "k"), &fate, &failure), REDOUBT_IO, "may or may not");
    ck_assert_int_eq(fate, REDOUBT_FATE_UNKNOWN);
    tear_down();
}
END_TEST

static void prepare_as(redoubt_db *db, const char *key, const char *gid)
{
    redoubt_txn *txn = begin(db);
    put(txn, key, "v");
    OK(redoubt_prepare(txn, S(gid), NULL, &failure));
}

START_TEST(recovery_resolves_its_own_branches_and_nobody_elses)
{
    set_up();
    probes[0]->away = true;
    OK(redoubt_global_commit(work("www", "decided"), NULL, &failure));
    uint64_t id = coordinator->log.id;
    struct gid own = gid_of(id, 7, "a"), foreign = gid_of(id ^ 1, 7, "a"),
               bare = gid_of(id, 8, NULL);
    prepare_as(dbs[0], "undecided", own.text);
    prepare_as(dbs[0], "x", foreign.text);
    prepare_as(dbs[0], "y", bare.text);
    prepare_as(dbs[0], "z", "somebody's");
    stop_coordinator();
    coordinator = open_coordinator();
    FAILS(redoubt_coordinator_recover(coordinator, &failure), REDOUBT_INVALID,
          "add that participant");
    OK(redoubt_coordinator_add_db(coordinator, "a", dbs[0], &failure));
    FAILS(redoubt_coordinator_recover(coordinator, &failure), REDOUBT_INVALID, "\"b\" has yet");
    restart_coordinator();
    OK(redoubt_coordinator_recover(coordinator, &failure));
    ck_assert_uint_eq(count_in_doubt(dbs[0]), 3);
    expect_one(dbs[0], "decided", "v");
    expect_one(dbs[0], "undecided", NULL);
    ck_assert_uint_eq(stat_of(coordinator, "heuristics"), 0);

    own = gid_of(id, UINT64_C(1) << 50, "b");
    prepare_as(dbs[1], "future", own.text);
    FAILS(redoubt_coordinator_recover(coordinator, &failure), REDOUBT_CORRUPT, "old copy");
    ck_assert_uint_eq(count_in_doubt(dbs[1]), 1);
    tear_down();
}
END_TEST

static void recover_now(const char *gid)
{
    (void)gid;
    OK(redoubt_coordinator_recover(coordinator, &failure));
}

START_TEST(recovery_keeps_away_from_a_transaction_that_is_voting)
{
    set_up();
    probes[2]->after_prepare = recover_now;
    OK(redoubt_global_commit(work("www", "k"), NULL, &failure));
    expect_settled("k", "v");
    tear_down();
}
END_TEST

static enum redoubt_outcome operators_choice;

static void decide_in_a(const char *gid)
{
    OK(redoubt_indoubt_decide(dbs[0], S(gid), operators_choice, &failure));
}

START_TEST(an_operators_decision_is_reported_if_it_was_wrong)
{
    enum redoubt_fate fate;
    set_up();
    probes[0]->after_prepare = decide_in_a;
    operators_choice = REDOUBT_HEURISTIC_COMMIT;
    OK(redoubt_global_commit(work("www", "k"), NULL, &failure));
    expect_settled("k", "v");

    probes[1]->refuses = true;
    FAILS(redoubt_global_commit(work("www", "l"), &fate, &failure), REDOUBT_HEURISTIC, "\"a\"");
    ck_assert_int_eq(fate, REDOUBT_FATE_ROLLED_BACK);
    restart_coordinator();
    const char *gid =
        expect_damage(coordinator, "a", REDOUBT_FATE_ROLLED_BACK, REDOUBT_FATE_COMMITTED);
    OK(redoubt_heuristic_forget(coordinator, gid, &failure));
    restart_coordinator();
    ck_assert_int_eq(redoubt_heuristic_forget(coordinator, gid, &failure), REDOUBT_NOT_FOUND);

    probes[0]->after_prepare = decide_in_a;
    probes[0]->away = true;
    operators_choice = REDOUBT_HEURISTIC_ABORT;
    OK(redoubt_global_commit(work("www", "m"), NULL, &failure));
    restart_coordinator();
    OK(redoubt_coordinator_recover(coordinator, &failure));
    expect_damage(coordinator, "a", REDOUBT_FATE_COMMITTED, REDOUBT_FATE_ROLLED_BACK);
    ck_assert_uint_eq(count_in_doubt(dbs[0]) + stat_of(coordinator, "pending"), 0);
    tear_down();
}
END_TEST

static size_t count_files(const char *pattern, char first[200], char last[200])
{
    glob_t found;
    ck_assert_int_eq(glob(pattern, 0, NULL, &found), 0);
    size_t count = found.gl_pathc;
    snprintf(first, 200, "%s", found.gl_pathv[0]);
    snprintf(last, 200, "%s", found.gl_pathv[count - 1]);
    globfree(&found);
    return count;
}

START_TEST(the_log_stays_bounded_while_a_participant_is_away)
{
    char first[200], last[200];
    set_up();
    probes[0]->away = true;
    OK(redoubt_global_commit(work("www", "k"), NULL, &failure));
    for (int i = 0; i < 200; i++) {
        OK(redoubt_global_commit(work("-ww", "filler"), NULL, &failure));
        ck_assert_uint_le(count_files("coordinator/decisions/*", first, last), 5);
    }
    ck_assert_str_gt(first, "coordinator/decisions/0001-000005.log");
    restart_coordinator();
    OK(redoubt_coordinator_recover(coordinator, &failure));
    expect_settled("k", "v");
    tear_down();
}
END_TEST

START_TEST(a_damaged_or_incomplete_log_is_refused)
{
    char first[200], last[200];
    set_up();
    for (int i = 0; i < 5; i++)
        OK(redoubt_global_commit(work("www", "k"), NULL, &failure));
    stop_coordinator();
    count_files("coordinator/decisions/*.log", first, last);
    damage(first, 3 * 512 + 34);
    FAILS(try_coordinator(&coordinator), REDOUBT_CORRUPT, "0001-000000.log is damaged at offset");
    damage(first, 3 * 512 + 34);
    start_coordinator();
    while (count_files("coordinator/decisions/*.log", first, last) < 2)
        OK(redoubt_global_commit(work("www", "k"), NULL, &failure));
    stop_coordinator();
    count_files("coordinator/decisions/*.log", first, last);
    const char *const vital[] = {first, "coordinator/decisions", "coordinator/coordinator"};
    for (size_t i = 0; i < COUNT_OF(vital); i++) {
        ck_assert_int_eq(rename(vital[i], "aside"), 0);
        FAILS(try_coordinator(&coordinator), REDOUBT_CORRUPT, "missing");
        ck_assert_int_eq(rename("aside", vital[i]), 0);
    }
    start_coordinator();
    tear_down();
}
END_TEST

START_TEST(mistakes_are_named_and_change_nothing)
{
    redoubt_coordinator *second;
    redoubt_txn *txn;
    set_up();
    FAILS(redoubt_coordinator_open("a", &second, &failure), REDOUBT_NO_DATABASE, "neither");
    FAILS(redoubt_coordinator_open("a/data", &second, &failure), REDOUBT_NO_DATABASE, "neither");
    FAILS(redoubt_coordinator_open("coordinator", &second, &failure), REDOUBT_BUSY, "elsewhere");
    FAILS(redoubt_coordinator_set(coordinator, "timeot", "1s", &failure), REDOUBT_INVALID,
          "timeout");
    FAILS(redoubt_coordinator_set(coordinator, "timeout", "soon", &failure), REDOUBT_INVALID,
          "soon");
    FAILS(redoubt_coordinator_add_db(coordinator, "a", dbs[0], &failure), REDOUBT_EXISTS,
          "already");
    FAILS(redoubt_coordinator_add_db(coordinator, "it's", dbs[0], &failure), REDOUBT_INVALID,
          "name");
    FAILS(redoubt_coordinator_add_db(coordinator, "", dbs[0], &failure), REDOUBT_INVALID, "name");
    FAILS(redoubt_coordinator_add(coordinator, "d", &(redoubt_participant){0}, NULL, &failure),
          REDOUBT_INVALID, "lacks");
    redoubt_global *global = work("w--", "k");
    FAILS(redoubt_global_txn(global, "d", &txn, &failure), REDOUBT_INVALID, "no participant");
    FAILS(redoubt_coordinator_remove(coordinator, "a", &failure), REDOUBT_BUSY, "using");
    FAILS(redoubt_coordinator_close(coordinator, &failure), REDOUBT_BUSY, "open");
    OK(redoubt_global_commit(global, NULL, NULL));
    OK(redoubt_coordinator_remove(coordinator, "a", &failure));
    ck_assert_int_eq(redoubt_coordinator_remove(coordinator, "a", NULL), REDOUBT_NOT_FOUND);
    expect_one(dbs[0], "k", "v");
    tear_down();
}
END_TEST

START_TEST(the_most_participants_with_the_longest_names_fit_in_one_decision)
{
    char name[REDOUBT_MAX_PARTICIPANT_NAME_SIZE + 2];
    dbs[0] = open_store("a");
    for (int life = 0; life < 2; life++) {
        coordinator = open_coordinator();
        redoubt_global *global = begin_global(coordinator);
        for (int i = 0; i < REDOUBT_MAX_PARTICIPANTS; i++) {
            snprintf(name, sizeof name, "%0*d", REDOUBT_MAX_PARTICIPANT_NAME_SIZE, i);
            add_probe(coordinator, name, dbs[0])->away = life == 0;
            if (life == 0)
                put(join(global, name), name, "v");
        }
        FAILS(redoubt_coordinator_add_db(coordinator, "z", dbs[0], &failure), REDOUBT_LIMIT, "64");
        OK(redoubt_global_commit(global, NULL, &failure));
        ck_assert_int_eq(redoubt_coordinator_recover(coordinator, NULL), life ? 0 : REDOUBT_IO);
        stop_coordinator();
    }
    ck_assert_uint_eq(count_in_doubt(dbs[0]), 0);
    expect_one(dbs[0], name, "v");
    OK(redoubt_close(dbs[0], &failure));
}
END_TEST

static void *run_client(void *key)
{
    for (int i = 0; i < 25; i++)
        OK(redoubt_global_commit(work("www", key), NULL, &failure));
    return NULL;
}

START_TEST(threads_commit_while_scans_run)
{
    static char keys[][2] = {"1", "2", "3", "4"};
    pthread_t threads[COUNT_OF(keys)];
    set_up();
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        OK(redoubt_global_commit(work("www", keys[i]), NULL, &failure));
    OK(redoubt_coordinator_set(coordinator, "scan_interval", "1us", &failure));
    OK(redoubt_coordinator_set(coordinator, "retry_interval", "100us", &failure));
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        ck_assert_int_eq(pthread_create(&threads[i], NULL, run_client, keys[i]), 0);
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        pthread_join(threads[i], NULL);
    ck_assert_uint_eq(stat_of(coordinator, "commits"), 4 + 100);
    expect_settled("4", "v");
    tear_down();
}
END_TEST

TESTS("coordinator", every_shape_of_commit_costs_what_theory_says,
      a_rollback_forces_nothing_at_the_coordinator, a_time_out_before_the_decision_rolls_back,
      the_background_thread_retries_until_all_have_answered,
      a_lost_answer_leaves_no_doubt_unless_it_was_the_only_phase,
      recovery_resolves_its_own_branches_and_nobody_elses,
      recovery_keeps_away_from_a_transaction_that_is_voting,
      an_operators_decision_is_reported_if_it_was_wrong,
      the_log_stays_bounded_while_a_participant_is_away, a_damaged_or_incomplete_log_is_refused,
      mistakes_are_named_and_change_nothing,
      the_most_participants_with_the_longest_names_fit_in_one_decision,
      threads_commit_while_scans_run)
