#include "txn/prepare.h"

#include "base/failpoint.h"

static int check_gid(redoubt_bytes gid, redoubt_error *error)
{
    if (gid.size == 0 || !gid.data)
        return error_set(error, REDOUBT_INVALID, "a global id cannot be empty");
    if (gid.size > REDOUBT_MAX_GID_SIZE)
        return error_set(error, REDOUBT_LIMIT, "a global id may have at most %d bytes",
                         REDOUBT_MAX_GID_SIZE);
    return REDOUBT_OK;
}

/* With the registry's mutex. Waits while the transaction of that id is claimed. */
static redoubt_txn *find_unclaimed(struct txn_manager *manager, redoubt_bytes gid)
{
    for (;;) {
        redoubt_txn *txn = manager->newest;
        while (txn && !bytes_equal(blob_bytes(&txn->gid), gid))
            txn = txn->older;
        if (!txn || !txn->claimed)
            return txn;
        condition_wait(manager->env, &manager->unclaimed, &manager->mutex, ENV_FOREVER);
    }
}

static int claim(struct txn_manager *manager, redoubt_bytes gid, redoubt_txn **txn,
                 redoubt_error *error)
{
    TRY(check_gid(gid, error));
    mutex_lock(manager->env, &manager->mutex);
    *txn = find_unclaimed(manager, gid);
    int status = wal_check(manager->store->wal, error);
    if (status == REDOUBT_OK && !*txn)
        status = REDOUBT_NOT_FOUND;
    if (status == REDOUBT_OK)
        (*txn)->claimed = true;
    mutex_unlock(manager->env, &manager->mutex);
    return status;
}

void txn_unclaim(redoubt_txn *txn)
{
    struct txn_manager *manager = txn->manager;
    if (txn->ended && txn->chain.outcome == REDOUBT_IN_DOUBT) {
        txn_free(txn);
        return;
    }
    mutex_lock(manager->env, &manager->mutex);
    bool had_handle = txn->has_handle;
    txn->has_handle = txn->claimed = false;
    txn->listed = true;
    txn->listed_outcome = txn->chain.outcome;
    condition_broadcast(manager->env, &manager->unclaimed);
    mutex_unlock(manager->env, &manager->mutex);
    manager->handles_ended += had_handle;
}

static int take_gid(redoubt_txn *txn, redoubt_bytes gid, redoubt_error *error)
{
    struct txn_manager *manager = txn->manager;
    int status = REDOUBT_OK;
    mutex_lock(manager->env, &manager->mutex);
    if (find_unclaimed(manager, gid))
        status =
            error_set(error, REDOUBT_EXISTS, "a prepared transaction has that global id already");
    else if (!blob_set(manager->env, &txn->gid, gid))
        status = error_no_memory(error);
    txn->claimed = status == REDOUBT_OK;
    txn->prepared_at_us = env_wall_us(manager->env);
    mutex_unlock(manager->env, &manager->mutex);
    return status;
}

/* A vote is a promise to another system, so it is synced even when commits are not. */
static int vote(redoubt_txn *txn, redoubt_bytes gid, redoubt_error *error)
{
    struct store *store = txn->manager->store;
    uint64_t lsn;
    TRY(take_gid(txn, gid, error));
    TRY(change_log_mark(store, RECORD_PREPARE, &txn->chain,
                        &(struct record_mark){txn->prepared_at_us, .gid = gid}, &lsn, error));
    failpoint(store->env, FP_TXN_PREPARE_AFTER_RECORD);
    TRY(wal_force(store->wal, lsn, error));
    failpoint(store->env, FP_TXN_PREPARE_AFTER_FLUSH);
    return REDOUBT_OK;
}

int txn_prepare(redoubt_txn *txn, redoubt_bytes gid, int *read_only, redoubt_error *error)
{
    int status = check_gid(gid, error);
    if (status == REDOUBT_OK)
        status = txn_validate(txn, true, error);
    bool leaves = status == REDOUBT_OK && read_only && !txn->chain.undo_next;
    if (read_only)
        *read_only = leaves;
    if (leaves)
        return txn_finish(txn, &(uint64_t){0}, NULL, error);
    if (status == REDOUBT_OK)
        status = vote(txn, gid, error);
    if (status != REDOUBT_OK)
        return txn_give_up(txn, status, error);
    txn_unclaim(txn);
    return REDOUBT_OK;
}

/* The first record turns it into a loser, so that a crash cannot leave it half undone and in doubt.
 */
static int roll_back(redoubt_txn *txn, enum redoubt_outcome outcome, uint64_t *lsn,
                     redoubt_error *error)
{
    struct store *store = txn->manager->store;
    TRY(change_log_mark(store, RECORD_ROLLBACK, &txn->chain,
                        &(struct record_mark){.outcome = outcome}, lsn, error));
    TRY(txn_log_abort(txn, lsn, error));
    return wal_force(store->wal, *lsn, error);
}

int txn_resolve(struct txn_manager *manager, redoubt_bytes gid, bool commit, bool heuristic,
                uint64_t *lsn, redoubt_error *error)
{
    redoubt_txn *txn;
    TRY(claim(manager, gid, &txn, error));
    int status;
    if (txn->chain.outcome != REDOUBT_IN_DOUBT) {
        status =
            error_set(error, REDOUBT_HEURISTIC, "an operator has %s that transaction already",
                      txn->chain.outcome == REDOUBT_HEURISTIC_COMMIT ? "committed" : "aborted");
    } else {
        enum redoubt_outcome outcome = !heuristic ? REDOUBT_IN_DOUBT
                                       : commit   ? REDOUBT_HEURISTIC_COMMIT
                                                  : REDOUBT_HEURISTIC_ABORT;
        failpoint(manager->env, FP_TXN_PREPARE_BEFORE_OUTCOME);
        txn->committed = commit;
        status = commit ? txn_log_commit(txn, outcome, true, lsn, error)
                        : roll_back(txn, outcome, lsn, error);
        txn_end(txn, commit && status == REDOUBT_OK ? *lsn : 0);
    }
    txn_unclaim(txn);
    return status;
}

int txn_forget(struct txn_manager *manager, redoubt_bytes gid, redoubt_error *error)
{
    redoubt_txn *txn;
    uint64_t lsn;
    TRY(claim(manager, gid, &txn, error));
    int status =
        txn->chain.outcome == REDOUBT_IN_DOUBT
            ? error_set(error, REDOUBT_INVALID,
                        "that transaction is still in doubt: commit or abort it first")
            : change_log_mark(manager->store, RECORD_FORGET, &txn->chain, NULL, &lsn, error);
    if (status == REDOUBT_OK)
        status = wal_force(manager->store->wal, lsn, error);
    txn_unclaim(txn);
    return status;
}

static const redoubt_txn *oldest(const struct txn_manager *manager)
{
    const redoubt_txn *txn = manager->newest;
    while (txn && txn->older)
        txn = txn->older;
    return txn;
}

static bool append_entry(struct blob *entries, const redoubt_txn *txn, struct log_chain chain)
{
    uint8_t bytes[CHECKPOINT_MAX_ENTRY_SIZE];
    struct txn_entry entry = {chain, txn->prepared_at_us, blob_bytes(&txn->gid)};
    return blob_append(txn->manager->env, entries, bytes,
                       (size_t)(checkpoint_encode_txn(bytes, &entry) - bytes));
}

int txn_snapshot(struct txn_manager *manager, struct blob *entries, uint64_t *next_id,
                 redoubt_error *error)
{
    bool fits = true;
    mutex_lock(manager->env, &manager->mutex);
    wal_lock(manager->store->wal);
    for (const redoubt_txn *txn = manager->newest; txn && fits; txn = txn->older)
        fits = !chain_matters(&txn->chain) || append_entry(entries, txn, txn->chain);
    wal_unlock(manager->store->wal);
    *next_id = manager->next_id;
    mutex_unlock(manager->env, &manager->mutex);
    return fits ? REDOUBT_OK : error_no_memory(error);
}

int txn_list_indoubt(struct txn_manager *manager, redoubt_indoubt_visitor *visit, void *context,
                     redoubt_error *error)
{
    struct blob entries = {0};
    bool fits = true;
    mutex_lock(manager->env, &manager->mutex);
    for (const redoubt_txn *txn = oldest(manager); txn && fits; txn = txn->newer)
        fits = !txn->listed ||
               append_entry(&entries, txn,
                            (struct log_chain){txn->chain.txn, .first_lsn = txn->chain.first_lsn,
                                               .outcome = txn->listed_outcome});
    mutex_unlock(manager->env, &manager->mutex);
    int status = fits ? wal_check(manager->store->wal, error) : error_no_memory(error);
    struct decoder in = decoder_of(blob_bytes(&entries));
    struct txn_entry entry;
    while (status == REDOUBT_OK && checkpoint_decode_txn(&in, &entry))
        status = visit(&(redoubt_indoubt){entry.gid, entry.chain.txn, entry.prepared_at_us,
                                          entry.chain.outcome},
                       context);
    vector_free(manager->env, &entries);
    return status;
}
