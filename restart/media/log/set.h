/*
 * Finding log. A path may name a database, a log directory or an archive directory. A log directory
 * brings along its archives, and what a salvage set aside in it.
 */
#ifndef RESTART_MEDIA_LOG_SET_H
#define RESTART_MEDIA_LOG_SET_H

#include "base/vector.h"
#include "wal/format.h"

#define SALVAGED_PREFIX "salvaged-"

/* What one directory holds of one timeline, in one form. */
struct holding {
    char *dir;
    const char *origin; /* the path given to log_set_add() */
    struct wal_identity identity;
    bool archived;
    bool named;                  /* what `origin` stands for, as opposed to brought along */
    uint64_t count, first, last; /* of its segments; an archive may have none yet */
};

/* Start with {env} and zeros. */
struct log_set {
    struct env *env;
    VECTOR(struct holding) holdings;
    redoubt_error trouble; /* why some directory that was brought along could not be read */
};

/* `path` must outlive the set. It is no failure if it holds no log. */
int log_set_add(struct log_set *set, const char *path, redoubt_error *error);
void log_set_free(struct log_set *set);

/* NULL if nothing of that timeline was found. */
const struct wal_identity *log_set_timeline(const struct log_set *set, uint64_t salt);

/* PATH/log if that is a directory, or else PATH. */
int log_dir_of(struct env *env, const char *path, char log_dir[ENV_PATH_MAX], redoubt_error *error);

#endif
