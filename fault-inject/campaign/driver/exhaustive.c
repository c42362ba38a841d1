#include "fault-inject/campaign/driver/exhaustive.h"

void variant_apply(struct plan *plan, const struct variant *variant)
{
    if (!variant->faults[0].wanted && !variant->faults[1].wanted)
        return;
    struct round *work = &plan->rounds.items[0];
    work->knobs[ROUND_CHECK] = CHECK_NONE;
    work->knobs[ROUND_DISK_BIAS] = variant->bias;
    work->knobs[ROUND_ENDING] = variant->faults[0].wanted ? ENDING_CLOSE : ENDING_POWER_CUT;
    if (variant->faults[1].wanted) {
        /* Without instant restart, the open holds all three passes. */
        struct round *restart = plan_add_round(plan);
        restart->seed = variant->faults[0].skip;
        restart->knobs[ROUND_CHECK] = CHECK_NONE;
        restart->knobs[ROUND_DISK_BIAS] = DISK_ANY_BIAS;
    }
    for (size_t i = 0; i < COUNT_OF(variant->faults); i++)
        if (variant->faults[i].wanted)
            plan_add_fault(&plan->rounds.items[i],
                           (struct fault){variant->faults[i].kind, AFTER_START, ANY_SITE,
                                          variant->faults[i].skip});
}

struct walker {
    variant_executor *execute;
    void *context;
    bool stopped;
};

/* Whether the fault of that round found a step to strike at. */
static bool strikes(struct walker *walker, const struct variant *variant, size_t round)
{
    const struct run *run = walker->stopped ? NULL : walker->execute(walker->context, variant);
    walker->stopped = !run;
    return run && run->struck[round];
}

static void walk_round(struct walker *walker, struct variant variant, size_t round,
                       enum fault_kind kind)
{
    variant.faults[round].wanted = true;
    variant.faults[round].kind = kind;
    while (strikes(walker, &variant, round))
        variant.faults[round].skip++;
}

bool exhaustive_walk(variant_executor *execute, void *context)
{
    struct walker walker = {execute, context};
    for (enum disk_bias bias = 0; bias < DISK_ANY_BIAS; bias++)
        walk_round(&walker, (struct variant){.bias = bias}, 0, FAULT_POWER_CUT);
    for (enum fault_kind kind = FAULT_EIO; kind <= FAULT_NO_MEMORY; kind++)
        for (size_t round = 0; round < 2; round++)
            walk_round(&walker, (struct variant){.bias = DISK_SCATTERED}, round, kind);
    for (enum fault_kind kind = FAULT_POWER_CUT; kind <= FAULT_KILL; kind++)
        for (struct variant first = {{{true, kind}}, DISK_ANY_BIAS}; strikes(&walker, &first, 0);
             first.faults[0].skip++)
            walk_round(&walker, first, 1, FAULT_POWER_CUT);
    return !walker.stopped;
}
