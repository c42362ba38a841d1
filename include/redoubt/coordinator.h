/*
 * A coordinator commits one transaction in several stores, or in none: two-phase commit with
 * presumed abort. docs/two-phase-commit.md has the protocol and its costs.
 *
 * Caveats first
 *
 * - The coordinator's directory holds the only record of which prepared branches must commit. Keep
 *   it as safe as the data. Never run a copy of it, or go back to an older one.
 * - A participant's name stands for one store for good. If you give the name to another while a
 *   branch is in doubt, the first may never be told to commit.
 * - No store sees a deadlock that spans two. Set a lock time-out in each.
 * - A coordinator may be used by many threads at once, a global transaction by one at a time. One
 *   with an XA branch must stay on the thread that joined it.
 * - After a failed write to its log the coordinator fails for good. Close it and open it again.
 *
 * The conventions of redoubt.h apply.
 */
#ifndef REDOUBT_COORDINATOR_H
#define REDOUBT_COORDINATOR_H

#include <redoubt/redoubt.h>

#ifdef __cplusplus
extern "C" {
#endif

#define REDOUBT_MAX_PARTICIPANTS 64
#define REDOUBT_MAX_PARTICIPANT_NAME_SIZE 63 /* at least 1: letters, digits and "_.-" */

typedef struct redoubt_coordinator redoubt_coordinator;
typedef struct redoubt_global redoubt_global;
struct xa_switch_t;

/* How a global transaction, or one branch of it, ended. */
enum redoubt_fate {
    REDOUBT_FATE_UNKNOWN = 0, /* either way, or partly each */
    REDOUBT_FATE_COMMITTED = 1,
    REDOUBT_FATE_ROLLED_BACK = 2,
};

/*
 * Coordinators
 */

/* Opens the one in the directory `path`, or creates it if that is absent or empty. */
REDOUBT_API int redoubt_coordinator_open(const char *path, redoubt_coordinator **coordinator,
                                         redoubt_error *error);

/*
 * Frees the handle, also when it returns a failure. The one exception is REDOUBT_BUSY: global
 * transactions are still open, and nothing was done. Unfinished decisions wait in the log.
 */
REDOUBT_API int redoubt_coordinator_close(redoubt_coordinator *coordinator, redoubt_error *error);

/*
 * Changes an option, at any time. Times read like "250ms". 0 is no limit, or never.
 *
 *   timeout         60s  a transaction that is not decided this long after it began is rolled
 *                        back, at its next join or its commit
 *   call_timeout    10s  how long to wait for one answer. Calls into a Redoubt database or an XA
 *                        switch cannot be cut short.
 *   retry_interval  1s   how often a background thread retries what is unfinished. With 0, only
 *                        redoubt_coordinator_recover() does.
 *   scan_interval   30s  how often that thread asks participants what is in doubt although nothing
 *                        has failed. This finds a prepare that arrived after its sender had died.
 */
REDOUBT_API int redoubt_coordinator_set(redoubt_coordinator *coordinator, const char *name,
                                        const char *value, redoubt_error *error);

/*
 * Participants are added after every open, under the same names. `db` stays yours, and must stay
 * open until it is removed or the coordinator is closed. For PostgreSQL, see redoubt/postgres.h.
 */
REDOUBT_API int redoubt_coordinator_add_db(redoubt_coordinator *coordinator, const char *name,
                                           redoubt_db *db, redoubt_error *error);

/*
 * Calls xa_open(info, rmid) in this thread now, and in any other when it first needs to. A thread
 * calls xa_close() when it ends, or when it removes the participant or closes the coordinator;
 * after that, other threads that are still running do not.
 * `rmid` is any number that is not in use in this process. A switch with TMREGISTER is refused.
 */
REDOUBT_API int redoubt_coordinator_add_xa(redoubt_coordinator *coordinator, const char *name,
                                           const struct xa_switch_t *xa, const char *info, int rmid,
                                           redoubt_error *error);

/* For opening a store anew. REDOUBT_BUSY while a transaction uses it. Its decisions are kept. */
REDOUBT_API int redoubt_coordinator_remove(redoubt_coordinator *coordinator, const char *name,
                                           redoubt_error *error);

/*
 * Does now what the background thread would: commits this coordinator's in-doubt branches if the
 * log says so, and rolls its others back. Those of other coordinators are left alone. It tries
 * every participant. REDOUBT_OK: nothing is left. Else the first failure or, if a decision waits
 * for a name that was not added, REDOUBT_INVALID.
 */
REDOUBT_API int redoubt_coordinator_recover(redoubt_coordinator *coordinator, redoubt_error *error);

/*
 * Reads one counter. The last two are levels; the others start at 0 at the open.
 *
 *   commits rollbacks   global transactions
 *   messages            requests and replies of the protocol: prepare, commit, rollback, forget
 *   log.flushes         forced writes
 *   resolved            branches that were finished by a retry or by recovery
 *   pending             commit decisions that some participant has not answered
 *   heuristics          what redoubt_heuristic_list() would list
 */
REDOUBT_API int redoubt_coordinator_stat(redoubt_coordinator *coordinator, const char *name,
                                         uint64_t *value, redoubt_error *error);

/*
 * Global transactions
 */

REDOUBT_API int redoubt_global_begin(redoubt_coordinator *coordinator, redoubt_global **global,
                                     redoubt_error *error);

/* What the global ids of all its branches start with. It lives as long as the transaction. */
REDOUBT_API const char *redoubt_global_id(const redoubt_global *global);

/*
 * Starts a branch in that participant, unless there is one. Only participants that were joined
 * take part in the commit. *handle, if not NULL, gets what its kind of store works through; an XA
 * branch has none, and is associated with this thread. Never end a branch yourself.
 * If `kind` is not NULL, a participant of another kind is REDOUBT_INVALID.
 */
REDOUBT_API int redoubt_global_join(redoubt_global *global, const char *name, const char *kind,
                                    void **handle, redoubt_error *error);

/* The same, for a participant of redoubt_coordinator_add_db(). */
REDOUBT_API int redoubt_global_txn(redoubt_global *global, const char *name, redoubt_txn **txn,
                                   redoubt_error *error);

/*
 * Frees the transaction, whatever the result. *fate, if not NULL, is always set.
 *
 *   REDOUBT_OK          It is committed. A participant that did not answer will be told later, and
 *                       keeps its locks until then.
 *   REDOUBT_CONFLICT    It was rolled back for a conflict or a time-out: retry.
 *   REDOUBT_HEURISTIC   Someone else ended a branch, and not as decided. *fate is the decision.
 *   any other failure   It was rolled back, unless *fate is unknown: then the log failed, or the
 *                       answer to a one-phase commit was lost. It will still end alike everywhere.
 */
REDOUBT_API int redoubt_global_commit(redoubt_global *global, enum redoubt_fate *fate,
                                      redoubt_error *error);

/* Rolls back and frees. It cannot fail: what is not prepared never commits. NULL is allowed. */
REDOUBT_API void redoubt_global_rollback(redoubt_global *global);

/*
 * Heuristic damage
 *
 * A branch that someone else ended against the decision, or in a way that cannot be known, is
 * recorded in the coordinator's log. It is listed until you have repaired the data and forget it.
 */

/* Only the library makes these, so later releases may add fields at the end. */
typedef struct redoubt_heuristic {
    const char *gid; /* the transaction's id, a colon, and the participant's name */
    enum redoubt_fate decided, found;
} redoubt_heuristic;

/* Oldest first. `visit` may call the library, and stops the listing as in redoubt.h. */
typedef int redoubt_heuristic_visitor(const redoubt_heuristic *entry, void *context);
REDOUBT_API int redoubt_heuristic_list(redoubt_coordinator *coordinator,
                                       redoubt_heuristic_visitor *visit, void *context,
                                       redoubt_error *error);
REDOUBT_API int redoubt_heuristic_forget(redoubt_coordinator *coordinator, const char *gid,
                                         redoubt_error *error);

/*
 * Other kinds of participant
 */

/* One call about one branch. Only the library makes these; later releases may add fields. */
typedef struct redoubt_branch {
    const char *gid;        /* under 128 bytes of letters, digits and "_.-:" */
    uint64_t timeout_ns;    /* for this call; UINT64_MAX is none */
    void *state;            /* yours, from begin until prepare, commit or rollback */
    void *handle;           /* set by begin, for redoubt_global_join() */
    enum redoubt_fate fate; /* unknown at the call; see below */
} redoubt_branch;

typedef int redoubt_branch_call(void *context, redoubt_branch *branch, redoubt_error *error);
typedef int redoubt_gid_visitor(const char *gid, void *context);

/*
 * Any thread may make these calls, several at once. `error` is never NULL, and a failure must fill
 * it. REDOUBT_IO means that the store is out of reach.
 */
typedef struct redoubt_participant {
    size_t size; /* sizeof(redoubt_participant), so that later releases can add calls */
    const char *kind;

    /*
     * A begin that succeeds is followed by exactly one of the other three. If one fails and you
     * know that the branch is gone, set `fate` to rolled back. To vote read-only, prepare ends the
     * branch, sets `fate` to committed and succeeds.
     */
    redoubt_branch_call *begin, *prepare, *commit, *rollback;

    /*
     * These know the branch by `gid` alone, and may be repeated. Success must be durable.
     * REDOUBT_NOT_FOUND: it was gone before this call. REDOUBT_HEURISTIC: someone ended it as
     * `fate` says, and it is listed until `forget`, which may be NULL if that never happens.
     */
    redoubt_branch_call *commit_prepared, *rollback_prepared, *forget;

    /* Visits the gid of every prepared or heuristically ended branch; other people's do no harm. */
    int (*list)(void *context, uint64_t timeout_ns, redoubt_gid_visitor *visit, void *visit_context,
                redoubt_error *error);

    void (*close)(void *context); /* at removal or close, if the add succeeded; may be NULL */
} redoubt_participant;

REDOUBT_API int redoubt_coordinator_add(redoubt_coordinator *coordinator, const char *name,
                                        const redoubt_participant *participant, void *context,
                                        redoubt_error *error);

#ifdef __cplusplus
}
#endif

#endif
