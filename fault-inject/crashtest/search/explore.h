/*
 * Chooses which crash states of a recording to check, within a budget: the telling ones at every
 * point, then all of them wherever they are few, then seeded samples. Each stage but the last stops
 * at a share of the budget, so that a long recording gets some of each.
 */
#ifndef FAULT_INJECT_CRASHTEST_SEARCH_EXPLORE_H
#define FAULT_INJECT_CRASHTEST_SEARCH_EXPLORE_H

#include "fault-inject/crashtest/crashtest.h"
#include "fault-inject/crashtest/search/trial.h"

struct attempt {
    struct trial trial;
    uint64_t hash;
};

struct exploration {
    const struct crashtest_options *options;
    struct recording *recording;
    struct checker *checker;
    uint64_t most_states, duration_ns;
    const char *activity;

    /* Results. */
    VECTOR(struct attempt) attempts; /* the states that no earlier exploration had checked */
    struct crashtest_coverage coverage;
    uint64_t own_ns;
};

/* When it returns, every attempt has its verdict, unless the checker has failed. */
void explore_states(struct exploration *job);
void exploration_free(struct exploration *exploration);

#endif
