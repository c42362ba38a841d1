/*
 * Runs the user's check on crash states, several at a time, and remembers each verdict.
 *
 * 1. Each job has a directory and a keeper of its own.
 * 2. A failure of our own, or an interrupt, sticks in `status`; after it no more checks start.
 */
#ifndef FAULT_INJECT_CRASHTEST_RUN_CHECKER_H
#define FAULT_INJECT_CRASHTEST_RUN_CHECKER_H

#include "base/map.h"
#include "fault-inject/crashtest/run/keeper.h"
#include "fault-inject/crashtest/state/tree.h"

/* All that a check can see. */
struct evidence {
    struct tree tree;
    const struct content *output;
    uint64_t printed;
    uint64_t hash;
};

enum verdict {
    VERDICT_UNKNOWN,
    VERDICT_RUNNING,
    VERDICT_PASSED,
    VERDICT_FAILED,
};

struct checker {
    const struct scratch *scratch;
    VECTOR(struct check_job *) jobs;
    struct map verdicts; /* hash -> enum verdict */
    uint64_t limit_ns;
    uint64_t checks, failures, timeouts;
    uint64_t check_ns, waited_ns;
    int status;
    redoubt_error *error;
};

/* Call it early: the keepers are forked here, and a small process forks faster. */
int checker_open(struct checker *checker, const struct scratch *scratch, const char *command,
                 size_t jobs, redoubt_error *error);
void checker_close(struct checker *checker);

enum verdict checker_verdict(const struct checker *checker, uint64_t hash);
/* Waits for a free job, and starts the check there. */
void checker_submit(struct checker *checker, const struct evidence *evidence);
void checker_drain(struct checker *checker);
/* Runs the check with no other beside it. True if it passed. An earlier verdict stands. */
bool checker_run_alone(struct checker *checker, const struct evidence *evidence,
                       struct ending *ending);
/* Must be called before the scratch data file is rewound. */
void checker_forget_trees(struct checker *checker);

#endif
