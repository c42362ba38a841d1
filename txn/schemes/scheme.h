/*
 * A concurrency scheme: how reads and writes are kept apart. All share the log, the pages, restart
 * and the intention locks on tables, which are already held when these are called.
 */
#ifndef TXN_SCHEMES_SCHEME_H
#define TXN_SCHEMES_SCHEME_H

#include "txn/txn.h"

struct rules;

struct scheme {
    const char *name;
    unsigned levels; /* a bit for each isolation level that it has */

    int (*get)(redoubt_txn *, struct txn_table *, redoubt_bytes key, bool for_update,
               struct blob *value, redoubt_error *);
    /* A NULL value deletes. */
    int (*write)(redoubt_txn *, struct txn_table *, redoubt_bytes key, const redoubt_bytes *value,
                 redoubt_error *);
    /* query->hint is given when a cursor steps on from what it last returned. */
    int (*seek)(redoubt_txn *, struct txn_table *, const struct btree_query *,
                struct btree_position *found, struct blob *value, redoubt_error *);

    /* The rest may be NULL. */
    const struct rules *rules; /* for the hooks of deferred/deferred.h */
    int (*open)(struct txn_manager *, redoubt_error *);
    void (*close)(struct txn_manager *);
    int (*begin)(redoubt_txn *, redoubt_error *);
    /* The table's root was just looked up. It may be set to 0, to hide the table. */
    int (*see_table)(redoubt_txn *, struct txn_table *, redoubt_error *);
    /* In place of btree_seek(), for listing the tables. */
    int (*seek_table)(redoubt_txn *, const struct tree *catalog, const struct btree_query *,
                      struct btree_position *found, redoubt_error *);
    /* Before the table is created or dropped. */
    int (*change_table)(redoubt_txn *, struct txn_table *, redoubt_error *);
    uint64_t (*mark)(redoubt_txn *);
    void (*roll_back_to_mark)(redoubt_txn *, uint64_t mark);
    /* Before a rollback to a savepoint undoes this step. */
    int (*before_undo)(redoubt_txn *, const struct undo_step *, redoubt_error *);
    /* Before commit or prepare. Afterwards every write is in the trees, and guarded. */
    int (*validate)(redoubt_txn *, bool preparing, redoubt_error *);
    /* Just before the locks go. commit_lsn is 0 after an abort or when nothing was written. */
    void (*end)(redoubt_txn *, uint64_t commit_lsn);
    /*
     * For a scheme whose readers ignore key locks: restart found this write of the transaction, or
     * with a NULL `row` has locked the whole table for it. A row that fails gets the table locked.
     */
    int (*revive)(redoubt_txn *, struct txn_table *, const struct record_row *row, redoubt_error *);
};

extern const struct scheme locking_scheme, timestamp_scheme, optimistic_scheme, multiversion_scheme;

/* The scheme, if it has that level; else REDOUBT_INVALID. */
int scheme_find(enum concurrency concurrency, unsigned isolation, const struct scheme **scheme,
                redoubt_error *error);

/* NULL-terminated, by enum concurrency, and by level minus one. */
extern const char *const concurrency_names[];
extern const char *const isolation_names[];

#endif
