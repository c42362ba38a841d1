#include "db/xa/xid.h"

#include <stdio.h>
#include <stdlib.h>

static const char digits[] = "0123456789abcdef";

static char *write_part(char *to, const char *data, long size)
{
    *to++ = ':';
    for (long i = 0; i < size; i++) {
        *to++ = digits[(uint8_t)data[i] >> 4];
        *to++ = digits[(uint8_t)data[i] & 15];
    }
    *to = '\0';
    return to;
}

bool xid_to_gid(const XID *xid, struct xa_gid *gid)
{
    if (!xid || xid->formatID == -1 || xid->gtrid_length < 1 || xid->gtrid_length > MAXGTRIDSIZE ||
        xid->bqual_length < 0 || xid->bqual_length > MAXBQUALSIZE)
        return false;
    char *to = gid->text + snprintf(gid->text, sizeof gid->text, "xa:%ld", xid->formatID);
    to = write_part(to, xid->data, xid->gtrid_length);
    write_part(to, xid->data + xid->gtrid_length, xid->bqual_length);
    return true;
}

static long read_part(char **at, char *data)
{
    long size = 0;
    *at += **at == ':';
    for (; size < MAXGTRIDSIZE && strspn(*at, digits) >= 2; *at += 2)
        data[size++] =
            (char)((strchr(digits, (*at)[0]) - digits) << 4 | (strchr(digits, (*at)[1]) - digits));
    return size;
}

/* It reads leniently, and then demands that writing gives the same bytes. */
bool xid_from_gid(redoubt_bytes gid, XID *xid)
{
    struct xa_gid copy = {{0}};
    if (gid.size >= sizeof copy.text)
        return false;
    memcpy(copy.text, gid.data, gid.size);
    char *at;
    *xid = (XID){.formatID = strtol(copy.text + strlen("xa:"), &at, 10)};
    xid->gtrid_length = read_part(&at, xid->data);
    xid->bqual_length = read_part(&at, xid->data + xid->gtrid_length);
    return xid_to_gid(xid, &copy) && bytes_equal(gid, redoubt_string(copy.text));
}
