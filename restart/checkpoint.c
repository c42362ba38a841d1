#include "restart/checkpoint.h"

#include "base/failpoint.h"
#include "restart/engine.h"
#include "txn/prepare.h"

/* Packs entries into records of one type. */
struct packer {
    struct store *store;
    enum record_type type;
    size_t used;
    struct change change;
};

static int pack_finish(struct packer *packer, redoubt_error *error)
{
    bool empty = packer->used == 0;
    packer->used = 0;
    return empty ? REDOUBT_OK : change_log(&packer->change, error);
}

static int pack(struct packer *packer, enum record_type type, const uint8_t *from,
                const uint8_t *to, redoubt_error *error)
{
    size_t size = (size_t)(to - from);
    if (type != packer->type ||
        packer->used + size > packer->store->wal->identity.max_frame_size - 32)
        TRY(pack_finish(packer, error));
    if (packer->used == 0)
        change_begin(&packer->change, packer->store, type, (struct author){0}, TABLE_GROUPS);
    packer->type = type;
    packer->used += size;
    change_raw(&packer->change, bytes_of(from, size));
    return REDOUBT_OK;
}

static int log_begin(struct store *store, struct checkpoint_summary *summary, redoubt_error *error)
{
    struct change change;
    change_begin(&change, store, RECORD_CHECKPOINT_BEGIN, (struct author){0}, TABLE_GROUPS);
    change_number(&change, (uint64_t)env_wall_us(store->env));
    TRY(change_log(&change, error));
    uint64_t lsn = change.record.lsn;
    *summary = (struct checkpoint_summary){
        lsn, lsn, lsn, 1, change.lsn_sum, relaxed_load(&store->last_commit_lsn)};
    return REDOUBT_OK;
}

/* Logs the tables and END, and forces the log. */
static int log_rest(struct store *store, redoubt_bytes txns, const struct dirty_pages *pages,
                    struct checkpoint_summary *summary, redoubt_error *error)
{
    struct packer packer;
    uint8_t bytes[CHECKPOINT_MAX_ENTRY_SIZE];
    packer.store = store;
    packer.type = RECORD_CHECKPOINT_TXNS;
    packer.used = 0;
    struct decoder in = decoder_of(txns);
    struct txn_entry entry;
    for (const uint8_t *from = in.at; checkpoint_decode_txn(&in, &entry); from = in.at) {
        if (entry.chain.phase != CHAIN_ENDED)
            summary->keep_lsn = MIN(summary->keep_lsn, entry.chain.first_lsn);
        TRY(pack(&packer, RECORD_CHECKPOINT_TXNS, from, in.at, error));
    }
    for (size_t i = 0; i < pages->count; i++) {
        summary->redo_lsn = MIN(summary->redo_lsn, pages->items[i].first_lsn);
        TRY(pack(&packer, RECORD_CHECKPOINT_PAGES, bytes,
                 checkpoint_encode_page(bytes, &pages->items[i]), error));
    }
    summary->keep_lsn = MIN(summary->keep_lsn, summary->redo_lsn);
    failpoint(store->env, FP_RESTART_CHECKPOINT_AFTER_TABLES);
    TRY(pack(&packer, RECORD_CHECKPOINT_END, bytes, checkpoint_encode_summary(bytes, summary),
             error));
    TRY(pack_finish(&packer, error));
    return wal_force(store->wal, packer.change.record.lsn, error);
}

int checkpoint_log_first(struct store *store, uint64_t *begin_lsn, redoubt_error *error)
{
    struct checkpoint_summary summary;
    TRY(log_begin(store, &summary, error));
    *begin_lsn = summary.begin_lsn;
    return log_rest(store, bytes_of("", 0), &(struct dirty_pages){0}, &summary, error);
}

static int log_checkpoint(struct engine *engine, struct checkpoint_summary *summary,
                          redoubt_error *error)
{
    struct blob txns = {0};
    struct dirty_pages pages = {0};
    TRY(log_begin(&engine->store, summary, error));
    failpoint(engine->env, FP_RESTART_CHECKPOINT_AFTER_BEGIN);
    int status = txn_snapshot(engine->txns, &txns, &summary->next_txn, error);
    if (status == REDOUBT_OK)
        status = buffer_list_dirty(engine->store.buffer, &pages, error);
    if (status == REDOUBT_OK)
        status = log_rest(&engine->store, blob_bytes(&txns), &pages, summary, error);
    vector_free(engine->env, &txns);
    vector_free(engine->env, &pages);
    return status;
}

/* The next is due a quarter of checkpoint_size after `lsn`. */
static void schedule(struct engine *engine, uint64_t lsn)
{
    uint64_t size = engine->config.checkpoint_size;
    engine->store.wal->alarm_lsn = size ? lsn + size / 4 : UINT64_MAX;
    engine->checkpointer.throttle_lsn = size ? engine->store.wal->end_lsn + size : UINT64_MAX;
}

/*
 * The system reports a failed write-back to only one of the syncs that share a file, so no batch
 * of pages may be in flight beside the anchors.
 */
static int move_anchors(struct engine *engine, uint64_t checkpoint_lsn, redoubt_error *error)
{
    struct wal *wal = engine->store.wal;
    mutex_lock(engine->env, &engine->store.buffer->batch_mutex);
    int status = wal_check(wal, error);
    if (status == REDOUBT_OK &&
        data_file_write_anchor(&engine->data, &engine->identity,
                               (struct anchor){checkpoint_lsn, wal->durable_lsn},
                               error) != REDOUBT_OK)
        status = wal_fail(wal, error);
    mutex_unlock(engine->env, &engine->store.buffer->batch_mutex);
    return status;
}

static int take(struct engine *engine, uint64_t write_below_lsn, redoubt_error *error)
{
    struct checkpoint_summary summary;
    TRY(buffer_write_older(engine->store.buffer, write_below_lsn, error));
    TRY(log_checkpoint(engine, &summary, error));
    schedule(engine, engine->store.wal->durable_lsn);
    TRY(move_anchors(engine, summary.begin_lsn, error));
    engine->checkpointer.taken++;
    failpoint(engine->env, FP_RESTART_CHECKPOINT_BEFORE_RELEASE);
    uint64_t safe_lsn =
        archiver_run(&engine->checkpointer.archiver, engine->store.wal, summary.keep_lsn);
    return wal_release(engine->store.wal, safe_lsn, error);
}

int checkpoint_take(struct engine *engine, uint64_t write_below_lsn, redoubt_error *error)
{
    TRY(restart_await(engine, RESTART_REDONE, error));
    mutex_lock(engine->env, &engine->checkpointer.running);
    int status = take(engine, write_below_lsn, error);
    mutex_unlock(engine->env, &engine->checkpointer.running);
    return status;
}

static void run_checkpointer(void *argument)
{
    struct engine *engine = argument;
    struct checkpointer *checkpointer = &engine->checkpointer;
    struct wal *wal = engine->store.wal;
    uint64_t age = engine->config.checkpoint_size - engine->config.checkpoint_size / 4;
    while (worker_idle(engine->env, &checkpointer->worker, ENV_FOREVER)) {
        uint64_t end_lsn = wal->end_lsn;
        redoubt_error error;
        /* A failure that matters has failed the handle. After a lack of memory we try later. */
        if ((end_lsn > wal->alarm_lsn || end_lsn > checkpointer->throttle_lsn) &&
            checkpoint_take(engine, end_lsn - MIN(end_lsn, age), &error) != REDOUBT_OK)
            schedule(engine, end_lsn);
        checkpointer->attempts++;
        engine->env->ops->wake(engine->env, &checkpointer->attempts, INT_MAX);
    }
}

int checkpoint_start(struct engine *engine, redoubt_error *error)
{
    struct worker *worker = &engine->checkpointer.worker;
    engine->store.wal->alarm = worker;
    schedule(engine, engine->restart.report.checkpoint_lsn);
    if (!engine->config.checkpoint_size)
        return REDOUBT_OK;
    return env_spawn(engine->env, "redoubt-checkpt", run_checkpointer, engine, &worker->thread,
                     error);
}

void checkpoint_throttle(struct engine *engine)
{
    struct checkpointer *checkpointer = &engine->checkpointer;
    while (relaxed_load(&engine->store.wal->end_lsn) > checkpointer->throttle_lsn) {
        uint32_t attempts = checkpointer->attempts;
        failpoint(engine->env, FP_RESTART_CHECKPOINT_THROTTLE);
        worker_kick(engine->env, &checkpointer->worker);
        engine->env->ops->wait(engine->env, &checkpointer->attempts, attempts, ENV_FOREVER);
    }
}
