/*
 * Every fault, one at a time, in one small workload: a power cut and a kill at each step, each
 * followed by a power cut at each step of the restart; then each I/O call and each allocation
 * failing, in the workload and in the restart after it.
 */
#ifndef FAULT_INJECT_CAMPAIGN_DRIVER_EXHAUSTIVE_H
#define FAULT_INJECT_CAMPAIGN_DRIVER_EXHAUSTIVE_H

#include "fault-inject/campaign/run/run.h"

/* Which faults to add to a drawn plan. Zeros add none. */
struct variant {
    struct {
        bool wanted;
        enum fault_kind kind;
        uint32_t skip;
    } faults[2]; /* in the workload, and in the restart */
    enum disk_bias bias;
};

void variant_apply(struct plan *plan, const struct variant *variant);

/* Executes one variant. Returns its run, or NULL to stop. */
typedef const struct run *variant_executor(void *context, const struct variant *variant);

/* False if it was stopped. */
bool exhaustive_walk(variant_executor *execute, void *context);

#endif
