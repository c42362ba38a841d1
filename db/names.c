/* The public API: small things that need no database. */
#include <string.h>

#include "base/error.h"

const char *redoubt_version(void)
{
    return REDOUBT_RELEASE;
}

const char *redoubt_status_name(int status)
{
    static const char *const names[] = {
        [REDOUBT_OK] = "ok",
        [REDOUBT_NOT_FOUND] = "not found",
        [REDOUBT_CONFLICT] = "conflict",
        [REDOUBT_NO_TABLE] = "no such table",
        [REDOUBT_EXISTS] = "exists already",
        [REDOUBT_INVALID] = "invalid argument",
        [REDOUBT_LIMIT] = "limit exceeded",
        [REDOUBT_BUSY] = "in use",
        [REDOUBT_NO_DATABASE] = "not a database",
        [REDOUBT_NEWER_FORMAT] = "newer format",
        [REDOUBT_CORRUPT] = "damaged",
        [REDOUBT_IO] = "I/O error",
        [REDOUBT_FULL] = "disk full",
        [REDOUBT_NO_MEMORY] = "out of memory",
        [REDOUBT_CONSTRAINT] = "constraint failed",
        [REDOUBT_PENDING] = "not durable yet",
        [REDOUBT_HEURISTIC] = "decided by an operator",
    };
    return status >= 0 && (size_t)status < COUNT_OF(names) ? names[status] : "unknown status";
}

redoubt_bytes redoubt_string(const char *text)
{
    return (redoubt_bytes){text, text ? strlen(text) : 0};
}
