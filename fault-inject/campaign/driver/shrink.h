/* Reduces a failing plan to the fewest transactions, operations and faults that still fail. */
#ifndef FAULT_INJECT_CAMPAIGN_DRIVER_SHRINK_H
#define FAULT_INJECT_CAMPAIGN_DRIVER_SHRINK_H

#include <signal.h>

#include "fault-inject/campaign/driver/sandbox.h"

/*
 * The plan keeps failing `check` throughout. Shrinking ends when nothing more helps, after
 * `patience_ns`, or when *stop is set.
 */
int shrink_plan(struct plan *plan, const char *check, struct sandbox *sandbox, uint64_t patience_ns,
                const volatile sig_atomic_t *stop, redoubt_error *error);

/* A plan_varier: other seeds, and faults a little earlier or later. Variation 0 is the plan. */
void shrink_vary(struct plan *plan, uint32_t variation);

#endif
