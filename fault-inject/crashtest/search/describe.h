/* Puts events and failures into words. Every text is safe for a terminal; the caller frees it. */
#ifndef FAULT_INJECT_CRASHTEST_SEARCH_DESCRIBE_H
#define FAULT_INJECT_CRASHTEST_SEARCH_DESCRIBE_H

#include "fault-inject/crashtest/crashtest.h"
#include "fault-inject/crashtest/search/trial.h"

/* Fills in the summary, the fix and the operations, for a trial that has been shrunk. */
void describe_finding(struct recording *recording, const struct trial *trial,
                      struct crashtest_finding *finding);

/* "the sync of log was made to fail: Input/output error" */
char *describe_fault(const struct recording *recording);
/* "a first crash after the write to log, with 2 operations lost or torn" */
char *describe_crash(const struct recording *recording, const struct state *state, size_t point);

/* The length of the part of a path that names its directory. */
size_t describe_directory_size(const char *path);

#endif
