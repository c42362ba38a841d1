#include "restart/media/files/destination.h"

#include "base/failpoint.h"
#include "restart/data_file.h"

#define WORK_NAME "db"
#define MAX_STAGINGS 8

struct survey {
    bool log, other;
    unsigned staging_count;
    char stagings[MAX_STAGINGS][STAGING_NAME_SIZE];
};

static bool note_entry(void *context, const char *name)
{
    struct survey *survey = context;
    if (strcmp(name, LOG_NAME) == 0)
        survey->log = true;
    else if (!staging_is_name(name))
        survey->other |= strcmp(name, "lost+found") != 0;
    else if (survey->staging_count < MAX_STAGINGS)
        memcpy(survey->stagings[survey->staging_count++], name, STAGING_NAME_SIZE);
    return true;
}

static int kind_in(struct env *env, const char *dir, const char *name, enum env_kind *kind,
                   redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    TRY(env_join_path(path, dir, name, error));
    return env_kind(env, path, kind, error);
}

/* A staging directory with a data file and no log shows that the log beside it came from there. */
static int take_log_back(const struct destination *destination, const char *name, bool *taken,
                         redoubt_error *error)
{
    struct env *env = destination->env;
    char path[ENV_PATH_MAX], work[ENV_PATH_MAX];
    enum env_kind data, log;
    struct staging staging;
    TRY(env_join_path(path, destination->path, name, error));
    TRY(env_join_path(work, path, WORK_NAME, error));
    TRY(kind_in(env, work, DATA_NAME, &data, error));
    TRY(kind_in(env, work, LOG_NAME, &log, error));
    if (data != ENV_REGULAR || log != ENV_ABSENT)
        return REDOUBT_OK;
    TRY(staging_adopt(&staging, env, path, error));
    failpoint(env, FP_MEDIA_RESTORE_RESUME);
    int status = staging_move(env, destination->path, work, LOG_NAME, error);
    *taken = status == REDOUBT_OK;
    (*taken ? staging_close : staging_abandon)(&staging);
    return status;
}

int destination_check(struct destination *destination, struct env *env, const char *path,
                      redoubt_error *error)
{
    struct survey survey = {0};
    enum env_kind kind;
    destination->env = env;
    destination->path = path;
    if (!*path)
        return error_set(error, REDOUBT_INVALID, "the new database's path is empty");
    TRY(env_kind(env, path, &kind, error));
    destination->present = kind != ENV_ABSENT;
    if (kind == ENV_DIRECTORY)
        TRY(env_list(env, path, note_entry, &survey, error));
    else if (destination->present)
        return error_set(error, REDOUBT_EXISTS, "%s exists and is not a directory.", path);
    bool taken = false;
    for (unsigned i = 0; i < survey.staging_count && survey.log && !survey.other && !taken; i++)
        TRY(take_log_back(destination, survey.stagings[i], &taken, error));
    if (!survey.other && (!survey.log || taken))
        return REDOUBT_OK;
    /* It may be an earlier attempt's, whole but for the sync of its name, and now be put to use. */
    (void)env_sync_dir(env, path, NULL);
    (void)env_sync_parent(env, path, NULL);
    return error_set(error, REDOUBT_EXISTS,
                     "%s is not empty. Nothing was changed.\n"
                     "Restore to a new directory, and rename that afterwards.",
                     path);
}

int destination_open(struct destination *destination, redoubt_error *error)
{
    char parent[ENV_PATH_MAX];
    staging_parent(parent, destination->path);
    TRY(staging_open(&destination->staging, destination->env,
                     destination->present ? destination->path : parent, error));
    TRY(env_join_path(destination->work, destination->staging.path, WORK_NAME, error));
    TRY(env_mkdir(destination->env, destination->work, error));
    return env_sync_dir(destination->env, destination->staging.path, error);
}

int destination_publish(struct destination *destination, redoubt_error *error)
{
    struct env *env = destination->env;
    if (!destination->present) {
        TRY(env_rename(env, destination->work, destination->path, error));
        return env_sync_parent(env, destination->path, error);
    }
    int status = staging_move(env, destination->work, destination->path, LOG_NAME, error);
    failpoint(env, FP_MEDIA_RESTORE_BETWEEN_MOVES);
    if (status == REDOUBT_OK)
        status = staging_move(env, destination->work, destination->path, DATA_NAME, error);
    if (status != REDOUBT_OK)
        staging_abandon(&destination->staging); /* the next attempt needs it as evidence */
    return status;
}
