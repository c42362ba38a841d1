/* The public API: options. */
#include <stdlib.h>

#include "base/text/units.h"
#include "db/handle.h"
#include "txn/schemes/scheme.h"

struct redoubt_options {
    struct engine_config config;
    char *log_dir;
};

enum option {
    OPTION_CREATE,
    OPTION_CACHE_SIZE,
    OPTION_SYNC,
    OPTION_IO,
    OPTION_LOG_SYNC,
    OPTION_LOG_DIR,
    OPTION_SEGMENT_SIZE,
    OPTION_CHECKPOINT_SIZE,
    OPTION_INSTANT_RESTART,
    OPTION_CONCURRENCY,
    OPTION_ISOLATION,
    OPTION_LOCK_TIMEOUT,
    OPTION_LOCK_ESCALATION,
    OPTION_VERSION_MEMORY,
    OPTION_WRITE_SET_MEMORY,
};

static const char *const option_names[] = {
    "create",
    "cache_size",
    "sync",
    "io",
    "log_sync",
    "log_dir",
    "segment_size",
    "checkpoint_size",
    "instant_restart",
    "concurrency",
    "isolation",
    "lock_timeout",
    "lock_escalation",
    "version_memory",
    "write_set_memory",
    NULL,
};

static int parse_size_in(const char *text, uint64_t least, uint64_t most, const char *range,
                         uint64_t *size, redoubt_error *error)
{
    TRY(units_parse_size(text, size, error));
    if (*size < least || *size > most)
        return error_set(error, REDOUBT_INVALID, "%.80s is not %s", text, range);
    return REDOUBT_OK;
}

static int set_segment_size(struct engine_config *config, const char *text, redoubt_error *error)
{
    uint64_t size;
    TRY(units_parse_size(text, &size, error));
    if (size < MIB || size > GIB || (size & (size - 1)))
        return error_set(error, REDOUBT_INVALID, "%.80s is not a power of two from 1M to 1G", text);
    config->segment_size = (uint32_t)size;
    return REDOUBT_OK;
}

static int set_choice(struct engine_config *config, enum option option, const char *text,
                      redoubt_error *error)
{
    static const char *const backends[] = {"auto", "io_uring", "pread", NULL};
    static const char *const methods[] = {"dsync", "fdatasync", NULL};
    int index;
    TRY(units_parse_choice(text,
                           option == OPTION_IO            ? backends
                           : option == OPTION_LOG_SYNC    ? methods
                           : option == OPTION_CONCURRENCY ? concurrency_names
                                                          : isolation_names,
                           &index, error));
    if (option == OPTION_IO)
        config->backend = (enum env_backend)index;
    else if (option == OPTION_LOG_SYNC)
        config->log_sync = index ? ENV_THEN_SYNC : ENV_DSYNC;
    else if (option == OPTION_CONCURRENCY)
        config->txn.concurrency = (enum concurrency)index;
    else
        config->txn.isolation = (unsigned)index + 1;
    return REDOUBT_OK;
}

static int set(struct engine_config *config, enum option option, const char *text,
               redoubt_error *error)
{
    const uint64_t tib = 1024 * GIB;
    struct txn_config *txn = &config->txn;
    switch (option) {
    case OPTION_CREATE:
        return units_parse_switch(text, &config->create, error);
    case OPTION_SYNC:
        return units_parse_switch(text, &txn->sync, error);
    case OPTION_INSTANT_RESTART:
        return units_parse_switch(text, &config->instant_restart, error);
    case OPTION_CACHE_SIZE:
        return parse_size_in(text, 256 * KIB, 4 * tib, "from 256K to 4T", &config->cache_size,
                             error);
    case OPTION_CHECKPOINT_SIZE:
        return parse_size_in(text, 0, tib, "from 0 to 1T", &config->checkpoint_size, error);
    case OPTION_VERSION_MEMORY:
        return parse_size_in(text, 64 * KIB, tib, "from 64K to 1T", &txn->version_memory, error);
    case OPTION_WRITE_SET_MEMORY:
        return parse_size_in(text, 64 * KIB, tib, "from 64K to 1T", &txn->write_set_memory, error);
    case OPTION_SEGMENT_SIZE:
        return set_segment_size(config, text, error);
    case OPTION_LOG_DIR:
        config->log_dir = *text ? text : NULL;
        return REDOUBT_OK;
    case OPTION_LOCK_TIMEOUT:
        return units_parse_duration(text, &txn->lock_timeout_ns, error);
    case OPTION_LOCK_ESCALATION:
        TRY(units_parse_count(text, &txn->lock_escalation, error));
        return txn->lock_escalation ? REDOUBT_OK
                                    : error_set(error, REDOUBT_INVALID, "it must be at least 1");
    default:
        return set_choice(config, option, text, error);
    }
}

int db_config_set(struct engine_config *config, const char *name, const char *value,
                  redoubt_error *error)
{
    int option;
    if (units_parse_choice(name, option_names, &option, error) != REDOUBT_OK) {
        error_prefix(error, "unknown option");
        return REDOUBT_INVALID;
    }
    struct engine_config changed = *config;
    int status = set(&changed, (enum option)option, value, error);
    if (status == REDOUBT_OK)
        *config = changed;
    else
        error_prefix(error, "%s", option_names[option]);
    return status;
}

struct engine_config db_options_config(const redoubt_options *options)
{
    return options ? options->config : engine_config_default();
}

int redoubt_options_new(redoubt_options **options, redoubt_error *error)
{
    REQUIRE(options, error);
    if (!(*options = calloc(1, sizeof **options)))
        return error_no_memory(error);
    (*options)->config = engine_config_default();
    return REDOUBT_OK;
}

int redoubt_options_set(redoubt_options *options, const char *name, const char *value,
                        redoubt_error *error)
{
    REQUIRE(options && name && value, error);
    char *copy = strdup(value);
    if (!copy)
        return error_no_memory(error);
    int status = db_config_set(&options->config, name, copy, error);
    bool kept = options->config.log_dir == copy;
    free(kept ? options->log_dir : copy);
    if (kept)
        options->log_dir = copy;
    return status;
}

void redoubt_options_free(redoubt_options *options)
{
    if (options)
        free(options->log_dir);
    free(options);
}
