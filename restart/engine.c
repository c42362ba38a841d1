#include "restart/engine.h"

#include "base/failpoint.h"
#include "base/text/escape.h"
#include "restart/create.h"

static int open_data_file(struct engine *engine, redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    enum env_kind kind;
    TRY(env_join_path(path, engine->dir, DATA_NAME, error));
    TRY(env_kind(engine->env, path, &kind, error));
    if (kind != ENV_REGULAR)
        return error_set(error, REDOUBT_NO_DATABASE,
                         "%s is not a Redoubt database: %s is not a file", engine->dir, path);
    TRY(env_open(engine->env, path, ENV_WRITE, &engine->data.file, error));
    int status = env_lock(engine->data.file, true, LOCK_PATIENCE_NS, error);
    if (status == REDOUBT_BUSY)
        return error_set(error, REDOUBT_BUSY,
                         "%s is in use: it is locked by another process, or by another handle in "
                         "this one. Close it there first.",
                         engine->dir);
    TRY(status);
    return data_file_identify(&engine->data, &engine->identity, error);
}

static int open_log(struct engine *engine, redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    enum env_kind kind;
    TRY(env_join_path(path, engine->dir, LOG_NAME, error));
    if (!(engine->log_dir = env_strdup(engine->env, path)))
        return error_no_memory(error);
    TRY(env_kind(engine->env, path, &kind, error));
    int status = kind == ENV_DIRECTORY ? wal_source_open_dir(engine->env, path, &engine->identity,
                                                             &engine->source, error)
                                       : REDOUBT_NO_DATABASE;
    if (status == REDOUBT_NO_DATABASE)
        return error_set(error, REDOUBT_CORRUPT,
                         "the log of %s is missing from %s. Nothing was changed.\n"
                         "Put the log back, or restore from a dump.",
                         engine->dir, path);
    TRY(status);
    return wal_settle(engine->source, error);
}

static int analyse(struct engine *engine, redoubt_error *error)
{
    struct analysis *analysis = &engine->restart.analysis;
    struct restart_report *report = &engine->restart.report;
    uint64_t start_ns = env_now_ns(engine->env);
    struct anchor anchor;
    failpoint(engine->env, FP_RESTART_ANALYSIS_BEGIN);
    TRY(data_file_read_anchor(&engine->data, &engine->identity, &anchor, &report->invalid_anchor,
                              error));
    TRY(open_log(engine, error));
    TRY(doublewrite_open(&engine->doublewrite, engine->env, engine->dir, engine->identity.salt,
                         error));
    int status = analysis_run(engine->source, anchor.checkpoint_lsn,
                              MAX(anchor.durable_lsn, engine->doublewrite.durable_lsn),
                              &engine->config, analysis, error);
    if (status == REDOUBT_CORRUPT)
        error_append(error,
                     " Nothing was changed.\nRestore from a dump, or keep everything before the "
                     "damage with: redoubt recover --salvage %s",
                     escape_operand(engine->dir).text);
    TRY(status);
    failpoint(engine->env, FP_RESTART_ANALYSIS_END);
    report->was_closed = analysis->closed && analysis->pages.count == 0;
    report->torn_tail = analysis->end.kind == WAL_END_TORN;
    report->checkpoint_lsn = anchor.checkpoint_lsn;
    report->redo_lsn = analysis->redo_lsn;
    report->end_lsn = analysis->end.lsn;
    report->records = analysis->records;
    report->dirty_pages = analysis->pages.count;
    report->winners = analysis->winners;
    report->analysis_ns = env_now_ns(engine->env) - start_ns;
    return REDOUBT_OK;
}

/* No page is written without log after the last close, so a clean one leaves nothing to settle. */
static int settle_pages(struct engine *engine, redoubt_error *error)
{
    struct restart_report *report = &engine->restart.report;
    if (report->was_closed)
        return REDOUBT_OK;
    TRY(env_settle(engine->data.file, error));
    return doublewrite_repair(&engine->doublewrite, &engine->data, &report->torn_pages, error);
}

static int assemble(struct engine *engine, redoubt_error *error)
{
    const struct engine_config *config = &engine->config;
    const struct analysis *analysis = &engine->restart.analysis;
    struct store *store = &engine->store;
    store->env = engine->env;
    store->page_size = engine->data.page_size;
    store->lsn_sum = analysis->lsn_sum;
    store->last_commit_lsn = analysis->last_commit_lsn;
    uint64_t spares = 2 + config->checkpoint_size / 4 / engine->identity.segment_size;
    struct wal_config log = {config->log_sync, config->ring_extents,
                             (unsigned)MIN(spares, WAL_MAX_SPARES)};
    uint64_t pages = MIN(MAX(config->cache_size / store->page_size, BUFFER_MIN_PAGES), 1u << 30);
    struct buffer_config cache = {pages, (uint32_t)MIN(config->batch_pages, pages), node_inspect};
    TRY(wal_open(engine->source, engine->log_dir, &analysis->end, &log, &store->wal, error));
    TRY(buffer_open(store->wal, &engine->data, &engine->doublewrite, &cache, &store->buffer,
                    error));
    return txn_manager_open(store, &config->txn, analysis->next_txn, &engine->txns, error);
}

static int bring_up(struct engine *engine, redoubt_error *error)
{
    TRY(create_unless_present(engine->env, engine->dir, &engine->config, error));
    TRY(open_data_file(engine, error));
    TRY(analyse(engine, error));
    TRY(settle_pages(engine, error));
    TRY(assemble(engine, error));
    TRY(restart_prepare(engine, error));
    if (checkpoint_start(engine, error) != REDOUBT_OK ||
        wal_start(engine->store.wal, error) != REDOUBT_OK ||
        buffer_start(engine->store.buffer, error) != REDOUBT_OK)
        return restart_cancel(engine, error);
    return restart_run(engine, error);
}

int engine_open(const char *dir, const struct engine_config *config, struct engine **opened,
                redoubt_error *error)
{
    *opened = NULL;
    TRY(engine_config_check(config, error));
    struct engine *engine = env_zalloc(config->env, sizeof *engine);
    if (!engine)
        return error_no_memory(error);
    engine->env = config->env;
    engine->config = *config;
    engine->dir = env_strdup(engine->env, dir);
    int status = engine->dir ? bring_up(engine, error) : error_no_memory(error);
    if (status == REDOUBT_OK)
        *opened = engine;
    else
        engine_abandon(engine);
    return status;
}

void engine_abandon(struct engine *engine)
{
    struct env *env = engine->env;
    env_join(env, &engine->restart.thread);
    worker_stop(env, &engine->checkpointer.worker);
    buffer_close(engine->store.buffer);
    wal_close(engine->store.wal);
    txn_manager_close(engine->txns);
    analysis_free(&engine->restart.analysis);
    vector_free(env, &engine->restart.losers);
    wal_source_close(engine->source);
    doublewrite_close(&engine->doublewrite);
    env_close(engine->data.file);
    env_free(env, engine->log_dir);
    env_free(env, engine->dir);
    env_free(env, engine);
}

int engine_flush(struct engine *engine, redoubt_error *error)
{
    struct wal *wal = engine->store.wal;
    TRY(restart_await(engine, RESTART_REDONE, error));
    uint64_t lsn = wal->last_lsn;
    TRY(wal_force(wal, lsn, error));
    return buffer_write_older(engine->store.buffer, wal->end_lsn, error);
}

/* The close record gets a flush of its own, which proves that all before it was durable. */
static int shut_down(struct engine *engine, redoubt_error *error)
{
    const struct restart_report *report = &engine->restart.report;
    struct wal *wal = engine->store.wal;
    uint64_t lsn;
    TRY(restart_await(engine, RESTART_FINISHED, error));
    worker_stop(engine->env, &engine->checkpointer.worker);
    if (report->was_closed && !report->invalid_anchor && !wal->last_lsn)
        return REDOUBT_OK;
    TRY(checkpoint_take(engine, UINT64_MAX, error));
    failpoint(engine->env, FP_DB_CLOSE_AFTER_CHECKPOINT);
    TRY(change_log_mark(&engine->store, RECORD_CLOSE, NULL, NULL, &lsn, error));
    return wal_force(wal, lsn, error);
}

int engine_close(struct engine *engine, redoubt_error *error)
{
    int status = shut_down(engine, error);
    engine_abandon(engine);
    return status;
}
