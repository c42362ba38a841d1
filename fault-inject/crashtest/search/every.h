/*
 * Counts through every state of one crash point, like an odometer with a wheel per operation. A
 * wheel is skipped when the losses before it have already decided its operation.
 */
#ifndef FAULT_INJECT_CRASHTEST_SEARCH_EVERY_H
#define FAULT_INJECT_CRASHTEST_SEARCH_EVERY_H

#include "fault-inject/crashtest/search/trial.h"

#define EVERY_STEPS_MAX 64

struct every {
    struct trial trial;
    struct loss losses[EVERY_STEPS_MAX];
    uint64_t wheels[EVERY_STEPS_MAX];
};

/* Starts at "all kept". */
void every_start(struct every *every, size_t point, enum disk_model model);
/* `plan` is that of the state which every->trial has just given. False after the last one. */
bool every_next(struct every *every, const struct disk_plan *plan);

/*
 * Whether the count ends within `most` trials. Finding out can take *work, which starts at 0; once
 * that has grown large, only a very short count is waited for.
 */
bool every_is_few(struct recording *recording, size_t point, enum disk_model model, uint64_t most,
                  uint64_t *work);

#endif
