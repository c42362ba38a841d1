#include "tools/engine/settings.h"

#include <stdio.h>
#include <string.h>

#include "restart/engine.h"
#include "tools/media/common.h"

static int assign(struct engine_config *config, const char *assignment, redoubt_error *error)
{
    const char *equals = strchr(assignment, '=');
    if (!equals)
        return error_set(error, REDOUBT_INVALID, "--set takes NAME=VALUE, not \"%s\"", assignment);
    char name[80];
    snprintf(name, sizeof name, "%.*s", (int)MIN(equals - assignment, 79), assignment);
    return db_config_set(config, name, equals + 1, error);
}

int settings_open(const struct settings *settings, const char *path, struct engine_config *config,
                  redoubt_db **db, redoubt_error *error)
{
    const char *const named[][2] = {
        {"cache_size", settings->cache},
        {"io", settings->io},
        {"sync", settings->sync},
        {"isolation", settings->isolation},
        {"concurrency", settings->concurrency},
    };
    for (size_t i = 0; i < settings->assignments.count; i++)
        TRY(assign(config, settings->assignments.items[i], error));
    for (size_t i = 0; i < COUNT_OF(named); i++)
        if (named[i][1])
            TRY(db_config_set(config, named[i][0], named[i][1], error));
    TRY(db_open(path, config, db, error));
    if (config->backend == ENV_AUTO && strcmp(redoubt_io_name(*db), "pread") == 0)
        cli_message("the system refuses io_uring, so pread and pwrite are used");
    return REDOUBT_OK;
}

int settings_close(redoubt_db *db, int status, redoubt_error *error)
{
    char log_dir[ENV_PATH_MAX];
    snprintf(log_dir, sizeof log_dir, "%s", db_engine(db)->log_dir);
    int closed = redoubt_close(db, status ? NULL : error);
    media_warn_if_held(log_dir);
    return status ? status : closed;
}
