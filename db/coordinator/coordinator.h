/*
 * The coordinator's insides.
 *
 * 1. One mutex, the log's, guards all of it. It is never held across a call to a participant.
 * 2. From before its first prepare until its thread is done, a transaction is owned (log.h), and
 *    only that thread finishes its branches. Afterwards only the resolver does.
 * 3. So a branch of ours that is neither owned nor committed can never commit, and is rolled back.
 *    Once the log has failed nobody knows what it holds, and nothing more is resolved.
 * 4. A participant stays while it has users, or while `resolving` is held.
 */
#ifndef DB_COORDINATOR_COORDINATOR_H
#define DB_COORDINATOR_COORDINATOR_H

#include "db/coordinator/log.h"

/* What the simulator and the tests can choose beyond the public API. */
struct coordinator_config {
    struct env *env;                                 /* NULL: the real machine */
    uint32_t sector_size, extent_size, segment_size; /* at creation; an extent is at least 16K */
};

struct participant {
    redoubt_participant calls;
    void *context;
    char name[REDOUBT_MAX_PARTICIPANT_NAME_SIZE + 1];
    size_t users;
    bool suspect; /* it may hold a branch of ours that no decision accounts for */
    uint64_t scanned_ns;
};

/* In the order of their names in coordinator.c. */
enum coordinator_time {
    TIME_TIMEOUT,
    TIME_CALL_TIMEOUT,
    TIME_RETRY_INTERVAL,
    TIME_SCAN_INTERVAL,
    TIME_COUNT
};

struct redoubt_coordinator {
    struct env *env, *own_env;
    struct decision_log log;
    struct participant *participants[REDOUBT_MAX_PARTICIPANTS]; /* with gaps */
    size_t open_globals;
    _Atomic uint64_t times_ns[TIME_COUNT]; /* ENV_FOREVER for 0 */
    _Atomic uint64_t commits, rollbacks, messages, resolved;

    struct mutex resolving; /* taken before the log's */
    struct worker resolver;
};

struct coordinator_config coordinator_config_default(void);
int coordinator_open(const char *path, const struct coordinator_config *config,
                     redoubt_coordinator **opened, redoubt_error *error);

static inline void coordinator_lock(redoubt_coordinator *coordinator)
{
    mutex_lock(coordinator->env, &coordinator->log.mutex);
}

static inline void coordinator_unlock(redoubt_coordinator *coordinator)
{
    mutex_unlock(coordinator->env, &coordinator->log.mutex);
}

/* With the mutex: its slot, or NULL. */
struct participant **coordinator_find(redoubt_coordinator *coordinator, const char *name);

/* resolve.c. One request and its reply. A failure names the participant. */
int coordinator_call(redoubt_coordinator *coordinator, const struct participant *participant,
                     redoubt_branch_call *call, redoubt_branch *branch, redoubt_error *error);

/* The second phase for one branch. */
struct verdict {
    uint64_t number;
    struct gid gid;
    enum redoubt_fate decided;
    bool first;   /* it voted yes, and has not been told since: so it must still be there */
    bool damaged; /* set if it ended otherwise, which is then in the log */
};

/* REDOUBT_OK once the participant has answered, and needs no more telling. */
int coordinator_tell(redoubt_coordinator *coordinator, const struct participant *participant,
                     struct verdict *verdict, redoubt_error *error);

void coordinator_run_resolver(void *argument); /* the coordinator */

#endif
