/*
 * Timestamp ordering. A transaction gets its timestamp when it begins, and that is its place in the
 * serial order.
 *
 *   read   too late if a younger transaction has written into the range
 *   write  too late if a younger transaction has read the key, or a range around it; obsolete, and
 *          skipped, if a younger one has only overwritten it (Thomas' write rule)
 *
 * Only committed writes are read, and only they make another obsolete, so it is recoverable and no
 * abort cascades. A read waits only for an older writer that is committing or prepared.
 */
#include <inttypes.h>

#include "txn/schemes/deferred/deferred.h"

/* A write looks at this many readers, to fail early. Its commit looks at all. */
#define EARLY_READERS 32

static int too_late(const char *act, const struct party *younger, const char *deed,
                    redoubt_error *error)
{
    return error_set(error, REDOUBT_CONFLICT,
                     "too late to %s: the younger transaction %" PRIu64 " has %s there", act,
                     younger->txn_id, deed);
}

static int timestamp_begin(redoubt_txn *txn, redoubt_error *error)
{
    TRY(party_new(txn, error));
    struct party *party = party_of(txn);
    party_lock(party);
    party->timestamp = ++party->shared->clock;
    party_pin(party);
    party_join_readers(party); /* so those that joined after it are the younger ones */
    party_unlock(party);
    return REDOUBT_OK;
}

static int timestamp_read(struct party *party, const struct lineage *lineage,
                          const struct version **instead, redoubt_error *error)
{
    (void)instead;
    const struct party *writer = lineage->newest->writer;
    if (writer->timestamp > party->timestamp)
        return too_late("read", writer, "written", error);
    if (writer->stamp == STAMP_PENDING)
        return deferred_wait_for(party, writer);
    return writer->stamp > party->view ? REDOUBT_BUSY : REDOUBT_OK;
}

static int timestamp_intend(struct party *party, struct txn_table *table, const struct point *key,
                            bool for_update, redoubt_error *error)
{
    (void)table;
    if (for_update)
        return REDOUBT_OK;
    party_lock(party);
    int status = party_check_pin(party, error);
    const struct party *reader = party_next_reader(party, NULL);
    for (unsigned i = 0; status == REDOUBT_OK && reader != party && i < EARLY_READERS; i++) {
        if (read_set_covers(&reader->reads, key))
            status = too_late("write", reader, "read", error);
        reader = party_next_reader(party, reader);
    }
    party_unlock(party);
    return status;
}

static int timestamp_certify(struct party *party, redoubt_error *error)
{
    TRY(party_check_pin(party, error));
    for (const struct party *reader = NULL; (reader = party_next_reader(party, reader)) != party;)
        if (read_set_meet(&reader->reads, &party->writes.writes, NULL))
            return too_late("write", reader, "read", error);
    struct write *next = write_set_next(&party->writes, NULL);
    for (struct write *write; (write = next);) {
        next = write_set_next(&party->writes, write);
        const struct lineage *lineage = party_find_lineage(party, &write->node.point);
        if (lineage && lineage->newest->writer->timestamp > party->timestamp) {
            party_depend(party); /* a crash must not take the overwrite and leave this commit */
            write_set_remove(&party->writes, &party->budget, write);
        }
    }
    return REDOUBT_OK;
}

static const struct rules timestamp_rules = {
    .keeps_reads = true,
    .read = timestamp_read,
    .certify = timestamp_certify,
    .intend = timestamp_intend,
};

const struct scheme timestamp_scheme = {
    .name = "to",
    .levels = 1u << REDOUBT_SERIALIZABLE,
    .rules = &timestamp_rules,
    .begin = timestamp_begin,
    DEFERRED_HOOKS,
};
