/* WiredTiger: a row-store B-tree with commit-level durability and snapshot isolation. */
#include "bench/stores/store.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <wiredtiger.h>

#define TABLE "table:main"

struct store {
    WT_CONNECTION *connection;
    WT_SESSION *admin;
};

struct session {
    WT_SESSION *wt;
    WT_CURSOR *cursor;
};

#define MUST(call) must(call, #call)
static void must(int status, const char *what)
{
    if (status)
        die("%s: %s", what, wiredtiger_strerror(status));
}

static bool survived(struct session *session, int status)
{
    if (status != WT_ROLLBACK) {
        must(status, "in a transaction");
        return true;
    }
    MUST(session->wt->rollback_transaction(session->wt, NULL));
    return false;
}

static struct store *store_open(const struct store_config *config)
{
    struct store *store = allocate(1, sizeof *store);
    const char *sync = config->sync ? "true" : "false";
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        die("out of memory");
    fprintf(out, "create,cache_size=%" PRIu64 ",session_max=%d", config->cache_size,
            MAX_THREADS + 32);
    /* Writers are made to evict once a fifth of the cache is dirty, which only helps a small one.
     */
    if (config->cache_size >= CHECKPOINT_SIZE)
        fputs(",eviction_dirty_target=75,eviction_dirty_trigger=90", out);
    fprintf(out, ",log=(enabled,file_max=%" PRIu64 ",prealloc,zero_fill=%s)", LOG_FILE_SIZE, sync);
    fprintf(out, ",transaction_sync=(enabled=%s,method=fsync)", sync);
    if (config->checkpoints)
        fprintf(out, ",checkpoint=(log_size=%" PRIu64 ")", CHECKPOINT_SIZE);
    if (config->counts_log)
        fputs(",statistics=(fast)", out);
    for (const char *const *setting = config->settings; *setting; setting++)
        fprintf(out, ",%s", *setting);
    if (fclose(out))
        die("out of memory");
    MUST(wiredtiger_open(config->path, NULL, text, &store->connection));
    free(text);
    MUST(store->connection->open_session(store->connection, NULL, NULL, &store->admin));
    if (config->create)
        MUST(store->admin->create(store->admin, TABLE,
                                  "key_format=u,value_format=u,leaf_page_max=4KB"));
    return store;
}

static void store_close(struct store *store)
{
    MUST(store->connection->close(store->connection, NULL));
    free(store);
}

static void store_sync_log(struct store *store)
{
    MUST(store->admin->log_flush(store->admin, "sync=on"));
}

static uint64_t store_log_bytes(struct store *store)
{
    WT_CURSOR *cursor;
    const char *description, *printed;
    int64_t bytes;
    MUST(store->admin->open_cursor(store->admin, "statistics:", NULL, NULL, &cursor));
    cursor->set_key(cursor, WT_STAT_CONN_LOG_BYTES_WRITTEN);
    MUST(cursor->search(cursor));
    MUST(cursor->get_value(cursor, &description, &printed, &bytes));
    MUST(cursor->close(cursor));
    return (uint64_t)bytes;
}

static struct session *session_connect(struct store *store)
{
    struct session *session = allocate(1, sizeof *session);
    MUST(store->connection->open_session(store->connection, NULL, "isolation=snapshot",
                                         &session->wt));
    MUST(session->wt->open_cursor(session->wt, TABLE, NULL, NULL, &session->cursor));
    return session;
}

static void session_disconnect(struct session *session)
{
    MUST(session->wt->close(session->wt, NULL));
    free(session);
}

static void session_begin(struct session *session, bool writes)
{
    (void)writes;
    MUST(session->wt->begin_transaction(session->wt, NULL));
}

static bool session_put(struct session *session, uint64_t key, const void *value)
{
    WT_CURSOR *cursor = session->cursor;
    uint64_t stored = htobe64(key);
    WT_ITEM name = {.data = &stored, .size = sizeof stored};
    WT_ITEM data = {.data = value, .size = VALUE_SIZE};
    cursor->set_key(cursor, &name);
    cursor->set_value(cursor, &data);
    return survived(session, cursor->insert(cursor));
}

static void visit_current(WT_CURSOR *cursor, struct visitor *visitor)
{
    WT_ITEM name, data;
    MUST(cursor->get_key(cursor, &name));
    MUST(cursor->get_value(cursor, &data));
    visit_pair(visitor, name.data, name.size, data.data, data.size);
}

static bool session_scan(struct session *session, uint64_t from, uint64_t limit,
                         struct visitor *visitor)
{
    WT_CURSOR *cursor = session->cursor;
    uint64_t stored = htobe64(from);
    WT_ITEM name = {.data = &stored, .size = sizeof stored};
    int order = 0;
    cursor->set_key(cursor, &name);
    int status = cursor->search_near(cursor, &order);
    if (status == 0 && order < 0)
        status = cursor->next(cursor);
    while (status == 0) {
        visit_current(cursor, visitor);
        if (--limit == 0)
            break;
        status = cursor->next(cursor);
    }
    return status == WT_NOTFOUND || survived(session, status);
}

static bool session_get(struct session *session, uint64_t key, bool for_update,
                        struct visitor *visitor)
{
    WT_CURSOR *cursor = session->cursor;
    uint64_t stored = htobe64(key);
    WT_ITEM name = {.data = &stored, .size = sizeof stored};
    (void)for_update;
    cursor->set_key(cursor, &name);
    int status = cursor->search(cursor);
    if (status == 0)
        visit_current(cursor, visitor);
    return survived(session, status);
}

static bool session_commit(struct session *session)
{
    MUST(session->cursor->reset(session->cursor));
    int status = session->wt->commit_transaction(session->wt, NULL);
    if (status != WT_ROLLBACK)
        must(status, "commit");
    return status == 0;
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
    .sync_log = store_sync_log,
    .log_bytes = store_log_bytes,
};
