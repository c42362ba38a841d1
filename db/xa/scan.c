/* The branches that only the database knows: prepared ones, and those that an operator decided. */
#include "db/xa/manager.h"

int xa_failure(const struct xa_thread *thread)
{
    return xa_manager_failed(thread->manager) ? XAER_RMFAIL : XAER_RMERR;
}

struct search {
    redoubt_bytes gid;
    enum redoubt_outcome *outcome;
};

static int match(const redoubt_indoubt *entry, void *context)
{
    const struct search *search = context;
    if (!bytes_equal(entry->gid, search->gid))
        return REDOUBT_OK;
    *search->outcome = entry->outcome;
    return REDOUBT_EXISTS;
}

int xa_look_up(struct xa_thread *thread, const struct xa_gid *gid, enum redoubt_outcome *outcome)
{
    struct search search = {redoubt_string(gid->text), outcome};
    int status = redoubt_indoubt_list(thread->manager->db, match, &search, thread->error);
    return status == REDOUBT_EXISTS ? REDOUBT_OK
           : status == REDOUBT_OK   ? REDOUBT_NOT_FOUND
                                    : status;
}

/* What was prepared under a global id that is no XID is somebody else's. */
static int collect(const redoubt_indoubt *entry, void *context)
{
    struct xa_thread *thread = context;
    XID xid;
    if (xid_from_gid(entry->gid, &xid) && !vector_push(thread->manager->env, &thread->scan, xid))
        return error_no_memory(thread->error);
    return REDOUBT_OK;
}

/* A scan walks a copy, so that its caller can finish branches as it goes. */
int xa_scan(struct xa_thread *thread, XID *xids, long count, long flags)
{
    if (flags & TMSTARTRSCAN) {
        thread->scan.count = thread->scanned = 0;
        thread->scanning =
            redoubt_indoubt_list(thread->manager->db, collect, thread, thread->error) == REDOUBT_OK;
        if (!thread->scanning)
            return xa_failure(thread);
    }
    if (!thread->scanning) {
        error_format(thread->error, REDOUBT_INVALID, "no scan is open: pass TMSTARTRSCAN");
        return XAER_INVAL;
    }
    int given = 0;
    while (given < count && thread->scanned < thread->scan.count)
        xids[given++] = thread->scan.items[thread->scanned++];
    if (flags & TMENDRSCAN) {
        thread->scanning = false;
        vector_free(thread->manager->env, &thread->scan);
    }
    return given;
}
