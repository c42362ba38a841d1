/* The engine runs in child processes, so that its assertions, signals and loops are findings. */
#ifndef FAULT_INJECT_CAMPAIGN_RUN_CHILD_H
#define FAULT_INJECT_CAMPAIGN_RUN_CHILD_H

#include "fault-inject/campaign/run/run.h"

struct child {
    pid_t pid;  /* 0 once reaped */
    int output; /* what it printed */
    int exit;   /* becomes readable when it ends */
};

/* The child ignores Ctrl-C, and dies with its parent. */
int child_start(struct child *child, void (*run)(void *), void *argument, redoubt_error *error);

/* Whether it has ended. A signal cuts the wait short. */
bool child_await(const struct child *child, uint64_t timeout_ns);

/*
 * Waits for the end. If that was the engine's doing, describes it in *death. Fails if something
 * else killed it; SIGKILL is fine only if `killed`.
 */
int child_reap(struct child *child, bool killed, struct violation *death, redoubt_error *error);

/* In a child: ends it once it has used seconds of CPU time without entering the scheduler. NULL
 * stops that. */
void child_watch(const struct sim *sim);

/* Zeroed memory that children share. NULL on failure. */
void *child_share(size_t size);
void child_unshare(void *memory, size_t size);

/* A mutex in shared memory, whose holder may die. */
void child_mutex_init(pthread_mutex_t *mutex);
void child_mutex_lock(pthread_mutex_t *mutex);

/* A new directory under `parent`, or under $TMPDIR if that is NULL, and its removal. */
int scratch_create(char path[ENV_PATH_MAX], const char *parent, redoubt_error *error);
void scratch_remove(const char *path);

uint64_t clock_now_ns(void);

#endif
