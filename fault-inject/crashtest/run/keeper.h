/*
 * A keeper is a process that runs one of the user's commands, as often as asked.
 *
 * 1. It adopts orphans, so that when a run is reported as ended, no process of it is left: not a
 *    daemon, and not after a time limit or our own death.
 * 2. It talks to us in messages. For a recorded command these include what FUSE does not show
 *    (watch.h); each is sent before the system call goes on.
 */
#ifndef FAULT_INJECT_CRASHTEST_RUN_KEEPER_H
#define FAULT_INJECT_CRASHTEST_RUN_KEEPER_H

#include "fault-inject/crashtest/run/scratch.h"

#define KEEPER_OUTPUT_MAX 4096

struct launch {
    const char *shell_command; /* or else: */
    char *const *argv;
    const char *directory;
    int input;               /* -1: /dev/null */
    const char *output_path; /* for stdout; NULL: it is captured with stderr */
    const char *printed;     /* the value of REDOUBT_STDOUT, or NULL */
    bool watched;
    uint64_t grace_ns; /* how long the processes that outlive the command may go on */
};

struct ending {
    int wait_status;
    int launch_errno; /* if the command could not be started */
    bool timed_out;
    bool left_processes;
    bool unwatched; /* seccomp was refused */
    uint64_t duration_ns;
    size_t output_size;
    char output[KEEPER_OUTPUT_MAX]; /* its start and its end, if it was longer */
};

struct keeper_message {
    enum {
        /* To the keeper. */
        KEEPER_RUN, /* `size` is the time limit in nanoseconds; 0: none */
        KEEPER_KILL,
        KEEPER_FLUSH,    /* write back the stores to every mapping */
        KEEPER_UNMAPPED, /* `node` can be mapped no longer */
        /* From it. */
        KEEPER_ENDED,
        KEEPER_FLUSHED,
        KEEPER_MAPPED,
        KEEPER_SYNC_ALL,
        KEEPER_MSYNC, /* the next sync by `thread` is of this range only */
    } kind;
    pid_t thread;
    uint64_t node, offset, size;
};

struct keeper {
    pid_t pid; /* 0: not started */
    int socket;
};

int keeper_start(struct keeper *keeper, const struct scratch *scratch, const struct launch *launch,
                 redoubt_error *error);
void keeper_stop(struct keeper *keeper);

/* Never waits. False if the message could not be sent. */
bool keeper_send(const struct keeper *keeper, struct keeper_message message);
/* Never waits. 1: a message, with *ending for KEEPER_ENDED; 0: none yet; -1: the keeper died. */
int keeper_receive(const struct keeper *keeper, struct keeper_message *message,
                   struct ending *ending);

/* Runs a command once, without a time limit. */
int keeper_run(const struct scratch *scratch, const struct launch *launch, struct ending *ending,
               redoubt_error *error);

static inline bool ending_is_success(const struct ending *ending)
{
    return ending->wait_status == 0 && !ending->launch_errno && !ending->timed_out;
}

/* "exited with status 1", "was killed by signal 9 (Killed)". The caller frees it. */
char *ending_describe(const struct ending *ending);
/* The same, followed by the end of the output. */
void ending_append(const struct ending *ending, redoubt_error *error);

#endif
