/*
 * Plays rounds for real: a child process with threads, on real files, ended by SIGKILL at a
 * failpoint or by a timer. The page cache survives a kill, so this says nothing about power cuts.
 */
#include <errno.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/text/units.h"
#include "fault-inject/campaign/media/media.h"
#include "fault-inject/campaign/play/session.h"
#include "fault-inject/campaign/run/child.h"

#define HANG_NS (120 * SECOND_NS)

/* The env's hook has no context, and a child has one session. */
static struct session *this_session;

static void at_failpoint(struct env *env, unsigned point)
{
    (void)env;
    (void)session_step(this_session, point);
}

static void die(struct session *session, enum fault_kind kind)
{
    (void)session;
    (void)kind;
    raise(SIGKILL);
}

static void child_main(void *argument)
{
    struct session *session = this_session = argument;
    struct run *run = session->run;
    if (env_system_new(ENV_AUTO, &session->env, &run->trouble) != REDOUBT_OK)
        _exit(0);
    session->env->failpoint = at_failpoint;
    session->die = die;
    run_lock(run);
    run_count(run, strcmp(session->env->name, "pread") ? COUNT_ON_IO_URING : COUNT_ON_PREAD, 1);
    run_unlock(run, NULL);
    session->main(session);
    run_lock(run);
    session->returned = true;
    _exit(0);
}

static void kill_now(struct session *session, const struct child *child)
{
    struct run *run = session->run;
    bool held = pthread_mutex_lock(run->lock) == 0; /* or else its holder has died */
    if (held && !session->crashed && !session->returned && !run_failed(run))
        session_note_crash(session, FAULT_KILL, SITE_ELSEWHERE);
    kill(child->pid, SIGKILL);
    /* The lock is kept until no thread of the child can take it. */
    siginfo_t unused;
    (void)TEMP_FAILURE_RETRY(waitid(P_PID, (id_t)child->pid, &unused, WEXITED | WNOWAIT));
    pthread_mutex_unlock(run->lock);
}

bool kill_play(struct session *session, bool timed)
{
    struct run *run = session->run;
    const struct round *round = session->round;
    uint64_t *typical_ns = &session->stage->typical_ns;
    child_mutex_init(run->lock);
    struct child child;
    uint64_t start_ns = clock_now_ns();
    if (child_start(&child, child_main, session, &run->trouble) != REDOUBT_OK)
        return false;
    bool ended = child_await(&child, timed ? hash_mix(round->seed) % *typical_ns : HANG_NS);
    if (!ended)
        kill_now(session, &child);
    if (!timed)
        *typical_ns = (*typical_ns + clock_now_ns() - start_ns) / 2 + 1;

    struct violation death = {0};
    (void)child_reap(&child, !ended || session->crashed, &death, &run->trouble);
    if (death.check[0])
        run_fail(run, death.check, 0, "%s", death.message);
    else if (!ended && !timed)
        run_fail(run, "hang", 0, "the round did not end in two minutes");
    if (!run_failed(run))
        session_ended(session);
    return !run_failed(run);
}

static void play_rounds(struct stage *stage)
{
    struct run *run = stage->run;
    struct round last = stage_last_round();
    bool more = true;
    for (size_t i = 0; more && i <= run->plan->rounds.count; i++) {
        const struct round *round =
            i < run->plan->rounds.count ? &run->plan->rounds.items[i] : &last;
        run->round++;
        more = kill_play(session_new(stage, round), round != &last && round->seed % 5 < 2);
    }
}

void kill_execute(struct run *run)
{
    char directory[ENV_PATH_MAX], path[ENV_PATH_MAX];
    if (scratch_create(directory, run->scratch, &run->trouble) != REDOUBT_OK)
        return;
    bool more = env_join_path(path, directory, "db", &run->trouble) == REDOUBT_OK;
    struct stage *stage = run_allocate(run, sizeof *stage);
    *stage = (struct stage){.run = run, .path = path, .oracle = run->oracle};
    run->lock = run_allocate(run, sizeof *run->lock);
    stage->typical_ns = 10 * MILLISECOND_NS;
    if (more)
        (media_wanted(run->plan) ? media_execute : play_rounds)(stage);
    run->lock = NULL;
    /* Real threads differ from run to run, so only the verdict goes into the digest. */
    run->digest = 0;
    scratch_remove(directory);
}
