/*
 * What the driver needs of a store. Each file in this folder defines `store_type`, `struct store`
 * and `struct session` for one engine, and is linked into a driver of its own, so that no engine
 * pays for another's libraries.
 *
 * 1. There is one table. A key is a number, stored as 8 big-endian bytes; a value has VALUE_SIZE.
 * 2. A session belongs to one thread and runs one transaction at a time.
 * 3. `false` means a conflict: the transaction is already over, and the caller starts it again.
 * 4. Any other failure ends the process.
 */
#ifndef BENCH_STORES_STORE_H
#define BENCH_STORES_STORE_H

#include <endian.h>
#include <string.h>

#include "bench/driver/common.h"

#define VALUE_SIZE 100
#define CHECKPOINT_SIZE (64 * MIB) /* log between checkpoints: Redoubt's default, for all */
#define LOG_FILE_SIZE (16 * MIB)   /* likewise */
#define MAX_THREADS 1024
#define MAX_SETTINGS 32

struct store;
struct session;

struct store_config {
    const char *path; /* an existing directory */
    uint64_t cache_size;
    bool sync;
    bool checkpoints;
    bool create;
    bool only_reads;
    bool counts_log;                        /* log_bytes will be called */
    const char *settings[MAX_SETTINGS + 1]; /* NULL-terminated; each is "name=value" */
};

/* What a read hands each pair to. `value` lives until it returns. */
struct visitor {
    void (*visit)(struct visitor *visitor, uint64_t key, const void *value, size_t size);
};

struct store_type {
    bool takes_settings;
    struct store *(*open)(const struct store_config *config);
    void (*close)(struct store *store);

    struct session *(*connect)(struct store *store);
    void (*disconnect)(struct session *session);
    void (*begin)(struct session *session, bool writes);
    bool (*put)(struct session *session, uint64_t key, const void *value);
    bool (*get)(struct session *session, uint64_t key, bool for_update, struct visitor *visitor);
    bool (*scan)(struct session *session, uint64_t from, uint64_t limit, struct visitor *visitor);
    bool (*commit)(struct session *session);

    /* The rest is NULL where the engine has no such thing. */
    void (*settle)(struct store *store);   /* after the load: leaves nothing to recover or merge */
    void (*sync_log)(struct store *store); /* makes unsynced commits durable; writes no pages */
    void (*await_recovery)(struct store *store);
    uint64_t (*log_bytes)(struct store *store); /* a running total; only without checkpoints */
    void (*print_metrics)(struct store *store);
    bool (*commit_async)(struct session *session, uint64_t *ticket);
    bool (*is_durable)(struct session *session, uint64_t ticket, bool wait);
};

extern const struct store_type store_type;

static inline void visit_pair(struct visitor *visitor, const void *key, size_t key_size,
                              const void *value, size_t value_size)
{
    uint64_t stored;
    if (key_size != sizeof stored)
        die("wrong data: a key of %zu bytes", key_size);
    memcpy(&stored, key, sizeof stored);
    visitor->visit(visitor, be64toh(stored), value, value_size);
}

#endif
