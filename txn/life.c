/* The registry of transactions, and how one begins and ends. */
#include "base/failpoint.h"
#include "btree/pages/garbage.h"
#include "txn/constraints.h"
#include "txn/cursor.h"
#include "txn/schemes/scheme.h"
#include "txn/tables.h"

#define ISOLATION_MASK 0xfu

static void fail_lock_waits(void *manager)
{
    lock_cancel_waits(&((struct txn_manager *)manager)->locks);
}

int txn_manager_open(struct store *store, const struct txn_config *config, uint64_t next_id,
                     struct txn_manager **opened, redoubt_error *error)
{
    const struct scheme *scheme;
    *opened = NULL;
    TRY(scheme_find(config->concurrency, config->isolation, &scheme, error));
    struct txn_manager *manager = env_zalloc(store->env, sizeof *manager);
    if (!manager)
        return error_no_memory(error);
    manager->env = store->env;
    manager->store = store;
    manager->config = *config;
    manager->scheme = scheme;
    manager->next_id = next_id;
    int status = lock_table_init(&manager->locks, store->env, config->lock_buckets,
                                 config->lock_timeout_ns, error);
    if (status == REDOUBT_OK && scheme->open)
        status = scheme->open(manager, error);
    if (status != REDOUBT_OK) {
        lock_table_destroy(&manager->locks);
        env_free(store->env, manager);
        return status;
    }
    store->wal->on_failure = fail_lock_waits;
    store->wal->failure_context = *opened = manager;
    return REDOUBT_OK;
}

void txn_manager_close(struct txn_manager *manager)
{
    if (!manager)
        return;
    while (manager->newest) {
        txn_end(manager->newest, 0);
        txn_free(manager->newest);
    }
    if (manager->scheme->close)
        manager->scheme->close(manager);
    constraints_free(manager);
    lock_table_destroy(&manager->locks);
    env_free(manager->env, manager);
}

redoubt_txn *txn_new(struct txn_manager *manager, uint64_t id)
{
    redoubt_txn *txn = env_alloc(manager->env, sizeof *txn);
    if (!txn)
        return NULL;
    memset(txn, 0, offsetof(redoubt_txn, locks.first_block));
    txn->manager = manager;
    txn->isolation = REDOUBT_SERIALIZABLE;
    txn->tables_by_id = map_of(manager->env, sizeof(struct txn_table *));
    mutex_lock(manager->env, &manager->mutex);
    txn->chain.txn = id ? id : manager->next_id++;
    txn->has_handle = !id;
    manager->handles_made += txn->has_handle;
    txn->older = manager->newest;
    if (txn->older)
        txn->older->newer = txn;
    manager->newest = txn;
    mutex_unlock(manager->env, &manager->mutex);
    return txn;
}

void txn_free(redoubt_txn *txn)
{
    struct txn_manager *manager = txn->manager;
    struct env *env = manager->env;
    ASSERT(txn->ended);
    while (txn->cursors)
        cursor_close(txn->cursors);
    txn_tables_free(txn);
    mutex_lock(env, &manager->mutex);
    *(txn->newer ? &txn->newer->older : &manager->newest) = txn->older;
    if (txn->older)
        txn->older->newer = txn->newer;
    bool had_handle = txn->has_handle;
    ++*(txn->committed ? &manager->commits : &manager->aborts);
    if (txn->claimed)
        condition_broadcast(env, &manager->unclaimed);
    mutex_unlock(env, &manager->mutex);
    vector_free(env, &txn->savepoints);
    vector_free(env, &txn->gid);
    vector_free(env, &txn->value);
    vector_free(env, &txn->table_name);
    env_free(env, txn);
    manager->handles_ended += had_handle;
}

bool txn_is_registered(struct txn_manager *manager, uint64_t id)
{
    mutex_lock(manager->env, &manager->mutex);
    const redoubt_txn *txn = manager->newest;
    while (txn && txn->chain.txn != id)
        txn = txn->older;
    /* One that is only remembered has nothing more to do with its pages, even while claimed. */
    bool registered = txn && txn->listed_outcome == REDOUBT_IN_DOUBT;
    mutex_unlock(manager->env, &manager->mutex);
    return registered;
}

int txn_begin(struct txn_manager *manager, unsigned flags, redoubt_txn **begun,
              redoubt_error *error)
{
    const struct scheme *scheme = manager->scheme;
    unsigned isolation = flags & ISOLATION_MASK;
    *begun = NULL;
    if (flags & ~(ISOLATION_MASK | REDOUBT_READ_ONLY))
        return error_set(error, REDOUBT_INVALID, "unknown transaction flags 0x%x", flags);
    if (isolation)
        TRY(scheme_find(manager->config.concurrency, isolation, &scheme, error));
    TRY(wal_check(manager->store->wal, error));
    redoubt_txn *txn = txn_new(manager, 0);
    if (!txn)
        return error_no_memory(error);
    txn->isolation = isolation ? isolation : manager->config.isolation;
    txn->read_only = flags & REDOUBT_READ_ONLY;
    int status = scheme->begin ? scheme->begin(txn, error) : REDOUBT_OK;
    if (status != REDOUBT_OK) {
        txn->ended = true;
        txn_free(txn);
        return status;
    }
    *begun = txn;
    return REDOUBT_OK;
}

void txn_end(redoubt_txn *txn, uint64_t commit_lsn)
{
    struct txn_manager *manager = txn->manager;
    if (txn->ended)
        return;
    txn->ended = true;
    if (manager->scheme->end)
        manager->scheme->end(txn, commit_lsn);
    lock_release_all(&manager->locks, &txn->locks, commit_lsn);
    if (commit_lsn && txn->left_garbage) {
        /* The commit stands either way, and the next restart reaps what is left. */
        redoubt_error ignored;
        (void)garbage_reap(manager->store, txn->chain.txn, &ignored);
    }
}

int txn_validate(redoubt_txn *txn, bool preparing, redoubt_error *error)
{
    const struct scheme *scheme = txn->manager->scheme;
    TRY(txn_enter(txn, error));
    if (txn->manager->constraints)
        TRY(txn_settle(txn, constraints_check_commit(txn, error), error));
    if (!scheme->validate)
        return REDOUBT_OK;
    return txn_settle(txn, scheme->validate(txn, preparing, error), error);
}

int txn_log_commit(redoubt_txn *txn, enum redoubt_outcome outcome, bool wait, uint64_t *lsn,
                   redoubt_error *error)
{
    struct store *store = txn->manager->store;
    failpoint(store->env, FP_TXN_COMMIT_BEFORE_RECORD);
    TRY(change_log_mark(store, RECORD_COMMIT, &txn->chain,
                        &(struct record_mark){.outcome = outcome}, lsn, error));
    failpoint(store->env, FP_TXN_COMMIT_AFTER_RECORD);
    if (wait) {
        TRY(wal_force(store->wal, *lsn, error));
        failpoint(store->env, FP_TXN_COMMIT_AFTER_FLUSH);
    }
    return REDOUBT_OK;
}

int txn_log_abort(redoubt_txn *txn, uint64_t *lsn, redoubt_error *error)
{
    uint64_t ignored;
    if (txn->ended || !txn->chain.first_lsn)
        return REDOUBT_OK;
    TRY(txn_undo_to(txn, 0, error));
    failpoint(txn->manager->env, FP_TXN_ABORT_BEFORE_RECORD);
    return change_log_mark(txn->manager->store, RECORD_ABORT, &txn->chain, NULL,
                           lsn ? lsn : &ignored, error);
}

int txn_await_dependency(redoubt_txn *txn, redoubt_error *error)
{
    struct wal *wal = txn->manager->store->wal;
    if (!txn->manager->config.sync || wal_is_durable(wal, txn->locks.dependency_lsn))
        return REDOUBT_OK;
    failpoint(wal->env, FP_TXN_COMMIT_DEPENDENCY_WAIT);
    return wal_force(wal, txn->locks.dependency_lsn, error);
}

static int commit_reader(redoubt_txn *txn, uint64_t *lsn, uint64_t *ticket, redoubt_error *error)
{
    struct store *store = txn->manager->store;
    *lsn = relaxed_load(&store->last_commit_lsn);
    txn_end(txn, 0);
    if (!ticket)
        return txn_await_dependency(txn, error);
    *ticket = txn->locks.dependency_lsn;
    if (!wal_is_durable(store->wal, *ticket))
        wal_request(store->wal, *ticket);
    return REDOUBT_OK;
}

static int commit_writer(redoubt_txn *txn, uint64_t *lsn, uint64_t *ticket, redoubt_error *error)
{
    struct wal *wal = txn->manager->store->wal;
    bool sync = txn->manager->config.sync;
    int status = txn_log_commit(txn, REDOUBT_IN_DOUBT, sync && !ticket, lsn, error);
    if (status == REDOUBT_OK && ticket) {
        *ticket = *lsn;
        wal_request(wal, *lsn);
        failpoint(wal->env, FP_TXN_COMMIT_PIPELINED);
    } else if (status == REDOUBT_OK && !sync) {
        wal_request_soon(wal);
    }
    txn_end(txn, status == REDOUBT_OK ? *lsn : 0);
    return status;
}

int txn_finish(redoubt_txn *txn, uint64_t *lsn, uint64_t *ticket, redoubt_error *error)
{
    txn->committed = true;
    int status = txn->chain.first_lsn ? commit_writer(txn, lsn, ticket, error)
                                      : commit_reader(txn, lsn, ticket, error);
    txn_free(txn);
    return status;
}

int txn_commit(redoubt_txn *txn, uint64_t *lsn, uint64_t *ticket, redoubt_error *error)
{
    int status = txn_validate(txn, false, error);
    return status == REDOUBT_OK ? txn_finish(txn, lsn, ticket, error)
                                : txn_give_up(txn, status, error);
}

int txn_give_up(redoubt_txn *txn, int status, redoubt_error *error)
{
    redoubt_error second;
    return txn_abort(txn, &second) == REDOUBT_OK ? status : error_copy(error, &second);
}

int txn_abort(redoubt_txn *txn, redoubt_error *error)
{
    int status = txn_log_abort(txn, NULL, error);
    txn_end(txn, 0);
    if (status == REDOUBT_OK)
        status = txn_await_dependency(txn, error);
    txn_free(txn);
    return status;
}
