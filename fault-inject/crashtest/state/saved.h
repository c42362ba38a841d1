/*
 * The output directory of a crash test. docs/crashtest-results.md gives the fields.
 *
 *     result.json
 *     finding-N/state/         the crash state, as a plain directory
 *     finding-N/stdout         what the command had printed
 *     finding-N/finding.json   the finding, and all that `replay` needs to rebuild those two
 *     finding-N/finding.data   their bytes, if too many for the JSON
 */
#ifndef FAULT_INJECT_CRASHTEST_STATE_SAVED_H
#define FAULT_INJECT_CRASHTEST_STATE_SAVED_H

#include "base/text/json.h"
#include "fault-inject/crashtest/crashtest.h"
#include "fault-inject/crashtest/run/checker.h"

struct saved {
    const struct crashtest_options *options;
    char *path; /* NULL until it is open */
    int lock;
};

/* Removes what an earlier crash test wrote there, and refuses to replace anything else. */
int saved_open(struct saved *saved, redoubt_error *error);
void saved_close(struct saved *saved);

/* Opens the directory if need be. */
int saved_write_finding(struct saved *saved, size_t number, const struct evidence *evidence,
                        struct crashtest_finding *finding, redoubt_error *error);
/* Writes state/ and stdout into `out`. */
int saved_write_state(const struct evidence *evidence, const char *out, redoubt_error *error);
/* Does nothing if the directory was never opened. */
int saved_write_result(const struct saved *saved, const struct crashtest_result *result,
                       redoubt_error *error);
void saved_finding_free(struct crashtest_finding *finding);

/* result.c: the members that result.json and finding.json share. */
void saved_put_run(struct json *json, const char *kind, const struct crashtest_options *options);
void saved_put_finding(struct json *json, const struct crashtest_finding *finding);

/* pack.c: the members "tree", "stdout" and "data_hex" or "data_file". */
#define SAVED_DATA_NAME "finding.data"
int saved_pack(struct json *json, const struct evidence *evidence, const char *directory,
               redoubt_error *error);

#endif
