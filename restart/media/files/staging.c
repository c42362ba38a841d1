#include "restart/media/files/staging.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/vector.h"

#define PREFIX ".redoubt-partial-"
#define DIGITS 16
#define LOCK_NAME "lock"
#define MAX_DEPTH 5 /* the deepest is a check's: staging/staging/db/log/archive */

int replacement_open(struct env *env, const char *path, struct env_file **file,
                     redoubt_error *error)
{
    char temporary[ENV_PATH_MAX];
    if (snprintf(temporary, sizeof temporary, "%s.tmp", path) >= ENV_PATH_MAX)
        return error_set(error, REDOUBT_LIMIT, "the path %.200s... is too long", path);
    (void)env_unlink(env, temporary, NULL); /* if this fails, so does the next, and says why */
    return env_open(env, temporary, ENV_CREATE | ENV_EXCLUSIVE, file, error);
}

int replacement_finish(struct env_file *file, const char *path, int status, redoubt_error *error)
{
    struct env *env = file->env;
    if (status == REDOUBT_OK)
        status = env_sync(file, error);
    if (status == REDOUBT_OK)
        status = env_rename(env, file->path, path, error);
    if (status != REDOUBT_OK)
        (void)env_unlink(env, file->path, NULL);
    env_close(file);
    return status == REDOUBT_OK ? env_sync_parent(env, path, error) : status;
}

int replace_file(struct env *env, const char *path, redoubt_bytes content, redoubt_error *error)
{
    struct env_file *file;
    TRY(replacement_open(env, path, &file, error));
    return replacement_finish(
        file, path, env_write(file, content.data, content.size, 0, ENV_UNSYNCED, error), error);
}

void staging_parent(char parent[ENV_PATH_MAX], const char *path)
{
    size_t size = strlen(path);
    while (size > 1 && path[size - 1] == '/')
        size--;
    while (size > 0 && path[size - 1] != '/')
        size--;
    snprintf(parent, ENV_PATH_MAX, "%.*s", size ? (int)size : 1, size ? path : ".");
}

bool staging_is_name(const char *name)
{
    size_t size = strlen(PREFIX);
    return strncmp(name, PREFIX, size) == 0 && strlen(name) == size + DIGITS &&
           strspn(name + size, "0123456789abcdef") == DIGITS;
}

struct names {
    struct env *env;
    bool stagings_only;
    struct blob text; /* one after another, each with its terminator */
};

static bool note_name(void *context, const char *name)
{
    struct names *names = context;
    if (names->stagings_only ? !staging_is_name(name) : strcmp(name, LOCK_NAME) == 0)
        return true;
    return blob_append(names->env, &names->text, name, strlen(name) + 1);
}

/* Calls `visit` with the path of each entry, outside the listing. Failures only leave litter. */
static void each_entry(struct names names, const char *dir, unsigned depth,
                       void (*visit)(struct env *, const char *path, unsigned depth))
{
    char path[ENV_PATH_MAX];
    (void)env_list(names.env, dir, note_name, &names, NULL);
    for (size_t at = 0; at < names.text.count; at += strlen((char *)names.text.items + at) + 1)
        if (env_join_path(path, dir, (char *)names.text.items + at, NULL) == REDOUBT_OK)
            visit(names.env, path, depth);
    vector_free(names.env, &names.text);
}

/* Unlinking comes first, so that a symbolic link is never followed. The lock goes last. */
static void remove_tree(struct env *env, const char *path, unsigned depth)
{
    char lock[ENV_PATH_MAX];
    redoubt_error error;
    if (env_unlink(env, path, &error) == REDOUBT_OK || error.system_errno != EISDIR || !depth)
        return;
    each_entry((struct names){env}, path, depth - 1, remove_tree);
    if (depth == MAX_DEPTH) /* what outlived its lock would never be swept up */
        (void)env_sync_dir(env, path, NULL);
    if (env_join_path(lock, path, LOCK_NAME, NULL) == REDOUBT_OK)
        (void)env_unlink(env, lock, NULL);
    (void)env_rmdir(env, path, NULL);
}

void staging_abandon(struct staging *staging)
{
    env_close(staging->lock);
    staging->lock = NULL;
}

int staging_adopt(struct staging *staging, struct env *env, const char *path, redoubt_error *error)
{
    char lock[ENV_PATH_MAX];
    staging->lock = NULL;
    TRY(env_join_path(lock, path, LOCK_NAME, error));
    memcpy(staging->path, path, strlen(path) + 1);
    TRY(env_open(env, lock, ENV_READ, &staging->lock, error));
    int status = env_lock(staging->lock, true, 0, error);
    if (status != REDOUBT_OK)
        staging_abandon(staging);
    return status;
}

static void remove_if_abandoned(struct env *env, const char *path, unsigned depth)
{
    (void)depth;
    struct staging staging;
    redoubt_error error;
    if (staging_adopt(&staging, env, path, &error) == REDOUBT_OK)
        staging_close(&staging);
    else if (error.system_errno == ENOENT)
        (void)env_rmdir(env, path, NULL); /* only if it is empty */
}

int staging_move(struct env *env, const char *from_dir, const char *to_dir, const char *name,
                 redoubt_error *error)
{
    char from[ENV_PATH_MAX], to[ENV_PATH_MAX];
    TRY(env_join_path(from, from_dir, name, error));
    TRY(env_join_path(to, to_dir, name, error));
    TRY(env_rename(env, from, to, error));
    TRY(env_sync_dir(env, to_dir, error));
    return env_sync_dir(env, from_dir, error);
}

/* REDOUBT_BUSY if another process took it for abandoned in the moment before we locked it. */
static int try_open(struct staging *staging, struct env *env, const char *parent,
                    redoubt_error *error)
{
    char name[STAGING_NAME_SIZE], lock[ENV_PATH_MAX];
    enum env_kind kind = ENV_ABSENT;
    snprintf(name, sizeof name, PREFIX "%016" PRIx64, env_random(env));
    TRY(env_join_path(staging->path, parent, name, error));
    TRY(env_join_path(lock, staging->path, LOCK_NAME, error));
    if (env_mkdir(env, staging->path, error) != REDOUBT_OK)
        return error_system(error, error->system_errno, "cannot write in %s", parent);
    int status = env_open(env, lock, ENV_CREATE | ENV_EXCLUSIVE, &staging->lock, error);
    if (status == REDOUBT_OK)
        status = env_lock(staging->lock, true, 0, error);
    if (status == REDOUBT_OK)
        status = env_kind(env, lock, &kind, error);
    if (status == REDOUBT_OK ? kind == ENV_ABSENT : error->system_errno == ENOENT)
        status = error_set(error, REDOUBT_BUSY, "another process removed %s", staging->path);
    if (status == REDOUBT_OK)
        status = env_sync_dir(env, staging->path, error);
    if (status == REDOUBT_OK)
        status = env_sync_dir(env, parent, error);
    if (status != REDOUBT_OK) {
        remove_tree(env, staging->path, MAX_DEPTH);
        staging_abandon(staging);
    }
    return status;
}

int staging_open(struct staging *staging, struct env *env, const char *parent, redoubt_error *error)
{
    int status = REDOUBT_BUSY;
    staging->lock = NULL;
    each_entry((struct names){env, true}, parent, MAX_DEPTH, remove_if_abandoned);
    for (unsigned attempt = 0; attempt < 10 && status == REDOUBT_BUSY; attempt++)
        status = try_open(staging, env, parent, error);
    return status;
}

void staging_close(struct staging *staging)
{
    if (!staging->lock)
        return;
    remove_tree(staging->lock->env, staging->path, MAX_DEPTH);
    staging_abandon(staging);
}
