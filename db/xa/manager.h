/*
 * XA's states for one database. Functions return XA's codes; switch.c has checked their flags.
 *
 * 1. A branch is in the list from xa_start() until it is prepared or ended. From then on only the
 *    database knows it, so a prepared branch looks the same before and after a restart.
 * 2. At most one thread is actively associated with a branch, and a thread with at most one branch.
 * 3. A `busy` branch is being prepared or ended, without the mutex. Whoever names it waits.
 */
#ifndef DB_XA_MANAGER_H
#define DB_XA_MANAGER_H

#include "base/env/sync.h"
#include "base/vector.h"
#include "db/xa/xid.h"

struct xa_branch;

struct xa_manager {
    redoubt_db *db;
    struct env *env;
    struct mutex mutex;
    struct condition changed;
    struct xa_branch *branches;
};

/* A thread of control that has opened the manager. Only that thread uses it. */
struct xa_thread {
    struct xa_manager *manager;
    redoubt_error *error;
    struct xa_branch *active;
    bool scanning;
    VECTOR(XID) scan;
    size_t scanned;
};

/* open.c. `info` is the string for xa_open(). */
int xa_open_database(const char *info, redoubt_db **db, redoubt_error *error);

void xa_manager_init(struct xa_manager *manager, redoubt_db *db);
bool xa_manager_failed(const struct xa_manager *manager);
/* Rolls back what is not prepared, and closes the database. */
int xa_manager_close(struct xa_manager *manager, redoubt_error *error);

/* Whether it has an association, active or suspended, that no other thread could take over. */
bool xa_thread_associated(struct xa_thread *thread);
/* Any such association fails. */
void xa_thread_leave(struct xa_thread *thread);
redoubt_txn *xa_thread_txn(const struct xa_thread *thread); /* or NULL */

typedef int xa_branch_call(struct xa_thread *thread, const struct xa_gid *gid, long flags);
xa_branch_call xa_branch_start, xa_branch_end, xa_branch_prepare, xa_branch_commit,
    xa_branch_rollback, xa_branch_forget;

/* scan.c */
int xa_scan(struct xa_thread *thread, XID *xids, long count, long flags);
/* REDOUBT_NOT_FOUND unless the database has it prepared or heuristically decided. */
int xa_look_up(struct xa_thread *thread, const struct xa_gid *gid, enum redoubt_outcome *outcome);
/* The code for a status that is a failure of the database and not of one branch. */
int xa_failure(const struct xa_thread *thread);

#endif
