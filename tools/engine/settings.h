/* Opens a database with the options that a subcommand was given. */
#ifndef TOOLS_ENGINE_SETTINGS_H
#define TOOLS_ENGINE_SETTINGS_H

#include "db/db.h"
#include "tools/cli/cli.h"

/* Each is the text of an option, or NULL. */
struct settings {
    const char *cache, *io, *sync, *isolation, *concurrency;
    struct cli_texts assignments;
};

/* The rows of a cli_option table that every command that opens a database can take. */
#define SETTINGS_OPTIONS(settings)                                                                 \
    {"cache", "SIZE", CLI_TEXT, &(settings).cache, "memory for pages (default 64M)"},              \
        {"io", "KIND", CLI_TEXT, &(settings).io, "auto (the default), io_uring or pread"},         \
    {                                                                                              \
        "set", "NAME=VALUE", CLI_TEXTS, &(settings).assignments,                                   \
            "any option of redoubt.h, such as lock_timeout=250ms; may repeat"                      \
    }

/* Applies the settings on top of *config, opens, and reports a fallback to pread on stderr. */
int settings_open(const struct settings *settings, const char *path, struct engine_config *config,
                  redoubt_db **db, redoubt_error *error);

/* Closes the database. Returns `status` if that is a failure, and else how closing went. */
int settings_close(redoubt_db *db, int status, redoubt_error *error);

#endif
