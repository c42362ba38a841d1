/* A trial is the recipe for one crash state of a recording; a state is what it gives. */
#ifndef FAULT_INJECT_CRASHTEST_SEARCH_TRIAL_H
#define FAULT_INJECT_CRASHTEST_SEARCH_TRIAL_H

#include "fault-inject/crashtest/record/recording.h"
#include "fault-inject/crashtest/run/checker.h"

struct loss {
    size_t event;
    struct disk_fate fate;
};

struct trial {
    size_t point;
    enum disk_model model;
    enum {
        TRIAL_LISTED, /* `losses`, in order of event; those that are certain by then are ignored */
        TRIAL_ALL_LOST,
        TRIAL_SAMPLED, /* from `seed` */
    } kind;
    uint64_t seed;
    struct loss *losses;
    size_t count;
};

struct state {
    struct disk *disk;
    struct disk_plan plan;
};

/* False for a point inside the write-back of a mapping, whose order is not the program's. */
bool trial_point_exists(const struct recording *recording, size_t point, enum disk_model model);
/* Before this point, a run with a failed call is the same as the run without. */
size_t trial_first_point(const struct recording *recording);

struct disk_plan trial_plan(struct recording *recording, size_t point, enum disk_model model);
struct trial trial_copy(const struct trial *trial); /* the caller frees its `losses` */

struct state state_build(struct recording *recording, const struct trial *trial);
struct evidence state_evidence(const struct recording *recording, const struct state *state,
                               size_t point);
void state_free(struct state *state);

/* Blind to digits, so that 000012.log and 000013.log count as one file. */
uint64_t trial_hash_path(uint64_t seed, const char *path, size_t size);

#endif
