/* Making files and directories that appear whole or not at all. */
#ifndef RESTART_MEDIA_FILES_STAGING_H
#define RESTART_MEDIA_FILES_STAGING_H

#include "base/bytes.h"
#include "base/env/env.h"

/*
 * For a file that only one process writes at a time: PATH.tmp, which then replaces PATH.
 * replacement_finish() closes the file, and publishes it if `status` is REDOUBT_OK or removes it.
 */
int replacement_open(struct env *env, const char *path, struct env_file **file,
                     redoubt_error *error);
int replacement_finish(struct env_file *file, const char *path, int status, redoubt_error *error);
int replace_file(struct env *env, const char *path, redoubt_bytes content, redoubt_error *error);

/*
 * A private directory to work in, called ".redoubt-partial-" and 16 random digits. Its owner keeps
 * the file "lock" in it locked, so one that is not locked was left by a crash.
 */
struct staging {
    char path[ENV_PATH_MAX];
    struct env_file *lock; /* NULL: not open */
};

/* Makes one in `parent`, after removing those that crashes left there. */
int staging_open(struct staging *staging, struct env *env, const char *parent,
                 redoubt_error *error);

/* Removes it with all that it still holds, as far as it can. */
void staging_close(struct staging *staging);

/* Takes over one that a crash left; and lets one go as a crash would. */
int staging_adopt(struct staging *staging, struct env *env, const char *path, redoubt_error *error);
void staging_abandon(struct staging *staging);

/* Moves the entry `name` from one directory to another, durably. */
int staging_move(struct env *env, const char *from_dir, const char *to_dir, const char *name,
                 redoubt_error *error);

#define STAGING_NAME_SIZE 34 /* with the terminator */
bool staging_is_name(const char *name);

/* The directory that holds `path`. */
void staging_parent(char parent[ENV_PATH_MAX], const char *path);

#endif
