#include "restart/restart.h"

#include <stdlib.h>

#include "base/failpoint.h"
#include "btree/pages/garbage.h"
#include "restart/engine.h"
#include "txn/prepare.h"

static int by_id(const void *a, const void *b)
{
    uint64_t left = ((const struct txn_entry *)a)->chain.txn;
    uint64_t right = ((const struct txn_entry *)b)->chain.txn;
    return (left > right) - (left < right);
}

static int revive(struct engine *engine, const struct txn_entry *entry, redoubt_error *error)
{
    struct restart *restart = &engine->restart;
    redoubt_txn *txn;
    /* If nobody can get in before UNDO ends, a loser's locks need not be exact. */
    uint32_t relock_limit = engine->config.instant_restart ? engine->config.relock_limit : 0;
    TRY(txn_revive(engine->txns, entry, relock_limit, &txn, error));
    restart->report.in_doubt += entry->chain.phase == CHAIN_PREPARED;
    restart->report.losers += entry->chain.phase == CHAIN_ACTIVE;
    if (entry->chain.phase == CHAIN_ACTIVE && !vector_push(engine->env, &restart->losers, txn))
        return error_no_memory(error);
    return REDOUBT_OK;
}

int restart_prepare(struct engine *engine, redoubt_error *error)
{
    const struct analysis *analysis = &engine->restart.analysis;
    buffer_set_backlog(engine->store.buffer,
                       &(struct buffer_backlog){&analysis->pages, redo_one_page, engine});
    if (analysis->txns.count == 0)
        return REDOUBT_OK;
    struct txn_entry *entries = env_alloc(engine->env, analysis->txns.count * sizeof *entries);
    if (!entries)
        return error_no_memory(error);
    size_t count = 0, position = 0;
    uint64_t id;
    for (const struct analysed_txn *txn; (txn = map_next(&analysis->txns, &position, &id));)
        entries[count++] =
            (struct txn_entry){txn->chain, txn->prepared_at_us, blob_bytes(&txn->gid)};
    qsort(entries, count, sizeof *entries, by_id);
    int status = REDOUBT_OK;
    for (size_t i = 0; i < count && status == REDOUBT_OK; i++)
        status = revive(engine, &entries[i], error);
    env_free(engine->env, entries);
    return status;
}

static int undo_loser(struct engine *engine, redoubt_txn *txn, redoubt_error *error)
{
    struct wal_lookup lookup = {engine->store.wal,
                                MIN(UNDO_READ_BEHIND, engine->identity.extent_size)};
    int status = REDOUBT_OK;
    while (txn->chain.undo_next) {
        struct undo_step step;
        if ((status = txn_read_step(txn, &lookup, txn->chain.undo_next, &step, error)) ||
            (status = txn_undo_step(txn, &step, error)))
            break;
        relaxed_add(&engine->restart.report.undone, 1);
        if (engine->config.observe)
            engine->config.observe(engine->config.observe_context, PASS_UNDO, &step.record);
    }
    wal_lookup_close(&lookup);
    return status == REDOUBT_OK ? txn_log_abort(txn, NULL, error) : status;
}

/* What transactions that committed before the crash had not yet freed. */
static int reap_leftovers(struct engine *engine, uint64_t first_new_id, redoubt_error *error)
{
    for (uint64_t id = 0;; id++) {
        int status = garbage_next_owner(&engine->store, &id, error);
        if (status == REDOUBT_NOT_FOUND || (status == REDOUBT_OK && id >= first_new_id))
            return REDOUBT_OK;
        TRY(status);
        if (!txn_is_registered(engine->txns, id))
            TRY(garbage_reap(&engine->store, id, error));
    }
}

/* Ends a stage that began at *since_ns. A failure is in the handle before anyone goes on. */
static void reach(struct engine *engine, enum restart_stage stage, uint64_t *since_ns,
                  uint64_t *took_ns)
{
    uint64_t now_ns = env_now_ns(engine->env);
    *took_ns = now_ns - *since_ns;
    *since_ns = now_ns;
    engine->restart.stage = stage;
    engine->env->ops->wake(engine->env, &engine->restart.stage, INT_MAX);
}

static void redo_and_undo(void *argument)
{
    struct engine *engine = argument;
    struct restart *restart = &engine->restart;
    struct wal *wal = engine->store.wal;
    uint64_t since_ns = env_now_ns(engine->env), first_new_id = restart->analysis.next_txn;
    redoubt_error error;

    failpoint(engine->env, FP_RESTART_REDO_BEGIN);
    if (redo_all(engine, &error) == REDOUBT_OK) {
        buffer_end_backlog(engine->store.buffer);
        analysis_free(&restart->analysis);
    } else {
        wal_fail(wal, &error);
    }
    failpoint(engine->env, FP_RESTART_REDO_END);
    reach(engine, RESTART_REDONE, &since_ns, &restart->report.redo_ns);

    failpoint(engine->env, FP_RESTART_UNDO_BEGIN);
    for (size_t i = restart->losers.count; i--;) {
        if (!wal->failed && undo_loser(engine, restart->losers.items[i], &error) != REDOUBT_OK)
            wal_fail(wal, &error);
        txn_bury(restart->losers.items[i]);
        failpoint(engine->env, FP_RESTART_UNDO_AFTER_LOSER);
    }
    /* Damage among abandoned pages is no reason to withhold the data. The next restart tries again.
     */
    if (!wal->failed)
        (void)reap_leftovers(engine, first_new_id, &error);
    failpoint(engine->env, FP_RESTART_UNDO_END);
    reach(engine, RESTART_FINISHED, &since_ns, &restart->report.undo_ns);
}

int restart_run(struct engine *engine, redoubt_error *error)
{
    struct restart *restart = &engine->restart;
    bool instant = engine->config.instant_restart && !restart->report.was_closed;
    redoubt_error no_thread;
    if (instant && env_spawn(engine->env, "redoubt-restart", redo_and_undo, engine,
                             &restart->thread, &no_thread) == REDOUBT_OK)
        return REDOUBT_OK;
    redo_and_undo(engine);
    return wal_check(engine->store.wal, error);
}

int restart_cancel(struct engine *engine, const redoubt_error *error)
{
    redoubt_error failure = *error;
    uint64_t unused_ns = 0;
    wal_fail(engine->store.wal, &failure);
    reach(engine, RESTART_FINISHED, &unused_ns, &unused_ns);
    return error_nonzero(error->status);
}

int restart_await(struct engine *engine, enum restart_stage stage, redoubt_error *error)
{
    for (uint32_t now; (now = engine->restart.stage) < stage;)
        engine->env->ops->wait(engine->env, &engine->restart.stage, now, ENV_FOREVER);
    return wal_check(engine->store.wal, error);
}
