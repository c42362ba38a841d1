/*
 * Optimistic concurrency control: read, validate, write.
 *
 *   read      the latest committed state, taking no locks. On meeting a commit newer than its view,
 *             a transaction validates what it has read so far and moves its view on.
 *   validate  nobody has committed, or is committing, a write into a range that it read
 *   write     the write set goes to the trees
 */
#include "txn/schemes/deferred/deferred.h"

static int optimistic_read(struct party *party, const struct lineage *lineage,
                           const struct version **instead, redoubt_error *error)
{
    (void)instead;
    const struct party *writer = lineage->newest->writer;
    return writer->stamp <= party->view ? REDOUBT_OK : deferred_catch_up(party, writer, error);
}

static const struct rules optimistic_rules = {
    .read = optimistic_read,
    .certify = deferred_certify_in_commit_order,
};

const struct scheme optimistic_scheme = {
    .name = "occ",
    .levels = 1u << REDOUBT_SERIALIZABLE,
    .rules = &optimistic_rules,
    .begin = party_new,
    DEFERRED_HOOKS,
};
