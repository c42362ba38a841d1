#include "restart/media/archive/archiver.h"

#include "base/failpoint.h"
#include "restart/media/archive/files.h"
#include "restart/media/archive/setting.h"
#include "restart/media/files/staging.h"

/* Moves *next towards `end`, past each segment that may go. */
static int archive_below(struct archiver *archiver, struct wal *wal, uint64_t *next, uint64_t end,
                         redoubt_error *error)
{
    struct archive_setting setting;
    char dir[ENV_PATH_MAX];
    struct wal_source *log;
    TRY(setting_read(wal->env, wal->dir, &setting, error));
    if (!setting.on) {
        *next = end;
        return REDOUBT_OK;
    }
    TRY(setting_resolve(dir, wal->dir, setting.dirs, error));
    TRY(wal_source_open_dir(wal->env, wal->dir, &wal->identity, &log, error));
    int status = REDOUBT_OK;
    for (; *next < end; ++*next) {
        status = archive_write_segment(log, *next, dir, error);
        if (status == REDOUBT_NOT_FOUND) /* someone removed it: holding on would save nothing */
            status = REDOUBT_OK;
        else if (status == REDOUBT_OK)
            archiver->segments++;
        else
            break;
        failpoint(wal->env, FP_MEDIA_ARCHIVE_AFTER_SEGMENT);
    }
    wal_source_close(log);
    return status;
}

/* For other processes. If even this cannot be written, the handle still tells. */
static void leave_note(const struct wal *wal, const redoubt_error *outcome)
{
    char path[ENV_PATH_MAX];
    enum env_kind kind;
    redoubt_error ignored;
    if (env_join_path(path, wal->dir, SETTING_FAILURE_NAME, &ignored) != REDOUBT_OK)
        return;
    if (outcome->status != REDOUBT_OK)
        (void)replace_file(wal->env, path, redoubt_string(outcome->message), &ignored);
    else if (env_kind(wal->env, path, &kind, &ignored) == REDOUBT_OK && kind != ENV_ABSENT)
        (void)env_unlink(wal->env, path, &ignored);
}

uint64_t archiver_run(struct archiver *archiver, struct wal *wal, uint64_t lsn)
{
    uint64_t next = wal->segments.first, end = wal_segment_of(&wal->identity, lsn);
    if (next >= end)
        return lsn;
    redoubt_error outcome;
    outcome.status = archive_below(archiver, wal, &next, end, &outcome);
    if (outcome.status != REDOUBT_OK) {
        failpoint(wal->env, FP_MEDIA_ARCHIVE_HELD_BACK);
        error_prefix(&outcome, "the log cannot be archived, so it is held back in %s", wal->dir);
        archiver->failures++;
    }
    leave_note(wal, &outcome);
    mutex_lock(wal->env, &archiver->mutex);
    archiver->failure = outcome;
    mutex_unlock(wal->env, &archiver->mutex);
    return next * wal->identity.segment_size;
}

int archiver_health(struct archiver *archiver, struct env *env, redoubt_error *error)
{
    mutex_lock(env, &archiver->mutex);
    int status = archiver->failure.status;
    if (status != REDOUBT_OK)
        error_copy(error, &archiver->failure);
    mutex_unlock(env, &archiver->mutex);
    return status;
}
