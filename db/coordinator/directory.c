#include "db/coordinator/directory.h"

#include <errno.h>

#include "base/failpoint.h"
#include "restart/create.h"
#include "wal/segments.h"

#define MAGIC "RDBTCRD\n"
#define IDENTITY_NAME "coordinator"
#define DRAFT_NAME "coordinator.tmp"

struct survey {
    bool identity, draft, log, other;
};

static bool note_entry(void *context, const char *name)
{
    struct survey *survey = context;
    if (strcmp(name, IDENTITY_NAME) == 0)
        survey->identity = true;
    else if (strcmp(name, DRAFT_NAME) == 0)
        survey->draft = true;
    else if (strcmp(name, DECISIONS_NAME) == 0)
        survey->log = true;
    else if (strcmp(name, "lost+found") != 0)
        survey->other = true;
    return true;
}

/* With the lock on the draft. */
static int build(struct env_file *draft, const char *dir, directory_filler *fill,
                 const struct wal_identity *identity, redoubt_error *error)
{
    struct env *env = draft->env;
    struct survey survey = {0};
    char path[ENV_PATH_MAX];
    TRY(env_list(env, dir, note_entry, &survey, error));
    if (survey.identity)
        return env_unlink(env, draft->path, error); /* another process was quicker */
    TRY(env_sync_dir(env, dir, error));
    TRY(env_join_path(path, dir, DECISIONS_NAME, error));
    TRY(create_directory(env, path, error));
    TRY(create_clear_log(env, path, error));
    TRY(fill(env, path, identity, error));
    uint8_t block[WAL_IDENTITY_SIZE];
    wal_identity_encode(block, MAGIC, identity, 0);
    TRY(env_write(draft, block, sizeof block, 0, ENV_THEN_SYNC, error));
    failpoint(env, FP_COORDINATOR_CREATE_BEFORE_PUBLISH);
    TRY(env_join_path(path, dir, IDENTITY_NAME, error));
    return env_rename(env, draft->path, path, error);
}

static int create(struct env *env, const char *dir, directory_filler *fill,
                  struct wal_identity *identity, redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    struct env_file *draft;
    identity->timeline = 1;
    identity->database_id = env_random(env);
    identity->salt = env_random(env);
    if (!wal_geometry_valid(identity))
        return error_set(error, REDOUBT_INVALID, "the log's sizes do not go together");
    TRY(env_join_path(path, dir, DRAFT_NAME, error));
    TRY(create_directory(env, dir, error));
    TRY(env_open(env, path, ENV_CREATE, &draft, error));
    int status = env_lock(draft, true, LOCK_PATIENCE_NS, error);
    if (status == REDOUBT_OK)
        status = build(draft, dir, fill, identity, error);
    env_close(draft);
    return status;
}

static int create_if_absent(struct env *env, const char *dir, directory_filler *fill,
                            struct wal_identity *identity, redoubt_error *error)
{
    struct survey survey = {0};
    enum env_kind kind;
    TRY(env_kind(env, dir, &kind, error));
    if (kind == ENV_DIRECTORY)
        TRY(env_list(env, dir, note_entry, &survey, error));
    if (survey.identity)
        return REDOUBT_OK;
    if (survey.log && !survey.draft)
        return error_set(error, REDOUBT_CORRUPT,
                         "%s has decisions, but its file \"" IDENTITY_NAME
                         "\" is missing. Nothing was changed.",
                         dir);
    if (survey.other || (kind != ENV_ABSENT && kind != ENV_DIRECTORY))
        return error_set(error, REDOUBT_NO_DATABASE,
                         "%s is neither a coordinator nor an empty directory. Nothing was changed.",
                         dir);
    return create(env, dir, fill, identity, error);
}

int directory_open(struct env *env, const char *dir, directory_filler *fill,
                   struct wal_identity *identity, struct env_file **lock, redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    uint8_t block[WAL_IDENTITY_SIZE];
    TRY(create_if_absent(env, dir, fill, identity, error));
    TRY(env_join_path(path, dir, IDENTITY_NAME, error));
    TRY(env_open(env, path, ENV_WRITE, lock, error));
    int status = env_lock(*lock, true, LOCK_PATIENCE_NS, error);
    if (status == REDOUBT_BUSY)
        return error_set(error, REDOUBT_BUSY,
                         "the coordinator %s is open elsewhere. Close it there first.", dir);
    TRY(status);
    TRY(env_read(*lock, block, sizeof block, 0, NULL, error));
    TRY(wal_identity_decode(block, MAGIC, path, identity, &(uint64_t){0}, error));
    /* Also when a killed process made the rename: a draft would be made again, with another id. */
    return env_sync_dir(env, dir, error);
}
