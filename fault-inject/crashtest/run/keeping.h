/* The keeper's own side: see keeper.h. */
#ifndef FAULT_INJECT_CRASHTEST_RUN_KEEPING_H
#define FAULT_INJECT_CRASHTEST_RUN_KEEPING_H

#include "fault-inject/crashtest/run/keeper.h"

/* Serves requests until the socket closes. */
_Noreturn void keeping_serve(const struct scratch *scratch, const struct launch *launch,
                             int socket);

/*
 * Forks the command, with `capture` as its stderr. Returns its pid, or -1. Sets what went wrong in
 * *ending, and *listener to the descriptor of its seccomp filter, or -1.
 */
pid_t spawn_command(const struct launch *launch, const char *origin, int capture,
                    struct ending *ending, int *listener);

#endif
