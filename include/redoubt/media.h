/*
 * libredoubt: media recovery. A dump, plus the log written since, rebuilds a lost database.
 *
 * Caveats first
 *
 * - From the first dump on, log is archived before it is recycled, and the archive grows until you
 *   prune it or turn it off. If it cannot be written, the log grows instead, and commits go on:
 *   watch redoubt_archive_health().
 * - The default archive lies under the log directory, and is lost with it.
 * - Files are made with mode 0600, so call these as the user who owns the database.
 * - The functions take paths. Backups and the archive's functions work while this process or
 *   another has the database open; repair and salvage need it closed.
 *
 * Damage and gaps are REDOUBT_CORRUPT. A dump or log that does not belong to the rest, and a
 * target that cannot be reached, are REDOUBT_INVALID. A destination in use is REDOUBT_EXISTS.
 */
#ifndef REDOUBT_MEDIA_H
#define REDOUBT_MEDIA_H

#include <redoubt/redoubt.h>

#ifdef __cplusplus
extern "C" {
#endif

/*
 * A job holds the options of a call and, afterwards, its results. It may be used for one call after
 * another, by one thread at a time. Every function below accepts NULL for it.
 *
 *   log                  a database, log directory or archive directory to read; may repeat.
 *                        Without any, a restore has only the commits that the dump holds.
 *   until_lsn            restore up to and including this LSN,
 *   until_time           or this ISO 8601 time (local, unless it names a zone),
 *   before_txn           or to just before this transaction ended. The last one set counts.
 *   timeline             the one to follow, if the logs branch
 *   archive              where to archive; a relative path lies under the log directory
 *   archiving     on     off: a backup leaves archiving as it is; a restored database has it off
 *   compare              for a check: a database that the result must equal
 *   cache_size    64M    memory for pages
 *   io            auto   as in redoubt.h
 */
typedef struct redoubt_media redoubt_media;

REDOUBT_API int redoubt_media_new(redoubt_media **job, redoubt_error *error);
REDOUBT_API int redoubt_media_set(redoubt_media *job, const char *name, const char *value,
                                  redoubt_error *error);
REDOUBT_API void redoubt_media_free(redoubt_media *job);

/*
 * Reads one result of the latest call; those that it has none of are 0. REDOUBT_INVALID if unknown.
 *
 *   timeline          that the dump was taken on, or that a restore or salvage began
 *   pages bytes       in the dump or, for `bytes`, in the segments that were listed or pruned
 *   last_lsn          the last record kept; after a refusal, the last that could be reached
 *   last_commit_lsn last_commit_time_us
 *   commits           that a restore took from the log, after those in the dump
 *   losers in_doubt   transactions that a restore undid, and left prepared
 *   tables keys       that a check read
 *   archiving         1 if it is on
 *   segments          listed or pruned
 *   repaired          pages
 *   given_up          commits that a salvage could read and did not keep
 *   cut_lsn           where a salvage cut the log; 0 if it had no need to
 */
REDOUBT_API int redoubt_media_stat(const redoubt_media *job, const char *name, uint64_t *value,
                                   redoubt_error *error);

/* Later releases may add kinds: ignore one that you do not know. */
enum redoubt_media_event_kind {
    REDOUBT_MEDIA_PROGRESS = 0, /* text: the stage; `number` of `size` is done */
    REDOUBT_MEDIA_SEGMENT = 1,  /* listed or pruned. text: its path; number: its timeline */
    REDOUBT_MEDIA_REPAIRED = 2, /* number: the page */
    REDOUBT_MEDIA_GIVEN_UP = 3, /* a commit. number: its transaction */
};

/* Only the library makes these, so later releases may add fields at the end. */
typedef struct redoubt_media_event {
    enum redoubt_media_event_kind kind;
    const char *text;
    uint64_t number, size;
    uint64_t lsn, end_lsn;
    int64_t time_us;
} redoubt_media_event;

typedef void redoubt_media_observer(const redoubt_media_event *event, void *context);
REDOUBT_API void redoubt_media_observe(redoubt_media *job, redoubt_media_observer *observe,
                                       void *context);

/*
 * Writes the new file `dump`, whole or not at all, and turns archiving on. Writers go on. The dump
 * holds every commit that was durable when the call began.
 */
REDOUBT_API int redoubt_backup(const char *path, const char *dump, redoubt_media *job,
                               redoubt_error *error);

/*
 * Builds a database on a new timeline at `path`, which must be absent or an empty directory. It
 * appears whole or not at all, so after a crash call this again. The inputs are only read.
 */
REDOUBT_API int redoubt_restore(const char *dump, const char *path, redoubt_media *job,
                                redoubt_error *error);

/*
 * Restores inside the directory `scratch`, reads every table, and removes what it made.
 * REDOUBT_CORRUPT also if the result differs from the database given as "compare".
 */
REDOUBT_API int redoubt_restore_check(const char *dump, const char *scratch, redoubt_media *job,
                                      redoubt_error *error);

/* Rebuilds, in place, the pages that are damaged or that missed a write. */
REDOUBT_API int redoubt_repair(const char *path, const char *dump, redoubt_media *job,
                               redoubt_error *error);

/*
 * If damage in the log keeps the database from opening, gives up all from there on, acknowledged
 * commits included. It refuses if pages already hold what it would give up. The old log is moved
 * to DB/log/salvaged-TIMELINE.
 */
REDOUBT_API int redoubt_salvage(const char *path, redoubt_media *job, redoubt_error *error);

/* Tells the observer of each archived segment. `path` may also be an archive directory. */
REDOUBT_API int redoubt_archive_list(const char *path, redoubt_media *job, redoubt_error *error);

/* Removes the segments that `dump` does not need. Older dumps then restore only to their end. */
REDOUBT_API int redoubt_archive_prune(const char *path, const char *dump, redoubt_media *job,
                                      redoubt_error *error);

/* Turns archiving on, or moves it to the job's "archive"; and off. Neither removes anything. */
REDOUBT_API int redoubt_archive_start(const char *path, redoubt_media *job, redoubt_error *error);
REDOUBT_API int redoubt_archive_stop(const char *path, redoubt_media *job, redoubt_error *error);

/* REDOUBT_OK, or why this handle's latest attempt to archive failed and log is held back. */
REDOUBT_API int redoubt_archive_health(redoubt_db *db, redoubt_error *error);

#ifdef __cplusplus
}
#endif

#endif
