/* The public API: tables, keys and cursors. */
#include "db/handle.h"
#include "txn/cursor.h"
#include "txn/tables.h"

int redoubt_table_create(redoubt_txn *txn, const char *table, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(txn, error);
    return txn_table_create(txn, table, error);
}

int redoubt_table_drop(redoubt_txn *txn, const char *table, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(txn, error);
    return txn_table_drop(txn, table, error);
}

int redoubt_table_next(redoubt_txn *txn, const char *after, const char **table,
                       redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(txn && table, error);
    return txn_table_next(txn, after, table, error);
}

int redoubt_get(redoubt_txn *txn, const char *table, redoubt_bytes key, redoubt_bytes *value,
                redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(txn, error);
    return txn_get(txn, table, key, false, value, error);
}

int redoubt_get_for_update(redoubt_txn *txn, const char *table, redoubt_bytes key,
                           redoubt_bytes *value, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(txn, error);
    return txn_get(txn, table, key, true, value, error);
}

int redoubt_put(redoubt_txn *txn, const char *table, redoubt_bytes key, redoubt_bytes value,
                redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(txn, error);
    checkpoint_throttle(txn_engine(txn));
    return txn_write(txn, table, key, &value, error);
}

int redoubt_delete(redoubt_txn *txn, const char *table, redoubt_bytes key, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(txn, error);
    checkpoint_throttle(txn_engine(txn));
    return txn_write(txn, table, key, NULL, error);
}

int redoubt_cursor_open(redoubt_txn *txn, const char *table, redoubt_cursor **cursor,
                        redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(txn && cursor, error);
    return cursor_open(txn, table, cursor, error);
}

int redoubt_cursor_seek(redoubt_cursor *cursor, enum redoubt_seek how, redoubt_bytes target,
                        redoubt_bytes *key, redoubt_bytes *value, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(cursor, error);
    return cursor_seek(cursor, how, target, key, value, error);
}

int redoubt_cursor_next(redoubt_cursor *cursor, redoubt_bytes *key, redoubt_bytes *value,
                        redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(cursor, error);
    return cursor_step(cursor, true, key, value, error);
}

int redoubt_cursor_prev(redoubt_cursor *cursor, redoubt_bytes *key, redoubt_bytes *value,
                        redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(cursor, error);
    return cursor_step(cursor, false, key, value, error);
}

void redoubt_cursor_close(redoubt_cursor *cursor)
{
    if (cursor)
        cursor_close(cursor);
}
