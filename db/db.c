/* The public API: databases. */
#include "db/handle.h"

int db_open(const char *path, const struct engine_config *wanted, redoubt_db **opened,
            redoubt_error *error)
{
    NEED_ERROR(error);
    struct engine_config config = *wanted;
    struct env *own_env = NULL;
    *opened = NULL;
    if (!*path)
        return error_set(error, REDOUBT_INVALID, "the database's path is empty");
    if (!config.env) {
        TRY(env_system_new(config.backend, &own_env, error));
        config.env = own_env;
    }
    redoubt_db *db = env_alloc(config.env, sizeof *db);
    int status = db ? REDOUBT_OK : error_no_memory(error);
    if (status == REDOUBT_OK && own_env)
        status = env_system_bind(own_env, path, error);
    if (status == REDOUBT_OK)
        status = engine_open(path, &config, &db->engine, error);
    if (status != REDOUBT_OK) {
        env_free(config.env, db);
        env_destroy(own_env);
        return status;
    }
    db->own_env = own_env;
    *opened = db;
    return REDOUBT_OK;
}

int redoubt_open(const char *path, const redoubt_options *options, redoubt_db **db,
                 redoubt_error *error)
{
    REQUIRE(db, error);
    *db = NULL;
    REQUIRE(path, error);
    struct engine_config config = db_options_config(options);
    return db_open(path, &config, db, error);
}

static void free_handle(redoubt_db *db, struct env *env)
{
    struct env *own_env = db->own_env;
    env_free(env, db);
    env_destroy(own_env);
}

int redoubt_close(redoubt_db *db, redoubt_error *error)
{
    NEED_ERROR(error);
    if (!db)
        return REDOUBT_OK;
    struct txn_manager *txns = db->engine->txns;
    struct env *env = txns->env;
    TRY(env_check_process(env, error));
    mutex_lock(env, &txns->mutex);
    bool open = txn_any_open(txns);
    mutex_unlock(env, &txns->mutex);
    if (open)
        return error_set(error, REDOUBT_BUSY,
                         "cannot close %s while transactions are open: commit or abort them first",
                         db->engine->dir);
    int status = engine_close(db->engine, error);
    free_handle(db, env);
    return status;
}

void db_abandon(redoubt_db *db)
{
    struct env *env = db->engine->env;
    engine_abandon(db->engine);
    free_handle(db, env);
}

struct engine *db_engine(redoubt_db *db)
{
    return db->engine;
}

int redoubt_checkpoint(redoubt_db *db, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(db, error);
    return checkpoint_take(db->engine, db->engine->store.wal->end_lsn, error);
}

int redoubt_flush(redoubt_db *db, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(db, error);
    return engine_flush(db->engine, error);
}

int redoubt_await_restart(redoubt_db *db, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(db, error);
    return restart_await(db->engine, RESTART_FINISHED, error);
}

const char *redoubt_io_name(const redoubt_db *db)
{
    return db->engine->env->name;
}

int redoubt_stat(redoubt_db *db, const char *name, uint64_t *value, redoubt_error *error)
{
    REQUIRE(db && name && value, error);
    const struct engine *engine = db->engine;
    const struct restart_report *restart = &engine->restart.report;
    const struct wal *wal = engine->store.wal;
    struct txn_manager *txns = engine->txns;
    mutex_lock(engine->env, &txns->mutex);
    const struct {
        const char *name;
        uint64_t value;
    } counters[] = {
        {"commits", txns->commits},
        {"aborts", txns->aborts},
        {"deadlocks", txns->locks.deadlocks},
        {"escalations", txns->escalations},
        {"versions.bytes", txns->version_bytes},
        {"checkpoints", engine->checkpointer.taken},
        {"archive.segments", engine->checkpointer.archiver.segments},
        {"archive.failures", engine->checkpointer.archiver.failures},
        {"log.end_lsn", wal->end_lsn},
        {"log.durable_lsn", wal->durable_lsn},
        {"log.bytes", wal->end_lsn - wal->resume_lsn - WAL_FLUSH_HEADER_SIZE},
        {"log.flushes", wal->flushes},
        {"cache.reads", engine->store.buffer->reads},
        {"cache.writes", engine->store.buffer->writes},
        {"restart.winners", restart->winners},
        {"restart.losers", restart->losers},
        {"restart.in_doubt", restart->in_doubt},
        {"restart.redone", restart->redone},
        {"restart.undone", restart->undone},
        {"restart.torn_pages", restart->torn_pages},
    };
    mutex_unlock(engine->env, &txns->mutex);
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        if (strcmp(name, counters[i].name) == 0) {
            *value = counters[i].value;
            return REDOUBT_OK;
        }
    return error_set(error, REDOUBT_INVALID, "there is no counter \"%.80s\"", name);
}
