/* Media recovery on any env. <redoubt/media.h> says what each job does, and docs/media.md how. */
#ifndef RESTART_MEDIA_MEDIA_H
#define RESTART_MEDIA_MEDIA_H

#include <redoubt/media.h>

#include "base/env/env.h"
#include "restart/config.h"

#define MEDIA_MAX_LOGS 64

enum media_target {
    MEDIA_TO_END,
    MEDIA_UNTIL_LSN,
    MEDIA_UNTIL_TIME, /* microseconds since 1970 */
    MEDIA_BEFORE_TXN,
};

/* Why a restore stopped where it did. */
enum media_stop {
    MEDIA_STOP_TARGET,
    MEDIA_STOP_DUMP_END, /* no log was given */
    MEDIA_STOP_LOG_END,
    MEDIA_STOP_TORN_TAIL,
    MEDIA_STOP_ARCHIVE_END, /* the log that follows the archive was not given */
};

struct media_report {
    uint64_t timeline, pages, bytes;
    uint64_t last_lsn, last_commit_lsn, last_commit_time_us; /* the time is 0 if it is not known */
    uint64_t commits, losers, in_doubt, tables, keys;
    uint64_t archiving, segments, repaired, given_up, cut_lsn;

    uint64_t salt, parent_timeline;
    uint64_t end_lsn;    /* just past the last record */
    uint64_t created_us; /* of the dump */
    enum media_stop stop;
    bool archiving_began;
    char place[ENV_PATH_MAX]; /* the archive; after a salvage, where the old log went */
    redoubt_error warning;    /* why log is held back; after a salvage, the damage */
};

/* Start with {config} and zeros. config.env must be set. */
struct media_job {
    struct engine_config config;
    const char *logs[MEDIA_MAX_LOGS];
    size_t log_count;
    enum media_target target;
    uint64_t target_value;
    uint64_t timeline;
    const char *archive;
    bool leave_archiving;
    /* If set, a restore to the end takes this timeline's records only below this LSN. */
    uint64_t ceiling_salt, ceiling_lsn;
    redoubt_media_observer *observe;
    void *context;

    struct media_report report;
};

int media_backup(struct media_job *job, const char *dir, const char *dump, redoubt_error *error);
int media_restore(struct media_job *job, const char *dump, const char *dir, redoubt_error *error);
int media_repair(struct media_job *job, const char *dir, const char *dump, redoubt_error *error);

/* For a database that restart refuses. REDOUBT_NOT_FOUND, with *error untouched, if not the log. */
int media_salvage(struct media_job *job, const char *dir, redoubt_error *error);

int media_archive_list(struct media_job *job, const char *path, redoubt_error *error);
int media_archive_prune(struct media_job *job, const char *path, const char *dump,
                        redoubt_error *error);
int media_archive_switch(struct media_job *job, const char *path, bool on, redoubt_error *error);

/* Fills the report's archiving, place and warning. */
int media_archive_state(struct media_job *job, const char *log_dir, redoubt_error *error);

static inline void media_tell(const struct media_job *job, redoubt_media_event event)
{
    if (job->observe)
        job->observe(&event, job->context);
}

static inline void media_progress(const struct media_job *job, const char *stage, uint64_t done,
                                  uint64_t total)
{
    media_tell(job, (redoubt_media_event){REDOUBT_MEDIA_PROGRESS, stage, done, total});
}

#endif
