/* Prepared transactions through checkpoints, recycled log and restarts, under every scheme. */
#include <glob.h>
#include <inttypes.h>
#include <stdio.h>

#include <redoubt/media.h>

#include "tests/twopc/fixture.h"
#include "tests/twopc/xa_stores.h"

static struct engine_config config;
static redoubt_db *db;
static char large[5000];

static void reopen(void)
{
    OK(db_open("db", &config, &db, &failure));
    OK(redoubt_await_restart(db, &failure));
}

static void crash(void)
{
    db_abandon(db);
    reopen();
}

static void under_every_scheme(void (*scenario)(void))
{
    memset(large, 'x', sizeof large - 1);
    for (enum concurrency scheme = CONCURRENCY_2PL; scheme <= CONCURRENCY_MVCC; scheme++) {
        config = tiny_config();
        config.segment_size = 2 * config.extent_size;
        config.txn.concurrency = scheme;
        config.txn.lock_timeout_ns = 1000000;
        db = open_db(&config);
        scenario();
        expect_sound(db);
        OK(redoubt_close(db, &failure));
        remove_tree("db");
    }
}

static void prepare(redoubt_txn *txn, const char *gid)
{
    int read_only = -1;
    OK(redoubt_prepare(txn, S(gid), &read_only, &failure));
    ck_assert_int_eq(read_only, 0);
}

/* An insert, an update, a delete, a large value, and a table made and one dropped. */
static void prepare_some_of_everything(void)
{
    redoubt_txn *txn = begin(db);
    put(txn, "deleted", "old");
    put(txn, "updated", large);
    OK(redoubt_table_create(txn, "dropped", &failure));
    OK(redoubt_table_create(txn, "filler", &failure));
    OK(redoubt_put(txn, "dropped", S("k"), S(large), &failure));
    OK(redoubt_commit(txn, NULL, &failure));
    txn = begin(db);
    put(txn, "deleted", NULL);
    put(txn, "inserted", large);
    put(txn, "updated", "new");
    OK(redoubt_table_drop(txn, "dropped", &failure));
    OK(redoubt_table_create(txn, "made", &failure));
    prepare(txn, "g");
}

static void expect_outcome(bool committed)
{
    expect_one(db, "deleted", committed ? NULL : "old");
    expect_one(db, "inserted", committed ? large : NULL);
    expect_one(db, "updated", committed ? "new" : large);
    redoubt_txn *txn = begin(db);
    redoubt_bytes value;
    ck_assert_int_eq(redoubt_get(txn, "dropped", S("k"), &value, NULL),
                     committed ? REDOUBT_NO_TABLE : REDOUBT_OK);
    ck_assert_int_eq(redoubt_get(txn, "made", S("k"), &value, NULL),
                     committed ? REDOUBT_NOT_FOUND : REDOUBT_NO_TABLE);
    OK(redoubt_abort(txn, &failure));
}

/* Nobody commits a write to the key, or is shown what is in doubt. */
static void expect_guarded(const char *table, const char *key, const char *old)
{
    redoubt_txn *txn = begin(db);
    redoubt_bytes value = S("");
    int status = redoubt_get(txn, table, S(key), &value, NULL);
    if (status != REDOUBT_CONFLICT)
        ck_assert_msg(old ? status == REDOUBT_OK && bytes_equal(value, S(old))
                          : status == REDOUBT_NOT_FOUND || status == REDOUBT_NO_TABLE,
                      "scheme %d shows %s of %s", config.txn.concurrency, key, table);
    OK(redoubt_abort(txn, &failure));
    txn = begin(db);
    status = redoubt_put(txn, table, S(key), S("intruder"), NULL);
    int committed = redoubt_commit(txn, NULL, NULL);
    ck_assert_msg(committed == REDOUBT_CONFLICT || status == REDOUBT_NO_TABLE,
                  "scheme %d lets %s of %s be written", config.txn.concurrency, key, table);
}

static void expect_in_doubt(void)
{
    ck_assert_uint_eq(count_in_doubt(db), 1);
    expect_guarded("t", "deleted", "old");
    expect_guarded("t", "inserted", NULL);
    expect_guarded("t", "updated", large);
    expect_guarded("dropped", "k", large);
    expect_guarded("made", "k", NULL);
}

/* More than a segment of other work, and a checkpoint. */
static void churn(void)
{
    redoubt_txn *txn = begin(db);
    for (char key[] = "a"; key[0] < 'i'; key[0]++)
        OK(redoubt_put(txn, "filler", S(key), S(large), &failure));
    OK(redoubt_commit(txn, NULL, &failure));
    OK(redoubt_checkpoint(db, &failure));
}

static size_t count_segments(void)
{
    glob_t found;
    ck_assert_int_eq(glob("db/log/*.log", 0, NULL, &found), 0);
    size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}

static void outlast_restarts(bool commit)
{
    prepare_some_of_everything();
    expect_in_doubt();
    for (int round = 0; round < 3; round++) {
        churn();
        if (round == 1) {
            OK(redoubt_close(db, &failure));
            reopen();
        } else {
            crash();
        }
        ck_assert_uint_eq(counter(db, "restart.in_doubt"), 1);
        expect_in_doubt();
    }
    ck_assert_uint_ge(count_segments(), 4);
    OK(commit ? redoubt_commit_prepared(db, S("g"), NULL, &failure)
              : redoubt_abort_prepared(db, S("g"), &failure));
    expect_outcome(commit);
    crash();
    ck_assert_int_eq(redoubt_abort_prepared(db, S("g"), NULL), REDOUBT_NOT_FOUND);
    expect_outcome(commit);
    OK(redoubt_checkpoint(db, &failure));
    ck_assert_uint_le(count_segments(), 3); /* it pins the log no longer */
}

static void outlast_and_commit(void)
{
    outlast_restarts(true);
}

static void outlast_and_abort(void)
{
    outlast_restarts(false);
}

START_TEST(it_keeps_its_locks_and_can_go_either_way_after_checkpoints_and_restarts)
{
    under_every_scheme(outlast_and_commit);
    under_every_scheme(outlast_and_abort);
}
END_TEST

static void change_scheme(void)
{
    prepare_some_of_everything();
    for (int i = 0; i <= CONCURRENCY_MVCC; i++) {
        config.txn.concurrency = (config.txn.concurrency + 1) % (CONCURRENCY_MVCC + 1);
        crash();
        expect_in_doubt();
    }
    OK(redoubt_abort_prepared(db, S("g"), &failure));
    expect_outcome(false);
}

START_TEST(it_may_be_prepared_under_one_scheme_and_restarted_under_another)
{
    under_every_scheme(change_scheme);
}
END_TEST

static int copy_entry(const redoubt_indoubt *entry, void *copy)
{
    ck_assert(bytes_equal(entry->gid, S("g")));
    *(redoubt_indoubt *)copy = *entry;
    return REDOUBT_OK;
}

static void decide_by_hand(void)
{
    bool commit = config.txn.concurrency % 2;
    enum redoubt_outcome outcome = commit ? REDOUBT_HEURISTIC_COMMIT : REDOUBT_HEURISTIC_ABORT;
    redoubt_indoubt before = {0}, after = {0};
    prepare_some_of_everything();
    OK(redoubt_indoubt_list(db, copy_entry, &before, &failure));
    FAILS(redoubt_indoubt_forget(db, S("g"), &failure), REDOUBT_INVALID, "still in doubt");
    OK(redoubt_indoubt_decide(db, S("g"), outcome, &failure));
    for (int round = 0; round < 3; round++) {
        crash();
        expect_outcome(commit);
        churn();
    }
    ck_assert_uint_le(count_segments(), 3);
    OK(redoubt_indoubt_list(db, copy_entry, &after, &failure));
    ck_assert(after.outcome == outcome && after.txn_id == before.txn_id &&
              after.prepared_at_us == before.prepared_at_us && before.prepared_at_us > 0);
    FAILS(redoubt_commit_prepared(db, S("g"), NULL, &failure), REDOUBT_HEURISTIC, "operator");
    FAILS(redoubt_abort_prepared(db, S("g"), &failure), REDOUBT_HEURISTIC, "operator");
    FAILS(redoubt_prepare(begin(db), S("g"), NULL, &failure), REDOUBT_EXISTS, "already");
    OK(redoubt_indoubt_forget(db, S("g"), &failure));
    crash();
    ck_assert_uint_eq(count_in_doubt(db), 0);
    expect_outcome(commit);
}

START_TEST(an_operators_decision_outlasts_its_log_until_it_is_forgotten)
{
    under_every_scheme(decide_by_hand);
}
END_TEST

/* Restores "dump" and has `db` be the result, until it is closed. */
static void visit_restored(const char *option, const char *value, bool with_log)
{
    redoubt_media *job;
    OK(redoubt_media_new(&job, &failure));
    if (with_log)
        OK(redoubt_media_set(job, "log", "db", &failure));
    if (option)
        OK(redoubt_media_set(job, option, value, &failure));
    OK(redoubt_restore("dump", "restored", job, &failure));
    redoubt_media_free(job);
    OK(db_open("restored", &config, &db, &failure));
    OK(redoubt_checkpoint(db, &failure));
    db_abandon(db);
    OK(db_open("restored", &config, &db, &failure));
}

static void leave_restored(bool committed)
{
    expect_outcome(committed);
    expect_sound(db);
    OK(redoubt_close(db, &failure));
    remove_tree("restored");
}

static void abort_in_restored(void)
{
    expect_in_doubt();
    OK(redoubt_abort_prepared(db, S("g"), &failure));
    leave_restored(false);
}

static void restore_around_a_vote(bool dump_first)
{
    redoubt_db *original = db;
    uint64_t lsn;
    char before_outcome[24];
    if (dump_first)
        OK(redoubt_backup("db", "dump", NULL, &failure));
    prepare_some_of_everything();
    churn();
    if (!dump_first)
        OK(redoubt_backup("db", "dump", NULL, &failure));
    churn();
    visit_restored(NULL, NULL, dump_first);
    abort_in_restored();
    db = original;
    OK(redoubt_commit_prepared(db, S("g"), &lsn, &failure));
    churn();
    snprintf(before_outcome, sizeof before_outcome, "%" PRIu64, lsn - 1);
    visit_restored("until_lsn", before_outcome, true);
    expect_in_doubt();
    OK(redoubt_commit_prepared(db, S("g"), NULL, &failure));
    leave_restored(true);
    visit_restored(NULL, NULL, true);
    ck_assert_uint_eq(count_in_doubt(db), 0);
    leave_restored(true);
    remove_tree("dump");
    db = original;
}

static void restore_from_before_the_vote(void)
{
    restore_around_a_vote(true);
}

static void restore_from_after_the_vote(void)
{
    restore_around_a_vote(false);
}

static void restore_a_decision(void)
{
    redoubt_db *original = db;
    prepare_some_of_everything();
    OK(redoubt_indoubt_decide(db, S("g"), REDOUBT_HEURISTIC_ABORT, &failure));
    churn();
    OK(redoubt_backup("db", "dump", NULL, &failure));
    visit_restored(NULL, NULL, false);
    FAILS(redoubt_commit_prepared(db, S("g"), NULL, &failure), REDOUBT_HEURISTIC, "aborted");
    leave_restored(false);
    remove_tree("dump");
    db = original;
}

START_TEST(it_comes_through_dump_and_restore)
{
    under_every_scheme(restore_from_before_the_vote);
    under_every_scheme(restore_from_after_the_vote);
    under_every_scheme(restore_a_decision);
}
END_TEST

static void vote_read_only(void)
{
    int read_only = 0;
    uint64_t savepoint;
    put_one(db, "k", "v");
    uint64_t flushes = counter(db, "log.flushes");
    redoubt_txn *txn = begin(db);
    expect(txn, "k", "v");
    OK(redoubt_savepoint(txn, &savepoint, &failure));
    OK(redoubt_prepare(txn, S("g"), &read_only, &failure));
    ck_assert(read_only && counter(db, "log.flushes") == flushes && count_in_doubt(db) == 0);
    put_one(db, "k", "w");

    OK(redoubt_prepare(begin(db), S("g"), NULL, &failure));
    OK(redoubt_checkpoint(db, &failure));
    crash();
    OK(redoubt_commit_prepared(db, S("g"), NULL, &failure));
}

START_TEST(a_reader_votes_so_and_leaves_unless_it_is_not_asked)
{
    under_every_scheme(vote_read_only);
}
END_TEST

static void vote_without_sync(void)
{
    config.txn.sync = false;
    crash();
    prepare_some_of_everything();
    crash();
    expect_in_doubt();
    OK(redoubt_commit_prepared(db, S("g"), NULL, &failure));
    crash();
    expect_outcome(true);
}

START_TEST(votes_and_outcomes_are_durable_even_with_sync_off)
{
    under_every_scheme(vote_without_sync);
}
END_TEST

START_TEST(global_ids_are_any_bytes_up_to_the_limit_and_many_fit_a_checkpoint)
{
    uint8_t gid[REDOUBT_MAX_GID_SIZE + 1] = {0};
    config = tiny_config();
    db = open_db(&config);
    FAILS(redoubt_prepare(begin(db), S(""), NULL, &failure), REDOUBT_INVALID, "empty");
    FAILS(redoubt_prepare(begin(db), bytes_of(gid, sizeof gid), NULL, &failure), REDOUBT_LIMIT,
          "512");
    for (gid[7] = 0; gid[7] < 30; gid[7]++)
        OK(redoubt_prepare(begin(db), bytes_of(gid, sizeof gid - 1), NULL, &failure));
    OK(redoubt_checkpoint(db, &failure));
    crash();
    for (gid[7] = 0; gid[7] < 30; gid[7]++)
        OK(redoubt_abort_prepared(db, bytes_of(gid, sizeof gid - 1), &failure));
    OK(redoubt_close(db, &failure));
}
END_TEST

TESTS("participant", it_keeps_its_locks_and_can_go_either_way_after_checkpoints_and_restarts,
      it_may_be_prepared_under_one_scheme_and_restarted_under_another,
      an_operators_decision_outlasts_its_log_until_it_is_forgotten,
      it_comes_through_dump_and_restore, a_reader_votes_so_and_leaves_unless_it_is_not_asked,
      votes_and_outcomes_are_durable_even_with_sync_off,
      global_ids_are_any_bytes_up_to_the_limit_and_many_fit_a_checkpoint)
