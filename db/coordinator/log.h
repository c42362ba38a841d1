/*
 * The decision log, and what it says, in memory. Numbers are varints; a name has its size first.
 *
 *   type  record      payload                     forced
 *   128   commit      number name...              yes
 *   129   end         number                      no
 *   130   heuristic   number decided found name   yes
 *   131   forget      number name                 yes
 *   132   checkpoint  keep_lsn reserved           at an open, and when `reserved` grows
 *
 * 1. A transaction is committed exactly when its commit record is durable. No record means abort.
 * 2. The end record follows the last participant's answer. Losing it only repeats the commits.
 * 3. No transaction's number is used twice: all below `reserved` are spent at the next open.
 * 4. Before a checkpoint, every commit and heuristic that still counts is written again, from
 *    keep_lsn on. Older segments go once it is durable, so the log stays bounded even while a
 *    participant is away.
 * 5. A log without a checkpoint whose keep_lsn it holds has lost its start, and is refused.
 *
 * Calls need the log's mutex, unless they say otherwise.
 */
#ifndef DB_COORDINATOR_LOG_H
#define DB_COORDINATOR_LOG_H

#include "base/map.h"
#include "base/vector.h"
#include "db/coordinator/gid.h"
#include "wal/wal.h"

/* A transaction that is committed but not ended, or whose own thread is running the protocol. */
struct decision {
    bool committed;    /* its commit record is appended */
    bool owned;        /* by that thread: recovery keeps away */
    struct blob names; /* who has not answered, as in the record */
};

struct heuristic {
    uint64_t number;
    enum redoubt_fate decided, found;
    struct gid gid;
};

struct decision_log {
    struct env *env;
    struct mutex mutex;
    struct env_file *lock;
    struct wal *wal;
    uint64_t id;
    struct map decisions; /* by number */
    size_t pending;       /* how many of them are committed */
    VECTOR(struct heuristic) heuristics;
    uint64_t next_number, reserved;
    uint64_t checkpoint_lsn, keep_lsn; /* of the latest checkpoint */
    bool releasable;                   /* what lies before keep_lsn is still there */
};

/* Without the mutex. `sizes` are for a new log. Call log_close() whatever the result. */
int log_open(struct decision_log *log, struct env *env, const char *dir, struct wal_identity sizes,
             redoubt_error *error);
void log_close(struct decision_log *log);

int log_take_number(struct decision_log *log, uint64_t *number, redoubt_error *error);

/* These append, and give the LSN for log_force(). `names` becomes the decision's. */
int log_commit(struct decision_log *log, uint64_t number, struct blob *names, uint64_t *lsn,
               redoubt_error *error);
int log_heuristic(struct decision_log *log, const struct heuristic *heuristic, uint64_t *lsn,
                  redoubt_error *error);
int log_forget(struct decision_log *log, const char *gid, uint64_t *lsn, redoubt_error *error);

/* Without the mutex. */
int log_force(struct decision_log *log, uint64_t lsn, redoubt_error *error);

/* Takes a name off a decision, if both are there. After the last one it ends. */
void log_answered(struct decision_log *log, uint64_t number, const char *name);

/* Its thread lets go of a decision. */
void log_disown(struct decision_log *log, uint64_t number);

bool log_add_name(struct env *env, struct blob *names, const char *name);
bool log_has_name(const struct blob *names, const char *name);

/* For log.c and replay.c. */
enum decision_record {
    DECISION_COMMIT = 128, /* beyond the types of a database's log */
    DECISION_END,
    DECISION_HEURISTIC,
    DECISION_FORGET,
    DECISION_CHECKPOINT,
};

int log_replay(struct decision_log *log, struct wal_source *source, struct wal_end *end,
               redoubt_error *error);
void log_drop_decision(struct decision_log *log, uint64_t number);
bool log_keep_heuristic(struct decision_log *log, const struct heuristic *heuristic);
struct heuristic *log_find_heuristic(const struct decision_log *log, const char *gid);
void log_drop_heuristic(struct decision_log *log, struct heuristic *heuristic);

#endif
