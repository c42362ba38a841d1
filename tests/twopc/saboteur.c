/*
 * Linked into the example with --wrap, so that its source stays as users see it. A step is a
 * failpoint of the protocol, or either side of a write to a log, on the main thread. At step
 * SABOTAGE_STEP, a number or a name, this names the step on stderr, runs SABOTAGE_COMMAND if that
 * is set, and kills the process if SABOTAGE_KILL is not empty.
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fault-inject/sim/sim.h"

int __real_env_system_new(enum env_backend backend, struct env **env, redoubt_error *error);
int __wrap_env_system_new(enum env_backend backend, struct env **env, redoubt_error *error);

static bool is_step(unsigned point)
{
    const char *name = failpoint_names[point];
    return point == FP_WAL_FLUSH_BEFORE_WRITE || point == FP_WAL_FLUSH_AFTER_WRITE ||
           strstr(name, "coordinator/") == name || strstr(name, "txn/prepare/") == name;
}

static void at_failpoint(struct env *env, unsigned point)
{
    static long steps;
    (void)env;
    const char *wanted = getenv("SABOTAGE_STEP"), *command = getenv("SABOTAGE_COMMAND");
    const char *kills = getenv("SABOTAGE_KILL");
    if (gettid() != getpid() || !is_step(point) || !wanted)
        return;
    if (++steps != strtol(wanted, NULL, 10) && strcmp(wanted, failpoint_names[point]) != 0)
        return;
    fprintf(stderr, "sabotage at %s\n", failpoint_names[point]);
    if (command && *command && system(command) != 0)
        abort();
    if (kills && *kills)
        raise(SIGKILL);
}

int __wrap_env_system_new(enum env_backend backend, struct env **env, redoubt_error *error)
{
    sim_enable_failpoints();
    TRY(__real_env_system_new(backend, env, error));
    (*env)->failpoint = at_failpoint;
    return REDOUBT_OK;
}
