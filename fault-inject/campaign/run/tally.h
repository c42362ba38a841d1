/* What some runs did and reached. Tallies add up to the same whatever the order or the grouping. */
#ifndef FAULT_INJECT_CAMPAIGN_RUN_TALLY_H
#define FAULT_INJECT_CAMPAIGN_RUN_TALLY_H

#include "fault-inject/sim/sim.h"

enum counter {
#define COUNTER(id, name) COUNT_##id,
#include "fault-inject/campaign/run/counters.def"
#undef COUNTER
    COUNTER_COUNT
};

/* Where a crash happened that came when a round had nothing left to do, or from a timer. */
#define SITE_ELSEWHERE SITE_COUNT

struct tally {
    uint64_t runs, violations, digest;
    uint64_t crashes; /* those that a full check, or a violation, came after */
    uint64_t counters[COUNTER_COUNT];
    uint64_t reached[SITE_COUNT];
    uint64_t crashed[SITE_COUNT + 1];
};

extern const char *const counter_names[COUNTER_COUNT];

const char *tally_site_name(unsigned site);
void tally_add(struct tally *sum, const struct tally *part);

#endif
