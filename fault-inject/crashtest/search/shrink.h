/*
 * Turns a failing trial into the plainest one that still fails: the fewest and latest losses, the
 * simplest fates, the earliest crash after them, and the mildest model.
 */
#ifndef FAULT_INJECT_CRASHTEST_SEARCH_SHRINK_H
#define FAULT_INJECT_CRASHTEST_SEARCH_SHRINK_H

#include "fault-inject/crashtest/search/trial.h"

struct shrinker {
    struct recording *recording;
    struct checker *checker;
    uint64_t deadline_ns;
    bool cut_short; /* by the deadline, during the last shrink_trial() */
};

/* The result lists its losses, which the caller frees. */
struct trial shrink_trial(struct shrinker *shrinker, const struct trial *failing);

#endif
