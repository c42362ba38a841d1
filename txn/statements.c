/* Reads and writes of single keys, and what surrounds every statement. */
#include "txn/constraints.h"
#include "txn/schemes/scheme.h"
#include "txn/tables.h"

int txn_enter(const redoubt_txn *txn, redoubt_error *error)
{
    TRY(wal_check(txn->manager->store->wal, error));
    if (!txn->doom)
        return REDOUBT_OK;
    error_format(error, txn->doom, "the transaction was rolled back after an earlier failure");
    return error_nonzero(txn->doom);
}

void txn_doom(redoubt_txn *txn, int status)
{
    redoubt_error kept_by_the_handle;
    (void)txn_log_abort(txn, NULL, &kept_by_the_handle);
    txn_end(txn, 0);
    txn->doom = status;
}

int txn_settle(redoubt_txn *txn, int status, redoubt_error *error)
{
    if (status == REDOUBT_CONFLICT)
        txn_doom(txn, status);
    TRY(wal_check(txn->manager->store->wal, error));
    return status;
}

int txn_settle_write(redoubt_txn *txn, uint64_t undo_next, int status, redoubt_error *error)
{
    if (status != REDOUBT_OK && status != REDOUBT_CONFLICT && txn->chain.undo_next != undo_next) {
        redoubt_error second;
        (void)txn_undo_to(txn, undo_next, &second);
    }
    return txn_settle(txn, status, error);
}

int txn_check_writable(const redoubt_txn *txn, redoubt_error *error)
{
    if (txn->checking)
        return error_set(error, REDOUBT_INVALID, "a constraint's check may only read");
    return txn->read_only ? error_set(error, REDOUBT_INVALID, "the transaction is read-only")
                          : REDOUBT_OK;
}

static int check_size(redoubt_bytes bytes, const char *what, size_t limit, redoubt_error *error)
{
    if (bytes.size > limit)
        return error_set(error, REDOUBT_LIMIT, "a %s may have at most %zu bytes, and this has %zu",
                         what, limit, bytes.size);
    if (bytes.size && !bytes.data)
        return error_set(error, REDOUBT_INVALID, "the %s has a size but no data", what);
    return REDOUBT_OK;
}

int txn_check_key(const redoubt_txn *txn, redoubt_bytes key, redoubt_error *error)
{
    return check_size(key, "key", key_limit(txn->manager->store->page_size), error);
}

static int get(redoubt_txn *txn, const char *name, redoubt_bytes key, bool for_update,
               redoubt_error *error)
{
    struct txn_table *table;
    struct key_buffer copy; /* the key may be the last value, which is about to be overwritten */
    TRY(txn_check_key(txn, key, error));
    if (for_update && !txn->checking)
        TRY(txn_check_writable(txn, error));
    key_set(&copy, key);
    TRY(txn_table_open(txn, name, for_update ? LOCK_IX : LOCK_IS, &table, error));
    return txn->manager->scheme->get(txn, table, key_bytes(&copy), for_update, &txn->value, error);
}

int txn_get(redoubt_txn *txn, const char *table, redoubt_bytes key, bool for_update,
            redoubt_bytes *value, redoubt_error *error)
{
    TRY(txn_enter(txn, error));
    TRY(txn_settle(txn, get(txn, table, key, for_update, error), error));
    if (value)
        *value = blob_bytes(&txn->value);
    return REDOUBT_OK;
}

static int write_pair(redoubt_txn *txn, const char *name, redoubt_bytes key,
                      const redoubt_bytes *value, redoubt_error *error)
{
    struct txn_table *table;
    TRY(txn_check_writable(txn, error));
    TRY(txn_check_key(txn, key, error));
    if (value)
        TRY(check_size(*value, "value", REDOUBT_MAX_VALUE_SIZE, error));
    TRY(txn_table_open(txn, name, LOCK_IX, &table, error));
    if (txn->manager->constraints)
        TRY(constraints_check_write(txn, &(redoubt_write){table->name, key, value}, error));
    TRY(txn->manager->scheme->write(txn, table, key, value, error));
    table->written = true;
    return REDOUBT_OK;
}

int txn_write(redoubt_txn *txn, const char *table, redoubt_bytes key, const redoubt_bytes *value,
              redoubt_error *error)
{
    TRY(txn_enter(txn, error));
    uint64_t undo_next = txn->chain.undo_next;
    return txn_settle_write(txn, undo_next, write_pair(txn, table, key, value, error), error);
}
