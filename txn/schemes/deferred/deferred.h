/*
 * What to, occ and mvcc share. Writes wait in the transaction's memory. At commit or prepare they
 * are certified, in one step under the versions' mutex, and then made in the trees with the
 * ordinary log records, so that the log, the pages and restart are those of 2pl. A scheme is the
 * rules by which it reads and certifies.
 *
 * 1. Every read is judged when it is made, so even a transaction that will fail sees a consistent
 *    state, and one that wrote nothing always commits.
 * 2. From certification to its end a writer holds a lock on its own id. All waiting for a writer is
 *    for that lock, so time-outs, deadlock detection and db_txn_waiting() need nothing more.
 * 3. A certified transaction waits for nobody, and a commit never waits for a prepared one.
 * 4. Creating and dropping tables is done at once, under table locks. To the rules, a table's name
 *    is a key that its users read and that those two write.
 * 5. A transaction that does nothing but create empty tables leaves no versions, so those that are
 *    already running may use the tables.
 */
#ifndef TXN_SCHEMES_DEFERRED_DEFERRED_H
#define TXN_SCHEMES_DEFERRED_DEFERRED_H

#include "txn/schemes/deferred/versions.h"
#include "txn/schemes/scheme.h"

#define CATALOG_SPACE ((uint64_t)CATALOG_ROOT << 32)

/* A rule returns REDOUBT_BUSY to be asked again, after a wait for party->blocker if that is set. */
struct rules {
    bool keeps_old_values;
    bool keeps_reads; /* of a committed transaction, while an older one runs */

    /* With the mutex. *instead, if set, is the version whose before-image replaces the tree's. */
    int (*read)(struct party *, const struct lineage *, const struct version **instead,
                redoubt_error *);
    /* With the mutex, when no key that it writes has a pending version. It may remove writes. */
    int (*certify)(struct party *, redoubt_error *);
    /* Without the mutex, before a write. `table` is NULL if the key is a table's name. Optional. */
    int (*intend)(struct party *, struct txn_table *table, const struct point *key, bool for_update,
                  redoubt_error *);
};

static inline const struct rules *rules_of(const struct party *party)
{
    return party->shared->manager->scheme->rules;
}

/* The root keeps living tables apart; the name's hash, a table from one whose page it reuses. */
static inline uint64_t table_space(const struct txn_table *table, uint32_t root)
{
    return (uint64_t)root << 32 | (uint32_t)table->id;
}

/* For rules, with the mutex. */
int deferred_wait_for(struct party *party, const struct party *writer);
/* REDOUBT_CONFLICT if anything that it read has a version that its view does not see. */
int deferred_check_reads(const struct party *party, redoubt_error *error);
/* Waits for a pending writer; moves the view past a committed one if its reads allow that. */
int deferred_catch_up(struct party *party, const struct party *writer, redoubt_error *error);
/* Certifies so that the order of commits is a serial order. */
int deferred_certify_in_commit_order(struct party *party, redoubt_error *error);

/* Without the mutex: the wait that a rule asked for. */
int deferred_await_blocker(struct party *party, redoubt_error *error);
/* A hook's final status. It rolls back a transaction that is too old. */
int deferred_settle(struct party *party, int status);

/* The hooks of scheme.h. */
int deferred_get(redoubt_txn *txn, struct txn_table *table, redoubt_bytes key, bool for_update,
                 struct blob *value, redoubt_error *error);
int deferred_write(redoubt_txn *txn, struct txn_table *table, redoubt_bytes key,
                   const redoubt_bytes *value, redoubt_error *error);
int deferred_seek(redoubt_txn *txn, struct txn_table *table, const struct btree_query *query,
                  struct btree_position *found, struct blob *value, redoubt_error *error);
int deferred_see_table(redoubt_txn *txn, struct txn_table *table, redoubt_error *error);
int deferred_seek_table(redoubt_txn *txn, const struct tree *catalog,
                        const struct btree_query *query, struct btree_position *found,
                        redoubt_error *error);
int deferred_change_table(redoubt_txn *txn, struct txn_table *table, redoubt_error *error);
uint64_t deferred_mark(redoubt_txn *txn);
void deferred_roll_back_to_mark(redoubt_txn *txn, uint64_t mark);
int deferred_validate(redoubt_txn *txn, bool preparing, redoubt_error *error);
void deferred_end(redoubt_txn *txn, uint64_t commit_lsn);
int deferred_revive(redoubt_txn *txn, struct txn_table *table, const struct record_row *row,
                    redoubt_error *error);

/* All of them but `begin`. */
#define DEFERRED_HOOKS                                                                             \
    .get = deferred_get, .write = deferred_write, .seek = deferred_seek, .open = versions_open,    \
    .close = versions_close, .see_table = deferred_see_table, .seek_table = deferred_seek_table,   \
    .change_table = deferred_change_table, .mark = deferred_mark,                                  \
    .roll_back_to_mark = deferred_roll_back_to_mark, .validate = deferred_validate,                \
    .end = deferred_end, .revive = deferred_revive

#endif
