/*
 * How a history is held in memory.
 *
 * 1. A transaction's operations are consecutive, and in its own order.
 * 2. A read is the first `length` values of a list, and lists only grow. A read that is no prefix
 *    or extension of its key's list gets a list of its own.
 * 3. A key's list is the longest that an ok transaction read: its version order.
 */
#ifndef VERIFY_HISTORY_APPEND_STORE_H
#define VERIFY_HISTORY_APPEND_STORE_H

#include "verify/history/append/history.h"

struct op {
    uint32_t txn;
    uint32_t key : 31, is_read : 1;
    union {
        int64_t value;
        struct {
            uint32_t list, length;
        };
    };
};

struct list {
    int64_t *items;
    size_t count, capacity;
};

struct key {
    int64_t atom;
    uint32_t list;
};

struct history {
    VECTOR(struct history_txn) txns;
    VECTOR(struct op) ops;
    VECTOR(struct key) keys;
    VECTOR(struct list) lists;
    struct map key_numbers;
    struct names names;
    int status; /* the first failure while building */
};

/* An atom as a key of a struct map. */
static inline uint64_t atom_key(int64_t atom)
{
    return (uint64_t)atom ^ UINT64_C(1) << 63;
}

static inline const int64_t *values_read(const struct history *history, const struct op *read)
{
    return history->lists.items[read->list].items;
}

/* Whether the atom is a name. If so, *text gets it. */
bool history_atom_name(const struct history *history, int64_t atom, redoubt_bytes *text);

/* The failure that building ran into, if any. */
int history_status(const struct history *history, redoubt_error *error);

#endif
