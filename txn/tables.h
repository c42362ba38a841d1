/*
 * A transaction's tables and the locks on them. A table's lock is named for the table, whether or
 * not it exists, and covers its entry in the catalog. The catalog's own lock keeps listings stable.
 */
#ifndef TXN_TABLES_H
#define TXN_TABLES_H

#include "txn/txn.h"

#define CATALOG_LOCK UINT64_C(1)
#define GROUP_LOCK(group) (UINT64_C(2) + (group))
/* An escalation that would have to wait is put off until there are this many times more locks. */
#define ESCALATION_PATIENCE 16

/* The entry for a name, taking no lock and looking nothing up. */
int txn_table_named(redoubt_txn *txn, redoubt_bytes name, struct txn_table **found,
                    redoubt_error *error);

/* Locks the table and finds its root. REDOUBT_NO_TABLE if it has none. */
int txn_table_open(redoubt_txn *txn, const char *name, unsigned modes, struct txn_table **table,
                   redoubt_error *error);
int txn_table_use(redoubt_txn *txn, struct txn_table *table, unsigned modes, redoubt_error *error);
void txn_tables_free(redoubt_txn *txn);

int txn_lock_table(redoubt_txn *txn, struct txn_table *table, unsigned modes,
                   enum lock_manner manner, redoubt_error *error);

/* Waits for the losers that restart locked coarsely and that may have touched these groups. */
int txn_await_groups(redoubt_txn *txn, uint64_t groups, redoubt_error *error);

/* A NULL key is the table's end. */
static inline struct lock_wish txn_key_wish(const struct txn_table *table, const redoubt_bytes *key,
                                            unsigned modes, enum lock_manner manner)
{
    uint64_t id = key ? hash_bytes(table->id, key->data, key->size) : hash_mix(~table->id);
    return (struct lock_wish){id, table->id, modes, manner, 0};
}

int txn_lock_key(redoubt_txn *txn, struct txn_table *table, struct lock_wish *wish,
                 redoubt_error *error);
/* Gives up what a granted wish added, apart from `kept`. */
void txn_unlock_key(redoubt_txn *txn, struct txn_table *table, const struct lock_wish *wish,
                    unsigned kept);

/* Trades the table's key locks for one lock on the table. */
int txn_escalate(redoubt_txn *txn, struct txn_table *table, enum lock_manner manner,
                 redoubt_error *error);
int txn_try_escalation(redoubt_txn *txn, struct txn_table *table, redoubt_error *error);

static inline int txn_consider_escalation(redoubt_txn *txn, struct txn_table *table,
                                          redoubt_error *error)
{
    return table->key_locks < table->escalate_at ? REDOUBT_OK
                                                 : txn_try_escalation(txn, table, error);
}

/* catalog.c */
int txn_table_create(redoubt_txn *txn, const char *name, redoubt_error *error);
int txn_table_drop(redoubt_txn *txn, const char *name, redoubt_error *error);
int txn_table_next(redoubt_txn *txn, const char *after, const char **name, redoubt_error *error);
int txn_table_look_up(redoubt_txn *txn, struct txn_table *table, redoubt_error *error);

/* preclaim.c */
int txn_preclaim(redoubt_txn *txn, const redoubt_claim *claims, size_t count, redoubt_error *error);

/* A name that a user gave, as bytes, if it is a possible one. */
int txn_check_table_name(const char *name, redoubt_bytes *bytes, redoubt_error *error);

#endif
