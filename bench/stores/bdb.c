/* Berkeley DB: a B-tree in a private transactional environment. */
#include "bench/stores/store.h"

#include <db.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#define CHECKPOINT_POLL_US 50000

struct store {
    DB_ENV *env;
    DB *db;
    pthread_t checkpointer;
    atomic_bool checkpointing;
};

struct session {
    struct store *store;
    DB_TXN *txn;
};

#define MUST(call) must(call, #call)
static void must(int status, const char *what)
{
    if (status)
        die("%s: %s", what, db_strerror(status));
}

static bool survived(struct session *session, int status)
{
    if (status != DB_LOCK_DEADLOCK) {
        must(status, "in a transaction");
        return true;
    }
    MUST(session->txn->abort(session->txn));
    return false;
}

static DBT buffer_of(const void *data, uint32_t size)
{
    return (DBT){.data = (void *)data, .size = size, .ulen = size, .flags = DB_DBT_USERMEM};
}

/* Berkeley DB leaves checkpoints to the application. */
static void *take_checkpoints(void *argument)
{
    struct store *store = argument;
    while (store->checkpointing) {
        MUST(store->env->txn_checkpoint(store->env, CHECKPOINT_SIZE / KIB, 0, 0));
        usleep(CHECKPOINT_POLL_US);
    }
    return NULL;
}

static DB_ENV *open_environment(const struct store_config *config)
{
    DB_ENV *env;
    MUST(db_env_create(&env, 0));
    MUST(env->set_cachesize(env, (uint32_t)(config->cache_size / GIB),
                            (uint32_t)(config->cache_size % GIB), 1));
    MUST(env->set_lg_max(env, LOG_FILE_SIZE));
    MUST(env->set_lg_bsize(env, 4 * MIB));
    MUST(env->log_set_config(env, DB_LOG_AUTO_REMOVE, 1));
    /* Zeros pay only when commits are synced. */
    MUST(env->log_set_config(env, DB_LOG_ZERO, config->sync));
    MUST(env->set_flags(env, DB_TXN_NOSYNC, !config->sync));
    MUST(env->set_lk_detect(env, DB_LOCK_YOUNGEST));
    MUST(env->set_lk_max_locks(env, 100000));
    MUST(env->set_lk_max_objects(env, 100000));
    MUST(env->set_lk_max_lockers(env, 4 * MAX_THREADS));
    MUST(env->set_tx_max(env, 2 * MAX_THREADS));
    MUST(env->open(env, config->path,
                   DB_CREATE | DB_RECOVER | DB_PRIVATE | DB_THREAD | DB_INIT_MPOOL | DB_INIT_LOCK |
                       DB_INIT_LOG | DB_INIT_TXN,
                   0));
    return env;
}

static struct store *store_open(const struct store_config *config)
{
    struct store *store = allocate(1, sizeof *store);
    store->env = open_environment(config);
    MUST(db_create(&store->db, store->env, 0));
    MUST(store->db->set_pagesize(store->db, 4096));
    MUST(store->db->open(store->db, NULL, "main.db", NULL, DB_BTREE,
                         DB_CREATE | DB_THREAD | DB_AUTO_COMMIT, 0));
    store->checkpointing = config->checkpoints;
    MUST(pthread_create(&store->checkpointer, NULL, take_checkpoints, store));
    return store;
}

static void store_close(struct store *store)
{
    store->checkpointing = false;
    MUST(pthread_join(store->checkpointer, NULL));
    MUST(store->db->close(store->db, 0));
    MUST(store->env->close(store->env, 0));
    free(store);
}

static void store_settle(struct store *store)
{
    /* Recovery starts at the checkpoint before the last. */
    for (int i = 0; i < 2; i++)
        MUST(store->env->txn_checkpoint(store->env, 0, 0, DB_FORCE));
}

static void store_sync_log(struct store *store)
{
    MUST(store->env->log_flush(store->env, NULL));
}

static uint64_t store_log_bytes(struct store *store)
{
    DB_LOG_STAT *stat;
    MUST(store->env->log_stat(store->env, &stat, 0));
    uint64_t bytes = stat->st_cur_file * LOG_FILE_SIZE + stat->st_cur_offset;
    free(stat);
    return bytes;
}

static struct session *session_connect(struct store *store)
{
    struct session *session = allocate(1, sizeof *session);
    session->store = store;
    return session;
}

static void session_disconnect(struct session *session)
{
    free(session);
}

static void session_begin(struct session *session, bool writes)
{
    DB_ENV *env = session->store->env;
    MUST(env->txn_begin(env, NULL, &session->txn, writes ? 0 : DB_TXN_NOSYNC));
}

static bool session_put(struct session *session, uint64_t key, const void *value)
{
    DB *db = session->store->db;
    uint64_t stored = htobe64(key);
    DBT name = buffer_of(&stored, sizeof stored), data = buffer_of(value, VALUE_SIZE);
    return survived(session, db->put(db, session->txn, &name, &data, 0));
}

static bool session_get(struct session *session, uint64_t key, bool for_update,
                        struct visitor *visitor)
{
    DB *db = session->store->db;
    uint64_t stored = htobe64(key);
    uint8_t value[VALUE_SIZE];
    DBT name = buffer_of(&stored, sizeof stored), data = buffer_of(value, sizeof value);
    int status = db->get(db, session->txn, &name, &data, for_update ? DB_RMW : 0);
    if (status == 0)
        visitor->visit(visitor, key, value, data.size);
    return survived(session, status);
}

static bool session_scan(struct session *session, uint64_t from, uint64_t limit,
                         struct visitor *visitor)
{
    DB *db = session->store->db;
    DBC *cursor;
    uint64_t stored = htobe64(from);
    uint8_t value[VALUE_SIZE];
    DBT name = buffer_of(&stored, sizeof stored), data = buffer_of(value, sizeof value);
    MUST(db->cursor(db, session->txn, &cursor, 0));
    int status = cursor->get(cursor, &name, &data, DB_SET_RANGE);
    while (status == 0) {
        visit_pair(visitor, name.data, name.size, value, data.size);
        if (--limit == 0)
            break;
        status = cursor->get(cursor, &name, &data, DB_NEXT);
    }
    MUST(cursor->close(cursor));
    return status == DB_NOTFOUND || survived(session, status);
}

static bool session_commit(struct session *session)
{
    MUST(session->txn->commit(session->txn, 0));
    return true;
}

const struct store_type store_type = {
    .open = store_open,
    .close = store_close,
    .connect = session_connect,
    .disconnect = session_disconnect,
    .begin = session_begin,
    .put = session_put,
    .get = session_get,
    .scan = session_scan,
    .commit = session_commit,
    .settle = store_settle,
    .sync_log = store_sync_log,
    .log_bytes = store_log_bytes,
};
