/* The public API: media recovery. */
#include <stdlib.h>

#include "base/text/timestamp.h"
#include "base/text/units.h"
#include "db/handle.h"
#include "db/media/check.h"

struct redoubt_media {
    struct media_job job;
    char *compare;
    char *archive, *logs[MEDIA_MAX_LOGS]; /* the copies that the job points to */
};

enum option {
    LOG,
    UNTIL_LSN,
    UNTIL_TIME,
    BEFORE_TXN,
    TIMELINE,
    ARCHIVE,
    ARCHIVING,
    COMPARE
};
static const char *const option_names[] = {"log",        "until_lsn", "until_time", "before_txn",
                                           "timeline",   "archive",   "archiving",  "compare",
                                           "cache_size", "io",        NULL};

int redoubt_media_new(redoubt_media **job, redoubt_error *error)
{
    REQUIRE(job, error);
    if (!(*job = calloc(1, sizeof **job)))
        return error_no_memory(error);
    (*job)->job.config = engine_config_default();
    return REDOUBT_OK;
}

void redoubt_media_free(redoubt_media *job)
{
    if (!job)
        return;
    for (size_t i = 0; i < job->job.log_count; i++)
        free(job->logs[i]);
    free(job->archive);
    free(job->compare);
    free(job);
}

static int set_path(char **path, const char *value, redoubt_error *error)
{
    if (!*value)
        return error_set(error, REDOUBT_INVALID, "the path is empty");
    char *copy = strdup(value);
    if (!copy)
        return error_no_memory(error);
    free(*path);
    *path = copy;
    return REDOUBT_OK;
}

static int set_target(struct media_job *job, enum media_target target, const char *value,
                      redoubt_error *error)
{
    uint64_t number;
    if (target == MEDIA_UNTIL_TIME) {
        struct timestamp timestamp;
        TRY(timestamp_parse(value, &timestamp, error));
        number = (uint64_t)timestamp.time_us;
    } else {
        TRY(units_parse_count(value, &number, error));
    }
    job->target = target;
    job->target_value = number;
    return REDOUBT_OK;
}

static int set(redoubt_media *media, enum option option, const char *value, redoubt_error *error)
{
    struct media_job *job = &media->job;
    bool on;
    switch (option) {
    case LOG:
        if (job->log_count == MEDIA_MAX_LOGS)
            return error_set(error, REDOUBT_LIMIT, "there can be at most %d", MEDIA_MAX_LOGS);
        TRY(set_path(&media->logs[job->log_count], value, error));
        job->logs[job->log_count] = media->logs[job->log_count];
        job->log_count++;
        return REDOUBT_OK;
    case UNTIL_LSN:
        return set_target(job, MEDIA_UNTIL_LSN, value, error);
    case UNTIL_TIME:
        return set_target(job, MEDIA_UNTIL_TIME, value, error);
    case BEFORE_TXN:
        return set_target(job, MEDIA_BEFORE_TXN, value, error);
    case TIMELINE:
        return units_parse_count(value, &job->timeline, error);
    case ARCHIVE:
        TRY(set_path(&media->archive, value, error));
        job->archive = media->archive;
        return REDOUBT_OK;
    case ARCHIVING:
        TRY(units_parse_switch(value, &on, error));
        job->leave_archiving = !on;
        return REDOUBT_OK;
    default:
        return set_path(&media->compare, value, error);
    }
}

int redoubt_media_set(redoubt_media *job, const char *name, const char *value, redoubt_error *error)
{
    REQUIRE(job && name && value, error);
    int option;
    if (units_parse_choice(name, option_names, &option, error) != REDOUBT_OK) {
        error_prefix(error, "unknown option");
        return REDOUBT_INVALID;
    }
    if (option > COMPARE)
        return db_config_set(&job->job.config, name, value, error);
    int status = set(job, (enum option)option, value, error);
    if (status != REDOUBT_OK)
        error_prefix(error, "%s", option_names[option]);
    return status;
}

void redoubt_media_observe(redoubt_media *job, redoubt_media_observer *observe, void *context)
{
    if (!job)
        return;
    job->job.observe = observe;
    job->job.context = context;
}

int redoubt_media_stat(const redoubt_media *job, const char *name, uint64_t *value,
                       redoubt_error *error)
{
    REQUIRE(job && name && value, error);
    const struct media_report *report = &job->job.report;
    const struct {
        const char *name;
        uint64_t value;
    } results[] = {
        {"timeline", report->timeline},
        {"pages", report->pages},
        {"bytes", report->bytes},
        {"last_lsn", report->last_lsn},
        {"last_commit_lsn", report->last_commit_lsn},
        {"last_commit_time_us", report->last_commit_time_us},
        {"commits", report->commits},
        {"losers", report->losers},
        {"in_doubt", report->in_doubt},
        {"tables", report->tables},
        {"keys", report->keys},
        {"archiving", report->archiving},
        {"segments", report->segments},
        {"repaired", report->repaired},
        {"given_up", report->given_up},
        {"cut_lsn", report->cut_lsn},
    };
    for (size_t i = 0; i < COUNT_OF(results); i++)
        if (strcmp(name, results[i].name) == 0) {
            *value = results[i].value;
            return REDOUBT_OK;
        }
    return error_set(error, REDOUBT_INVALID, "there is no result \"%.80s\"", name);
}

typedef int action(redoubt_media *media, const char *first, const char *second,
                   redoubt_error *error);

/* Runs the action on the real machine, with the default job for NULL. */
static int perform(action *act, const char *first, const char *second, redoubt_media *media,
                   redoubt_error *error)
{
    NEED_ERROR(error);
    redoubt_media plain = {{engine_config_default()}};
    media = media ? media : &plain;
    struct engine_config *config = &media->job.config;
    media->job.report = (struct media_report){0};
    TRY(env_system_new(config->backend, &config->env, error));
    int status = act(media, first, second, error);
    env_destroy(config->env);
    config->env = NULL;
    return status;
}

static int back_up(redoubt_media *media, const char *path, const char *dump, redoubt_error *error)
{
    return media_backup(&media->job, path, dump, error);
}

int redoubt_backup(const char *path, const char *dump, redoubt_media *job, redoubt_error *error)
{
    REQUIRE(path && dump, error);
    return perform(back_up, path, dump, job, error);
}

static int restore(redoubt_media *media, const char *dump, const char *path, redoubt_error *error)
{
    return media_restore(&media->job, dump, path, error);
}

int redoubt_restore(const char *dump, const char *path, redoubt_media *job, redoubt_error *error)
{
    REQUIRE(dump && path, error);
    return perform(restore, dump, path, job, error);
}

static int check(redoubt_media *media, const char *dump, const char *scratch, redoubt_error *error)
{
    return media_check(&media->job, &(struct media_check){dump, scratch, media->compare}, error);
}

int redoubt_restore_check(const char *dump, const char *scratch, redoubt_media *job,
                          redoubt_error *error)
{
    REQUIRE(dump && scratch, error);
    return perform(check, dump, scratch, job, error);
}

static int repair(redoubt_media *media, const char *path, const char *dump, redoubt_error *error)
{
    return media_repair(&media->job, path, dump, error);
}

int redoubt_repair(const char *path, const char *dump, redoubt_media *job, redoubt_error *error)
{
    REQUIRE(path && dump, error);
    return perform(repair, path, dump, job, error);
}

static int restart(const struct media_job *job, const char *path, redoubt_error *error)
{
    struct engine_config config = job->config;
    struct engine *engine;
    config.create = config.instant_restart = false;
    TRY(engine_open(path, &config, &engine, error));
    return engine_close(engine, error);
}

/* Nothing is given up unless a restart has failed: it may not need the damaged part. */
static int salvage(redoubt_media *media, const char *path, const char *unused, redoubt_error *error)
{
    (void)unused;
    int status = restart(&media->job, path, error);
    if (status != REDOUBT_CORRUPT)
        return status;
    status = media_salvage(&media->job, path, error);
    if (status == REDOUBT_OK)
        return restart(&media->job, path, error);
    return status == REDOUBT_NOT_FOUND ? REDOUBT_CORRUPT : status;
}

int redoubt_salvage(const char *path, redoubt_media *job, redoubt_error *error)
{
    REQUIRE(path, error);
    return perform(salvage, path, NULL, job, error);
}

/* Prunes if there is a dump, and else lists. */
static int visit(redoubt_media *media, const char *path, const char *dump, redoubt_error *error)
{
    return dump ? media_archive_prune(&media->job, path, dump, error)
                : media_archive_list(&media->job, path, error);
}

int redoubt_archive_list(const char *path, redoubt_media *job, redoubt_error *error)
{
    REQUIRE(path, error);
    return perform(visit, path, NULL, job, error);
}

int redoubt_archive_prune(const char *path, const char *dump, redoubt_media *job,
                          redoubt_error *error)
{
    REQUIRE(path && dump, error);
    return perform(visit, path, dump, job, error);
}

static int turn(redoubt_media *media, const char *path, const char *state, redoubt_error *error)
{
    return media_archive_switch(&media->job, path, strcmp(state, "on") == 0, error);
}

int redoubt_archive_start(const char *path, redoubt_media *job, redoubt_error *error)
{
    REQUIRE(path, error);
    return perform(turn, path, "on", job, error);
}

int redoubt_archive_stop(const char *path, redoubt_media *job, redoubt_error *error)
{
    REQUIRE(path, error);
    return perform(turn, path, "off", job, error);
}

int redoubt_archive_health(redoubt_db *db, redoubt_error *error)
{
    REQUIRE(db, error);
    return archiver_health(&db->engine->checkpointer.archiver, db->engine->env, error);
}
