/*
 * Transactions: their life, their tables, and their rollback.
 *
 * 1. A statement either takes effect whole or is rolled back before it returns.
 * 2. A conflict rolls the whole transaction back at once; its handle only waits to be freed.
 * 3. An ordinary commit keeps its locks until it is durable. A pipelined one does not, and whoever
 *    then takes them is not acknowledged before it is (lock.h, invariant 3).
 * 4. If a rollback fails, the whole handle fails before the locks go. Every statement checks for
 *    that after it has read, so nobody is shown what was left behind.
 */
#ifndef TXN_TXN_H
#define TXN_TXN_H

#include "btree/btree.h"
#include "txn/config.h"
#include "txn/lock/lock.h"
#include "wal/lookup.h"

struct constraint;
struct scheme;

struct txn_manager {
    struct env *env;
    struct store *store;
    struct txn_config config;
    const struct scheme *scheme;
    void *scheme_state;
    struct constraint *constraints;
    struct lock_table locks;
    _Atomic unsigned losers, coarse_losers; /* see relock.c */

    /* The registry: every transaction that is open, prepared, a loser, or remembered. */
    _Alignas(64) struct mutex mutex; /* taken before the log's */
    struct condition unclaimed;
    redoubt_txn *newest;
    uint64_t next_id, handles_made;
    /* Counted last and without the mutex: from then on another thread may close the database. */
    _Atomic uint64_t handles_ended;
    uint64_t commits, aborts;
    _Atomic uint64_t escalations, version_bytes;
};

/* A table as one transaction knows it. It lives as long as the transaction. */
struct txn_table {
    struct tree tree; /* root 0: there is no such table */
    uint64_t id;      /* a hash of its name: its lock, and the seed of its keys' locks */
    unsigned modes;   /* held on that lock */
    bool written;
    uint64_t key_locks, escalate_at;
    uint64_t generation; /* the transaction's, when `tree.root` was looked up */
    struct txn_table *next;
    char name[REDOUBT_MAX_TABLE_NAME_SIZE + 1];
};

struct savepoint {
    uint64_t id, undo_next, scheme_mark;
};

struct redoubt_txn {
    struct txn_manager *manager;
    struct log_chain chain;
    unsigned isolation;
    bool read_only;
    bool ended; /* committed or rolled back, and holding no locks */
    bool committed;
    bool checking;     /* a constraint's check is running */
    bool lent;         /* to the body of redoubt_transact() */
    int doom;          /* the status for which it was rolled back under its user, or 0 */
    bool coarse;       /* a loser that holds group locks */
    bool left_garbage; /* garbage.h */
    void *scheme_state;

    /* Under the registry's mutex. */
    redoubt_txn *newer, *older;
    bool has_handle;
    bool claimed; /* a thread is preparing, resolving or undoing it */
    bool listed;  /* its prepare is durable */
    enum redoubt_outcome listed_outcome;
    int64_t prepared_at_us;
    struct blob gid;

    struct txn_table *tables;
    struct txn_table *last_table;
    struct map tables_by_id;
    uint64_t generation; /* changes when a rollback may have changed the catalog */
    VECTOR(struct savepoint) savepoints;
    uint64_t savepoints_made;
    redoubt_cursor *cursors;
    struct blob value, table_name; /* what the last get and table listing returned */

    struct lock_owner locks; /* from locks.first_block on, nothing is zeroed at the start */
    struct txn_table first_table;
};

int txn_manager_open(struct store *store, const struct txn_config *config, uint64_t next_id,
                     struct txn_manager **opened, redoubt_error *error);
void txn_manager_close(struct txn_manager *manager); /* frees what is left; NULL is allowed */

/* With the registry's mutex. */
static inline bool txn_any_open(const struct txn_manager *manager)
{
    return manager->handles_made != manager->handles_ended;
}

/* life.c. Commit and abort free the transaction. */
int txn_begin(struct txn_manager *manager, unsigned flags, redoubt_txn **begun,
              redoubt_error *error);
/* With `ticket` it does not wait, and *ticket is the LSN that must become durable. */
int txn_commit(redoubt_txn *txn, uint64_t *lsn, uint64_t *ticket, redoubt_error *error);
int txn_abort(redoubt_txn *txn, redoubt_error *error);

/* The pieces of those, for prepare and restart. */
redoubt_txn *txn_new(struct txn_manager *manager, uint64_t id /* 0: the next, with a handle */);
int txn_validate(redoubt_txn *txn, bool preparing, redoubt_error *error);
/* A commit after validation; an abort because of the failure in *error. Both free it. */
int txn_finish(redoubt_txn *txn, uint64_t *lsn, uint64_t *ticket, redoubt_error *error);
int txn_give_up(redoubt_txn *txn, int status, redoubt_error *error);
int txn_log_commit(redoubt_txn *txn, enum redoubt_outcome outcome, bool wait, uint64_t *lsn,
                   redoubt_error *error);
/* Undoes everything and logs the end; *lsn, if given, gets that record's. It keeps the locks. */
int txn_log_abort(redoubt_txn *txn, uint64_t *lsn, redoubt_error *error);
void txn_end(redoubt_txn *txn, uint64_t commit_lsn /* 0: it aborted */);
int txn_await_dependency(redoubt_txn *txn, redoubt_error *error);
void txn_free(redoubt_txn *txn);
bool txn_is_registered(struct txn_manager *manager, uint64_t id);

/* Around every statement: invariants 2 and 4. txn_settle() returns the statement's final status. */
int txn_enter(const redoubt_txn *txn, redoubt_error *error);
int txn_settle(redoubt_txn *txn, int status, redoubt_error *error);
void txn_doom(redoubt_txn *txn, int status);

/* rollback.c */
struct undo_step {
    struct record record;
    struct record_row row;
};

#define UNDO_READ_BEHIND (32 * 1024)

/* Reads the undoable record at `lsn`, which must be this transaction's. */
int txn_read_step(const redoubt_txn *txn, struct wal_lookup *lookup, uint64_t lsn,
                  struct undo_step *step, redoubt_error *error);
/* Any failure of these two fails the handle. */
int txn_undo_step(redoubt_txn *txn, const struct undo_step *step, redoubt_error *error);
int txn_undo_to(redoubt_txn *txn, uint64_t undo_next, redoubt_error *error);
int txn_savepoint(redoubt_txn *txn, uint64_t *id, redoubt_error *error);
int txn_rollback(redoubt_txn *txn, uint64_t id, redoubt_error *error);

/* statements.c. A NULL `value` deletes. */
int txn_get(redoubt_txn *txn, const char *table, redoubt_bytes key, bool for_update,
            redoubt_bytes *value, redoubt_error *error);
int txn_write(redoubt_txn *txn, const char *table, redoubt_bytes key, const redoubt_bytes *value,
              redoubt_error *error);
int txn_check_key(const redoubt_txn *txn, redoubt_bytes key, redoubt_error *error);
int txn_check_writable(const redoubt_txn *txn, redoubt_error *error);

/* Invariant 1: undoes a failed statement, which began at `undo_next`. Returns its final status. */
int txn_settle_write(redoubt_txn *txn, uint64_t undo_next, int status, redoubt_error *error);

#endif
