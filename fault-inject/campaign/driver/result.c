#include "fault-inject/campaign/driver/result.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fault-inject/campaign/plan/fields.h"
#include "fault-inject/campaign/workloads/workload.h"

#define MAX_COUNT (INT64_MAX / RESULT_MAX_SHARDS)

struct finding *result_add_finding(struct result *result, const struct finding *finding)
{
    struct finding *all = result->findings;
    size_t at = 0;
    while (at < result->finding_count && strcmp(all[at].violation.check, finding->violation.check))
        at++;
    if (at == RESULT_MAX_FINDINGS || (at < result->finding_count && all[at].run <= finding->run))
        return NULL;
    result->finding_count += at == result->finding_count;
    for (; at > 0 && all[at - 1].run > finding->run; at--)
        all[at] = all[at - 1];
    all[at] = *finding;
    return &all[at];
}

static void write_coverage(const struct tally *tally, struct json *json)
{
    json_begin_object(json, "coverage");
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        json_put_uint(json, counter_names[i], tally->counters[i]);
    json_begin_object(json, "reached");
    for (unsigned site = 0; site < SITE_COUNT; site++)
        json_put_uint(json, tally_site_name(site), tally->reached[site]);
    json_end_object(json);
    json_begin_object(json, "crashed_at");
    for (unsigned site = 0; site <= SITE_ELSEWHERE; site++)
        json_put_uint(json, tally_site_name(site), tally->crashed[site]);
    json_end_object(json);
    json_begin_array(json, "never_reached");
    for (unsigned site = 0; site < FAILPOINT_COUNT; site++)
        if (!tally->reached[site])
            json_put_text(json, NULL, tally_site_name(site));
    json_end_array(json);
    json_end_object(json);
}

static void write_finding(const struct finding *finding, struct json *json, bool local)
{
    const char *slash = local ? strrchr(finding->path, '/') : NULL;
    json_begin_object(json, NULL);
    json_put_uint(json, "run", finding->run);
    json_put_text(json, "check", finding->violation.check);
    json_put_text(json, "message", finding->violation.message);
    json_put_uint(json, "txn", finding->violation.txn);
    json_put_text(json, "file", slash ? slash + 1 : finding->path);
    json_put_uint(json, "rounds", finding->size.rounds);
    json_put_uint(json, "transactions", finding->size.txns);
    json_put_uint(json, "operations", finding->size.ops);
    json_put_uint(json, "faults", finding->size.faults);
    json_end_object(json);
}

void result_write(const struct result *result, struct json *json, bool local)
{
    const struct recipe *recipe = &result->recipe;
    char digest[17];
    snprintf(digest, sizeof digest, "%016" PRIx64, result->tally.digest);
    json_begin_object(json, NULL);
    json_put_text(json, "kind", "campaign");
    json_put_uint(json, "format", 1);
    json_put_uint(json, "seed", recipe->seed);
    json_put_text(json, "mode", plan_mode_names[recipe->mode]);
    json_put_text(json, "model", disk_model_names[recipe->model]);
    json_put_text(json, "workload", recipe->workload ? recipe->workload->name : "all");
    json_put_bool(json, "media", recipe->media);
    json_put_bool(json, "sync", recipe->sync);
    json_put_bool(json, "exhaustive", recipe->exhaustive);
    json_put_uint(json, "planned_runs", result->planned_runs);
    json_put_uint(json, "shard", result->shard);
    json_put_uint(json, "shards", result->shard_count);
    json_put_bool(json, "complete", result->complete);
    json_put_uint(json, "runs", result->tally.runs);
    json_put_uint(json, "crashes", result->tally.crashes);
    json_put_uint(json, "violations", result->tally.violations);
    json_put_real(json, "seconds", result->seconds);
    json_put_text(json, "digest", digest);
    write_coverage(&result->tally, json);
    json_begin_array(json, "findings");
    for (size_t i = 0; i < result->finding_count; i++)
        write_finding(&result->findings[i], json, local);
    json_end_array(json);
    json_end_object(json);
}

int result_write_file(const char *path, void (*write)(struct json *, const void *),
                      const void *context, redoubt_error *error)
{
    char temporary[ENV_PATH_MAX + 32];
    snprintf(temporary, sizeof temporary, "%s.%d.tmp", path, getpid());
    FILE *out = fopen(temporary, "wxe");
    if (!out)
        return error_system(error, errno, "cannot create %s", path);
    write(&(struct json){.out = out}, context);
    bool written = fflush(out) == 0 && !ferror(out) && fsync(fileno(out)) == 0;
    int number = errno;
    fclose(out);
    if (written && rename(temporary, path) == 0)
        return REDOUBT_OK;
    number = written ? errno : number;
    unlink(temporary);
    return error_system(error, number, "cannot write %s", path);
}

int result_check_directory(const char *dir, redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    struct stat status;
    TRY(env_join_path(path, dir, RESULT_NAME, error));
    if (lstat(path, &status) != 0)
        return REDOUBT_OK;
    json_t *object = NULL;
    bool ours = S_ISREG(status.st_mode) && fields_load(path, &object, NULL) == REDOUBT_OK &&
                fields_check_kind(object, "campaign", NULL) == REDOUBT_OK;
    json_decref(object);
    return ours ? REDOUBT_OK
                : error_set(error, REDOUBT_EXISTS,
                            "%s is not the result of a campaign, and would be overwritten. Choose "
                            "another --out.",
                            path);
}

static void write_local(struct json *json, const void *result)
{
    result_write(result, json, true);
}

int result_save(const struct result *result, const char *dir, redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    TRY(result_check_directory(dir, error));
    TRY(env_join_path(path, dir, RESULT_NAME, error));
    return result_write_file(path, write_local, result, error);
}

static int read_recipe(struct recipe *recipe, const json_t *object, redoubt_error *error)
{
    int mode = MODE_SIM, model = DISK_HOSTILE, workload = -1;
    const char *name = "all";
    TRY(field_u64(object, "seed", 0, INT64_MAX, &recipe->seed, error));
    TRY(field_choice(object, "mode", plan_mode_names, &mode, error));
    TRY(field_choice(object, "model", disk_model_names, &model, error));
    TRY(field_text(object, "workload", &name, error));
    if (strcmp(name, "all") != 0)
        TRY(field_choice(object, "workload", workload_names, &workload, error));
    recipe->mode = (enum plan_mode)mode;
    recipe->model = (enum disk_model)model;
    recipe->workload = workload < 0 ? NULL : workloads[workload];
    TRY(field_bool(object, "media", &recipe->media, error));
    TRY(field_bool(object, "sync", &recipe->sync, error));
    return field_bool(object, "exhaustive", &recipe->exhaustive, error);
}

static int read_tally(struct tally *tally, const json_t *object, redoubt_error *error)
{
    const char *digest = "";
    const json_t *coverage, *reached, *crashed;
    TRY(field_u64(object, "runs", 0, MAX_COUNT, &tally->runs, error));
    TRY(field_u64(object, "crashes", 0, MAX_COUNT, &tally->crashes, error));
    TRY(field_u64(object, "violations", 0, MAX_COUNT, &tally->violations, error));
    TRY(field_text(object, "digest", &digest, error));
    if (strlen(digest) != 16 || strspn(digest, "0123456789abcdef") != 16)
        return error_set(error, REDOUBT_INVALID, "\"digest\" must be 16 hexadecimal digits");
    tally->digest = strtoull(digest, NULL, 16);
    TRY(field_object(object, "coverage", &coverage, error));
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        TRY(field_u64(coverage, counter_names[i], 0, MAX_COUNT, &tally->counters[i], error));
    TRY(field_object(coverage, "reached", &reached, error));
    TRY(field_object(coverage, "crashed_at", &crashed, error));
    for (unsigned site = 0; site < SITE_COUNT; site++)
        TRY(field_u64(reached, tally_site_name(site), 0, MAX_COUNT, &tally->reached[site], error));
    for (unsigned site = 0; site <= SITE_ELSEWHERE; site++)
        TRY(field_u64(crashed, tally_site_name(site), 0, MAX_COUNT, &tally->crashed[site], error));
    return REDOUBT_OK;
}

static int read_size(const json_t *object, const char *name, size_t *size, redoubt_error *error)
{
    uint32_t value = 0;
    TRY(field_u32(object, name, 0, UINT32_MAX, &value, error));
    *size = value;
    return REDOUBT_OK;
}

static int read_finding(struct result *result, const json_t *object, const char *dir,
                        redoubt_error *error)
{
    struct finding finding = {0};
    const char *check = "", *message = "", *file = "";
    TRY(field_u64(object, "run", 0, INT64_MAX, &finding.run, error));
    TRY(field_text(object, "check", &check, error));
    TRY(field_text(object, "message", &message, error));
    TRY(field_u32(object, "txn", 0, UINT32_MAX, &finding.violation.txn, error));
    TRY(field_text(object, "file", &file, error));
    TRY(read_size(object, "rounds", &finding.size.rounds, error));
    TRY(read_size(object, "transactions", &finding.size.txns, error));
    TRY(read_size(object, "operations", &finding.size.ops, error));
    TRY(read_size(object, "faults", &finding.size.faults, error));
    if (strchr(file, '/'))
        return error_set(error, REDOUBT_INVALID, "a finding's \"file\" must lie beside the result");
    if (file[0])
        TRY(env_join_path(finding.path, dir, file, error));
    snprintf(finding.violation.check, sizeof finding.violation.check, "%s", check);
    snprintf(finding.violation.message, sizeof finding.violation.message, "%s", message);
    (void)result_add_finding(result, &finding);
    return REDOUBT_OK;
}

static int read_result(struct result *result, const json_t *object, const char *dir,
                       redoubt_error *error)
{
    static const char *const needed[] = {"seed",    "shard",      "shards",  "runs",
                                         "crashes", "violations", "seconds", "complete"};
    const json_t *findings, *seconds = json_object_get(object, "seconds");
    TRY(fields_check_kind(object, "campaign", error));
    for (size_t i = 0; i < COUNT_OF(needed); i++)
        if (!json_object_get(object, needed[i]))
            return error_set(error, REDOUBT_INVALID, "\"%s\" is missing", needed[i]);
    TRY(read_recipe(&result->recipe, object, error));
    TRY(field_u64(object, "planned_runs", 0, INT64_MAX, &result->planned_runs, error));
    TRY(field_u32(object, "shards", 1, RESULT_MAX_SHARDS, &result->shard_count, error));
    TRY(field_u32(object, "shard", 1, result->shard_count, &result->shard, error));
    TRY(field_bool(object, "complete", &result->complete, error));
    result->seconds = json_number_value(seconds);
    if (!json_is_number(seconds) || result->seconds < 0 || result->seconds > 1e10)
        return error_set(error, REDOUBT_INVALID, "\"seconds\" must be a number of seconds");
    TRY(read_tally(&result->tally, object, error));
    TRY(field_objects(object, "findings", RESULT_MAX_FINDINGS, &findings, error));
    for (size_t i = 0; i < json_array_size(findings); i++)
        TRY(read_finding(result, json_array_get(findings, i), dir, error));
    if (result->finding_count > result->tally.violations)
        return error_set(error, REDOUBT_INVALID, "it has more findings than violations");
    return REDOUBT_OK;
}

int result_load(struct result *result, const char *dir, redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    json_t *object;
    TRY(env_join_path(path, dir, RESULT_NAME, error));
    TRY(fields_load(path, &object, error));
    memset(result, 0, sizeof *result);
    int status = read_result(result, object, dir, error);
    json_decref(object);
    if (status != REDOUBT_OK)
        error_prefix(error, "%s", path);
    return status;
}

static const char *difference(const struct result *a, const struct result *b)
{
    return a->recipe.seed != b->recipe.seed               ? "--seed"
           : a->recipe.mode != b->recipe.mode             ? "--mode"
           : a->recipe.model != b->recipe.model           ? "--model"
           : a->recipe.workload != b->recipe.workload     ? "--workload"
           : a->recipe.media != b->recipe.media           ? "--media"
           : a->recipe.sync != b->recipe.sync             ? "--sync"
           : a->recipe.exhaustive != b->recipe.exhaustive ? "--exhaustive"
           : a->planned_runs != b->planned_runs           ? "--runs"
           : a->shard_count != b->shard_count             ? "number of shards"
                                                          : NULL;
}

int result_merge(struct result *sum, const struct result *shard, redoubt_error *error)
{
    const char *option = difference(sum, shard);
    if (option)
        return error_set(error, REDOUBT_INVALID, "it belongs to another campaign: its %s differs",
                         option);
    sum->shard = 0;
    sum->complete &= shard->complete;
    sum->seconds = MAX(sum->seconds, shard->seconds);
    tally_add(&sum->tally, &shard->tally);
    for (size_t i = 0; i < shard->finding_count; i++)
        (void)result_add_finding(sum, &shard->findings[i]);
    return REDOUBT_OK;
}
