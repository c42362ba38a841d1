/* What a campaign, a shard of one, or several shards together came to. docs/campaign.md has the
 * JSON. */
#ifndef FAULT_INJECT_CAMPAIGN_DRIVER_RESULT_H
#define FAULT_INJECT_CAMPAIGN_DRIVER_RESULT_H

#include "fault-inject/campaign/plan/draw.h"
#include "fault-inject/campaign/run/run.h"

#define RESULT_NAME "result.json"
#define RESULT_MAX_FINDINGS 32
#define RESULT_MAX_SHARDS 100000

/* The first run that failed some check. */
struct finding {
    uint64_t run;
    struct violation violation;
    struct plan_size size;   /* after shrinking */
    char path[ENV_PATH_MAX]; /* of its replay file; empty if that could not be saved */
};

struct result {
    struct recipe recipe;
    uint64_t planned_runs;       /* of all shards together; 0 if time was the limit */
    uint32_t shard, shard_count; /* from 1; shard 0 is a merger */
    bool complete;               /* no planned run, and no shard, is missing */
    double seconds;
    struct tally tally;
    size_t finding_count;
    struct finding findings[RESULT_MAX_FINDINGS]; /* in order of run */
};

/* Keeps the earliest finding for each check. Returns where it went, or NULL. */
struct finding *result_add_finding(struct result *result, const struct finding *finding);

/* With `local`, a finding's file is named as seen from the directory that it lies in. */
void result_write(const struct result *result, struct json *json, bool local);

/* DIR/result.json. Saving refuses to replace a file that is not a result. */
int result_check_directory(const char *dir, redoubt_error *error);
int result_save(const struct result *result, const char *dir, redoubt_error *error);
int result_load(struct result *result, const char *dir, redoubt_error *error);

/* Adds a shard. Refuses one of another campaign; the caller sees to it that none comes twice. */
int result_merge(struct result *sum, const struct result *shard, redoubt_error *error);

/* Writes a file whole or not at all. */
int result_write_file(const char *path, void (*write)(struct json *, const void *),
                      const void *context, redoubt_error *error);

#endif
