/* What is particular to each scheme, the limits on memory, and tables that come and go. */
#include "tests/isolation/levels.h"

START_TEST(to_skips_a_write_that_a_younger_one_has_made_obsolete)
{
    redoubt_db *db = open_scheme(CONCURRENCY_TO);
    redoubt_txn *older = begin(db);
    put_one(db, "x", "younger");
    put(older, "x", "older");
    OK(write_and_commit(older, "y", "older"));
    expect_one(db, "x", "younger");
    expect_one(db, "y", "older");
    close_sound(db);
}

START_TEST(to_keeps_a_write_if_the_younger_one_aborts)
{
    redoubt_db *db = open_scheme(CONCURRENCY_TO);
    redoubt_txn *older = begin(db), *younger = begin(db);
    put(younger, "x", "younger");
    OK(write_and_commit(older, "x", "older"));
    give_up(younger);
    expect_one(db, "x", "older");
    close_sound(db);
}

START_TEST(to_refuses_what_comes_too_late_however_many_have_begun_since)
{
    redoubt_db *db = open_scheme(CONCURRENCY_TO);
    redoubt_txn *reader = begin(db), *writer = begin(db);
    expect_one(db, "read", NULL);
    for (int i = 0; i < 100; i++)
        put_one(db, "written", "1");
    FAILS(try_get(reader, "written"), REDOUBT_CONFLICT, "too late to read");
    give_up(reader);
    FAILS(write_and_commit(writer, "read", "1"), REDOUBT_CONFLICT, "too late to write");
    close_sound(db);
}

START_TEST(occ_reads_the_latest_commit_while_its_earlier_reads_hold)
{
    redoubt_db *db = open_scheme(CONCURRENCY_OCC);
    redoubt_txn *txn = begin(db);
    expect(txn, "a", NULL);
    put_one(db, "b", "1");
    expect(txn, "b", "1");
    put_one(db, "a", "2");
    put_one(db, "c", "3");
    FAILS(try_get(txn, "c"), REDOUBT_CONFLICT, "validation failed");
    give_up(txn);
    close_sound(db);
}

START_TEST(mvcc_readers_and_writers_do_not_block_each_other)
{
    static const unsigned levels[] = {REDOUBT_READ_COMMITTED, REDOUBT_SNAPSHOT,
                                      REDOUBT_SERIALIZABLE};
    struct engine_config config = scheme_config(CONCURRENCY_MVCC);
    config.txn.lock_escalation = 1;
    redoubt_db *db = open_empty(&config);
    for (size_t i = 0; i < COUNT_OF(levels); i++) {
        put_one(db, "x", "old");
        redoubt_txn *reader = begin_at(db, levels[i]), *writer = begin_at(db, levels[i]);
        for (char key[] = "a"; key[0] <= 'z'; key[0]++)
            put(writer, key, "new");
        expect(reader, "x", "old");
        commit(writer);
        expect(reader, "x", i == 0 ? "new" : "old");
        commit(reader);
    }
    close_sound(db);
}

START_TEST(reading_for_update_prevents_write_skew_at_snapshot)
{
    redoubt_db *db = open_scheme(CONCURRENCY_MVCC);
    put_one(db, "x", "1");
    redoubt_txn *txn = begin_at(db, REDOUBT_SNAPSHOT);
    expect(txn, "y", NULL);
    put_one(db, "x", "2");
    FAILS(redoubt_get_for_update(txn, "t", S("x"), NULL, &failure), REDOUBT_CONFLICT,
          "after the snapshot");
    give_up(txn);
    close_sound(db);
}

START_TEST(a_preclaim_takes_all_or_nothing)
{
    const redoubt_bytes a = S("a"), b = S("b");
    const redoubt_claim claims[] = {{"t", &a, 1}, {"t", &b, 1}};
    redoubt_db *db = open_scheme(CONCURRENCY_2PL);
    redoubt_txn *holder = begin(db), *claimer = begin(db);
    put(holder, "b", "1");
    FAILS(redoubt_preclaim(claimer, claims, 2, &failure), REDOUBT_CONFLICT, "time-out");
    put(holder, "a", "1");
    FAILS(redoubt_preclaim(holder, claims, 2, &failure), REDOUBT_INVALID, "first act");
    commit(holder);
    give_up(claimer);
    claimer = begin(db);
    OK(redoubt_preclaim(claimer, claims, 2, &failure));
    FAILS(write_and_commit(begin(db), "b", "2"), REDOUBT_CONFLICT, "time-out");
    OK(write_and_commit(claimer, "b", "3"));
    close_sound(db);
    db = open_scheme(CONCURRENCY_OCC);
    claimer = begin(db);
    FAILS(redoubt_preclaim(claimer, claims, 2, &failure), REDOUBT_INVALID, "only the 2pl");
    give_up(claimer);
    close_sound(db);
}

struct contest {
    redoubt_db *db;
    unsigned attempts, lost;
};

/* Another transaction overwrites what it read, the first `lost` times. */
static int contested_body(redoubt_txn *txn, void *context, redoubt_error *error)
{
    struct contest *contest = context;
    TRY(redoubt_get(txn, "t", S("x"), NULL, error));
    if (contest->attempts++ < contest->lost)
        put_one(contest->db, "x", "theirs");
    return redoubt_put(txn, "t", S("x"), S("mine"), error);
}

START_TEST(transact_retries_a_failed_validation_as_often_as_it_is_told)
{
    redoubt_db *db = open_scheme(CONCURRENCY_OCC);
    put_one(db, "x", "first");
    struct contest contest = {db, .lost = 5};
    FAILS(redoubt_transact(db, 0, 3, contested_body, &contest, &failure), REDOUBT_CONFLICT,
          "validation failed");
    ck_assert_uint_eq(contest.attempts, 3);
    OK(redoubt_transact(db, 0, 0, contested_body, &contest, &failure));
    ck_assert_uint_eq(contest.attempts, 6);
    expect_one(db, "x", "mine");
    close_sound(db);
}

START_TEST(a_transaction_that_outlives_version_memory_ends_in_a_clear_error)
{
    for (enum concurrency scheme = CONCURRENCY_TO; scheme <= CONCURRENCY_MVCC; scheme++) {
        struct engine_config config = scheme_config(scheme);
        config.txn.version_memory = 65536;
        redoubt_db *db = open_empty(&config);
        redoubt_txn *old = begin(db), *recent = NULL;
        expect(old, "a", NULL);
        for (int i = 0; i < 1000; i++) {
            if (i % 50 == 0) {
                OK(recent ? write_and_commit(recent, "z", "1") : REDOUBT_OK);
                expect(recent = begin(db), "a", NULL);
            }
            put_one(db, "x", "some value");
            ck_assert_uint_le(counter(db, "versions.bytes"), 65536);
        }
        FAILS(try_get(old, "a"), REDOUBT_LIMIT, "version_memory");
        FAILS(redoubt_commit(old, NULL, &failure), REDOUBT_LIMIT, "rolled back");
        commit(recent);
        close_sound(db);
    }
}

START_TEST(an_idle_transaction_at_read_committed_keeps_no_versions)
{
    redoubt_db *db = open_scheme(CONCURRENCY_MVCC);
    redoubt_txn *txn = begin_at(db, REDOUBT_READ_COMMITTED);
    expect(txn, "x", NULL);
    put_one(db, "x", "1");
    ck_assert_uint_eq(counter(db, "versions.bytes"), 0);
    commit(txn);
    close_sound(db);
}

START_TEST(a_write_beyond_write_set_memory_fails_and_the_transaction_goes_on)
{
    char *large = repeated('v', 10000), key[] = "a";
    for (enum concurrency scheme = CONCURRENCY_TO; scheme <= CONCURRENCY_MVCC; scheme++) {
        struct engine_config config = scheme_config(scheme);
        config.txn.write_set_memory = 65536;
        redoubt_db *db = open_empty(&config);
        redoubt_txn *txn = begin(db);
        for (int i = 0; i < 100; i++)
            put(txn, "a", large);
        for (key[0] = 'b'; key[0] < 'g'; key[0]++)
            put(txn, key, large);
        FAILS(redoubt_put(txn, "t", S("g"), S(large), &failure), REDOUBT_LIMIT, "write_set_memory");
        commit(txn);
        expect_one(db, "f", large);
        expect_one(db, "g", NULL);
        close_sound(db);
    }
    free(large);
}

START_TEST(scattered_reads_count_against_write_set_memory_and_a_scan_does_not_grow)
{
    struct engine_config config = scheme_config(CONCURRENCY_OCC);
    redoubt_db *db = open_empty(&config);
    redoubt_txn *txn = begin(db);
    char key[16];
    for (int i = 0; i < 2000; i++) {
        snprintf(key, sizeof key, "%d", i);
        put(txn, key, "");
    }
    commit(txn);
    close_sound(db);
    config.txn.write_set_memory = 65536;
    db = open_db(&config);
    redoubt_cursor *cursor;
    OK(redoubt_cursor_open(txn = begin(db), "t", &cursor, &failure));
    for (int i = 0; i < 2000; i++)
        OK(redoubt_cursor_prev(cursor, NULL, NULL, &failure));
    commit(txn);
    txn = begin(db);
    int status = REDOUBT_OK;
    for (int i = 0; i < 2000 && status == REDOUBT_OK; i++) {
        snprintf(key, sizeof key, "%d", i);
        status = try_get(txn, key);
    }
    FAILS(status, REDOUBT_LIMIT, "write_set_memory");
    commit(txn);
    close_sound(db);
}

START_TEST(a_commit_whose_old_values_do_not_fit_is_rolled_back_whole)
{
    char *large = repeated('v', 40000);
    struct engine_config config = scheme_config(CONCURRENCY_MVCC);
    config.txn.write_set_memory = 65536;
    redoubt_db *db = open_empty(&config);
    put_one(db, "a", large);
    put_one(db, "b", large);
    redoubt_txn *txn = begin(db);
    put(txn, "a", NULL);
    FAILS(write_and_commit(txn, "b", NULL), REDOUBT_LIMIT, "write_set_memory");
    expect_one(db, "a", large);
    close_sound(db);
    free(large);
}

static void create_with_row(redoubt_db *db, const char *table)
{
    redoubt_txn *txn = begin(db);
    OK(redoubt_table_create(txn, table, &failure));
    OK(redoubt_put(txn, table, S("k"), S("v"), &failure));
    commit(txn);
}

START_TEST(a_snapshot_does_not_see_a_later_table_and_cannot_use_a_dropped_one)
{
    const char *name;
    redoubt_db *db = open_scheme(CONCURRENCY_MVCC);
    create_with_row(db, "a");
    redoubt_txn *first = begin_at(db, REDOUBT_SNAPSHOT), *second = begin_at(db, REDOUBT_SNAPSHOT);
    expect(first, "x", NULL);
    expect(second, "x", NULL);
    create_with_row(db, "b");
    redoubt_txn *dropper = begin(db);
    OK(redoubt_table_drop(dropper, "a", &failure));
    commit(dropper);

    OK(redoubt_table_next(first, NULL, &name, &failure));
    ck_assert_str_eq(name, "a");
    OK(redoubt_table_next(first, "a", &name, &failure));
    ck_assert_str_eq(name, "t");
    FAILS(redoubt_get(first, "a", S("k"), NULL, &failure), REDOUBT_CONFLICT, "was dropped");
    give_up(first);
    FAILS(redoubt_get(second, "b", S("k"), NULL, &failure), REDOUBT_NO_TABLE, "no table");
    FAILS(redoubt_table_create(second, "b", &failure), REDOUBT_CONFLICT, "changed that table");
    give_up(second);
    close_sound(db);
}

START_TEST(to_does_not_drop_a_table_under_a_younger_reader)
{
    redoubt_db *db = open_scheme(CONCURRENCY_TO);
    redoubt_txn *older = begin(db);
    expect_one(db, "x", NULL);
    FAILS(redoubt_table_drop(older, "t", &failure), REDOUBT_CONFLICT, "too late");
    give_up(older);
    close_sound(db);
}

TESTS("isolation/schemes", to_skips_a_write_that_a_younger_one_has_made_obsolete,
      to_keeps_a_write_if_the_younger_one_aborts,
      to_refuses_what_comes_too_late_however_many_have_begun_since,
      occ_reads_the_latest_commit_while_its_earlier_reads_hold,
      mvcc_readers_and_writers_do_not_block_each_other,
      reading_for_update_prevents_write_skew_at_snapshot, a_preclaim_takes_all_or_nothing,
      transact_retries_a_failed_validation_as_often_as_it_is_told,
      a_transaction_that_outlives_version_memory_ends_in_a_clear_error,
      an_idle_transaction_at_read_committed_keeps_no_versions,
      a_write_beyond_write_set_memory_fails_and_the_transaction_goes_on,
      scattered_reads_count_against_write_set_memory_and_a_scan_does_not_grow,
      a_commit_whose_old_values_do_not_fit_is_rolled_back_whole,
      a_snapshot_does_not_see_a_later_table_and_cannot_use_a_dropped_one,
      to_does_not_drop_a_table_under_a_younger_reader)
