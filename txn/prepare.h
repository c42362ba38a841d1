/*
 * Transactions that outlive their handle: prepared ones, and those that restart finds.
 *
 * A prepared transaction stays in the registry under its global id. A thread that prepares,
 * resolves or undoes one claims it, and whoever else names that id waits until it is done.
 */
#ifndef TXN_PREPARE_H
#define TXN_PREPARE_H

#include "txn/records/checkpoint.h"
#include "txn/txn.h"

int txn_prepare(redoubt_txn *txn, redoubt_bytes gid, int *read_only, redoubt_error *error);

/* `heuristic` keeps the outcome until txn_forget(). *lsn is that of the record that ends it. */
int txn_resolve(struct txn_manager *manager, redoubt_bytes gid, bool commit, bool heuristic,
                uint64_t *lsn, redoubt_error *error);
int txn_forget(struct txn_manager *manager, redoubt_bytes gid, redoubt_error *error);
int txn_list_indoubt(struct txn_manager *manager, redoubt_indoubt_visitor *visit, void *context,
                     redoubt_error *error);

/* Ends a claim. Frees the transaction if nothing need be remembered of it. */
void txn_unclaim(redoubt_txn *txn);

/* For a checkpoint: appends an encoded txn_entry for each transaction that matters. */
int txn_snapshot(struct txn_manager *manager, struct blob *entries, uint64_t *next_id,
                 redoubt_error *error);

/*
 * relock.c: registers a transaction that analysis found and retakes its write locks. A loser comes
 * back claimed. One with more than `relock_limit` records locks whole groups of tables instead.
 */
int txn_revive(struct txn_manager *manager, const struct txn_entry *entry, uint32_t relock_limit,
               redoubt_txn **revived, redoubt_error *error);

/* Releases a revived loser's locks and its claim. */
void txn_bury(redoubt_txn *txn);

#endif
