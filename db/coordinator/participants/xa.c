/*
 * Any XA switch as a participant. The XID's gtrid is the transaction's id, and its bqual the rest
 * of the gid. XA ties its state to the system's threads, so this file uses them and not `env`'s.
 */
#include <pthread.h>
#include <stdlib.h>

#include "db/coordinator/coordinator.h"
#include "db/handle.h"
#include "db/xa/standard.h"

#define FORMAT_ID 0x52444254L /* "RDBT" */
#define SCAN_BATCH 16

struct resource {
    const struct xa_switch_t *xa;
    int rmid;
    pthread_key_t opened;  /* set, to this, in the threads that have called xa_open */
    pthread_mutex_t mutex; /* around xa_open and xa_close, which not every switch guards */
    char info[];
};

static XID xid_of(const char *gid)
{
    XID xid = {FORMAT_ID, GID_TXN_SIZE, (long)strlen(gid) - GID_TXN_SIZE};
    memcpy(xid.data, gid, strlen(gid));
    return xid;
}

static bool is_rollback(int code)
{
    return code >= XA_RBBASE && code <= XA_RBEND;
}

static const char *code_name(int code)
{
    static const char *const errors[] = {"XAER_ASYNC", "XAER_RMERR",  "XAER_NOTA",  "XAER_INVAL",
                                         "XAER_PROTO", "XAER_RMFAIL", "XAER_DUPID", "XAER_OUTSIDE"};
    static const char *const answers[] = {"XA_RDONLY",  "XA_RETRY",   "XA_HEURMIX",  "XA_HEURRB",
                                          "XA_HEURCOM", "XA_HEURHAZ", "XA_NOMIGRATE"};
    static const char *const rollbacks[] = {"XA_RBROLLBACK",  "XA_RBCOMMFAIL", "XA_RBDEADLOCK",
                                            "XA_RBINTEGRITY", "XA_RBOTHER",    "XA_RBPROTO",
                                            "XA_RBTIMEOUT",   "XA_RBTRANSIENT"};
    return code <= XAER_ASYNC && code >= XAER_OUTSIDE  ? errors[XAER_ASYNC - code]
           : code >= XA_RDONLY && code <= XA_NOMIGRATE ? answers[code - XA_RDONLY]
           : is_rollback(code)                         ? rollbacks[code - XA_RBBASE]
                                                       : "a code that XA does not have";
}

static void close_here(void *context)
{
    struct resource *resource = context;
    pthread_mutex_lock(&resource->mutex);
    (void)resource->xa->xa_close_entry(resource->info, resource->rmid, TMNOFLAGS);
    pthread_mutex_unlock(&resource->mutex);
}

static int fail(struct resource *resource, const char *call, int code, redoubt_error *error)
{
    const char *detail = resource->xa == &redoubt_xa_switch ? redoubt_xa_message() : "";
    int status = code == XAER_RMFAIL      ? REDOUBT_IO
                 : code == XA_RBINTEGRITY ? REDOUBT_CONSTRAINT
                 : is_rollback(code)      ? REDOUBT_CONFLICT
                 : code == XA_RETRY       ? REDOUBT_BUSY
                                          : REDOUBT_INVALID;
    error_format(error, status, "%s of %.*s returned %s (%d)%s%s", call, RMNAMESZ,
                 resource->xa->name, code_name(code), code, *detail ? ": " : "", detail);
    if (code == XAER_RMFAIL && pthread_getspecific(resource->opened)) {
        close_here(resource); /* its next call opens it afresh */
        pthread_setspecific(resource->opened, NULL);
    }
    return status;
}

static int open_here(struct resource *resource, redoubt_error *error)
{
    if (pthread_getspecific(resource->opened))
        return REDOUBT_OK;
    pthread_mutex_lock(&resource->mutex);
    int code = resource->xa->xa_open_entry(resource->info, resource->rmid, TMNOFLAGS);
    pthread_mutex_unlock(&resource->mutex);
    if (code != XA_OK) {
        int status = fail(resource, "xa_open", code, error);
        return error->status = code == XAER_RMERR ? REDOUBT_IO : status;
    }
    return pthread_setspecific(resource->opened, resource) ? error_no_memory(error) : REDOUBT_OK;
}

static int begin(void *context, redoubt_branch *branch, redoubt_error *error)
{
    struct resource *resource = context;
    XID xid = xid_of(branch->gid);
    TRY(open_here(resource, error));
    int code = resource->xa->xa_start_entry(&xid, resource->rmid, TMNOFLAGS);
    return code == XA_OK ? REDOUBT_OK : fail(resource, "xa_start", code, error);
}

/* Ends the association. A branch that this leaves fit only for rollback gets it. */
static int end_work(struct resource *resource, XID *xid, redoubt_branch *branch,
                    redoubt_error *error)
{
    int code = resource->xa->xa_end_entry(xid, resource->rmid, TMSUCCESS);
    if (code == XA_OK)
        return REDOUBT_OK;
    int status = fail(resource, "xa_end", code, error);
    (void)resource->xa->xa_rollback_entry(xid, resource->rmid, TMNOFLAGS);
    branch->fate = REDOUBT_FATE_ROLLED_BACK;
    return status;
}

static int prepare(void *context, redoubt_branch *branch, redoubt_error *error)
{
    struct resource *resource = context;
    XID xid = xid_of(branch->gid);
    TRY(end_work(resource, &xid, branch, error));
    int code = resource->xa->xa_prepare_entry(&xid, resource->rmid, TMNOFLAGS);
    if (code == XA_RDONLY)
        branch->fate = REDOUBT_FATE_COMMITTED;
    if (is_rollback(code) || code == XAER_NOTA)
        branch->fate = REDOUBT_FATE_ROLLED_BACK;
    return code == XA_OK || code == XA_RDONLY ? REDOUBT_OK
                                              : fail(resource, "xa_prepare", code, error);
}

static bool is_heuristic(int code)
{
    return code >= XA_HEURMIX && code <= XA_HEURHAZ;
}

static int commit(void *context, redoubt_branch *branch, redoubt_error *error)
{
    struct resource *resource = context;
    XID xid = xid_of(branch->gid);
    TRY(end_work(resource, &xid, branch, error));
    int code = resource->xa->xa_commit_entry(&xid, resource->rmid, TMONEPHASE);
    int status =
        code == XA_OK || code == XA_HEURCOM ? REDOUBT_OK : fail(resource, "xa_commit", code, error);
    /* A mixed one is left for the next scan, which records it. */
    if (code == XA_HEURCOM || code == XA_HEURRB)
        (void)resource->xa->xa_forget_entry(&xid, resource->rmid, TMNOFLAGS);
    if (is_rollback(code) || code == XA_HEURRB || code == XAER_RMERR || code == XAER_NOTA)
        branch->fate = REDOUBT_FATE_ROLLED_BACK;
    return status;
}

static int rollback(void *context, redoubt_branch *branch, redoubt_error *error)
{
    struct resource *resource = context;
    XID xid = xid_of(branch->gid);
    TRY(end_work(resource, &xid, branch, error));
    int code = resource->xa->xa_rollback_entry(&xid, resource->rmid, TMNOFLAGS);
    return code == XA_OK || is_rollback(code) ? REDOUBT_OK
                                              : fail(resource, "xa_rollback", code, error);
}

static int interpret(struct resource *resource, const char *call, int code, redoubt_branch *branch,
                     redoubt_error *error)
{
    if (code == XA_OK || code == XAER_NOTA)
        return code == XA_OK ? REDOUBT_OK : REDOUBT_NOT_FOUND;
    if (!is_heuristic(code))
        return fail(resource, call, code, error);
    branch->fate = code == XA_HEURCOM  ? REDOUBT_FATE_COMMITTED
                   : code == XA_HEURRB ? REDOUBT_FATE_ROLLED_BACK
                                       : REDOUBT_FATE_UNKNOWN;
    return REDOUBT_HEURISTIC;
}

/* After a crash Berkeley DB keeps an XID's data, and gives zeros for the format and the lengths. */
static int visit_xid(const XID *xid, redoubt_gid_visitor *visit, void *context)
{
    bool bare = xid->formatID == 0 && xid->gtrid_length == 0;
    if (!bare && (xid->formatID != FORMAT_ID || xid->gtrid_length != GID_TXN_SIZE ||
                  xid->bqual_length < 0 || xid->bqual_length > MAXBQUALSIZE))
        return REDOUBT_OK;
    char gid[XIDDATASIZE + 1] = "";
    memcpy(gid, xid->data, bare ? XIDDATASIZE : GID_TXN_SIZE + (size_t)xid->bqual_length);
    return visit(gid, context);
}

static int list(void *context, uint64_t timeout_ns, redoubt_gid_visitor *visit, void *visit_context,
                redoubt_error *error)
{
    struct resource *resource = context;
    (void)timeout_ns;
    TRY(open_here(resource, error));
    for (long flags = TMSTARTRSCAN;; flags = TMNOFLAGS) {
        XID xids[SCAN_BATCH];
        int count = resource->xa->xa_recover_entry(xids, SCAN_BATCH, resource->rmid, flags);
        if (count < 0 || count > SCAN_BATCH)
            return fail(resource, "xa_recover", count, error);
        for (int i = 0; i < count; i++)
            TRY(visit_xid(&xids[i], visit, visit_context));
        if (count < SCAN_BATCH) {
            (void)resource->xa->xa_recover_entry(xids, 0, resource->rmid, TMENDRSCAN);
            return REDOUBT_OK;
        }
    }
}

static int stop_at(const char *gid, void *branch)
{
    return strcmp(gid, ((redoubt_branch *)branch)->gid) == 0 ? REDOUBT_EXISTS : REDOUBT_OK;
}

static int commit_prepared(void *context, redoubt_branch *branch, redoubt_error *error)
{
    struct resource *resource = context;
    XID xid = xid_of(branch->gid);
    TRY(open_here(resource, error));
    int code = resource->xa->xa_commit_entry(&xid, resource->rmid, TMNOFLAGS);
    /* By the standard, XAER_RMERR says that it was rolled back. Some mean only "try again". */
    if (is_rollback(code) ||
        (code == XAER_RMERR && list(resource, ENV_FOREVER, stop_at, branch, error) == REDOUBT_OK))
        code = XA_HEURRB;
    return interpret(resource, "xa_commit", code, branch, error);
}

static int rollback_prepared(void *context, redoubt_branch *branch, redoubt_error *error)
{
    struct resource *resource = context;
    XID xid = xid_of(branch->gid);
    TRY(open_here(resource, error));
    int code = resource->xa->xa_rollback_entry(&xid, resource->rmid, TMNOFLAGS);
    return interpret(resource, "xa_rollback", is_rollback(code) ? XA_OK : code, branch, error);
}

static int forget(void *context, redoubt_branch *branch, redoubt_error *error)
{
    struct resource *resource = context;
    XID xid = xid_of(branch->gid);
    TRY(open_here(resource, error));
    int code = resource->xa->xa_forget_entry(&xid, resource->rmid, TMNOFLAGS);
    return code == XA_OK || code == XAER_NOTA ? REDOUBT_OK
                                              : fail(resource, "xa_forget", code, error);
}

static void close_resource(void *context)
{
    struct resource *resource = context;
    if (pthread_getspecific(resource->opened))
        close_here(resource);
    pthread_key_delete(resource->opened);
    pthread_mutex_destroy(&resource->mutex);
    free(resource);
}

static const redoubt_participant xa_participant = {
    .size = sizeof(redoubt_participant),
    .kind = "xa",
    .begin = begin,
    .prepare = prepare,
    .commit = commit,
    .rollback = rollback,
    .commit_prepared = commit_prepared,
    .rollback_prepared = rollback_prepared,
    .forget = forget,
    .list = list,
    .close = close_resource,
};

int redoubt_coordinator_add_xa(redoubt_coordinator *coordinator, const char *name,
                               const struct xa_switch_t *xa, const char *info, int rmid,
                               redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(coordinator && name && xa && info, error);
    if (xa->flags & TMREGISTER)
        return error_set(error, REDOUBT_INVALID,
                         "the switch of %.*s registers dynamically: use its static one", RMNAMESZ,
                         xa->name);
    /* Before xa_open, since closing again would also close it for the participant of that name. */
    coordinator_lock(coordinator);
    bool taken = coordinator_find(coordinator, name) != NULL;
    coordinator_unlock(coordinator);
    if (taken)
        return error_set(error, REDOUBT_EXISTS, "there is a participant \"%s\" already", name);
    struct resource *resource = calloc(1, sizeof *resource + strlen(info) + 1);
    if (!resource || pthread_key_create(&resource->opened, close_here) != 0) {
        free(resource);
        return error_no_memory(error);
    }
    resource->xa = xa;
    resource->rmid = rmid;
    pthread_mutex_init(&resource->mutex, NULL);
    memcpy(resource->info, info, strlen(info) + 1);
    int status = open_here(resource, error);
    if (status == REDOUBT_OK)
        status = redoubt_coordinator_add(coordinator, name, &xa_participant, resource, error);
    if (status != REDOUBT_OK)
        close_resource(resource);
    return status;
}
