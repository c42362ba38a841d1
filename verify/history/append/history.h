/*
 * A list-append history, as Jepsen records it: transactions that append unique values to lists and
 * read whole lists. This header builds, writes and judges one in memory.
 *
 *     struct history *history = history_new();
 *     history_add_txn(history, (struct history_txn){.id = 1, .outcome = HISTORY_OK,
 *                                                   .invoked_at = 10, .completed_at = 12});
 *     history_append(history, key, 7);
 *     history_read(history, key, (int64_t[]){3, 7}, 2);
 *     history_check(history, HISTORY_SERIALIZABLE, &report, error);
 *
 * 1. Operations belong to the transaction added last. Transactions may come in any order.
 * 2. Building never fails. A lack of memory, or a passed limit, is reported by history_check().
 * 3. Keys, values and processes are atoms: integers within +-HISTORY_MAX_INTEGER, or names.
 * 4. A read that agrees with the other reads of its key takes constant space.
 */
#ifndef VERIFY_HISTORY_APPEND_HISTORY_H
#define VERIFY_HISTORY_APPEND_HISTORY_H

#include <stdio.h>

#include "verify/history/graph.h"

#define HISTORY_MAX_INTEGER (INT64_C(1) << 62)
#define HISTORY_MAX_OPS 100000000 /* and as many transactions */

struct history;

enum history_outcome {
    HISTORY_OK,   /* committed */
    HISTORY_FAIL, /* certainly not committed; its reads are ignored */
    HISTORY_INFO, /* unknown; its reads count only if a committed read shows one of its appends */
};

struct history_txn {
    uint64_t id; /* witnesses call it T<id> */
    int64_t process;
    /* On any one clock. An ok transaction precedes those invoked strictly after it completed. */
    uint64_t invoked_at, completed_at;
    enum history_outcome outcome;
};

struct history *history_new(void);          /* NULL when memory runs out */
void history_free(struct history *history); /* NULL is allowed */

void history_add_txn(struct history *history, struct history_txn txn);
void history_append(struct history *history, int64_t key, int64_t value);
void history_read(struct history *history, int64_t key, const int64_t *values, size_t count);

/* The atom that prints as `text`. */
int64_t history_name(struct history *history, redoubt_bytes text);

enum history_format {
    HISTORY_EDN,
    HISTORY_JSON
};

/*
 * Writes invocations and completions in order of time, for Elle or `redoubt history`. The
 * transactions of one process must not overlap. The caller checks `out` for errors.
 */
int history_write(const struct history *history, enum history_format format, FILE *out,
                  redoubt_error *error);

/* What each one forbids is Elle's choice; docs/history.md has the table. */
enum history_model {
    HISTORY_READ_UNCOMMITTED,
    HISTORY_READ_COMMITTED,
    HISTORY_REPEATABLE_READ,
    HISTORY_SNAPSHOT_ISOLATION,
    HISTORY_SERIALIZABLE,
    HISTORY_STRICT_SERIALIZABLE,
    HISTORY_STRONG_SNAPSHOT_ISOLATION,
    HISTORY_STRONG_SESSION_SNAPSHOT_ISOLATION,
    HISTORY_STRONG_SESSION_SERIALIZABLE,
};

extern const char *const history_model_names[]; /* NULL-terminated */

enum history_verdict {
    HISTORY_VALID,
    HISTORY_INVALID,
    HISTORY_UNDECIDED, /* a value was appended to a key twice, or no transaction committed */
};

struct history_witness {
    char anomaly[40];      /* Elle's name for it */
    char *text;            /* lines that explain it, safe on a terminal */
    VECTOR(uint64_t) txns; /* ids; for a cycle, in its order */
    struct blob kinds;     /* for a cycle, the enum edge_kind that leaves each transaction */
};

struct history_report {
    enum history_verdict verdict;
    char *undecided_because;
    uint64_t outcomes[HISTORY_INFO + 1];
    VECTOR(struct history_witness) witnesses; /* one for each forbidden anomaly that was found */
};

/* Free the report whatever the result. Time and memory are near-linear in the history. */
int history_check(const struct history *history, enum history_model model,
                  struct history_report *report, redoubt_error *error);
void history_report_free(struct history_report *report);

#endif
