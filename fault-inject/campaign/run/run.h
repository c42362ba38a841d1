/*
 * One execution of a plan: its verdict, its counts and its story.
 *
 * 1. The run and all that hangs off it lie in `memory`, which is dropped when the next run starts.
 * 2. In kill mode that memory is shared with the child, whose threads touch it only between
 *    run_lock() and run_unlock(). Whoever kills the child holds the lock, so it stays consistent.
 * 3. The first violation ends the run: inside a process under test, run_unlock() then never
 * returns.
 */
#ifndef FAULT_INJECT_CAMPAIGN_RUN_RUN_H
#define FAULT_INJECT_CAMPAIGN_RUN_RUN_H

#include <pthread.h>
#include <unistd.h>

#include "fault-inject/campaign/plan/plan.h"
#include "fault-inject/campaign/run/story.h"
#include "fault-inject/campaign/run/tally.h"
#include "verify/oracle/oracle.h"

struct violation {
    char check[32]; /* empty if there is none */
    char message[1000];
    uint32_t txn, round;
};

struct crash {
    unsigned site;
    enum counter kind, phase;
};

struct run {
    const struct plan *plan;
    struct env *memory;
    struct sim *sim;       /* NULL in kill mode */
    const char *scratch;   /* in kill mode: an empty directory */
    pthread_mutex_t *lock; /* in kill mode */
    struct story *story;   /* NULL unless one is wanted */
    struct oracle *oracle; /* of the main database */
    void *state;           /* the workload's */

    uint32_t round; /* from 1 */
    uint64_t steps; /* in kill mode: failpoints so far */
    uint64_t digest;
    struct tally tally;
    VECTOR(struct crash) unchecked;
    uint32_t struck[2]; /* how many faults struck in the first two rounds */
    struct violation violation;
    redoubt_error trouble; /* why the run could not be done, if its status is set */
};

/* What runs reuse. One per real process. */
struct runner {
    struct heap *heap;
    struct sim *sim;
    const char *scratch;
};

/* `scratch` is for kill mode: a directory of the caller's, in which each run makes its own. */
int runner_open(struct runner *runner, const char *scratch, redoubt_error *error);
void runner_close(struct runner *runner);

/* The result lives until the runner's next run. */
const struct run *runner_execute(struct runner *runner, const struct plan *plan,
                                 struct story *story);

void *run_allocate(struct run *run, size_t size); /* zeroed */
uint64_t run_step(const struct run *run);

static inline bool run_failed(const struct run *run)
{
    return run->violation.check[0] || run->trouble.status;
}

static inline void run_count(struct run *run, enum counter counter, uint64_t amount)
{
    run->tally.counters[counter] += amount;
}

static inline void run_mix(struct run *run, uint64_t value)
{
    run->digest = hash_mix(run->digest + value);
}

static inline void run_lock(struct run *run)
{
    /* If the holder died, it took this process with it, and the end is moments away. */
    if (run->lock && pthread_mutex_lock(run->lock) != 0)
        for (;;)
            pause();
}

/* Takes over a violation from `oracle`, which may be NULL. */
void run_unlock(struct run *run, const struct oracle *oracle);

/* The rest need the lock, or no process running. */
void run_fail(struct run *run, const char *check, uint32_t txn, const char *format, ...)
    PRINTF_LIKE(4, 5);

/* Adds an event and yields it, or NULL if no story is wanted; the arguments then cost nothing. */
#define run_tell(run, ...) ((run)->story ? run_add_event(run, __VA_ARGS__) : NULL)
struct story_event *run_add_event(struct run *run, const char *type, uint32_t txn,
                                  const char *format, ...) PRINTF_LIKE(4, 5);

/* Records what the story's transaction is for now; a `final` outcome also ends it. */
void run_tell_outcome(struct run *run, uint32_t txn, const char *outcome, bool final);

/* A crash counts once run_checked() follows it. */
void run_crashed(struct run *run, struct crash crash);
void run_checked(struct run *run);

#endif
