#include "verify/log/input.h"

#include <libgen.h>
#include <stdio.h>

#include "base/text/units.h"
#include "buffer/doublewrite.h"
#include "restart/data_file.h"
#include "restart/media/log/source.h"

/* I/O in flight can hold a killed process's lock for a moment. */
#define LIVE_PATIENCE_NS (100 * MILLISECOND_NS)

static enum env_kind kind_in(struct env *env, const char *dir, const char *name,
                             char path[ENV_PATH_MAX])
{
    enum env_kind kind;
    redoubt_error ignored;
    if (env_join_path(path, dir, name, &ignored) || env_kind(env, path, &kind, &ignored))
        return ENV_ABSENT;
    return kind;
}

/* The lock is given back at once, and whoever opens the database meanwhile waits for it. */
static bool is_locked(struct env *env, const char *dir, const char *name)
{
    char path[ENV_PATH_MAX];
    struct env_file *file;
    redoubt_error ignored;
    if (kind_in(env, dir, name, path) != ENV_REGULAR ||
        env_open(env, path, ENV_READ, &file, &ignored) != REDOUBT_OK)
        return false;
    bool locked = env_lock(file, false, LIVE_PATIENCE_NS, &ignored) == REDOUBT_BUSY;
    env_close(file);
    return locked;
}

static int read_proofs(const struct page_file *data, const char *dir,
                       const struct wal_identity *identity, uint64_t *proven_lsn,
                       redoubt_error *error)
{
    struct anchor anchor;
    uint32_t invalid_page;
    TRY(doublewrite_peek(data->file->env, dir, identity->salt, proven_lsn, error));
    TRY(data_file_read_anchor(data, identity, &anchor, &invalid_page, error));
    *proven_lsn = MAX(*proven_lsn, anchor.durable_lsn);
    return REDOUBT_OK;
}

/* Whether the data file says whose log to read. One that does not is no reason to withhold it. */
static bool consult_data_file(struct env *env, const char *dir, struct wal_identity *identity,
                              struct log_input *input)
{
    char path[ENV_PATH_MAX];
    struct page_file data = {0};
    redoubt_error error;
    if (kind_in(env, dir, DATA_NAME, path) != ENV_REGULAR)
        return false;
    bool identified = env_open(env, path, ENV_READ, &data.file, &error) == REDOUBT_OK &&
                      data_file_identify(&data, identity, &error) == REDOUBT_OK;
    if (!identified || read_proofs(&data, dir, identity, &input->proven_lsn, &error))
        input->warning = error;
    env_close(data.file);
    return identified;
}

/* Whether an archive holds, or is to get, the segments just before the source's. */
static bool has_archive(const struct wal_source *source, const char *dir)
{
    struct log_set set = {source->env};
    redoubt_error ignored;
    bool found = false;
    bool listed = log_set_add(&set, dir, &ignored) == REDOUBT_OK;
    for (size_t i = 0; listed && i < set.holdings.count; i++) {
        const struct holding *holding = &set.holdings.items[i];
        found |= holding->archived && holding->identity.salt == source->identity.salt &&
                 (!holding->count || holding->last + 1 >= source->first_segment);
    }
    log_set_free(&set);
    return found;
}

/* The log that is still in place can be read whatever is wrong with the archive. */
static void add_archive(struct log_input *input, const char *dir)
{
    struct wal_source *whole;
    redoubt_error ignored;
    if (!has_archive(input->source, dir) ||
        log_source_open(input->source->env, &dir, 1, &whole, &ignored) != REDOUBT_OK)
        return;
    bool same = whole->identity.salt == input->source->identity.salt;
    wal_source_close(same ? input->source : whole);
    if (same)
        input->source = whole;
}

/* The proofs are read before the log, so that they hold for whatever is read of a live one. */
static int open_directory(struct env *env, const char *dir, struct log_input *input,
                          redoubt_error *error)
{
    char log[ENV_PATH_MAX];
    struct wal_identity identity;
    bool identified = consult_data_file(env, dir, &identity, input);
    bool nested = kind_in(env, dir, LOG_NAME, log) == ENV_DIRECTORY;
    input->live = is_locked(env, dir, nested ? DATA_NAME : "../" DATA_NAME);
    int status = wal_source_open_dir(env, nested ? log : dir, identified ? &identity : NULL,
                                     &input->source, error);
    if (status == REDOUBT_OK)
        add_archive(input, dir);
    if (status != REDOUBT_NO_DATABASE)
        return status;
    if (identified)
        return error_set(error, REDOUBT_CORRUPT, "the log of %s is missing from %s.", dir, log);
    input->excerpt = true;
    input->live = false;
    status = log_source_open(env, &dir, 1, &input->source, error);
    if (status == REDOUBT_NO_DATABASE)
        return error_set(error, status,
                         "%s is not a Redoubt database, and holds no log segments, archived or not",
                         dir);
    return status;
}

static int open_segment(struct env *env, const char *path, struct log_input *input,
                        redoubt_error *error)
{
    char dir[ENV_PATH_MAX];
    snprintf(dir, sizeof dir, "%s", path);
    input->excerpt = input->single = true;
    input->live = is_locked(env, dirname(dir), "../" DATA_NAME);
    return log_source_open(env, &path, 1, &input->source, error);
}

int log_input_open(struct env *env, const char *path, struct log_input *input, redoubt_error *error)
{
    enum env_kind kind;
    *input = (struct log_input){0};
    TRY(env_kind(env, path, &kind, error));
    if (kind == ENV_DIRECTORY)
        return open_directory(env, path, input, error);
    if (kind == ENV_ABSENT)
        return error_set(error, REDOUBT_NOT_FOUND, "%s does not exist", path);
    int status = kind == ENV_REGULAR ? open_segment(env, path, input, error) : REDOUBT_NO_DATABASE;
    if (status == REDOUBT_NO_DATABASE)
        return error_set(error, status, "%s is not a segment of a Redoubt log", path);
    return status;
}

void log_input_close(struct log_input *input)
{
    wal_source_close(input->source);
    input->source = NULL;
}
