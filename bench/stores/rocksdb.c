/*
 * RocksDB: a transaction is one write batch. That is atomic, and all that blind writes need; it
 * spares RocksDB the locks of its transaction layer. Reads are not isolated from writers.
 */
#include "bench/stores/store.h"

#include <dirent.h>
#include <errno.h>
#include <rocksdb/c.h>
#include <stdlib.h>
#include <sys/stat.h>

struct store {
    const char *path;
    rocksdb_t *db;
    rocksdb_writeoptions_t *writing;
    rocksdb_readoptions_t *reading;
};

struct session {
    struct store *store;
    rocksdb_writebatch_t *batch;
    bool writes;
};

static void must(const char *error)
{
    if (error)
        die("%s", error);
}

static void set_table_options(rocksdb_options_t *options, uint64_t cache_size)
{
    rocksdb_block_based_table_options_t *table = rocksdb_block_based_options_create();
    rocksdb_cache_t *cache = rocksdb_cache_create_lru(cache_size);
    rocksdb_block_based_options_set_block_cache(table, cache);
    rocksdb_block_based_options_set_filter_policy(table, rocksdb_filterpolicy_create_bloom(10));
    rocksdb_options_set_block_based_table_factory(options, table);
    rocksdb_cache_destroy(cache);
    rocksdb_block_based_options_destroy(table);
}

static struct store *store_open(const struct store_config *config)
{
    struct store *store = allocate(1, sizeof *store);
    rocksdb_options_t *options = rocksdb_options_create();
    char *error = NULL;
    rocksdb_options_set_create_if_missing(options, config->create);
    rocksdb_options_set_compression(options, rocksdb_no_compression);
    /* Flushing a memtable is RocksDB's checkpoint. Memtables come on top of the cache. */
    rocksdb_options_set_write_buffer_size(
        options, config->checkpoints ? MIN(CHECKPOINT_SIZE, config->cache_size) : GIB);
    /* Like the others, unsynced commits may stay in the process's own log buffer. */
    rocksdb_options_set_manual_wal_flush(options, !config->sync);
    set_table_options(options, config->cache_size);
    rocksdb_get_options_from_string(options, "avoid_flush_during_recovery=true", options, &error);
    must(error);
    for (const char *const *setting = config->settings; *setting; setting++) {
        rocksdb_get_options_from_string(options, *setting, options, &error);
        must(error);
    }
    store->path = config->path;
    store->db = rocksdb_open(options, config->path, &error);
    must(error);
    rocksdb_options_destroy(options);
    store->reading = rocksdb_readoptions_create();
    store->writing = rocksdb_writeoptions_create();
    rocksdb_writeoptions_set_sync(store->writing, config->sync);
    return store;
}

static void store_close(struct store *store)
{
    rocksdb_close(store->db);
    rocksdb_readoptions_destroy(store->reading);
    rocksdb_writeoptions_destroy(store->writing);
    free(store);
}

static void store_settle(struct store *store)
{
    rocksdb_compact_range(store->db, NULL, 0, NULL, 0);
}

static void store_sync_log(struct store *store)
{
    char *error = NULL;
    rocksdb_flush_wal(store->db, true, &error);
    must(error);
}

static uint64_t store_log_bytes(struct store *store)
{
    uint64_t bytes = 0;
    store_sync_log(store);
    DIR *dir = opendir(store->path);
    if (!dir)
        die("cannot list %s: %s", store->path, strerror(errno));
    for (const struct dirent *entry; (entry = readdir(dir));) {
        const char *suffix = strrchr(entry->d_name, '.');
        struct stat file;
        if (suffix && !strcmp(suffix, ".log") && !fstatat(dirfd(dir), entry->d_name, &file, 0))
            bytes += (uint64_t)file.st_size;
    }
    closedir(dir);
    return bytes;
}

static struct session *session_connect(struct store *store)
{
    struct session *session = allocate(1, sizeof *session);
    session->store = store;
    session->batch = rocksdb_writebatch_create();
    return session;
}

static void session_disconnect(struct session *session)
{
    rocksdb_writebatch_destroy(session->batch);
    free(session);
}

static void session_begin(struct session *session, bool writes)
{
    session->writes = writes;
}

static bool session_put(struct session *session, uint64_t key, const void *value)
{
    uint64_t stored = htobe64(key);
    rocksdb_writebatch_put(session->batch, (const char *)&stored, sizeof stored, value, VALUE_SIZE);
    return true;
}

static bool session_get(struct session *session, uint64_t key, bool for_update,
                        struct visitor *visitor)
{
    uint64_t stored = htobe64(key);
    char *error = NULL;
    size_t size;
    (void)for_update;
    rocksdb_pinnableslice_t *slice = rocksdb_get_pinned(
        session->store->db, session->store->reading, (const char *)&stored, sizeof stored, &error);
    must(error);
    if (!slice)
        die("wrong data: a key is missing");
    const char *value = rocksdb_pinnableslice_value(slice, &size);
    visitor->visit(visitor, key, value, size);
    rocksdb_pinnableslice_destroy(slice);
    return true;
}

static bool session_scan(struct session *session, uint64_t from, uint64_t limit,
                         struct visitor *visitor)
{
    rocksdb_iterator_t *at = rocksdb_create_iterator(session->store->db, session->store->reading);
    uint64_t stored = htobe64(from);
    char *error = NULL;
    rocksdb_iter_seek(at, (const char *)&stored, sizeof stored);
    for (; rocksdb_iter_valid(at); rocksdb_iter_next(at)) {
        size_t key_size, value_size;
        const char *key = rocksdb_iter_key(at, &key_size);
        const char *value = rocksdb_iter_value(at, &value_size);
        visit_pair(visitor, key, key_size, value, value_size);
        if (--limit == 0)
            break;
    }
    rocksdb_iter_get_error(at, &error);
    must(error);
    rocksdb_iter_destroy(at);
    return true;
}

static bool session_commit(struct session *session)
{
    char *error = NULL;
    if (session->writes) {
        rocksdb_write(session->store->db, session->store->writing, session->batch, &error);
        must(error);
        rocksdb_writebatch_clear(session->batch);
    }
    return true;
}

const struct store_type store_type = {
    .takes_settings = true,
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
