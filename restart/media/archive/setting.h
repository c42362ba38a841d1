/*
 * Whether and where a log is archived: the file "archiving" in the log directory.
 *
 *   the identity (wal/format.h), whose extra field is 1 for on and 0 for off
 *   crc:4, then every directory that was ever used, each with a terminator, the current one first
 *
 * 1. The engine reads it after moving the anchors and before releasing log. A backup turns it on
 *    before reading the anchors. So log that a backup's checkpoint needs is never released without
 *    being archived, and the engine waits for no other process.
 * 2. Whoever changes it, or prunes, holds "archiving.lock" exclusively. A backup holds it shared.
 */
#ifndef RESTART_MEDIA_ARCHIVE_SETTING_H
#define RESTART_MEDIA_ARCHIVE_SETTING_H

#include "base/env/env.h"
#include "wal/format.h"

#define SETTING_NAME "archiving"
#define SETTING_LOCK_NAME "archiving.lock"
#define SETTING_FAILURE_NAME "archiving.failure" /* as text: why the engine holds log back */
#define DEFAULT_ARCHIVE "archive"

struct archive_setting {
    bool on;
    size_t size;
    char dirs[2 * ENV_PATH_MAX]; /* one that is relative lies under the log directory */
};

/* Without the file, archiving is off and there are no directories. */
int setting_read(struct env *env, const char *log_dir, struct archive_setting *setting,
                 redoubt_error *error);

/* The directory after `previous` (NULL: the current one) as it was given, or NULL. */
const char *setting_next_dir(const struct archive_setting *setting, const char *previous);
int setting_resolve(char path[ENV_PATH_MAX], const char *log_dir, const char *dir,
                    redoubt_error *error);

/* Invariant 2. The caller closes *lock, whatever the result. */
int setting_lock(struct env *env, const char *log_dir, bool exclusive, struct env_file **lock,
                 redoubt_error *error);

/* Whether archiving to `dir` (NULL: wherever it is set to) is on, and needs nothing set up. */
int setting_is_ready(struct env *env, const char *log_dir, const struct wal_identity *identity,
                     const char *dir, bool *ready, redoubt_error *error);

/* With the exclusive lock. Turning on makes the directory. A NULL `dir` is the one used last. */
int setting_turn_on(struct env *env, const char *log_dir, const struct wal_identity *identity,
                    const char *dir, redoubt_error *error);
int setting_turn_off(struct env *env, const char *log_dir, const struct wal_identity *identity,
                     redoubt_error *error);

#endif
