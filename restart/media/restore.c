/*
 * Restoring, in a staging directory that gets its name only when it is whole:
 *
 * 1. Read the history to find the cut, so that a refusal comes before the work.
 * 2. Unpack the pages, and REDO them up to the cut.
 * 3. Stamp for the new timeline just the log that the last checkpoint before the cut needs.
 * 4. Let an ordinary restart from that checkpoint undo the losers.
 */
#include "restart/media/media.h"

#include "base/failpoint.h"
#include "restart/engine.h"
#include "restart/media/archive/setting.h"
#include "restart/media/files/destination.h"
#include "restart/media/pages/rebuild.h"

struct restore {
    struct media_job *job;
    struct dump dump;
    struct lineage lineage;
    struct cut cut;
    struct replay replay;
    struct destination destination;
};

static int add_pages(void *context, uint32_t first, uint32_t count, const uint8_t *pages,
                     redoubt_error *error)
{
    struct restore *restore = context;
    TRY(replay_add_pages(&restore->replay, first, count, pages, error));
    media_progress(restore->job, "unpacking pages", first + count, restore->dump.manifest.pages);
    failpoint(restore->job->config.env, FP_MEDIA_RESTORE_AFTER_PAGES);
    return REDOUBT_OK;
}

static int undo_losers(struct media_job *job, const char *dir, redoubt_error *error)
{
    struct engine_config config = job->config;
    struct engine *engine;
    config.create = config.instant_restart = false;
    media_progress(job, "undoing losers", 0, 1);
    TRY(engine_open(dir, &config, &engine, error));
    job->report.losers = engine->restart.report.losers;
    job->report.in_doubt = engine->restart.report.in_doubt;
    return engine_close(engine, error);
}

static int build(struct restore *restore, const char *dir, redoubt_error *error)
{
    struct media_job *job = restore->job;
    struct env *env = job->config.env;
    char data[ENV_PATH_MAX], log_dir[ENV_PATH_MAX];
    struct wal_identity timeline =
        lineage_fork(&restore->lineage, &restore->cut.timeline, restore->cut.end_lsn);
    job->report.timeline = timeline.timeline;
    job->report.salt = timeline.salt;
    job->report.parent_timeline = restore->cut.timeline.timeline;
    TRY(env_join_path(data, dir, DATA_NAME, error));
    TRY(env_join_path(log_dir, dir, LOG_NAME, error));
    TRY(env_mkdir(env, log_dir, error));
    TRY(replay_open(&restore->replay, env, data, &timeline, job->config.cache_size, error));
    TRY(dump_read_pages(&restore->dump, add_pages, restore, error));
    TRY(rebuild_pages(job, &restore->lineage, restore->dump.manifest.start_lsn,
                      restore->cut.end_lsn, &restore->replay, error));
    TRY(rebuild_fork(&restore->lineage, &restore->cut, &timeline, &restore->replay, log_dir,
                     error));
    replay_close(&restore->replay);
    TRY(env_sync_dir(env, dir, error));
    /* The dump is this database's too, so the log from the fork on must not be lost. */
    if (!job->leave_archiving)
        TRY(setting_turn_on(env, log_dir, &timeline, job->archive, error));
    failpoint(env, FP_MEDIA_RESTORE_BEFORE_RESTART);
    return undo_losers(job, dir, error);
}

static int run(struct restore *restore, const char *dump, const char *dir, redoubt_error *error)
{
    struct media_job *job = restore->job;
    struct env *env = job->config.env;
    TRY(destination_check(&restore->destination, env, dir, error));
    TRY(dump_open(&restore->dump, env, dump, error));
    job->report.pages = restore->dump.manifest.pages;
    job->report.bytes = restore->dump.manifest.size;
    job->report.created_us = restore->dump.manifest.created_us;
    TRY(lineage_route(&restore->lineage, job, &restore->dump, NULL, error));
    TRY(cut_find(&restore->lineage, job, &restore->cut, error));
    TRY(destination_open(&restore->destination, error));
    TRY(build(restore, restore->destination.work, error));
    failpoint(env, FP_MEDIA_RESTORE_BEFORE_PUBLISH);
    if (!job->leave_archiving) {
        char log_dir[ENV_PATH_MAX];
        TRY(env_join_path(log_dir, dir, LOG_NAME, error));
        TRY(setting_resolve(job->report.place, log_dir,
                            job->archive ? job->archive : DEFAULT_ARCHIVE, error));
        job->report.archiving = job->report.archiving_began = true;
    }
    return destination_publish(&restore->destination, error);
}

int media_restore(struct media_job *job, const char *dump, const char *dir, redoubt_error *error)
{
    struct restore restore = {job, .lineage = {{job->config.env}}};
    job->report = (struct media_report){0};
    int status = run(&restore, dump, dir, error);
    replay_close(&restore.replay);
    lineage_free(&restore.lineage);
    dump_close(&restore.dump);
    staging_close(&restore.destination.staging);
    return status;
}
