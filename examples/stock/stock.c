/*
 * A committed and an uncommitted stock movement, a checkpoint between them, and a crash.
 *
 *   cc stock.c $(pkg-config --cflags --libs redoubt) -o stock
 *   ./stock shop crash
 *   ./stock shop            # or: redoubt recover shop
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <redoubt/redoubt.h>

static redoubt_error error;

static void must(int status)
{
    if (status != REDOUBT_OK) {
        fprintf(stderr, "stock: %s\n", error.message);
        exit(1);
    }
}

static redoubt_txn *begin(redoubt_db *db)
{
    redoubt_txn *txn;
    must(redoubt_begin(db, 0, &txn, &error));
    return txn;
}

static void set(redoubt_txn *txn, const char *place, const char *count)
{
    must(redoubt_put(txn, "stock", redoubt_string(place), redoubt_string(count), &error));
}

static void work_and_crash(redoubt_db *db)
{
    redoubt_txn *txn = begin(db);
    int status = redoubt_table_create(txn, "stock", &error);
    must(status == REDOUBT_EXISTS ? REDOUBT_OK : status);
    set(txn, "warehouse", "100");
    set(txn, "shop", "10");
    set(txn, "returns", "5");
    set(txn, "repairs", "0");
    must(redoubt_commit(txn, NULL, &error));

    redoubt_txn *unfinished = begin(db);
    set(unfinished, "returns", "2");
    set(unfinished, "repairs", "3");

    must(redoubt_checkpoint(db, &error));

    txn = begin(db);
    set(txn, "warehouse", "70");
    set(txn, "shop", "40");
    must(redoubt_commit(txn, NULL, &error));
    _Exit(0); /* with nothing closed or written out */
}

static void show(redoubt_db *db)
{
    uint64_t redone, undone;
    must(redoubt_await_restart(db, &error));
    must(redoubt_stat(db, "restart.redone", &redone, &error));
    must(redoubt_stat(db, "restart.undone", &undone, &error));
    printf("restart redid %" PRIu64 " records and undid %" PRIu64 "\n", redone, undone);

    redoubt_txn *txn = begin(db);
    redoubt_cursor *cursor;
    redoubt_bytes place, count;
    int status;
    must(redoubt_cursor_open(txn, "stock", &cursor, &error));
    while ((status = redoubt_cursor_next(cursor, &place, &count, &error)) == REDOUBT_OK)
        printf("%.*s %.*s\n", (int)place.size, (const char *)place.data, (int)count.size,
               (const char *)count.data);
    must(status == REDOUBT_NOT_FOUND ? REDOUBT_OK : status);
    must(redoubt_commit(txn, NULL, &error));
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        fputs("usage: stock DB [crash]\n", stderr);
        return 2;
    }
    redoubt_db *db;
    must(redoubt_open(argv[1], NULL, &db, &error));
    if (argc > 2 && strcmp(argv[2], "crash") == 0)
        work_and_crash(db);
    show(db);
    must(redoubt_close(db, &error));
    return 0;
}
