/*
 * Multiversion concurrency control. Readers take no key locks and read old versions; writers lock
 * the keys that they write, against each other.
 *
 *   read committed  each read has a new view
 *   snapshot        one view, taken by the first statement. Writing a key that was committed after
 *                   it is a conflict, so the first committer wins.
 *   serializable    as snapshot, and a transaction that wrote validates its reads at commit. So a
 *                   writer's place in the serial order is its commit, and a reader's is its view.
 */
#include <inttypes.h>

#include "txn/schemes/deferred/deferred.h"
#include "txn/tables.h"

/* The oldest version that the view does not see holds what the view does see. */
static const struct version *first_unseen(const struct lineage *lineage, uint64_t view)
{
    if (lineage->oldest->writer->stamp > view)
        return lineage->oldest;
    const struct version *version = lineage->newest;
    while (version->writer->stamp > view)
        version = version->older;
    return version->newer;
}

static int multiversion_read(struct party *party, const struct lineage *lineage,
                             const struct version **instead, redoubt_error *error)
{
    const struct version *unseen = first_unseen(lineage, party->view);
    if (!unseen)
        return REDOUBT_OK;
    /*
     * A loser has no images. What a prepared transaction had read is forgotten by a restart, so the
     * view may hold a commit that has to come after it.
     */
    const struct party *writer = unseen->writer;
    if (writer->revived && (!writer->prepared || party->txn->isolation == REDOUBT_SERIALIZABLE))
        return deferred_catch_up(party, writer, error);
    *instead = unseen->captured ? unseen : NULL;
    return REDOUBT_OK;
}

/* Key locks are never escalated here, since a lock on the table would block its readers. */
static int lock_key(struct party *party, struct txn_table *table, redoubt_bytes key,
                    redoubt_error *error)
{
    struct lock_wish wish = txn_key_wish(table, &key, LOCK_X, LOCK_WAIT);
    TRY(budget_charge(&party->budget, sizeof(struct lock_request), error));
    int status = txn_lock_key(party->txn, table, &wish, error);
    if (status != REDOUBT_OK || wish.held_before)
        party->budget.used -= sizeof(struct lock_request);
    return status;
}

static int multiversion_intend(struct party *party, struct txn_table *table,
                               const struct point *key, bool for_update, redoubt_error *error)
{
    (void)for_update;
    if (table)
        TRY(lock_key(party, table, key->key, error));
    if (party->txn->isolation == REDOUBT_READ_COMMITTED)
        return REDOUBT_OK;
    party_lock(party);
    int status = party_check_pin(party, error);
    const struct lineage *lineage = party_find_lineage(party, key);
    if (status == REDOUBT_OK && lineage && lineage->newest->writer->stamp > party->view)
        status = error_set(error, REDOUBT_CONFLICT,
                           "transaction %" PRIu64 " changed that %s after the snapshot was taken",
                           lineage->newest->writer->txn_id, table ? "key" : "table");
    party_unlock(party);
    return status;
}

static const struct rules multiversion_rules = {
    .keeps_old_values = true,
    .read = multiversion_read,
    .certify = deferred_certify_in_commit_order,
    .intend = multiversion_intend,
};

const struct scheme multiversion_scheme = {
    .name = "mvcc",
    .levels = 1u << REDOUBT_READ_COMMITTED | 1u << REDOUBT_SNAPSHOT | 1u << REDOUBT_SERIALIZABLE,
    .rules = &multiversion_rules,
    .begin = party_new,
    DEFERRED_HOOKS,
};
