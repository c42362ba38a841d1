/* Restart: torn pages, and a database that is open while REDO and UNDO are held back. */
#include "tests/support/database.h"

#include <semaphore.h>
#include <stdio.h>

#include "base/text/units.h"
#include "restart/engine.h"

static sem_t reached, released;
static _Atomic bool holding;

/* Stops the background restart at its first undone record. */
static void hold_undo(void *context, enum restart_pass pass, const struct record *record)
{
    (void)context, (void)record;
    if (pass == PASS_UNDO && atomic_exchange(&holding, false)) {
        sem_post(&reached);
        sem_wait(&released);
    }
}

/* Leaves a loser that deleted "b" and wrote `writes` more keys, and reopens with UNDO held. */
static redoubt_db *crash_and_hold(unsigned writes)
{
    struct engine_config config = tiny_config();
    config.relock_limit = 20;
    redoubt_db *db = open_db(&config);
    redoubt_txn *txn = begin(db);
    OK(redoubt_table_create(txn, "other", &failure));
    put(txn, "a", "1");
    put(txn, "b", "2");
    put(txn, "c", "3");
    OK(redoubt_commit(txn, NULL, &failure));
    txn = begin(db);
    put(txn, "b", NULL);
    for (unsigned i = 0; i < writes; i++) {
        char key[16];
        snprintf(key, sizeof key, "x%u", i);
        put(txn, key, "lost");
    }
    OK(redoubt_flush(db, &failure));
    db_abandon(db);

    ck_assert(sem_init(&reached, 0, 0) == 0 && sem_init(&released, 0, 0) == 0);
    holding = true;
    config.observe = hold_undo;
    config.txn.lock_timeout_ns = MILLISECOND_NS;
    OK(db_open("db", &config, &db, &failure));
    sem_wait(&reached);
    return db;
}

static void expect_blocked(redoubt_db *db, const char *from)
{
    redoubt_txn *txn = begin(db);
    redoubt_cursor *cursor;
    int status = redoubt_cursor_open(txn, "t", &cursor, &failure);
    FAILS(status ? status
                 : redoubt_cursor_seek(cursor, REDOUBT_AFTER, S(from), NULL, NULL, &failure),
          REDOUBT_CONFLICT, "time-out");
    OK(redoubt_abort(txn, &failure));
}

static void release_and_check(redoubt_db *db, unsigned writes)
{
    sem_post(&released);
    OK(redoubt_await_restart(db, &failure));
    ck_assert_uint_eq(counter(db, "restart.undone"), writes + 1);
    expect_one(db, "b", "2");
    expect_one(db, "x0", NULL);
    expect_sound(db);
    OK(redoubt_close(db, &failure));
}

START_TEST(a_small_loser_blocks_only_its_own_keys_and_gaps)
{
    redoubt_db *db = crash_and_hold(3);
    put_one(db, "a", "changed");
    expect_blocked(db, "a");
    expect_blocked(db, "w");
    release_and_check(db, 3);
}
END_TEST

START_TEST(a_large_loser_blocks_only_its_own_tables)
{
    redoubt_db *db = crash_and_hold(100);
    redoubt_txn *txn = begin(db);
    OK(redoubt_put(txn, "other", S("k"), S("v"), &failure));
    OK(redoubt_commit(txn, NULL, &failure));
    expect_blocked(db, "");
    release_and_check(db, 100);
}
END_TEST

START_TEST(a_torn_page_is_repaired_from_the_doublewrite_file)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    OK(redoubt_checkpoint(db, &failure));
    put_one(db, "a", "1");
    OK(redoubt_flush(db, &failure));
    db_abandon(db);
    damage("db/data", FIRST_TABLE_PAGE * 1024 + 1000);
    db = open_db(&config);
    ck_assert_uint_eq(counter(db, "restart.torn_pages"), 1);
    expect_one(db, "a", "1");
    OK(redoubt_close(db, &failure));
}
END_TEST

TESTS("restart", a_small_loser_blocks_only_its_own_keys_and_gaps,
      a_large_loser_blocks_only_its_own_tables, a_torn_page_is_repaired_from_the_doublewrite_file)
