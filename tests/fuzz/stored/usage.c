/* What targets do to a database: first to fill a sound one, then to try an edited one. */
#include "tests/fuzz/stored/world.h"
#include "verify/structure.h"

#define LONG_KEY_SIZE 200 /* four to a page */
#define LARGE 2100        /* three pages */

struct key {
    char text[LONG_KEY_SIZE + 1];
};

static redoubt_bytes key_of(struct key *key, unsigned number)
{
    snprintf(key->text, sizeof key->text, "%0*u", LONG_KEY_SIZE, number);
    return bytes_of(key->text, LONG_KEY_SIZE);
}

static int put(redoubt_txn *txn, const char *table, unsigned number, size_t size)
{
    static const char zeros[LARGE];
    return redoubt_put(txn, table, key_of(&(struct key){0}, number), bytes_of(zeros, size), NULL);
}

static int erase(redoubt_txn *txn, const char *table, unsigned number)
{
    return redoubt_delete(txn, table, key_of(&(struct key){0}, number), NULL);
}

static redoubt_txn *begin(redoubt_db *db)
{
    redoubt_txn *txn;
    SOUND(redoubt_begin(db, 0, &txn, NULL));
    return txn;
}

void usage_fill(redoubt_db *db, unsigned keys)
{
    redoubt_txn *txn = begin(db);
    SOUND(redoubt_table_create(txn, "tall", NULL));
    SOUND(redoubt_table_create(txn, "flat", NULL));
    for (unsigned i = 0; i < keys; i++)
        SOUND(put(txn, "tall", 10 * i, i % 8 == 3 ? LARGE : 8));
    SOUND(put(txn, "flat", 1, 8));
    SOUND(put(txn, "flat", 2, LARGE));
    SOUND(put(txn, "flat", 3, LARGE));
    SOUND(redoubt_commit(txn, NULL, NULL));
    txn = begin(db);
    SOUND(erase(txn, "flat", 3));
    SOUND(redoubt_commit(txn, NULL, NULL));
}

static void prepare(redoubt_db *db, const char *table)
{
    redoubt_txn *txn = begin(db);
    SOUND(redoubt_table_create(txn, table, NULL));
    SOUND(put(txn, table, 1, 8));
    SOUND(redoubt_prepare(txn, redoubt_string(table), NULL, NULL));
}

void usage_interleave(redoubt_db *db)
{
    uint64_t savepoint;
    redoubt_txn *loser = begin(db);
    SOUND(put(loser, "tall", 30, 8));
    SOUND(erase(loser, "tall", 10));
    prepare(db, "doubt");
    SOUND(redoubt_checkpoint(db, NULL));
    SOUND(redoubt_savepoint(loser, &savepoint, NULL));
    for (unsigned i = 1; i < 6; i++)
        SOUND(put(loser, "tall", 40 + i, 8));
    SOUND(redoubt_rollback(loser, savepoint, NULL));
    SOUND(redoubt_flush(db, NULL));
    SOUND(put(loser, "tall", 21, LARGE));
    SOUND(redoubt_table_create(loser, "lost", NULL));
    redoubt_txn *winner = begin(db);
    SOUND(put(winner, "flat", 2, 8));
    SOUND(redoubt_commit(winner, NULL, NULL));
    SOUND(redoubt_abort(loser, NULL));
    prepare(db, "forced");
    SOUND(redoubt_indoubt_decide(db, redoubt_string("forced"), REDOUBT_HEURISTIC_ABORT, NULL));
    SOUND(redoubt_indoubt_forget(db, redoubt_string("forced"), NULL));
    prepare(db, "late");
    loser = begin(db);
    SOUND(erase(loser, "tall", 0));
    SOUND(put(loser, "tall", 30, LARGE));
    SOUND(put(loser, "tall", 5, 8));
    SOUND(redoubt_table_create(loser, "lost", NULL));
    winner = begin(db);
    SOUND(put(winner, "flat", 1, 20));
    SOUND(redoubt_commit(winner, NULL, NULL));
}

struct visit {
    redoubt_db *db;
    struct usage usage;
};

static bool note(struct visit *visit, int status)
{
    visit->usage.damaged |= status == REDOUBT_CORRUPT;
    return status == REDOUBT_OK;
}

static void ignore_problem(void *context, uint32_t page, const char *message)
{
    (void)context, (void)page, (void)message;
}

static int end_doubt(const redoubt_indoubt *entry, void *context)
{
    struct visit *visit = context;
    if (entry->outcome != REDOUBT_IN_DOUBT)
        note(visit, redoubt_indoubt_forget(visit->db, entry->gid, NULL));
    else if (bytes_equal(entry->gid, redoubt_string("late")))
        note(visit, redoubt_commit_prepared(visit->db, entry->gid, NULL, NULL));
    else
        note(visit, redoubt_abort_prepared(visit->db, entry->gid, NULL));
    return REDOUBT_OK;
}

static void read_all(struct visit *visit, redoubt_txn *txn)
{
    redoubt_bytes key, value;
    redoubt_cursor *cursor;
    for (const char *table = NULL; note(visit, redoubt_table_next(txn, table, &table, NULL));) {
        for (int way = 0; way < 2 && note(visit, redoubt_cursor_open(txn, table, &cursor, NULL));
             way++) {
            while (note(visit, (way ? redoubt_cursor_prev : redoubt_cursor_next)(cursor, &key,
                                                                                 &value, NULL)))
                ;
            redoubt_cursor_close(cursor);
        }
    }
}

static void grow(struct visit *visit, redoubt_txn *txn)
{
    for (unsigned i = 0; i < 8; i++)
        note(visit, put(txn, "tall", i % 2 ? 500 + i : 31 + i, i == 4 ? LARGE : 90));
    note(visit, put(txn, "flat", 2, 8));
    note(visit, redoubt_table_create(txn, "new", NULL));
}

static void shrink(struct visit *visit, redoubt_txn *txn)
{
    for (unsigned i = 0; i < 14; i++)
        note(visit, erase(txn, "tall", 10 * i));
}

static void drop(struct visit *visit, redoubt_txn *txn)
{
    note(visit, redoubt_table_drop(txn, "tall", NULL));
    note(visit, redoubt_table_drop(txn, "flat", NULL));
}

static void transact(struct visit *visit, void (*body)(struct visit *, redoubt_txn *), bool commit)
{
    redoubt_txn *txn;
    if (!note(visit, redoubt_begin(visit->db, 0, &txn, NULL)))
        return;
    body(visit, txn);
    note(visit, commit ? redoubt_commit(txn, NULL, NULL) : redoubt_abort(txn, NULL));
}

struct usage usage_exercise(const char *path, struct engine_config config)
{
    struct visit visit = {0};
    redoubt_error error;
    config.create = false;
    if (db_open(path, &config, &visit.db, &error) != REDOUBT_OK)
        return visit.usage;
    visit.usage.opened = true;
    transact(&visit, read_all, true);
    visit.usage.sound =
        structure_check(visit.db, &(struct structure_report){ignore_problem}, &error) == REDOUBT_OK;
    note(&visit, redoubt_indoubt_list(visit.db, end_doubt, &visit, NULL));
    transact(&visit, grow, false);
    transact(&visit, shrink, true);
    transact(&visit, drop, true);
    transact(&visit, grow, true);
    REQUIRE(redoubt_close(visit.db, &error) != REDOUBT_BUSY);
    return visit.usage;
}
