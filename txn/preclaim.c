/* Taking a set of locks all at once. It never waits while holding one, so it cannot deadlock. */
#include "txn/tables.h"

/* Tries every claim. REDOUBT_BUSY leaves the lock that was refused in *refused. */
static int try_claims(redoubt_txn *txn, const redoubt_claim *claims, size_t count,
                      struct lock_wish *refused, redoubt_error *error)
{
    for (const redoubt_claim *claim = claims; claim < claims + count; claim++) {
        struct txn_table *table;
        TRY(txn_table_named(txn, bytes_of(claim->table, strlen(claim->table)), &table, error));
        unsigned modes = claim->write ? LOCK_X : LOCK_S, intent = claim->write ? LOCK_IX : LOCK_IS;
        *refused = (struct lock_wish){table->id, 0, claim->key ? intent : modes, LOCK_TRY};
        TRY(txn_lock_table(txn, table, refused->modes, LOCK_TRY, error));
        if (!claim->key)
            continue;
        /* Not counted towards escalation, which could wait. */
        *refused = txn_key_wish(table, claim->key, modes, LOCK_TRY);
        TRY(lock_acquire(&txn->manager->locks, &txn->locks, refused, error));
    }
    return REDOUBT_OK;
}

static int preclaim(redoubt_txn *txn, const redoubt_claim *claims, size_t count,
                    redoubt_error *error)
{
    struct lock_table *locks = &txn->manager->locks;
    if (txn->manager->config.concurrency != CONCURRENCY_2PL)
        return error_set(error, REDOUBT_INVALID, "only the 2pl scheme has preclaiming");
    if (txn->locks.newest)
        return error_set(error, REDOUBT_INVALID, "preclaiming must be a transaction's first act");
    for (size_t i = 0; i < count; i++) {
        redoubt_bytes name;
        TRY(txn_check_table_name(claims[i].table, &name, error));
        if (claims[i].key)
            TRY(txn_check_key(txn, *claims[i].key, error));
        TRY(txn_await_groups(txn, UINT64_C(1) << record_group(hash_bytes(0, name.data, name.size)),
                             error));
    }
    for (;;) {
        struct lock_wish refused;
        int status = try_claims(txn, claims, count, &refused, error);
        if (status == REDOUBT_OK)
            return status;
        lock_release_all(locks, &txn->locks, 0);
        for (struct txn_table *table = txn->tables; table; table = table->next)
            table->modes = 0;
        if (status != REDOUBT_BUSY)
            return status;
        refused.manner = LOCK_WAIT;
        TRY(lock_acquire(locks, &txn->locks, &refused, error));
    }
}

int txn_preclaim(redoubt_txn *txn, const redoubt_claim *claims, size_t count, redoubt_error *error)
{
    TRY(txn_enter(txn, error));
    return txn_settle(txn, preclaim(txn, claims, count, error), error);
}
