#include "txn/schemes/scheme.h"

const char *const concurrency_names[] = {"2pl", "to", "occ", "mvcc", NULL};
const char *const isolation_names[] = {"read-uncommitted", "read-committed", "repeatable-read",
                                       "snapshot",         "serializable",   NULL};

static const struct scheme *const schemes[] = {
    [CONCURRENCY_2PL] = &locking_scheme,
    [CONCURRENCY_TO] = &timestamp_scheme,
    [CONCURRENCY_OCC] = &optimistic_scheme,
    [CONCURRENCY_MVCC] = &multiversion_scheme,
};

int scheme_find(enum concurrency concurrency, unsigned isolation, const struct scheme **scheme,
                redoubt_error *error)
{
    if (concurrency >= COUNT_OF(schemes) || isolation < 1 || isolation > REDOUBT_SERIALIZABLE)
        return error_set(error, REDOUBT_INVALID, "unknown concurrency scheme or isolation level");
    *scheme = schemes[concurrency];
    if ((*scheme)->levels & 1u << isolation)
        return REDOUBT_OK;
    error_format(error, REDOUBT_INVALID, "the %s scheme has no %s level; it has", (*scheme)->name,
                 isolation_names[isolation - 1]);
    const char *separator = "";
    for (unsigned level = 1; level <= REDOUBT_SERIALIZABLE; level++)
        if ((*scheme)->levels & 1u << level) {
            error_append(error, "%s %s", separator, isolation_names[level - 1]);
            separator = ",";
        }
    return REDOUBT_INVALID;
}
