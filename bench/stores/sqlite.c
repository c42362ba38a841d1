/*
 * SQLite in WAL mode. It has one writer at a time, so all threads share one connection under a
 * mutex: no busy sleeps, no file locks, and one page cache that nobody invalidates.
 */
#include "bench/stores/store.h"

#include <inttypes.h>
#include <limits.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define PAGE_BYTES 4096

struct session {
    pthread_mutex_t mutex;
    sqlite3 *db;
    sqlite3_stmt *begin, *commit, *put, *get, *scan;
};

struct store {
    struct session shared;
    char wal_path[PATH_MAX];
};

static void expect(struct session *session, int status, int wanted)
{
    if (status != wanted)
        die("%s", sqlite3_errmsg(session->db));
}

static sqlite3_stmt *prepare(struct session *session, const char *sql)
{
    sqlite3_stmt *statement;
    expect(session, sqlite3_prepare_v2(session->db, sql, -1, &statement, NULL), SQLITE_OK);
    return statement;
}

static void execute(struct session *session, sqlite3_stmt *statement)
{
    expect(session, sqlite3_step(statement), SQLITE_DONE);
    sqlite3_reset(statement);
}

static void configure(struct session *session, const struct store_config *config)
{
    char sql[512];
    /* NORMAL syncs only for checkpoints: like Redoubt's sync=off, it cannot damage the data. */
    snprintf(sql, sizeof sql,
             "PRAGMA page_size=%d; PRAGMA locking_mode=EXCLUSIVE; PRAGMA journal_mode=WAL;"
             "PRAGMA synchronous=%s; PRAGMA cache_size=-%" PRIu64 ";"
             "PRAGMA wal_autocheckpoint=%" PRIu64 ";"
             "CREATE TABLE IF NOT EXISTS pairs(k INTEGER PRIMARY KEY, v BLOB)",
             PAGE_BYTES, config->sync ? "FULL" : "NORMAL", config->cache_size / KIB,
             config->checkpoints ? CHECKPOINT_SIZE / PAGE_BYTES : 0);
    expect(session, sqlite3_exec(session->db, sql, NULL, NULL, NULL), SQLITE_OK);
}

static struct store *store_open(const struct store_config *config)
{
    struct store *store = allocate(1, sizeof *store);
    struct session *session = &store->shared;
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/main.db", config->path);
    snprintf(store->wal_path, sizeof store->wal_path, "%s/main.db-wal", config->path);
    /* SQLite overwrites its WAL from the first checkpoint on. Start in that steady state. */
    if (!config->create && !config->only_reads && config->checkpoints &&
        access(store->wal_path, F_OK))
        create_zeroed_file(store->wal_path, CHECKPOINT_SIZE + MIB);
    pthread_mutex_init(&session->mutex, NULL);
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    expect(session, sqlite3_open_v2(path, &session->db, flags, NULL), SQLITE_OK);
    configure(session, config);
    session->begin = prepare(session, "BEGIN");
    session->commit = prepare(session, "COMMIT");
    session->put =
        prepare(session, "INSERT INTO pairs VALUES(?1, ?2) ON CONFLICT DO UPDATE SET v = ?2");
    session->get = prepare(session, "SELECT k, v FROM pairs WHERE k = ?1");
    session->scan = prepare(session, "SELECT k, v FROM pairs WHERE k >= ?1 ORDER BY k");
    return store;
}

static void store_close(struct store *store)
{
    struct session *session = &store->shared;
    for (sqlite3_stmt *statement; (statement = sqlite3_next_stmt(session->db, NULL));)
        sqlite3_finalize(statement);
    expect(session, sqlite3_close(session->db), SQLITE_OK);
    free(store);
}

static uint64_t store_log_bytes(struct store *store)
{
    struct stat file;
    return stat(store->wal_path, &file) ? 0 : (uint64_t)file.st_size;
}

static struct session *session_connect(struct store *store)
{
    return &store->shared;
}

static void session_disconnect(struct session *session)
{
    (void)session;
}

static void session_begin(struct session *session, bool writes)
{
    (void)writes;
    pthread_mutex_lock(&session->mutex);
    execute(session, session->begin);
}

static bool session_put(struct session *session, uint64_t key, const void *value)
{
    sqlite3_bind_int64(session->put, 1, (int64_t)key);
    sqlite3_bind_blob(session->put, 2, value, VALUE_SIZE, SQLITE_STATIC);
    execute(session, session->put);
    return true;
}

static bool query(struct session *session, sqlite3_stmt *statement, uint64_t key, uint64_t limit,
                  struct visitor *visitor)
{
    sqlite3_bind_int64(statement, 1, (int64_t)key);
    for (int status; limit && (status = sqlite3_step(statement)) != SQLITE_DONE; limit--) {
        expect(session, status, SQLITE_ROW);
        const void *value = sqlite3_column_blob(statement, 1);
        visitor->visit(visitor, (uint64_t)sqlite3_column_int64(statement, 0), value,
                       (size_t)sqlite3_column_bytes(statement, 1));
    }
    sqlite3_reset(statement);
    return true;
}

static bool session_get(struct session *session, uint64_t key, bool for_update,
                        struct visitor *visitor)
{
    (void)for_update;
    return query(session, session->get, key, 1, visitor);
}

static bool session_scan(struct session *session, uint64_t from, uint64_t limit,
                         struct visitor *visitor)
{
    return query(session, session->scan, from, limit, visitor);
}

static bool session_commit(struct session *session)
{
    execute(session, session->commit);
    pthread_mutex_unlock(&session->mutex);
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
    .log_bytes = store_log_bytes,
};
