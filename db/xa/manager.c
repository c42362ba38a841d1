#include "db/xa/manager.h"

#include "db/handle.h"

struct suspension {
    const struct xa_thread *thread; /* NULL once that thread has closed */
    bool migrates;
};

struct xa_branch {
    struct xa_branch *next;
    redoubt_txn *txn;
    bool active, busy;
    int rollback_code; /* if it can only be rolled back: why, as an XA_RB code */
    VECTOR(struct suspension) suspensions;
    struct xa_gid gid;
};

static void lock(struct xa_manager *manager)
{
    mutex_lock(manager->env, &manager->mutex);
}

static void unlock(struct xa_manager *manager)
{
    condition_broadcast(manager->env, &manager->changed);
    mutex_unlock(manager->env, &manager->mutex);
}

static int out_of_order(struct xa_thread *thread, const char *reason)
{
    error_format(thread->error, REDOUBT_INVALID, "%s", reason);
    return XAER_PROTO;
}

void xa_manager_init(struct xa_manager *manager, redoubt_db *db)
{
    *manager = (struct xa_manager){db, db->engine->env};
}

bool xa_manager_failed(const struct xa_manager *manager)
{
    return manager->db->engine->store.wal->failed;
}

/* With the mutex, as all down to xa_branch_end(). */
static struct xa_branch *find(struct xa_manager *manager, const struct xa_gid *gid)
{
    for (;;) {
        struct xa_branch *branch = manager->branches;
        while (branch && strcmp(branch->gid.text, gid->text) != 0)
            branch = branch->next;
        if (!branch || !branch->busy)
            return branch;
        condition_wait(manager->env, &manager->changed, &manager->mutex, ENV_FOREVER);
    }
}

static void discard(struct xa_manager *manager, struct xa_branch *branch)
{
    struct xa_branch **link = &manager->branches;
    while (*link != branch)
        link = &(*link)->next;
    *link = branch->next;
    vector_free(manager->env, &branch->suspensions);
    env_free(manager->env, branch);
}

/* The code for a branch that is not in the list: `prepared` if the database has it. */
static int code_for_absent(struct xa_thread *thread, const struct xa_gid *gid, int prepared)
{
    enum redoubt_outcome outcome;
    int status = xa_look_up(thread, gid, &outcome);
    if (status != REDOUBT_OK)
        return status == REDOUBT_NOT_FOUND ? XAER_NOTA : xa_failure(thread);
    error_format(thread->error, REDOUBT_EXISTS, "that branch is prepared");
    return prepared;
}

/* A deadlock, a lock time-out and a failed validation are all cured by trying again. */
static int rollback_code_for(int status)
{
    return status == REDOUBT_CONFLICT     ? XA_RBTRANSIENT
           : status == REDOUBT_CONSTRAINT ? XA_RBINTEGRITY
                                          : XA_RBOTHER;
}

/* The thread's own or, failing that and if `any`, one that may migrate. */
static struct suspension *find_suspension(struct xa_branch *branch, const struct xa_thread *thread,
                                          bool any)
{
    struct suspension *found = NULL;
    for (size_t i = 0; i < branch->suspensions.count; i++) {
        struct suspension *suspension = &branch->suspensions.items[i];
        if (suspension->thread == thread)
            return suspension;
        if (any && suspension->migrates)
            found = suspension;
    }
    return found;
}

static void drop_suspension(struct xa_branch *branch, struct suspension *suspension)
{
    *suspension = branch->suspensions.items[--branch->suspensions.count];
}

static void associate(struct xa_thread *thread, struct xa_branch *branch)
{
    branch->active = true;
    thread->active = branch;
}

static void dissociate(struct xa_thread *thread)
{
    struct xa_branch *branch = thread->active;
    if (branch->txn->doom && !branch->rollback_code)
        branch->rollback_code = rollback_code_for(branch->txn->doom);
    branch->active = false;
    thread->active = NULL;
}

static int start_new(struct xa_thread *thread, const struct xa_gid *gid)
{
    struct xa_manager *manager = thread->manager;
    int code = find(manager, gid) ? XAER_DUPID : code_for_absent(thread, gid, XAER_DUPID);
    if (code != XAER_NOTA)
        return code;
    struct xa_branch *branch = env_zalloc(manager->env, sizeof *branch);
    int status = branch ? redoubt_begin(manager->db, 0, &branch->txn, thread->error)
                        : error_no_memory(thread->error);
    if (status != REDOUBT_OK) {
        env_free(manager->env, branch);
        return xa_failure(thread);
    }
    branch->gid = *gid;
    branch->next = manager->branches;
    manager->branches = branch;
    associate(thread, branch);
    return XA_OK;
}

static int start_again(struct xa_thread *thread, const struct xa_gid *gid, long flags)
{
    struct xa_manager *manager = thread->manager;
    bool resumes = flags & TMRESUME;
    for (;;) {
        struct xa_branch *branch = find(manager, gid);
        if (!branch)
            return code_for_absent(thread, gid, XAER_PROTO);
        struct suspension *suspension = find_suspension(branch, thread, resumes);
        if (resumes && !suspension)
            return out_of_order(thread,
                                "that branch has no association that this thread can resume");
        if (!resumes && suspension)
            return out_of_order(thread, "this thread has suspended that branch: pass TMRESUME");
        if (branch->rollback_code || !branch->active) {
            if (suspension)
                drop_suspension(branch, suspension);
            if (!branch->rollback_code)
                associate(thread, branch);
            return branch->rollback_code;
        }
        if (flags & TMNOWAIT)
            return XA_RETRY;
        condition_wait(manager->env, &manager->changed, &manager->mutex, ENV_FOREVER);
    }
}

static int end_association(struct xa_thread *thread, const struct xa_gid *gid, long flags)
{
    struct xa_manager *manager = thread->manager;
    struct xa_branch *branch = find(manager, gid);
    if (!branch)
        return code_for_absent(thread, gid, XAER_PROTO);
    struct suspension *suspension = find_suspension(branch, thread, false);
    if (thread->active == branch) {
        if ((flags & TMSUSPEND) &&
            !vector_reserve(manager->env, &branch->suspensions, branch->suspensions.count + 1))
            branch->rollback_code = XA_RBOTHER;
        dissociate(thread);
    } else if (suspension && !(flags & TMSUSPEND)) {
        drop_suspension(branch, suspension);
    } else {
        return out_of_order(thread, "this thread is not working in that branch");
    }
    if ((flags & TMFAIL) && !branch->rollback_code)
        branch->rollback_code = XA_RBROLLBACK;
    if ((flags & TMSUSPEND) && !branch->rollback_code)
        branch->suspensions.items[branch->suspensions.count++] =
            (struct suspension){thread, flags & TMMIGRATE};
    return branch->rollback_code;
}

int xa_branch_start(struct xa_thread *thread, const struct xa_gid *gid, long flags)
{
    if (thread->active)
        return out_of_order(thread, "this thread is working in a branch: call xa_end first");
    lock(thread->manager);
    int code =
        flags & (TMJOIN | TMRESUME) ? start_again(thread, gid, flags) : start_new(thread, gid);
    unlock(thread->manager);
    return code;
}

int xa_branch_end(struct xa_thread *thread, const struct xa_gid *gid, long flags)
{
    lock(thread->manager);
    int code = end_association(thread, gid, flags);
    unlock(thread->manager);
    return code;
}

enum ending {
    ENDING_PREPARE,
    ENDING_ONE_PHASE,
    ENDING_ROLLBACK,
};

/* Without the mutex. Each way frees the transaction. */
static int end_transaction(struct xa_thread *thread, const struct xa_branch *branch,
                           enum ending ending)
{
    int status, read_only = 0;
    if (ending == ENDING_ROLLBACK || branch->rollback_code) {
        if (redoubt_abort(branch->txn, thread->error) != REDOUBT_OK)
            return xa_failure(thread);
        return ending == ENDING_ROLLBACK ? XA_OK : branch->rollback_code;
    }
    if (ending == ENDING_PREPARE)
        status = redoubt_prepare(branch->txn, redoubt_string(branch->gid.text), &read_only,
                                 thread->error);
    else
        status = redoubt_commit(branch->txn, NULL, thread->error);
    if (status == REDOUBT_OK)
        return read_only ? XA_RDONLY : XA_OK;
    return xa_manager_failed(thread->manager) ? XAER_RMFAIL : rollback_code_for(status);
}

/* XAER_NOTA if the branch is not in the list. A rollback cuts suspended associations off. */
static int end_branch(struct xa_thread *thread, const struct xa_gid *gid, enum ending ending)
{
    struct xa_manager *manager = thread->manager;
    lock(manager);
    struct xa_branch *branch = find(manager, gid);
    int code = XAER_NOTA;
    if (branch && (branch->active || (branch->suspensions.count && ending != ENDING_ROLLBACK))) {
        code = out_of_order(thread, "that branch has an association: call xa_end first");
    } else if (branch) {
        branch->busy = true;
        unlock(manager);
        code = end_transaction(thread, branch, ending);
        lock(manager);
        discard(manager, branch);
    }
    unlock(manager);
    return code;
}

/* Never XAER_RMERR, which would tell the transaction manager that the branch was rolled back. */
static int resolve(struct xa_thread *thread, const struct xa_gid *gid, bool commit)
{
    redoubt_db *db = thread->manager->db;
    redoubt_bytes name = redoubt_string(gid->text);
    int status = commit ? redoubt_commit_prepared(db, name, NULL, thread->error)
                        : redoubt_abort_prepared(db, name, thread->error);
    enum redoubt_outcome outcome;
    if (status == REDOUBT_HEURISTIC && (status = xa_look_up(thread, gid, &outcome)) == REDOUBT_OK)
        return outcome == REDOUBT_HEURISTIC_COMMIT ? XA_HEURCOM : XA_HEURRB;
    return status == REDOUBT_OK ? XA_OK : status == REDOUBT_NOT_FOUND ? XAER_NOTA : XAER_RMFAIL;
}

int xa_branch_prepare(struct xa_thread *thread, const struct xa_gid *gid, long flags)
{
    (void)flags;
    int code = end_branch(thread, gid, ENDING_PREPARE);
    return code == XAER_NOTA ? code_for_absent(thread, gid, XAER_PROTO) : code;
}

int xa_branch_commit(struct xa_thread *thread, const struct xa_gid *gid, long flags)
{
    if (flags & TMONEPHASE) {
        int code = end_branch(thread, gid, ENDING_ONE_PHASE);
        return code == XAER_NOTA ? code_for_absent(thread, gid, XAER_PROTO) : code;
    }
    lock(thread->manager);
    bool unprepared = find(thread->manager, gid) != NULL;
    unlock(thread->manager);
    if (unprepared)
        return out_of_order(thread, "that branch is not prepared: prepare it, or pass TMONEPHASE");
    return resolve(thread, gid, true);
}

int xa_branch_rollback(struct xa_thread *thread, const struct xa_gid *gid, long flags)
{
    (void)flags;
    int code = end_branch(thread, gid, ENDING_ROLLBACK);
    return code == XAER_NOTA ? resolve(thread, gid, false) : code;
}

int xa_branch_forget(struct xa_thread *thread, const struct xa_gid *gid, long flags)
{
    (void)flags;
    int status =
        redoubt_indoubt_forget(thread->manager->db, redoubt_string(gid->text), thread->error);
    if (status == REDOUBT_NOT_FOUND || status == REDOUBT_INVALID)
        return XAER_NOTA;
    return status == REDOUBT_OK ? XA_OK : xa_failure(thread);
}

redoubt_txn *xa_thread_txn(const struct xa_thread *thread)
{
    return thread->active ? thread->active->txn : NULL;
}

bool xa_thread_associated(struct xa_thread *thread)
{
    bool associated = thread->active != NULL;
    lock(thread->manager);
    for (struct xa_branch *branch = thread->manager->branches; branch; branch = branch->next) {
        const struct suspension *suspension = find_suspension(branch, thread, false);
        associated |= suspension && !suspension->migrates;
    }
    unlock(thread->manager);
    return associated;
}

void xa_thread_leave(struct xa_thread *thread)
{
    struct xa_manager *manager = thread->manager;
    lock(manager);
    if (thread->active) {
        thread->active->rollback_code = XA_RBOTHER;
        dissociate(thread);
    }
    for (struct xa_branch *branch = manager->branches; branch; branch = branch->next) {
        struct suspension *suspension = find_suspension(branch, thread, false);
        if (suspension && suspension->migrates) {
            suspension->thread = NULL;
        } else if (suspension) {
            drop_suspension(branch, suspension);
            branch->rollback_code = XA_RBOTHER;
        }
    }
    unlock(manager);
    vector_free(manager->env, &thread->scan);
}

int xa_manager_close(struct xa_manager *manager, redoubt_error *error)
{
    while (manager->branches) {
        (void)redoubt_abort(manager->branches->txn, NULL); /* the close reports a failure again */
        discard(manager, manager->branches);
    }
    return redoubt_close(manager->db, error);
}
