/*
 * The XA switch: checks arguments, and finds what an rmid means to the calling thread.
 *
 * This is the library's only global state. XA's calls carry a number and no handle, and take the
 * thread from the context, so there has to be a table for the process and one for each thread.
 */
#include <pthread.h>
#include <stdlib.h>

#include "db/xa/manager.h"

struct resource {
    struct resource *next;
    int rmid;
    size_t threads;
    struct xa_manager manager;
    char info[]; /* what it was opened with */
};

struct opening {
    struct opening *next;
    struct resource *resource;
    struct xa_thread thread;
};

static pthread_mutex_t resources_mutex = PTHREAD_MUTEX_INITIALIZER; /* held across open and close */
static struct resource *resources;
static _Thread_local struct opening *openings;
static _Thread_local redoubt_error last_error;

static int refuse(int code, const char *reason)
{
    error_format(&last_error, REDOUBT_INVALID, "%s", reason);
    return code;
}

static struct opening *find_opening(int rmid)
{
    struct opening *opening = openings;
    while (opening && opening->resource->rmid != rmid)
        opening = opening->next;
    return opening;
}

/* Every call starts here. */
static int check_flags(long flags, long allowed)
{
    last_error.message[0] = '\0';
    if (flags & TMASYNC)
        return refuse(XAER_ASYNC, "no call is asynchronous");
    return flags & ~allowed ? refuse(XAER_INVAL, "this call does not take those flags") : XA_OK;
}

static int find_thread(int rmid, struct xa_thread **thread)
{
    struct opening *opening = find_opening(rmid);
    *thread = opening ? &opening->thread : NULL;
    return opening ? XA_OK : refuse(XAER_PROTO, "this thread has not called xa_open for that rmid");
}

/* With the mutex. */
static int find_or_open(const char *info, int rmid, struct resource **found)
{
    struct resource *resource = resources;
    while (resource && resource->rmid != rmid)
        resource = resource->next;
    if (resource && xa_manager_failed(&resource->manager))
        return refuse(XAER_RMERR, "the database has stopped, and other threads still have it open");
    if (resource && strcmp(resource->info, info) != 0)
        return refuse(XAER_INVAL, "that rmid is open with another string");
    if (!resource) {
        redoubt_db *db;
        if (!(resource = calloc(1, sizeof *resource + strlen(info) + 1)))
            return refuse(XAER_RMERR, "out of memory");
        int status = xa_open_database(info, &db, &last_error);
        if (status != REDOUBT_OK) {
            free(resource);
            return status == REDOUBT_INVALID ? XAER_INVAL : XAER_RMERR;
        }
        xa_manager_init(&resource->manager, db);
        memcpy(resource->info, info, strlen(info) + 1);
        resource->rmid = rmid;
        resource->next = resources;
        resources = resource;
    }
    resource->threads++;
    *found = resource;
    return XA_OK;
}

static int close_opening(struct opening *opening)
{
    struct resource *resource = opening->resource;
    struct opening **own_link = &openings;
    while (*own_link != opening)
        own_link = &(*own_link)->next;
    *own_link = opening->next;
    xa_thread_leave(&opening->thread);
    free(opening);

    int status = REDOUBT_OK;
    pthread_mutex_lock(&resources_mutex);
    if (--resource->threads == 0) {
        struct resource **link = &resources;
        while (*link != resource)
            link = &(*link)->next;
        *link = resource->next;
        status = xa_manager_close(&resource->manager, &last_error);
        free(resource);
    }
    pthread_mutex_unlock(&resources_mutex);
    return status == REDOUBT_OK ? XA_OK : XAER_RMERR;
}

static int open_entry(char *info, int rmid, long flags)
{
    TRY(check_flags(flags, TMNOFLAGS));
    if (!info)
        return refuse(XAER_INVAL, "the string for xa_open is NULL");
    struct opening *opening = find_opening(rmid);
    if (opening && strcmp(opening->resource->info, info) != 0)
        return refuse(XAER_INVAL, "that rmid is open with another string");
    if (opening && !xa_manager_failed(&opening->resource->manager))
        return XA_OK;
    if (opening)
        (void)close_opening(opening);
    if (!(opening = calloc(1, sizeof *opening)))
        return refuse(XAER_RMERR, "out of memory");
    pthread_mutex_lock(&resources_mutex);
    int code = find_or_open(info, rmid, &opening->resource);
    pthread_mutex_unlock(&resources_mutex);
    if (code != XA_OK) {
        free(opening);
        return code;
    }
    opening->thread = (struct xa_thread){&opening->resource->manager, &last_error};
    opening->next = openings;
    openings = opening;
    last_error.message[0] = '\0';
    return XA_OK;
}

static int close_entry(char *info, int rmid, long flags)
{
    (void)info;
    TRY(check_flags(flags, TMNOFLAGS));
    struct opening *opening = find_opening(rmid);
    if (opening && xa_thread_associated(&opening->thread))
        return refuse(XAER_PROTO, "this thread has an association: call xa_end first");
    return opening ? close_opening(opening) : XA_OK;
}

static int on_branch(xa_branch_call *call, const XID *xid, int rmid, long flags)
{
    struct xa_thread *thread;
    struct xa_gid gid;
    TRY(find_thread(rmid, &thread));
    if (!xid_to_gid(xid, &gid))
        return refuse(XAER_INVAL, "the XID is null, or one of its lengths is out of range");
    return call(thread, &gid, flags);
}

static int start_entry(XID *xid, int rmid, long flags)
{
    TRY(check_flags(flags, TMNOWAIT | (flags & TMJOIN ? TMJOIN : TMRESUME)));
    return on_branch(xa_branch_start, xid, rmid, flags);
}

static int end_entry(XID *xid, int rmid, long flags)
{
    TRY(check_flags(flags, flags & TMSUSPEND ? TMSUSPEND | TMMIGRATE
                           : flags & TMFAIL  ? TMFAIL
                                             : TMSUCCESS));
    if (flags == TMNOFLAGS)
        return refuse(XAER_INVAL, "xa_end needs TMSUCCESS, TMFAIL or TMSUSPEND");
    return on_branch(xa_branch_end, xid, rmid, flags);
}

static int rollback_entry(XID *xid, int rmid, long flags)
{
    TRY(check_flags(flags, TMNOFLAGS));
    return on_branch(xa_branch_rollback, xid, rmid, flags);
}

static int prepare_entry(XID *xid, int rmid, long flags)
{
    TRY(check_flags(flags, TMNOFLAGS));
    return on_branch(xa_branch_prepare, xid, rmid, flags);
}

static int commit_entry(XID *xid, int rmid, long flags)
{
    TRY(check_flags(flags, TMNOWAIT | TMONEPHASE));
    return on_branch(xa_branch_commit, xid, rmid, flags);
}

static int recover_entry(XID *xids, long count, int rmid, long flags)
{
    struct xa_thread *thread;
    TRY(check_flags(flags, TMSTARTRSCAN | TMENDRSCAN));
    TRY(find_thread(rmid, &thread));
    if (count < 0 || (count > 0 && !xids))
        return refuse(XAER_INVAL, "xa_recover was given no room for XIDs");
    return xa_scan(thread, xids, count, flags);
}

static int forget_entry(XID *xid, int rmid, long flags)
{
    TRY(check_flags(flags, TMNOFLAGS));
    return on_branch(xa_branch_forget, xid, rmid, flags);
}

static int complete_entry(int *handle, int *result, int rmid, long flags)
{
    (void)handle, (void)result, (void)rmid, (void)flags;
    return refuse(XAER_PROTO, "no call is asynchronous");
}

const struct xa_switch_t redoubt_xa_switch = {
    .name = "Redoubt",
    .flags = TMNOFLAGS,
    .xa_open_entry = open_entry,
    .xa_close_entry = close_entry,
    .xa_start_entry = start_entry,
    .xa_end_entry = end_entry,
    .xa_rollback_entry = rollback_entry,
    .xa_prepare_entry = prepare_entry,
    .xa_commit_entry = commit_entry,
    .xa_recover_entry = recover_entry,
    .xa_forget_entry = forget_entry,
    .xa_complete_entry = complete_entry,
};

int redoubt_xa_txn(int rmid, redoubt_txn **txn, redoubt_error *error)
{
    if (!txn)
        return error_set(error, REDOUBT_INVALID, "%s was given NULL", __func__);
    const struct opening *opening = find_opening(rmid);
    if (!(*txn = opening ? xa_thread_txn(&opening->thread) : NULL))
        return error_set(error, REDOUBT_INVALID,
                         "this thread is not working in a branch of rmid %d: call xa_start first",
                         rmid);
    return REDOUBT_OK;
}

int redoubt_xa_db(int rmid, redoubt_db **db, redoubt_error *error)
{
    if (!db)
        return error_set(error, REDOUBT_INVALID, "%s was given NULL", __func__);
    const struct opening *opening = find_opening(rmid);
    if (!(*db = opening ? opening->resource->manager.db : NULL))
        return error_set(error, REDOUBT_INVALID, "this thread has not called xa_open for rmid %d",
                         rmid);
    return REDOUBT_OK;
}

const char *redoubt_xa_message(void)
{
    return last_error.message;
}
