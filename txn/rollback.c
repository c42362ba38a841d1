/* Undoing a transaction's records, newest first, with a compensation record for each. */
#include <inttypes.h>

#include "base/failpoint.h"
#include "txn/records/types.h"
#include "txn/schemes/scheme.h"

int txn_read_step(const redoubt_txn *txn, struct wal_lookup *lookup, uint64_t lsn,
                  struct undo_step *step, redoubt_error *error)
{
    struct wal_frame frame;
    TRY(wal_lookup_read(lookup, lsn, &frame, error));
    if (!record_decode(&frame, &step->record) || step->record.txn != txn->chain.txn ||
        !record_is_undoable(step->record.type) || !record_decode_row(&step->record, &step->row))
        return error_nonzero(
            wal_damaged_at(lookup->wal, lsn, "not the record that UNDO expected", error));
    return REDOUBT_OK;
}

static int fail_rollback(redoubt_txn *txn, redoubt_error *error)
{
    error_prefix(error, "cannot roll back transaction %" PRIu64, txn->chain.txn);
    return wal_fail(txn->manager->store->wal, error);
}

int txn_undo_step(redoubt_txn *txn, const struct undo_step *step, redoubt_error *error)
{
    const struct record *record = &step->record;
    struct tree tree = {txn->manager->store, step->row.root, record->group, step->row.table};
    struct author author = {&txn->chain, record};
    txn->generation++;
    if (record_kind_of(record->type)->undo(&tree, author, &step->row, error) != REDOUBT_OK)
        return fail_rollback(txn, error);
    failpoint(txn->manager->env, FP_TXN_UNDO_AFTER_RECORD);
    return REDOUBT_OK;
}

static int undo(redoubt_txn *txn, uint64_t undo_next, bool goes_on, redoubt_error *error)
{
    const struct scheme *scheme = txn->manager->scheme;
    struct wal_lookup lookup = {txn->manager->store->wal};
    lookup.behind = MIN(UNDO_READ_BEHIND, lookup.wal->identity.extent_size);
    int status = wal_check(lookup.wal, error);
    while (status == REDOUBT_OK && txn->chain.undo_next > undo_next) {
        struct undo_step step;
        if (txn_read_step(txn, &lookup, txn->chain.undo_next, &step, error) != REDOUBT_OK) {
            status = fail_rollback(txn, error);
            break;
        }
        if (goes_on && scheme->before_undo)
            status = scheme->before_undo(txn, &step, error);
        if (status == REDOUBT_OK)
            status = txn_undo_step(txn, &step, error);
    }
    wal_lookup_close(&lookup);
    return status;
}

int txn_undo_to(redoubt_txn *txn, uint64_t undo_next, redoubt_error *error)
{
    return undo(txn, undo_next, false, error);
}

int txn_savepoint(redoubt_txn *txn, uint64_t *id, redoubt_error *error)
{
    const struct scheme *scheme = txn->manager->scheme;
    TRY(txn_enter(txn, error));
    if (txn->checking)
        return txn_check_writable(txn, error);
    struct savepoint savepoint = {++txn->savepoints_made, txn->chain.undo_next,
                                  scheme->mark ? scheme->mark(txn) : 0};
    if (!vector_push(txn->manager->env, &txn->savepoints, savepoint))
        return error_no_memory(error);
    *id = savepoint.id;
    return REDOUBT_OK;
}

int txn_rollback(redoubt_txn *txn, uint64_t id, redoubt_error *error)
{
    const struct scheme *scheme = txn->manager->scheme;
    TRY(txn_enter(txn, error));
    if (txn->checking)
        return txn_check_writable(txn, error);
    size_t count = txn->savepoints.count;
    while (count && txn->savepoints.items[count - 1].id > id)
        count--;
    if (!count || txn->savepoints.items[count - 1].id != id)
        return error_set(error, REDOUBT_INVALID,
                         "no such savepoint: it was never made, or was itself rolled back");
    txn->savepoints.count = count;
    const struct savepoint *savepoint = &txn->savepoints.items[count - 1];
    failpoint(txn->manager->env, FP_TXN_SAVEPOINT_ROLLBACK);
    int status = undo(txn, savepoint->undo_next, true, error);
    if (status == REDOUBT_OK && scheme->roll_back_to_mark)
        scheme->roll_back_to_mark(txn, savepoint->scheme_mark);
    if (status != REDOUBT_OK)
        txn_doom(txn, status); /* half a rollback must not be committed */
    return txn_settle(txn, status, error);
}
