/* Executes plans in a child process, so that the caller survives whatever the engine does. */
#ifndef FAULT_INJECT_CAMPAIGN_DRIVER_SANDBOX_H
#define FAULT_INJECT_CAMPAIGN_DRIVER_SANDBOX_H

#include "fault-inject/campaign/run/run.h"

/* It lies in shared memory. */
struct sandbox {
    /* Of the last plan that was executed. */
    struct violation violation;
    uint32_t variation;
    redoubt_error trouble;
    struct story story; /* by sandbox_tell() only */
};

int sandbox_new(struct sandbox **sandbox, redoubt_error *error);
void sandbox_free(struct sandbox *sandbox);

/* Executes the plan once, and keeps its story. `scratch` as for runner_open(). */
int sandbox_tell(struct sandbox *sandbox, const struct plan *plan, const char *scratch,
                 redoubt_error *error);

/*
 * Executes variations 0 to count - 1 of a simulated plan until one fails `check`. REDOUBT_NOT_FOUND
 * if none does. `vary` must depend only on its arguments.
 */
typedef void plan_varier(struct plan *plan, uint32_t variation);
int sandbox_search(struct sandbox *sandbox, const struct plan *plan, plan_varier *vary,
                   uint32_t count, const char *check, redoubt_error *error);

#endif
