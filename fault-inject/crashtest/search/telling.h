/* The states most likely to show a fault, and the points most likely to have them. */
#ifndef FAULT_INJECT_CRASHTEST_SEARCH_TELLING_H
#define FAULT_INJECT_CRASHTEST_SEARCH_TELLING_H

#include "fault-inject/crashtest/search/trial.h"

enum tier {
    TIER_EXTREMES, /* all kept, all lost */
    TIER_SINGLES,  /* each loss alone */
    TIER_TEARS,    /* each write alone, torn in a few ways */
    TIERS,
};

/* How many candidates a tier has, given what is uncertain. */
size_t telling_count(enum tier tier, const struct disk_plan *plan);

/* Completes a trial that has its point, model and room for one loss. False if it makes no sense. */
bool telling_trial(enum tier tier, const struct disk_plan *plan, size_t index, struct trial *trial);

/*
 * Every crash point: the last one, then one from each pattern of events, then a second from each,
 * and so on. A budget that ends early has then seen what happens rarely. The caller frees it.
 */
size_t *telling_points(const struct recording *recording, uint64_t seed, size_t *count);

#endif
