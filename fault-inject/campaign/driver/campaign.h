/*
 * A campaign: runs 0, 1, 2 and so on of a recipe, shared out among worker processes.
 *
 * 1. Runs are taken in order and each is finished, so whatever stops a campaign, it has done the
 *    first N runs, and its digest is that of `--runs N`.
 * 2. Run r belongs to shard r mod N + 1.
 */
#ifndef FAULT_INJECT_CAMPAIGN_DRIVER_CAMPAIGN_H
#define FAULT_INJECT_CAMPAIGN_DRIVER_CAMPAIGN_H

#include <signal.h>

#include "fault-inject/campaign/driver/result.h"

#define CAMPAIGN_MAX_JOBS 1024

struct campaign_options {
    struct recipe recipe;
    uint64_t runs;        /* 0: no limit */
    uint64_t duration_ns; /* likewise */
    uint32_t jobs, shard, shard_count;
    bool stop_at_first;
    uint64_t shrink_ns;    /* for all findings together */
    const char *out;       /* where findings go; created when there is one */
    const char *histories; /* optional: an existing directory for the runs' histories */
    const char *scratch;   /* where kill mode makes its directory; NULL: $TMPDIR */

    /* Set by a signal handler: ends the runs. It is cleared then, and next ends the shrinking. */
    volatile sig_atomic_t *interrupted;
    /* Optional. `shrinking` is NULL while runs go on. */
    void (*progress)(const struct tally *tally, double seconds, const struct finding *shrinking);
};

/* On failure, *result still holds what was done. */
int campaign_run(const struct campaign_options *options, struct result *result,
                 redoubt_error *error);

/* Makes a directory and its parents. */
int campaign_make_directory(const char *path, redoubt_error *error);

#endif
