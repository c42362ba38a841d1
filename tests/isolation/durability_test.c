/* Isolation where it meets durability: prepared transactions, losers and pipelined commits. */
#include <semaphore.h>

#include "btree/records/record.h"
#include "tests/isolation/levels.h"

/* It reads "read", overwrites "x", deletes "y" and inserts "z". */
static void prepare_one(redoubt_db *db, const char *old)
{
    put_one(db, "x", old);
    put_one(db, "y", old);
    redoubt_txn *txn = begin(db);
    expect(txn, "read", NULL);
    put(txn, "x", "first");
    put(txn, "x", "new");
    put(txn, "y", NULL);
    put(txn, "z", "new");
    OK(redoubt_prepare(txn, S("gid"), NULL, &failure));
}

static void expect_old_state(redoubt_txn *txn, const char *old)
{
    redoubt_cursor *cursor;
    redoubt_bytes key, value;
    expect(txn, "x", old);
    expect(txn, "z", NULL);
    OK(redoubt_cursor_open(txn, "t", &cursor, &failure));
    OK(redoubt_cursor_prev(cursor, &key, &value, &failure));
    ck_assert(bytes_equal(key, S("y")) && bytes_equal(value, S(old)));
    redoubt_cursor_close(cursor);
}

static void expect_waits(redoubt_db *db, unsigned level)
{
    redoubt_cursor *cursor;
    for (char key[] = "x"; key[0] <= 'z'; key[0]++) {
        redoubt_txn *txn = begin_at(db, level);
        FAILS(try_get(txn, key), REDOUBT_CONFLICT, "time-out");
        give_up(txn);
        int status = redoubt_cursor_open(txn = begin_at(db, level), "t", &cursor, &failure);
        if (status == REDOUBT_OK)
            status = redoubt_cursor_seek(cursor, REDOUBT_AT_OR_AFTER, S(key), NULL, NULL, &failure);
        FAILS(status, REDOUBT_CONFLICT, "time-out");
        give_up(txn);
    }
}

static void expect_writers_kept_out(redoubt_db *db)
{
    for (char key[] = "x"; key[0] <= 'z'; key[0]++)
        ck_assert_int_eq(write_and_commit(begin(db), key, "other"), REDOUBT_CONFLICT);
}

static void resolve_and_close(redoubt_db *db, bool commits, const char *old)
{
    OK(commits ? redoubt_commit_prepared(db, S("gid"), NULL, &failure)
               : redoubt_abort_prepared(db, S("gid"), &failure));
    expect_one(db, "x", commits ? "new" : old);
    expect_one(db, "y", commits ? NULL : old);
    expect_one(db, "z", commits ? "new" : NULL);
    close_sound(db);
}

START_TEST(a_prepared_transaction_keeps_others_from_what_it_wrote)
{
    for (enum concurrency scheme = CONCURRENCY_2PL; scheme <= CONCURRENCY_MVCC; scheme++) {
        redoubt_db *db = open_scheme(scheme);
        prepare_one(db, "old");
        expect_writers_kept_out(db);
        if (scheme != CONCURRENCY_TO)
            ck_assert_int_eq(write_and_commit(begin(db), "read", "1"), REDOUBT_CONFLICT);
        if (scheme == CONCURRENCY_MVCC) {
            redoubt_txn *reader = begin(db);
            expect_old_state(reader, "old");
            ck_assert_int_eq(write_and_commit(reader, "a", "1"), REDOUBT_CONFLICT);
        } else {
            expect_waits(db, REDOUBT_SERIALIZABLE);
        }
        resolve_and_close(db, scheme % 2, "old");
    }
}

START_TEST(it_does_so_after_a_restart_under_any_scheme)
{
    for (unsigned i = 0; i < 16; i++) {
        redoubt_db *db = open_scheme((enum concurrency)(i / 4));
        prepare_one(db, "old");
        db_abandon(db);
        struct engine_config config = scheme_config((enum concurrency)(i % 4));
        db = open_db(&config);
        expect_writers_kept_out(db);
        expect_waits(db, REDOUBT_SERIALIZABLE);
        expect_one(db, "a", NULL);
        resolve_and_close(db, i % 3, "old");
    }
}

START_TEST(a_snapshot_reads_around_it_after_a_restart_and_after_its_commit)
{
    char *old = repeated('o', 5000);
    struct engine_config config = scheme_config(CONCURRENCY_MVCC);
    redoubt_db *db = open_scheme(CONCURRENCY_2PL);
    prepare_one(db, old);
    db_abandon(db);
    db = open_db(&config);
    redoubt_txn *snapshot = begin_at(db, REDOUBT_SNAPSHOT);
    redoubt_txn *latest = begin_at(db, REDOUBT_READ_COMMITTED);
    expect_old_state(snapshot, old);
    expect_old_state(latest, old);
    OK(redoubt_commit_prepared(db, S("gid"), NULL, &failure));
    expect_old_state(snapshot, old);
    expect(latest, "x", "new");
    commit(snapshot);
    commit(latest);
    close_sound(db);
    free(old);
}

START_TEST(one_too_large_for_memory_locks_its_table_after_a_restart)
{
    char *old = repeated('o', 70000);
    struct engine_config config = scheme_config(CONCURRENCY_MVCC);
    config.txn.write_set_memory = 65536;
    redoubt_db *db = open_scheme(CONCURRENCY_2PL);
    prepare_one(db, old);
    db_abandon(db);
    OK(db_open("db", &config, &db, &failure));
    expect_waits(db, REDOUBT_SNAPSHOT);
    redoubt_txn *snapshot = begin_at(db, REDOUBT_SNAPSHOT);
    ck_assert_int_eq(redoubt_get(snapshot, "other", S(""), NULL, NULL), REDOUBT_NO_TABLE);
    OK(redoubt_commit_prepared(db, S("gid"), NULL, &failure));
    FAILS(try_get(snapshot, "x"), REDOUBT_CONFLICT, "after the snapshot");
    give_up(snapshot);
    close_sound(db);
    free(old);
}

/* Holds UNDO after its first record. */
static void hold_undo(void *gate, enum restart_pass pass, const struct record *record)
{
    (void)record;
    if (pass == PASS_UNDO && sem_wait(gate) == 0)
        sem_post(gate);
}

START_TEST(no_level_sees_a_loser_that_restart_is_still_undoing)
{
    static const unsigned weakest[] = {REDOUBT_READ_UNCOMMITTED, REDOUBT_SERIALIZABLE,
                                       REDOUBT_SERIALIZABLE, REDOUBT_READ_COMMITTED};
    for (unsigned i = 0; i < 8; i++) {
        redoubt_db *db = open_scheme(CONCURRENCY_2PL);
        put_one(db, "x", "old");
        put_one(db, "y", "old");
        redoubt_txn *loser = begin(db);
        put(loser, "x", "new");
        put(loser, "y", NULL);
        put(loser, "z", "new");
        put(loser, "a", "undone first");
        OK(redoubt_flush(db, &failure));
        db_abandon(db);

        sem_t gate;
        sem_init(&gate, 0, 0);
        struct engine_config config = scheme_config((enum concurrency)(i % 4));
        config.relock_limit = i < 4 ? 100 : 1;
        config.observe = hold_undo;
        config.observe_context = &gate;
        OK(db_open("db", &config, &db, &failure));
        expect_waits(db, weakest[i % 4]);
        expect_writers_kept_out(db);
        sem_post(&gate);
        OK(redoubt_await_restart(db, &failure));
        redoubt_txn *reader = begin(db);
        expect_old_state(reader, "old");
        commit(reader);
        close_sound(db);
        sem_destroy(&gate);
    }
}

START_TEST(whoever_relies_on_a_pipelined_commit_is_not_acknowledged_before_it)
{
    for (enum concurrency scheme = CONCURRENCY_2PL; scheme <= CONCURRENCY_MVCC; scheme++) {
        struct engine_config config = scheme_config(scheme);
        config.txn.sync = true;
        redoubt_db *db = open_empty(&config);
        uint64_t written, read, overwritten;
        redoubt_txn *older = begin(db), *writer = begin(db);
        put(writer, "x", "1");
        OK(redoubt_commit_async(writer, &written, &failure));
        put(older, "x", "obsolete under to");
        redoubt_txn *reader = begin(db);
        OK(redoubt_commit_async(older, &overwritten, &failure));
        OK(try_get(reader, "x"));
        OK(redoubt_commit_async(reader, &read, &failure));
        ck_assert_uint_ge(overwritten, written);
        ck_assert_uint_ge(read, overwritten);
        OK(redoubt_ticket_wait(db, read, &failure));
        close_sound(db);
    }
}

TESTS("isolation/durability", a_prepared_transaction_keeps_others_from_what_it_wrote,
      it_does_so_after_a_restart_under_any_scheme,
      a_snapshot_reads_around_it_after_a_restart_and_after_its_commit,
      one_too_large_for_memory_locks_its_table_after_a_restart,
      no_level_sees_a_loser_that_restart_is_still_undoing,
      whoever_relies_on_a_pipelined_commit_is_not_acknowledged_before_it)
