#include "restart/create.h"

#include <errno.h>

#include "base/failpoint.h"
#include "base/text/escape.h"
#include "restart/checkpoint.h"
#include "restart/data_file.h"

struct survey {
    bool data, unfinished, log, other;
    char leftover[WAL_NAME_SIZE]; /* in a log directory: a file that we could have made */
};

static bool note_entry(void *context, const char *name)
{
    struct survey *survey = context;
    if (strcmp(name, DATA_NAME) == 0)
        survey->data = true;
    else if (strcmp(name, UNFINISHED_NAME) == 0)
        survey->unfinished = true;
    else if (strcmp(name, LOG_NAME) == 0)
        survey->log = true;
    else if (strcmp(name, "lost+found") != 0)
        survey->other = true;
    return true;
}

static bool note_log_entry(void *context, const char *name)
{
    struct survey *survey = context;
    if (wal_segments_own_name(name))
        memcpy(survey->leftover, name, strlen(name) + 1);
    else if (strcmp(name, "lost+found") != 0)
        survey->other = true;
    return true;
}

int create_directory(struct env *env, const char *dir, redoubt_error *error)
{
    if (env_mkdir(env, dir, error) != REDOUBT_OK && error->system_errno != EEXIST)
        return error_nonzero(error->status);
    return env_sync_parent(env, dir, error);
}

int create_clear_log(struct env *env, const char *log, redoubt_error *error)
{
    for (;;) {
        struct survey survey = {0};
        char path[ENV_PATH_MAX];
        TRY(env_list(env, log, note_log_entry, &survey, error));
        if (!survey.leftover[0])
            return env_sync_dir(env, log, error);
        TRY(env_join_path(path, log, survey.leftover, error));
        TRY(env_unlink(env, path, error));
    }
}

static int make_log_directory(struct env *env, const char *log, const char *elsewhere,
                              redoubt_error *error)
{
    if (!elsewhere)
        return create_directory(env, log, error);
    struct survey survey = {0};
    TRY(create_directory(env, elsewhere, error));
    TRY(env_list(env, elsewhere, note_log_entry, &survey, error));
    if (survey.other || survey.leftover[0])
        return error_set(error, REDOUBT_EXISTS, "the log directory %s is not empty", elsewhere);
    TRY(env_symlink(env, elsewhere, log, error));
    return env_sync_parent(env, log, error);
}

static int write_first_checkpoint(struct env *env, const char *log,
                                  const struct wal_identity *identity,
                                  const struct engine_config *config, struct anchor *anchor,
                                  redoubt_error *error)
{
    uint64_t segment = config->first_lsn / identity->segment_size;
    struct wal_source source = {env, *identity, segment, segment};
    struct store store = {env, .lsn_sum = (FIRST_TABLE_PAGE - SPACE_PAGE) * CREATION_LSN};
    struct wal_end end;
    TRY(wal_create(env, log, identity, segment, &end, error));
    TRY(wal_open(&source, log, &end, &(struct wal_config){config->log_sync, 2}, &store.wal, error));
    int status = checkpoint_log_first(&store, &anchor->checkpoint_lsn, error);
    anchor->durable_lsn = store.wal->durable_lsn;
    wal_close(store.wal);
    return status;
}

static int write_pages(const struct page_file *data, const struct wal_identity *identity,
                       struct anchor anchor, redoubt_error *error)
{
    TRY(env_truncate(data->file, 0, error));
    TRY(data_file_write_head(data, identity, anchor, error));
    for (uint32_t number = SPACE_PAGE; number < FIRST_TABLE_PAGE; number++) {
        uint8_t page[PAGE_MAX_SIZE];
        node_format(page, data->page_size, number == SPACE_PAGE ? NODE_SPACE : NODE_LEAF, 0, 0);
        if (number == SPACE_PAGE)
            node_set_file_pages(page, FIRST_TABLE_PAGE);
        page_set_lsn(page, CREATION_LSN);
        page_seal(data, page, number);
        TRY(env_write(data->file, page, data->page_size, page_offset(data, number), ENV_UNSYNCED,
                      error));
    }
    return env_sync(data->file, error);
}

/* With the lock on `file`, the unfinished data file. */
static int build(struct env_file *file, const char *dir, const struct wal_identity *identity,
                 const struct engine_config *config, redoubt_error *error)
{
    struct env *env = file->env;
    char log[ENV_PATH_MAX], path[ENV_PATH_MAX];
    struct survey survey = {0};
    struct anchor anchor;
    TRY(env_list(env, dir, note_entry, &survey, error));
    if (survey.data)
        return env_unlink(env, file->path, error); /* another process was quicker */
    TRY(env_sync_dir(env, dir, error));
    TRY(env_join_path(log, dir, LOG_NAME, error));
    if (survey.log) {
        failpoint(env, FP_DB_CREATE_RESUME);
        TRY(create_clear_log(env, log, error));
    } else {
        TRY(make_log_directory(env, log, config->log_dir, error));
    }
    TRY(write_first_checkpoint(env, log, identity, config, &anchor, error));
    TRY(write_pages(&(struct page_file){file, config->page_size, identity->database_id}, identity,
                    anchor, error));
    failpoint(env, FP_DB_CREATE_BEFORE_PUBLISH);
    TRY(env_join_path(path, dir, DATA_NAME, error));
    TRY(env_rename(env, file->path, path, error));
    return env_sync_dir(env, dir, error);
}

static int create(struct env *env, const char *dir, const struct engine_config *config,
                  redoubt_error *error)
{
    struct wal_identity identity = {.timeline = 1,
                                    .segment_size = config->segment_size,
                                    .extent_size = config->extent_size,
                                    .sector_size = config->sector_size,
                                    .max_frame_size = 2 * config->page_size};
    if (!wal_geometry_valid(&identity) || config->first_lsn > WAL_MAX_LSN / 2)
        return error_set(error, REDOUBT_INVALID,
                         "the page, sector, extent and segment sizes "
                         "do not go together");
    identity.database_id = env_random(env);
    identity.salt = env_random(env);
    char path[ENV_PATH_MAX];
    struct env_file *file;
    TRY(env_join_path(path, dir, UNFINISHED_NAME, error));
    TRY(create_directory(env, dir, error));
    TRY(env_open(env, path, ENV_CREATE, &file, error));
    int status = env_lock(file, true, LOCK_PATIENCE_NS, error);
    if (status == REDOUBT_OK)
        status = build(file, dir, &identity, config, error);
    env_close(file);
    return status;
}

int create_unless_present(struct env *env, const char *dir, const struct engine_config *config,
                          redoubt_error *error)
{
    struct survey survey = {0};
    enum env_kind kind;
    TRY(env_kind(env, dir, &kind, error));
    if (kind != ENV_ABSENT && kind != ENV_DIRECTORY)
        return error_set(
            error, REDOUBT_NO_DATABASE,
            "%s is not a Redoubt database: it is a file, and a database is a directory", dir);
    if (kind == ENV_DIRECTORY)
        TRY(env_list(env, dir, note_entry, &survey, error));
    if (survey.data)
        return REDOUBT_OK;
    if (survey.log && !survey.unfinished)
        return error_set(error, REDOUBT_NO_DATABASE,
                         "%s has a log but no data file. Nothing was changed.\n"
                         "Rebuild it from a dump: redoubt restore DUMP NEWDB --log %s/log",
                         dir, escape_operand(dir).text);
    if (survey.other)
        return error_set(error, REDOUBT_NO_DATABASE,
                         "%s is not a Redoubt database: it holds other files. Nothing was changed.",
                         dir);
    if (!config->create)
        return error_set(error, REDOUBT_NO_DATABASE, "there is no database at %s", dir);
    return create(env, dir, config, error);
}
