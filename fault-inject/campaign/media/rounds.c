/* The rounds of a media run, and the dumps that are taken in them. */
#include <inttypes.h>

#include "base/text/units.h"
#include "fault-inject/campaign/media/media.h"
#include "fault-inject/campaign/media/operator.h"

#define POLL_NS (100 * MICROSECOND_NS)
#define MAX_POLLS 100

static int back_up(struct media_operator *op, struct env *env)
{
    (void)env;
    struct run *run = op->run;
    run_lock(run);
    op->dump.floor_lsn = operator_known_commit(op, UINT64_MAX);
    run_tell(run, "media", 0, "a backup to %s begins", op->dump.path);
    run_unlock(run, NULL);
    return media_backup(&op->job, op->stage->path, op->dump.path, &op->error);
}

/* Whatever has the dump's name must be a whole dump, even if its backup did not end well. */
static int look_for_dump(struct media_operator *op, struct env *env)
{
    enum env_kind kind;
    op->dump.ended_lsn = operator_known_commit(op, UINT64_MAX);
    op->dump.ended_us = env_wall_us(env);
    TRY(env_kind(env, op->dump.path, &kind, &op->error));
    if (kind == ENV_ABSENT)
        return REDOUBT_NOT_FOUND;
    if (op->target)
        TRY(env_sync_parent(env, op->dump.path, &op->error));
    return harm_remember_page(op, env);
}

/* `excused`: the engine beside it met errors, which can take log away from under a backup. */
static void judge_backup(struct media_operator *op, bool excused)
{
    struct run *run = op->run;
    bool succeeded = op->finished && op->status == REDOUBT_OK;
    if (!succeeded && !excused && !operator_was_stopped(op))
        (void)operator_expect_success(op, "backup-failed", "the backup");
    if (run_failed(run))
        return;
    run_count(run, COUNT_MEDIA_INTERRUPTED, !succeeded);
    op->dump.last_lsn = op->job.report.last_lsn;
    op->target = succeeded ? NULL : op->dump.path; /* its name may not be durable */
    int status = operator_do(op, look_for_dump, false);
    if (status == REDOUBT_NOT_FOUND && succeeded)
        run_fail(run, "lost-dump", 0, "the backup succeeded, and %s is not there", op->dump.path);
    if (status == REDOUBT_NOT_FOUND || !operator_expect_success(op, "backup-failed", "a look-up"))
        return;
    run_count(run, COUNT_DUMPS, 1);
    run_tell(run, "media", 0, "%s holds the log up to LSN %" PRIu64, op->dump.path,
             op->dump.last_lsn);
    ASSERT(vector_push(run->memory, &op->dumps, op->dump));
}

/* Begins once the clients have ended some transactions, or seem unable to. */
static int back_up_in_time(struct media_operator *op, struct env *env)
{
    uint64_t wanted = rng_below(&op->rng, op->round->txns.count / 2 + 1), progress = 0;
    for (unsigned poll = 0; poll < MAX_POLLS && progress < wanted; poll++) {
        env_sleep(env, POLL_NS);
        run_lock(op->run);
        progress = op->beside->progress;
        run_unlock(op->run, NULL);
    }
    return back_up(op, env);
}

static void backup_thread(void *argument)
{
    struct session *session = argument;
    operator_act(session->run->state, session->env);
}

/* For real, the backup is a thread of the engine's process, and is killed with it. */
static void main_with_backup(struct session *session)
{
    struct env_thread *thread;
    if (env_spawn(session->env, "backup", backup_thread, session, &thread,
                  &session->run->trouble) != REDOUBT_OK)
        return;
    session_open(session);
    if (session->db)
        session_work(session);
    if (session->round->seed % 4)
        env_join(session->env, &thread);
    session_end(session);
    env_join(session->env, &thread);
}

static void play_with_backup(struct media_operator *op, struct session *session, bool timed)
{
    struct run *run = op->run;
    struct session *backup = operator_prepare(op, back_up_in_time, true, true);
    op->beside = session;
    if (run->sim) {
        const struct sim_process *engine = stage_start(session), *process = stage_start(backup);
        if (stage_await(run, engine))
            stage_finish(session, engine);
        if (stage_await(run, process))
            stage_finish(backup, process);
    } else {
        session->main = main_with_backup;
        (void)kill_play(session, timed);
    }
    if (!run_failed(run))
        judge_backup(op, session->excused & (1u << REDOUBT_IO | 1u << REDOUBT_FULL));
}

static void play_round(struct media_operator *op, const struct round *round, bool last)
{
    struct run *run = op->run;
    struct stage *stage = op->stage;
    bool ready = stage->created && !op->retired, timed = !last && round->seed % 5 < 2;
    uint64_t backup = ready ? round->knobs[ROUND_BACKUP] : BACKUP_NONE;
    run->round++;
    op->round = round;
    op->rng = rng_seeded(round->seed);
    op->job = (struct media_job){0};
    if (run->sim)
        round_schedule(run, round);
    if (backup)
        op->dump = (struct kept_dump){operator_name(op, "dump"), op->eras.count - 1};
    if (backup == BACKUP_FIRST &&
        operator_play(op, operator_prepare(op, back_up, true, false), false))
        judge_backup(op, false);
    if (run_failed(run))
        return;
    if (backup == BACKUP_ALONGSIDE)
        play_with_backup(op, session_new(stage, round), timed);
    else
        (void)operator_play(op, session_new(stage, round), timed);
    if (op->archive_away && !run_failed(run) && operator_do(op, harm_move_archive, false) >= 0)
        (void)operator_expect_success(op, "lost-archive", "putting the archive back");
    if (ready && !run_failed(run))
        disaster_strike(op, (enum round_disaster)round->knobs[ROUND_DISASTER]);
}

void media_execute(struct stage *stage)
{
    struct run *run = stage->run;
    struct media_operator *op = run->state = run_allocate(run, sizeof *op);
    struct round *last = run_allocate(run, sizeof *last);
    op->run = run;
    op->stage = stage;
    op->home = stage->path;
    op->bystander = oracle_new(run->memory);
    ASSERT(vector_push(run->memory, &op->eras, (struct era){stage->path, 1}));
    *last = stage_last_round();
    for (size_t i = 0; i <= run->plan->rounds.count && !run_failed(run) && !stage->refused; i++) {
        bool ending = i == run->plan->rounds.count;
        play_round(op, ending ? last : &run->plan->rounds.items[i], ending);
    }
}
