/*
 * Berkeley DB's recovery brings a prepared transaction back without its XA state. xa_recover()
 * lists it, but xa_commit() and xa_rollback() refuse it with XAER_PROTO, and it keeps its locks for
 * good. The library's own interface can still finish it.
 */
#include "berkeley.h"

#include <db.h>
#include <stdbool.h>
#include <string.h>

#define REDOUBT_XA_STANDARD
#include <redoubt/xa.h>

extern const struct xa_switch_t db_xa_switch;

static int finish_natively(const XID *xid, bool commit)
{
    DB *handle; /* only to reach the environment that xa_open() made */
    if (db_create(&handle, NULL, DB_XA_CREATE) != 0)
        return XAER_RMFAIL;
    DB_ENV *env = handle->get_env(handle);
    DB_PREPLIST entry;
    long count;
    int code = XAER_PROTO;
    for (u_int32_t flags = DB_FIRST;
         code == XAER_PROTO && env->txn_recover(env, &entry, 1, &count, flags) == 0 && count;
         flags = DB_NEXT) {
        DB_TXN *txn = entry.txn;
        if (memcmp(entry.gid, xid->data, DB_GID_SIZE) != 0)
            txn->discard(txn, 0);
        else
            code = (commit ? txn->commit(txn, 0) : txn->abort(txn)) == 0 ? XA_OK : XAER_RMFAIL;
    }
    handle->close(handle, 0);
    return code;
}

static int commit_entry(XID *xid, int rmid, long flags)
{
    int code = db_xa_switch.xa_commit_entry(xid, rmid, flags);
    return code == XAER_PROTO && !(flags & TMONEPHASE) ? finish_natively(xid, true) : code;
}

static int rollback_entry(XID *xid, int rmid, long flags)
{
    int code = db_xa_switch.xa_rollback_entry(xid, rmid, flags);
    return code == XAER_PROTO ? finish_natively(xid, false) : code;
}

const struct xa_switch_t *berkeley_switch(void)
{
    static struct xa_switch_t mended;
    mended = db_xa_switch;
    mended.xa_commit_entry = commit_entry;
    mended.xa_rollback_entry = rollback_entry;
    return &mended;
}
