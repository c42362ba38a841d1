/* What the tests of the schemes share. They run on one thread unless they say otherwise. */
#ifndef TESTS_ISOLATION_LEVELS_H
#define TESTS_ISOLATION_LEVELS_H

#include <stdio.h>
#include <stdlib.h>

#include "tests/support/database.h"

/* A call that would wait behind a transaction of the same thread ends in a time-out. */
static inline struct engine_config scheme_config(enum concurrency scheme)
{
    struct engine_config config = tiny_config();
    config.backend = ENV_PREAD;
    config.txn.concurrency = scheme;
    config.txn.sync = false;
    config.txn.lock_timeout_ns = 100000;
    config.txn.lock_buckets = 256;
    return config;
}

static inline redoubt_txn *begin_at(redoubt_db *db, unsigned flags)
{
    redoubt_txn *txn;
    OK(redoubt_begin(db, flags, &txn, &failure));
    return txn;
}

static inline void commit(redoubt_txn *txn)
{
    OK(redoubt_commit(txn, NULL, &failure));
}

static inline void give_up(redoubt_txn *txn)
{
    OK(redoubt_abort(txn, &failure));
}

static inline int try_get(redoubt_txn *txn, const char *key)
{
    return redoubt_get(txn, "t", S(key), NULL, &failure);
}

/* Writes one key and commits. Returns the first failure; the transaction ends either way. */
static inline int write_and_commit(redoubt_txn *txn, const char *key, const char *value)
{
    int status = value ? redoubt_put(txn, "t", S(key), S(value), &failure)
                       : redoubt_delete(txn, "t", S(key), &failure);
    if (status == REDOUBT_OK)
        return redoubt_commit(txn, NULL, &failure);
    OK(redoubt_abort(txn, NULL));
    return status;
}

/* Opens the database with nothing in the table "t". */
static inline redoubt_db *open_empty(const struct engine_config *config)
{
    redoubt_db *db = open_db(config);
    OK(redoubt_await_restart(db, &failure));
    redoubt_txn *txn = begin(db);
    OK(redoubt_table_drop(txn, "t", &failure));
    OK(redoubt_table_create(txn, "t", &failure));
    commit(txn);
    return db;
}

static inline redoubt_db *open_scheme(enum concurrency scheme)
{
    struct engine_config config = scheme_config(scheme);
    return open_empty(&config);
}

/* With no transaction left, no version may be. */
static inline void close_sound(redoubt_db *db)
{
    OK(redoubt_await_restart(db, &failure));
    expect_sound(db);
    ck_assert_uint_eq(counter(db, "versions.bytes"), 0);
    OK(redoubt_close(db, &failure));
}

/* A string of `size` times that letter, to be freed. */
static inline char *repeated(char letter, size_t size)
{
    char *text = calloc(size + 1, 1);
    ck_assert(text);
    return memset(text, letter, size);
}

#endif
