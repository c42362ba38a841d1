/*
 * Crash tests of other programs: record a run, build the states that a crash could leave, run the
 * user's check on each, and explain what failed. docs/crashtest.md is the manual.
 *
 *     run/     the user's commands, and the temporary directory
 *     record/  the FUSE server and what it records
 *     state/   crash states as directories and as finding files
 *     search/  which states to check; shrinking and grouping the failures
 */
#ifndef FAULT_INJECT_CRASHTEST_CRASHTEST_H
#define FAULT_INJECT_CRASHTEST_CRASHTEST_H

#include "base/text/json.h"
#include "fault-inject/crashtest/record/recorder.h"

#define CRASHTEST_FORMAT 1
#define CRASHTEST_FINDING_KIND "crashtest-finding"
#define CRASHTEST_OUT "redoubt-crashtest"
#define CRASHTEST_JOBS_MAX 256

struct crashtest_options {
    char *const *command;
    const char *setup, *from; /* may be NULL */
    const char *check;
    const char *out; /* NULL: CRASHTEST_OUT, made only if there are findings */
    enum disk_model model;
    bool faults[FAILING_KINDS];
    bool recrash, allow_failure;
    uint64_t seed, jobs;
    uint64_t states, duration_ns; /* the budget, which `faults` and `recrash` each get anew */
    uint64_t check_limit_ns;      /* 0: chosen from the check's first run */
    uint64_t run_limit_ns;        /* 0: none */
    const volatile sig_atomic_t *stop;
    void (*progress)(const char *activity, uint64_t states, uint64_t violations); /* may be NULL */
};

struct crashtest_operation {
    size_t index;
    const char *kind;
    const char *fate; /* kept, lost or torn; done for a sync or output; failed if made to fail */
    char *path, *text;
    struct process process;
};

struct crashtest_finding {
    char *summary;
    char *fix;           /* NULL if no sync would rule it out */
    char *context;       /* the call that was made to fail, or the first of two crashes; or NULL */
    VECTOR(char *) also; /* the summaries of causes that were folded into this one */
    enum disk_model model;
    size_t point, points;
    uint64_t states;
    VECTOR(struct crashtest_operation) operations; /* those around the failure */
    struct ending check;
    bool reproduced; /* the check failed again when it ran alone */
    bool minimal;    /* shrinking finished within its budget */
    char *directory; /* holds state/, stdout and finding.json */
    char *replay;    /* a shell command */
};

struct crashtest_coverage {
    uint64_t points, points_visited, points_exhausted;
    bool single_losses, tears; /* all of them were tried */
    uint64_t sampled, duplicates;
    const char *stopped_by; /* "states", "time", "timeouts", or NULL */
};

struct crashtest_reruns {
    uint64_t possible, made, states;
};

enum crashtest_verdict {
    CRASHTEST_PASS,
    CRASHTEST_FAIL,
    CRASHTEST_UNDECIDED,
};

struct crashtest_result {
    enum crashtest_verdict verdict;
    uint64_t states, violations;
    uint64_t unexplained; /* violations that there was no time to trace to a finding */
    uint64_t operations, syncs, bytes_written;
    struct crashtest_coverage coverage; /* of the run without faults */
    struct crashtest_reruns faults, recrashes;
    uint64_t duration_ns;
    uint64_t checks, check_ns, own_ns; /* own: choosing, building and writing the states */
    struct ending command;
    VECTOR(char *) warnings;
    VECTOR(struct crashtest_finding) findings;
};

/* A broken setup, command or check is REDOUBT_INVALID. Free the result in any case. */
int crashtest_run(const struct crashtest_options *options, struct crashtest_result *result,
                  redoubt_error *error);
void crashtest_result_free(struct crashtest_result *result);
void crashtest_put_ending(struct json *json, const char *name, const struct ending *ending);
void crashtest_write_json(FILE *out, const struct crashtest_options *options,
                          const struct crashtest_result *result);

struct json_t;
struct crashtest_replay {
    const char *path;
    const struct json_t *finding; /* what the file holds */
    const char *out;              /* absent or empty; NULL: a new name in the current directory */
    const char *check;            /* a command to run on a scratch copy, or NULL */
    bool runs_saved_check;        /* if `check` is NULL */
    uint64_t check_limit_ns;

    /* Results. */
    char *directory; /* holds state/ and stdout */
    char *summary, *model, *saved_check;
    bool checked;
    struct ending ending;
};

/* Rebuilds the state of a finding file. Whatever the file says, nothing is written outside `out`.
 */
int crashtest_replay(struct crashtest_replay *replay, redoubt_error *error);
void crashtest_replay_free(struct crashtest_replay *replay);

#endif
