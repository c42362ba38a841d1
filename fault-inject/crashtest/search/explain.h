/*
 * From failing states to findings.
 *
 * 1. A cause is a file whose data lacks a sync, a directory that lacks one, a file whose update is
 *    not atomic, or a failed call that was not handled. Numbers in names do not count.
 * 2. A failure is shrunk unless one of its losses is a known cause already.
 * 3. Causes are folded into one finding when each is the other's witness (a journal and its
 *    database), or when many have one shape (the same mistake on many files).
 */
#ifndef FAULT_INJECT_CRASHTEST_SEARCH_EXPLAIN_H
#define FAULT_INJECT_CRASHTEST_SEARCH_EXPLAIN_H

#include "fault-inject/crashtest/search/explore.h"
#include "fault-inject/crashtest/state/saved.h"

struct explainer {
    struct crashtest_result *result;
    struct saved saved;
    struct map causes;    /* cause -> the index of its finding */
    uint64_t patience_ns; /* the time that is left for shrinking */
};

/*
 * Adds an exploration's failures to the result, and saves each new finding. `context` says how the
 * recording came about, and is NULL for the plain run.
 */
int explain_failures(struct explainer *explainer, const struct exploration *exploration,
                     const char *context, redoubt_error *error);

#endif
