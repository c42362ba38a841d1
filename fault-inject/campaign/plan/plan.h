/*
 * A plan is one run as data: a configuration, then rounds of transactions and faults. In each round
 * a process opens the database, checks it, works, and crashes or closes.
 *
 * 1. In the simulator, a plan always does the same.
 * 2. Take away any round, transaction, operation or fault, and what is left is a plan.
 * 3. After its rounds comes one more, without faults, that decides what is in doubt and checks all.
 */
#ifndef FAULT_INJECT_CAMPAIGN_PLAN_PLAN_H
#define FAULT_INJECT_CAMPAIGN_PLAN_PLAN_H

#include "base/text/json.h"
#include "fault-inject/sim/sim.h"

/* Limits of a replay file. */
#define PLAN_MAX_ROUNDS 256
#define PLAN_MAX_TXNS 20000
#define PLAN_MAX_FAULTS 16 /* in one round */
#define PLAN_MAX_CLIENTS 16
#define PLAN_MAX_TABLES 8
#define PLAN_MAX_KEY 9999
#define PLAN_MAX_COUNT 9999
#define PLAN_MAX_SIZE (1 << 20)
#define PLAN_MAX_BYTES (16 << 20) /* that all operations together may write or read */

enum plan_mode {
    MODE_SIM,
    MODE_KILL,
};

/* When a round reads the whole database. */
enum round_check {
    CHECK_FIRST,
    CHECK_ALONGSIDE, /* while its clients work */
    CHECK_NONE,
};

/* How a round ends if no fault ends it first. */
enum round_ending {
    ENDING_POWER_CUT,
    ENDING_KILL,
    ENDING_CLOSE,
    ENDING_CLOSE_AND_CUT,
};

/* When a dump is taken in a round. */
enum round_backup {
    BACKUP_NONE,
    BACKUP_FIRST, /* of whatever the round before left */
    BACKUP_ALONGSIDE,
};

/* What befalls the database after a round, and what the operator does about it. */
enum round_disaster {
    DISASTER_NONE,
    DISASTER_LOST_DATA,   /* restore to the end */
    DISASTER_LOST_LOG,    /* restore a dump alone */
    DISASTER_REWIND,      /* restore to an LSN */
    DISASTER_REWIND_TIME, /* restore to a time */
    DISASTER_GAP,         /* a segment is lost or damaged: restore as far as is possible */
    DISASTER_BAD_DUMP,    /* its restore must be refused */
    DISASTER_BAD_PAGES,   /* repair */
    DISASTER_BAD_LOG,     /* salvage */
    DISASTER_PRUNE,       /* older dumps are given up */
    DISASTER_NO_ARCHIVE,  /* it is away during the next round */
};

/* What strikes the first attempt at each of the operator's errands in a round. */
enum operator_fault {
    OPERATOR_UNHARMED,
    OPERATOR_POWER_CUT,
    OPERATOR_KILL,
    OPERATOR_EIO,
    OPERATOR_ENOSPC,
    OPERATOR_NO_MEMORY,
};

#define KNOB(id, ...) KNOB_##id,
#define ROUND_KNOB(...)
enum plan_knob {
#include "fault-inject/campaign/plan/knobs.def"
    KNOB_COUNT
};
#undef KNOB
#undef ROUND_KNOB

#define KNOB(...)
#define ROUND_KNOB(id, ...) ROUND_##id,
enum round_knob {
#include "fault-inject/campaign/plan/knobs.def"
    ROUND_KNOB_COUNT
};
#undef KNOB
#undef ROUND_KNOB

struct knob {
    const char *name;
    uint64_t least, most, plain;
    bool power_of_two;
    const char *const *choices;
};

enum op_kind {
#define OP(id, name) OP_##id,
#include "fault-inject/campaign/plan/ops.def"
#undef OP
    OP_COUNT
};

/* ops.def says what the numbers mean to each kind. */
struct op {
    enum op_kind kind;
    uint32_t table, key, count, size, style;
};

enum txn_end {
    END_COMMIT,
    END_PIPELINE,      /* commit_async; the ticket is polled later */
    END_PIPELINE_WAIT, /* commit_async, then wait for the ticket */
    END_ABORT,
    END_PREPARE_COMMIT,
    END_PREPARE_ABORT,
    END_NONE, /* no transaction at all, only checkpoints and the like */
};

struct plan_txn {
    uint32_t name; /* unique in the plan, and above 0 */
    uint32_t client;
    enum txn_end end;
    /* The abort, or the outcome of a prepared one, waits until others are stuck behind it. */
    bool linger;
    bool heuristic; /* an operator decides it once it is prepared */
    uint32_t flags; /* of redoubt_begin() */
    VECTOR(struct op) ops;
};

enum fault_kind {
    FAULT_POWER_CUT,
    FAULT_KILL,
    FAULT_EIO, /* at a sync, this also drops the dirty pages and leaves them readable */
    FAULT_ENOSPC,
    FAULT_SHORT,
    FAULT_NO_MEMORY,
    /* Damage to durable bytes, done before the round. At most one in a plan; `skip` picks where. */
    FAULT_BIT_FLIP,
    FAULT_LOST_WRITE,
    FAULT_MISDIRECTED_WRITE,
    FAULT_KIND_COUNT
};

#define AFTER_START 0
#define AFTER_CLOSE UINT32_MAX
#define ANY_SITE (-1)

/* Strikes at the first step that suits its kind and site, once `skip` such steps have passed. */
struct fault {
    enum fault_kind kind;
    uint32_t after; /* counts from the begin of this transaction, or from one of the two above */
    int site;
    uint32_t skip;
    bool lasting; /* an error then strikes each such step until the process ends */
    bool at_scar; /* counts only steps that follow a write near one that the last power cut tore */
    bool heals;   /* a flipped bit reads right again after the next power cut */
};

struct round {
    uint64_t knobs[ROUND_KNOB_COUNT];
    uint32_t seed; /* of the scheduler, and of what a power cut leaves */
    int stall_site;
    VECTOR(struct plan_txn) txns;
    VECTOR(struct fault) faults;
};

struct workload;

struct plan {
    const struct workload *workload;
    enum plan_mode mode;
    enum disk_model model;
    bool sync; /* if not, the engine does not sync, and is held to its acknowledgements anyway */
    uint64_t knobs[KNOB_COUNT];
    VECTOR(struct round) rounds;
    uint32_t last_name;
};

struct plan_size {
    size_t rounds, txns, ops, faults;
};

extern const struct knob plan_knobs[KNOB_COUNT], round_knobs[ROUND_KNOB_COUNT];

/* Each in the order of its enum, and NULL-terminated. */
extern const char *const plan_mode_names[], *const op_names[], *const txn_end_names[],
                                                                   *const fault_names[];

static inline unsigned plan_isolation(const struct plan *plan)
{
    return (unsigned)plan->knobs[KNOB_ISOLATION] + 1;
}

static inline bool fault_is_crash(enum fault_kind kind)
{
    return kind <= FAULT_KILL;
}

static inline bool fault_is_damage(enum fault_kind kind)
{
    return kind >= FAULT_BIT_FLIP;
}

/* Building. Knobs start plain. What these return lives until the next addition beside it. */
void plan_init(struct plan *plan);
void round_init(struct round *round);
struct round *plan_add_round(struct plan *plan);
struct plan_txn *plan_add_txn(struct plan *plan, struct round *round);
void plan_add_op(struct plan_txn *txn, struct op op);
void plan_add_fault(struct round *round, struct fault fault);

void plan_copy(struct plan *copy, const struct plan *plan);
void round_free(struct round *round);
void plan_free(struct plan *plan);

const struct plan_txn *plan_find_txn(const struct plan *plan, uint32_t name); /* or NULL */
struct plan_size plan_size(const struct plan *plan);

/* plan_read() trusts nothing; on REDOUBT_INVALID there is nothing to free. */
struct json_t;
void plan_write(const struct plan *plan, struct json *json, const char *name);
int plan_read(struct plan *plan, const struct json_t *object, redoubt_error *error);

#endif
