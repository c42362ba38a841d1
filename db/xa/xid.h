/*
 * An XID as a global id: "xa:FORMAT:GTRID:BQUAL", the first in decimal and the others in hex. It is
 * text, so that an operator can type it, and it is stored in the log, so it never changes.
 */
#ifndef DB_XA_XID_H
#define DB_XA_XID_H

#include "base/bytes.h"
#include "db/xa/standard.h"

struct xa_gid {
    char text[32 + 2 * XIDDATASIZE];
};

/* False for NULL, the null XID, and lengths out of range. An empty branch qualifier passes. */
bool xid_to_gid(const XID *xid, struct xa_gid *gid);

/* False if xid_to_gid() cannot have made it. */
bool xid_from_gid(redoubt_bytes gid, XID *xid);

#endif
