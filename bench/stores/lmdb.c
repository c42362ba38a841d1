/* LMDB: copy-on-write, one writer at a time. It has no log, and the kernel's cache is its cache. */
#include "bench/stores/store.h"

#include <lmdb.h>
#include <stdlib.h>

struct store {
    MDB_env *env;
    MDB_dbi table;
};

struct session {
    struct store *store;
    MDB_txn *txn;
    MDB_txn *reader; /* kept between read-only transactions, which saves an allocation */
    bool writes;
};

#define MUST(call) must(call, #call)
static void must(int status, const char *what)
{
    if (status)
        die("%s: %s", what, mdb_strerror(status));
}

static struct store *store_open(const struct store_config *config)
{
    struct store *store = allocate(1, sizeof *store);
    unsigned flags = MDB_NOTLS | MDB_NOMEMINIT | (config->sync ? 0 : MDB_NOSYNC);
    MDB_txn *txn;
    MUST(mdb_env_create(&store->env));
    MUST(mdb_env_set_mapsize(store->env, 64 * GIB));
    MUST(mdb_env_set_maxreaders(store->env, MAX_THREADS + 1));
    MUST(mdb_env_open(store->env, config->path, flags, 0666));
    MUST(mdb_txn_begin(store->env, NULL, 0, &txn));
    MUST(mdb_dbi_open(txn, NULL, 0, &store->table));
    MUST(mdb_txn_commit(txn));
    return store;
}

static void store_close(struct store *store)
{
    mdb_env_close(store->env);
    free(store);
}

static struct session *session_connect(struct store *store)
{
    struct session *session = allocate(1, sizeof *session);
    session->store = store;
    MUST(mdb_txn_begin(store->env, NULL, MDB_RDONLY, &session->reader));
    mdb_txn_reset(session->reader);
    return session;
}

static void session_disconnect(struct session *session)
{
    mdb_txn_abort(session->reader);
    free(session);
}

static void session_begin(struct session *session, bool writes)
{
    session->writes = writes;
    session->txn = session->reader;
    if (writes)
        MUST(mdb_txn_begin(session->store->env, NULL, 0, &session->txn));
    else
        MUST(mdb_txn_renew(session->reader));
}

static bool session_put(struct session *session, uint64_t key, const void *value)
{
    uint64_t stored = htobe64(key);
    MDB_val name = {sizeof stored, &stored}, data = {VALUE_SIZE, (void *)value};
    MUST(mdb_put(session->txn, session->store->table, &name, &data, 0));
    return true;
}

static bool session_get(struct session *session, uint64_t key, bool for_update,
                        struct visitor *visitor)
{
    uint64_t stored = htobe64(key);
    MDB_val name = {sizeof stored, &stored}, data;
    (void)for_update;
    MUST(mdb_get(session->txn, session->store->table, &name, &data));
    visitor->visit(visitor, key, data.mv_data, data.mv_size);
    return true;
}

static bool session_scan(struct session *session, uint64_t from, uint64_t limit,
                         struct visitor *visitor)
{
    uint64_t stored = htobe64(from);
    MDB_val name = {sizeof stored, &stored}, data;
    MDB_cursor *cursor;
    MUST(mdb_cursor_open(session->txn, session->store->table, &cursor));
    int status = mdb_cursor_get(cursor, &name, &data, MDB_SET_RANGE);
    while (status == 0) {
        visit_pair(visitor, name.mv_data, name.mv_size, data.mv_data, data.mv_size);
        if (--limit == 0)
            break;
        status = mdb_cursor_get(cursor, &name, &data, MDB_NEXT);
    }
    mdb_cursor_close(cursor);
    if (status != MDB_NOTFOUND)
        must(status, "scan");
    return true;
}

static bool session_commit(struct session *session)
{
    if (session->writes)
        MUST(mdb_txn_commit(session->txn));
    else
        mdb_txn_reset(session->txn);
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
};
