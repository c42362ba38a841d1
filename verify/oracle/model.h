/* What the files of the oracle share. */
#ifndef VERIFY_ORACLE_MODEL_H
#define VERIFY_ORACLE_MODEL_H

#include "base/vector.h"
#include "verify/oracle/oracle.h"

struct value {
    bool exists;
    redoubt_bytes bytes;
};

/* One attempt to commit; for a transaction that aborts, whether what it read must be durable. */
struct outcome {
    struct oracle_txn *txn;
    enum oracle_fate fate;
    bool accepted, acknowledged, wrote;
    uint32_t process, decided_in; /* the processes that began it and that decided it */
    uint64_t decided_at;
    uint64_t lsn, lsn_floor;      /* `lsn` is 0 if unknown, and is above the floor */
    const struct entry *evidence; /* the key whose reading decided it */
    struct outcome *copy;         /* scratch of oracle_branch() */
};

struct version {
    struct version *older;
    struct outcome *outcome;
    struct value value;
};

struct entry {
    const struct table *table;
    redoubt_bytes key;
    struct version *newest;
    struct oracle_txn *holder; /* a prepared transaction that wrote it */
    uint32_t writers; /* writes of running transactions; at 0 nobody need look for its own */
    const struct oracle_txn *last_writer;
    size_t last_write;  /* an index into its writes */
    struct entry *copy; /* scratch of oracle_branch() */
};

struct table {
    char *name;
    VECTOR(struct entry *) entries; /* in key order */
    size_t hint;                    /* where the last search ended */
};

struct write {
    struct entry *entry;
    struct value value;
    bool undone;
};

enum txn_phase {
    PHASE_RUNNING,
    PHASE_COMMITTING, /* for good: the outcome tells the rest */
    PHASE_ABORTED,
    PHASE_LOSER,
    PHASE_PREPARING,
    PHASE_PREPARED,
    PHASE_ABORTING, /* a prepared one */
};

struct oracle_txn {
    struct oracle *oracle;
    uint32_t name;
    enum txn_phase phase;
    struct outcome *outcome;
    VECTOR(struct write) writes;
    bool voted;        /* it was asked to prepare */
    bool doubted;      /* it may be in doubt or not, whatever its phase */
    bool gone;         /* a restart has shown that it is not in doubt */
    uint64_t phase_at; /* when a voter's phase was last confirmed */
};

/*
 * If `guard` is present or NULL, then `needs` is present or, without one, the chain from `top`
 * yields `seen`.
 */
struct constraint {
    struct outcome *guard, *needs;
    const struct entry *entry;
    const struct version *top;
    struct value seen;
};

struct oracle {
    struct env *memory;
    VECTOR(struct table *) tables;
    VECTOR(struct oracle_txn *) txns;
    VECTOR(struct outcome *) outcomes;
    VECTOR(struct outcome *) ticketed; /* accepted; holds all such that are undecided */
    VECTOR(struct outcome *) trail;    /* decisions that a search may take back */
    VECTOR(struct constraint) constraints;
    size_t first_running; /* in `txns` */
    uint32_t process;
    uint64_t clock, latest_lsn;
    struct oracle_violation violation;
};

#define oracle_push(oracle, vector, ...) ASSERT(vector_push((oracle)->memory, vector, __VA_ARGS__))

static inline bool value_equal(struct value a, struct value b)
{
    return a.exists == b.exists && (!a.exists || bytes_equal(a.bytes, b.bytes));
}

/* The value that `version` holds; the end of a chain holds none. */
static inline struct value version_value(const struct version *version)
{
    return version ? version->value : (struct value){0};
}

/* keys.c */
void *oracle_allocate(struct oracle *oracle, size_t size); /* zeroed */
struct table *oracle_table(struct oracle *oracle, const char *name);
struct entry *oracle_entry(struct oracle *oracle, struct table *table, redoubt_bytes key);

/* solver.c. Both report what they find contradictory. */
void solver_decide(struct oracle *oracle, struct outcome *outcome, enum oracle_fate fate);
void solver_require(struct oracle *oracle, struct constraint constraint);

/* explain.c */
void oracle_fail(struct oracle *oracle, const char *check, uint32_t txn, const char *format, ...)
    PRINTF_LIKE(4, 5);
void explain_read(struct oracle *oracle, const struct oracle_txn *reader, const struct entry *entry,
                  const struct version *expected, struct value seen);
void explain_constraint(struct oracle *oracle, const struct constraint *constraint);
void explain_lost_lock(struct oracle *oracle, const struct oracle_txn *writer,
                       const struct entry *entry);

#endif
