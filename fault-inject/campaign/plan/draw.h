/* Drawing plans at random. Sizes are tiny, so that steals, splits and recycling never stop. */
#ifndef FAULT_INJECT_CAMPAIGN_PLAN_DRAW_H
#define FAULT_INJECT_CAMPAIGN_PLAN_DRAW_H

#include "fault-inject/campaign/plan/plan.h"

/* What the user chose. With the number of a run, it fixes that run. */
struct recipe {
    uint64_t seed;
    enum plan_mode mode;
    enum disk_model model;
    const struct workload *workload; /* NULL: each gets its share */
    bool sync, exhaustive;
    bool media; /* every run has media recovery; otherwise some do, unless a workload is named */
};

/* A plan in the making. Each run has a character of its own, so that extremes come up. */
struct draw {
    const struct recipe *recipe;
    struct plan *plan;
    struct rng rng;
    uint32_t tables, keys; /* how many the run uses */
    uint32_t value_size;   /* the typical one */
    uint64_t traits;       /* random bits, for a workload to turn its features on and off by */
    bool errors, prepares;
};

void plan_draw(struct plan *plan, const struct recipe *recipe, uint64_t run);

/* For workloads that lay out their own rounds. */
void draw_round_knobs(struct draw *draw, struct round *round);
void draw_txns(struct draw *draw, struct round *round);
void draw_faults(struct draw *draw, struct round *round);

/* In [low, high], with every magnitude about as likely as any other. */
uint32_t draw_skewed(struct rng *rng, uint32_t low, uint32_t high);
uint32_t draw_value_size(struct draw *draw);

static inline uint32_t draw_below(struct draw *draw, uint32_t bound)
{
    return (uint32_t)rng_below(&draw->rng, bound);
}

static inline bool draw_percent(struct draw *draw, uint32_t percent)
{
    return draw_below(draw, 100) < percent;
}

#define DRAW_FROM(draw, ...)                                                                       \
    ((const uint32_t[]){__VA_ARGS__})[draw_below(draw, COUNT_OF(((const uint32_t[]){__VA_ARGS__})))]

#endif
