/*
 * Retaking, from the log, the write locks of the transactions that restart finds.
 *
 * Reading a large loser's whole chain would delay the open, so such a loser locks the groups of
 * the tables that it changed instead, and a transaction waits for that before it first uses one.
 */
#include "base/failpoint.h"
#include "txn/prepare.h"
#include "txn/schemes/scheme.h"
#include "txn/tables.h"

static int force(redoubt_txn *txn, uint64_t id, unsigned modes, redoubt_error *error)
{
    struct lock_wish wish = {id, 0, modes, LOCK_FORCE};
    return lock_acquire(&txn->manager->locks, &txn->locks, &wish, error);
}

/* Keys that it inserted later will vanish first, so the lock reaches to one that it did not write.
 */
static int relock_gap(redoubt_txn *txn, struct txn_table *table, redoubt_bytes key,
                      redoubt_error *error)
{
    struct btree_position found[2];
    for (unsigned turn = 0;; turn++) {
        int status = btree_seek(&table->tree, &(struct btree_query){REDOUBT_AFTER, key},
                                &found[turn % 2], NULL, error);
        if (status != REDOUBT_OK && status != REDOUBT_NOT_FOUND)
            return status;
        if (status == REDOUBT_OK)
            key = key_bytes(&found[turn % 2].key);
        struct lock_wish wish = txn_key_wish(table, status == REDOUBT_OK ? &key : NULL,
                                             LOCK_S | LOCK_GAP_X, LOCK_FORCE);
        TRY(txn_lock_key(txn, table, &wish, error));
        if (status == REDOUBT_NOT_FOUND || (wish.held_before & (LOCK_X | LOCK_S)) != LOCK_X)
            return REDOUBT_OK;
    }
}

static int relock_table(redoubt_txn *txn, struct txn_table *table, redoubt_error *error)
{
    const struct scheme *scheme = txn->manager->scheme;
    TRY(txn_lock_table(txn, table, LOCK_X, LOCK_FORCE, error));
    return scheme->revive ? scheme->revive(txn, table, NULL, error) : REDOUBT_OK;
}

static int relock_step(redoubt_txn *txn, const struct undo_step *step, redoubt_error *error)
{
    const struct record_row *row = &step->row;
    const struct scheme *scheme = txn->manager->scheme;
    struct txn_table *table;
    if (step->record.type > RECORD_DELETE || row->root == GARBAGE_ROOT)
        return REDOUBT_OK;
    redoubt_bytes key = cell_key(row->before ? row->before : row->after);
    if (row->root == CATALOG_ROOT) {
        TRY(force(txn, CATALOG_LOCK, LOCK_IX, error));
        key.size = MIN(key.size, REDOUBT_MAX_TABLE_NAME_SIZE);
        TRY(txn_table_named(txn, key, &table, error));
        return relock_table(txn, table, error);
    }
    TRY(txn_table_named(txn, row->table, &table, error));
    TRY(txn_lock_table(txn, table, LOCK_IX, LOCK_FORCE, error));
    if (!scheme->revive &&
        table->key_locks / ESCALATION_PATIENCE > txn->manager->config.lock_escalation)
        TRY(txn_escalate(txn, table, LOCK_FORCE, error));
    if (table->modes & LOCK_X)
        return REDOUBT_OK;
    bool deleted = step->record.type == RECORD_DELETE;
    struct lock_wish wish =
        txn_key_wish(table, &key, LOCK_X | (deleted ? LOCK_GAP_X : 0), LOCK_FORCE);
    TRY(txn_lock_key(txn, table, &wish, error));
    table->tree.root = row->root;
    if (scheme->revive)
        return scheme->revive(txn, table, row, error) == REDOUBT_OK
                   ? REDOUBT_OK
                   : relock_table(txn, table, error);
    /* A later delete's lock ended at this key, which now turns out to be one that may vanish. */
    bool ends_gap = (wish.held_before & (LOCK_X | LOCK_S)) == LOCK_S;
    return deleted || ends_gap ? relock_gap(txn, table, key, error) : REDOUBT_OK;
}

static int relock_coarsely(redoubt_txn *txn, redoubt_error *error)
{
    struct txn_manager *manager = txn->manager;
    failpoint(manager->env, FP_RESTART_RELOCK_BIG_LOSER);
    lock_release_all(&manager->locks, &txn->locks, 0);
    txn->coarse = true;
    manager->coarse_losers++;
    for (unsigned group = 0; group < TABLE_GROUPS; group++)
        if (txn->chain.groups >> group & 1)
            TRY(force(txn, GROUP_LOCK(group), LOCK_X, error));
    return REDOUBT_OK;
}

static int relock(redoubt_txn *txn, uint64_t limit, redoubt_error *error)
{
    struct wal_lookup lookup = {txn->manager->store->wal};
    uint64_t lsn = txn->chain.undo_next;
    int status = REDOUBT_OK;
    for (; lsn && limit && status == REDOUBT_OK; limit--) {
        struct undo_step step;
        if ((status = txn_read_step(txn, &lookup, lsn, &step, error)) == REDOUBT_OK) {
            status = relock_step(txn, &step, error);
            lsn = step.record.undo_next;
        }
    }
    wal_lookup_close(&lookup);
    return status == REDOUBT_OK && lsn ? relock_coarsely(txn, error) : status;
}

int txn_revive(struct txn_manager *manager, const struct txn_entry *entry, uint32_t relock_limit,
               redoubt_txn **revived, redoubt_error *error)
{
    redoubt_txn *txn = *revived = txn_new(manager, entry->chain.txn);
    if (!txn || !blob_set(manager->env, &txn->gid, entry->gid))
        return error_no_memory(error);
    enum chain_phase phase = entry->chain.phase;
    txn->chain = entry->chain;
    txn->prepared_at_us = entry->prepared_at_us;
    txn->left_garbage = true;
    txn->claimed = phase == CHAIN_ACTIVE;
    manager->losers += txn->claimed;
    txn->listed = phase == CHAIN_PREPARED || entry->chain.outcome != REDOUBT_IN_DOUBT;
    txn->listed_outcome = entry->chain.outcome;
    txn->ended = phase == CHAIN_ENDED;
    if (phase == CHAIN_PREPARED)
        failpoint(manager->env, FP_RESTART_RELOCK_PREPARED);
    return txn->ended ? REDOUBT_OK
                      : relock(txn, phase == CHAIN_ACTIVE ? relock_limit : UINT64_MAX, error);
}

void txn_bury(redoubt_txn *txn)
{
    txn_end(txn, 0);
    txn->manager->losers--;
    txn->manager->coarse_losers -= txn->coarse;
    txn_unclaim(txn);
}
