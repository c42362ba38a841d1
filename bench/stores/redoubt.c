/* Redoubt, through its public header and the shared library that is installed. */
#include "bench/stores/store.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define TABLE "main"

struct store {
    redoubt_db *db;
    redoubt_error error;
};

struct session {
    redoubt_db *db;
    redoubt_txn *txn;
    redoubt_error error;
};

static void must(int status, const redoubt_error *error)
{
    if (status == REDOUBT_NOT_FOUND)
        die("wrong data: a key is missing");
    if (status != REDOUBT_OK)
        die("%s", error->message);
}

static bool survived(struct session *session, int status)
{
    if (status != REDOUBT_CONFLICT) {
        must(status, &session->error);
        return true;
    }
    must(redoubt_abort(session->txn, &session->error), &session->error);
    return false;
}

static void set_option(redoubt_options *options, const char *name, const char *value)
{
    redoubt_error error;
    must(redoubt_options_set(options, name, value, &error), &error);
}

static int create_table(redoubt_txn *txn, void *context, redoubt_error *error)
{
    (void)context;
    return redoubt_table_create(txn, TABLE, error);
}

static struct store *store_open(const struct store_config *config)
{
    struct store *store = allocate(1, sizeof *store);
    redoubt_error *error = &store->error;
    redoubt_options *options;
    char text[256];
    must(redoubt_options_new(&options, error), error);
    snprintf(text, sizeof text, "%" PRIu64, config->cache_size);
    set_option(options, "cache_size", text);
    set_option(options, "sync", config->sync ? "on" : "off");
    if (!config->checkpoints)
        set_option(options, "checkpoint_size", "0");
    for (const char *const *setting = config->settings; *setting; setting++) {
        int size = (int)strcspn(*setting, "=");
        snprintf(text, sizeof text, "%.*s", size, *setting);
        set_option(options, text, *setting + size + 1);
    }
    must(redoubt_open(config->path, options, &store->db, error), error);
    redoubt_options_free(options);
    if (config->create)
        must(redoubt_transact(store->db, 0, 1, create_table, NULL, error), error);
    return store;
}

static void store_close(struct store *store)
{
    must(redoubt_close(store->db, &store->error), &store->error);
    free(store);
}

static void store_await_recovery(struct store *store)
{
    must(redoubt_await_restart(store->db, &store->error), &store->error);
}

static uint64_t counter(struct store *store, const char *name)
{
    uint64_t value = 0;
    must(redoubt_stat(store->db, name, &value, &store->error), &store->error);
    return value;
}

static uint64_t store_log_bytes(struct store *store)
{
    return counter(store, "log.bytes");
}

static void store_print_metrics(struct store *store)
{
    static const char *const names[] = {"checkpoints", "deadlocks",    "log.flushes",   "log.bytes",
                                        "cache.reads", "cache.writes", "restart.redone"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        print_metric(names[i], (double)counter(store, names[i]));
    print_metric("io_uring", strcmp(redoubt_io_name(store->db), "io_uring") == 0);
}

static struct session *session_connect(struct store *store)
{
    struct session *session = allocate(1, sizeof *session);
    session->db = store->db;
    return session;
}

static void session_disconnect(struct session *session)
{
    free(session);
}

static void session_begin(struct session *session, bool writes)
{
    must(redoubt_begin(session->db, writes ? 0 : REDOUBT_READ_ONLY, &session->txn, &session->error),
         &session->error);
}

static bool session_put(struct session *session, uint64_t key, const void *value)
{
    uint64_t stored = htobe64(key);
    return survived(session,
                    redoubt_put(session->txn, TABLE, (redoubt_bytes){&stored, sizeof stored},
                                (redoubt_bytes){value, VALUE_SIZE}, &session->error));
}

static bool session_get(struct session *session, uint64_t key, bool for_update,
                        struct visitor *visitor)
{
    uint64_t stored = htobe64(key);
    redoubt_bytes value;
    int status = (for_update ? redoubt_get_for_update : redoubt_get)(
        session->txn, TABLE, (redoubt_bytes){&stored, sizeof stored}, &value, &session->error);
    if (status == REDOUBT_OK)
        visitor->visit(visitor, key, value.data, value.size);
    return survived(session, status);
}

static bool session_scan(struct session *session, uint64_t from, uint64_t limit,
                         struct visitor *visitor)
{
    uint64_t stored = htobe64(from);
    redoubt_bytes target = {&stored, sizeof stored}, key, value;
    redoubt_cursor *cursor;
    if (!survived(session, redoubt_cursor_open(session->txn, TABLE, &cursor, &session->error)))
        return false;
    int status =
        redoubt_cursor_seek(cursor, REDOUBT_AT_OR_AFTER, target, &key, &value, &session->error);
    while (status == REDOUBT_OK) {
        visit_pair(visitor, key.data, key.size, value.data, value.size);
        if (--limit == 0)
            break;
        status = redoubt_cursor_next(cursor, &key, &value, &session->error);
    }
    redoubt_cursor_close(cursor);
    return status == REDOUBT_NOT_FOUND || survived(session, status);
}

static bool session_commit(struct session *session)
{
    int status = redoubt_commit(session->txn, NULL, &session->error);
    session->txn = NULL;
    return survived(session, status);
}

static bool session_commit_async(struct session *session, uint64_t *ticket)
{
    int status = redoubt_commit_async(session->txn, ticket, &session->error);
    session->txn = NULL;
    return survived(session, status);
}

static bool session_is_durable(struct session *session, uint64_t ticket, bool wait)
{
    int status =
        (wait ? redoubt_ticket_wait : redoubt_ticket_poll)(session->db, ticket, &session->error);
    if (status != REDOUBT_PENDING)
        must(status, &session->error);
    return status == REDOUBT_OK;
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
    .await_recovery = store_await_recovery,
    .log_bytes = store_log_bytes,
    .print_metrics = store_print_metrics,
    .commit_async = session_commit_async,
    .is_durable = session_is_durable,
};
