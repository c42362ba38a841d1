/*
 * Taking a dump, from outside the engine and without holding it up:
 *
 * 1. Turn archiving on, so that no log goes missing from here on (archive/setting.h).
 * 2. Read the anchor, then copy the pages.
 * 3. Find the log's end, make it durable, and copy the log from what the checkpoint needs to there.
 */
#include "restart/media/media.h"

#include "base/failpoint.h"
#include "base/text/escape.h"
#include "restart/media/archive/setting.h"
#include "restart/media/files/staging.h"
#include "restart/media/log/cut.h"
#include "restart/media/log/stamp.h"
#include "restart/media/pages/view.h"

struct backup {
    struct media_job *job;
    struct env *env;
    char log_dir[ENV_PATH_MAX];
    struct data_view view;
    struct env_file *pin;
    struct staging staging;
    struct dump dump;
    struct lineage lineage;
    uint64_t horizon_lsn; /* a busy writer is not followed beyond this */
    bool copied_log;
};

/* Leaves backup->pin locked, so that nobody prunes the archive or turns it off meanwhile. */
static int pin_log(struct backup *backup, redoubt_error *error)
{
    const struct wal_identity *identity = &backup->view.identity;
    struct media_job *job = backup->job;
    bool was_on =
        media_archive_state(job, backup->log_dir, error) == REDOUBT_OK && job->report.archiving;
    for (unsigned attempt = 0;; attempt++) {
        bool ready;
        TRY(setting_lock(backup->env, backup->log_dir, false, &backup->pin, error));
        TRY(setting_is_ready(backup->env, backup->log_dir, identity, job->archive, &ready, error));
        job->report.archiving_began = !was_on;
        if (ready)
            return REDOUBT_OK;
        env_close(backup->pin);
        int status = setting_lock(backup->env, backup->log_dir, true, &backup->pin, error);
        if (status == REDOUBT_OK && attempt < 3)
            status = setting_turn_on(backup->env, backup->log_dir, identity, job->archive, error);
        else if (status == REDOUBT_OK)
            status = error_set(error, REDOUBT_BUSY,
                               "another process keeps changing the archive of %s", backup->log_dir);
        env_close(backup->pin);
        backup->pin = NULL;
        /* Another first backup may have the lock, having done what we need. */
        if (status != REDOUBT_OK && (status != REDOUBT_BUSY || attempt > 0))
            return status;
    }
}

static int add_pages(void *context, uint32_t first, uint32_t count, const uint8_t *pages,
                     redoubt_error *error)
{
    struct backup *backup = context;
    TRY(dump_add(&backup->dump, (struct block){BLOCK_PAGES, first, count * backup->dump.page_size},
                 pages, error));
    media_progress(backup->job, "copying pages", first + count, backup->view.pages);
    failpoint(backup->env, FP_MEDIA_BACKUP_AFTER_PAGES);
    return REDOUBT_OK;
}

static int measure(void *context, const struct lineage_record *at, redoubt_error *error)
{
    (void)error;
    struct backup *backup = context;
    struct manifest *manifest = &backup->dump.manifest;
    struct checkpoint_summary summary;
    if (at->record.type == RECORD_CHECKPOINT_END &&
        checkpoint_decode_summary(at->record.body, &summary) &&
        summary.begin_lsn == manifest->checkpoint_lsn) {
        manifest->start_lsn = summary.keep_lsn;
        manifest->consistent_lsn = MAX(at->record.lsn, backup->view.newest_lsn);
    }
    manifest->end_lsn = at->frame.lsn + at->frame.size;
    return manifest->end_lsn == at->flush_end_lsn && manifest->end_lsn > backup->horizon_lsn
               ? REDOUBT_NOT_FOUND
               : REDOUBT_OK;
}

static int find_log(struct backup *backup, redoubt_error *error)
{
    const struct data_view *view = &backup->view;
    struct manifest *manifest = &backup->dump.manifest;
    struct lineage *lineage = &backup->lineage;
    TRY(log_set_add(&lineage->set, view->dir, error));
    TRY(lineage_of_timeline(lineage, &view->identity, error));
    lineage->proven_lsn = MAX(view->proven_lsn, view->newest_lsn + 1);
    /* A listing may miss the segments that are made while it runs. */
    backup->horizon_lsn = lineage->proven_lsn;
    for (size_t i = 0; i < lineage->set.holdings.count; i++)
        if (lineage->set.holdings.items[i].identity.salt == view->identity.salt)
            backup->horizon_lsn =
                MAX(backup->horizon_lsn,
                    (lineage->set.holdings.items[i].last + 1) * view->identity.segment_size);
    TRY(lineage_settle(lineage, &view->identity, error));
    TRY(lineage_walk(lineage, manifest->checkpoint_lsn, LINEAGE_OPEN_END, measure, backup, error));
    if (!manifest->consistent_lsn || manifest->consistent_lsn >= manifest->end_lsn)
        return error_set(error, REDOUBT_CORRUPT, "the log in %s is not that of the data file.",
                         backup->log_dir);
    /* A flush may have come since. If a crash took it, the dump would be a fork of the log. */
    return lineage_settle(lineage, &view->identity, error);
}

static int add_log(void *context, uint64_t lsn, const uint8_t *extent, redoubt_error *error)
{
    struct backup *backup = context;
    const struct manifest *manifest = &backup->dump.manifest;
    media_progress(backup->job, "copying the log", lsn - MIN(lsn, manifest->start_lsn),
                   manifest->end_lsn - manifest->start_lsn);
    return dump_add(&backup->dump,
                    (struct block){BLOCK_LOG, lsn, backup->dump.identity.extent_size}, extent,
                    error);
}

static void note_record(void *context, const struct record *record)
{
    struct backup *backup = context;
    data_view_note_record(&backup->view, record);
    cut_account(&backup->job->report, record);
}

static int write_dump(struct backup *backup, redoubt_error *error)
{
    struct data_view *view = &backup->view;
    struct manifest *manifest = &backup->dump.manifest;
    manifest->created_us = (uint64_t)env_wall_us(backup->env);
    TRY(data_view_read_anchor(view, error));
    manifest->checkpoint_lsn = view->anchor.checkpoint_lsn;
    failpoint(backup->env, FP_MEDIA_BACKUP_AFTER_ANCHOR);
    TRY(data_view_read_pages(view, add_pages, backup, error));
    manifest->pages = view->pages;
    TRY(find_log(backup, error));
    struct stamping stamping = {&view->identity, view->identity.extent_size, add_log, note_record,
                                backup};
    TRY(stamp_extents(&backup->lineage, manifest->start_lsn, manifest->end_lsn, &stamping, error));
    backup->copied_log = true;
    TRY(data_view_check_unreadable(view, error));
    return dump_finish(&backup->dump, error);
}

/* With archiving off nothing pins the log, and what a checkpoint has released is not damage. */
static int explain_failure(struct backup *backup, int status, redoubt_error *error)
{
    struct archive_setting setting;
    redoubt_error ignored;
    if (status == REDOUBT_CORRUPT &&
        setting_read(backup->env, backup->log_dir, &setting, &ignored) == REDOUBT_OK &&
        !setting.on && data_view_read_anchor(&backup->view, &ignored) == REDOUBT_OK &&
        backup->view.anchor.checkpoint_lsn != backup->dump.manifest.checkpoint_lsn &&
        backup->view.pages == backup->dump.manifest.pages && !backup->copied_log)
        return error_set(error, REDOUBT_BUSY,
                         "%s recycled its log while it was being copied. Turn archiving on, or try "
                         "again when it is less busy.",
                         backup->view.dir);
    return status;
}

static int check_absent(struct env *env, const char *path, redoubt_error *error)
{
    enum env_kind kind;
    size_t size = strlen(path);
    if (size == 0 || path[size - 1] == '/')
        return error_set(error, REDOUBT_INVALID,
                         "a dump is a single file, so \"%s\" cannot be its name", path);
    TRY(env_kind(env, path, &kind, error));
    if (kind != ENV_ABSENT)
        return error_set(error, REDOUBT_EXISTS,
                         "%s exists already. A dump is a new file, and replaces nothing.", path);
    return REDOUBT_OK;
}

static int take(struct backup *backup, const char *dir, const char *path, redoubt_error *error)
{
    struct env *env = backup->env;
    char place[ENV_PATH_MAX];
    TRY(data_view_open(&backup->view, env, dir, false, error));
    TRY(env_join_path(backup->log_dir, dir, LOG_NAME, error));
    TRY(check_absent(env, path, error));
    staging_parent(place, path);
    TRY(staging_open(&backup->staging, env, place, error));
    TRY(env_join_path(place, backup->staging.path, "dump", error));
    TRY(dump_create(&backup->dump, env, place, &backup->view.identity, error));
    if (!backup->job->leave_archiving) {
        TRY(pin_log(backup, error));
        TRY(media_archive_state(backup->job, backup->log_dir, error));
    }
    TRY(explain_failure(backup, write_dump(backup, error), error));
    failpoint(env, FP_MEDIA_BACKUP_BEFORE_PUBLISH);
    TRY(check_absent(env, path, error));
    TRY(env_rename(env, place, path, error));
    return env_sync_parent(env, path, error);
}

int media_backup(struct media_job *job, const char *dir, const char *dump, redoubt_error *error)
{
    struct media_report *report = &job->report;
    struct backup backup = {job, job->config.env, .lineage = {{job->config.env}}};
    *report = (struct media_report){0};
    int status = take(&backup, dir, dump, error);
    if (status != REDOUBT_OK && report->archiving && report->archiving_began)
        error_append(error,
                     "\nNo dump was written, but archiving is now on. To turn it off: "
                     "redoubt archive %s --off",
                     escape_operand(dir).text);
    report->timeline = backup.view.identity.timeline;
    report->salt = backup.view.identity.salt;
    report->pages = backup.dump.manifest.pages;
    report->bytes = backup.dump.manifest.size;
    report->created_us = backup.dump.manifest.created_us;
    lineage_free(&backup.lineage);
    dump_close(&backup.dump);
    staging_close(&backup.staging);
    env_close(backup.pin);
    data_view_close(&backup.view);
    return status;
}
