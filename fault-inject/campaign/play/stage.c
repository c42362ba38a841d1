/* Plays rounds in the simulator. */
#include "fault-inject/campaign/play/stage.h"

#include <inttypes.h>

#include "fault-inject/campaign/media/media.h"
#include "fault-inject/campaign/play/session.h"

static void tell_operation(struct stage *stage, const struct disk_step *step)
{
    const struct disk_op *op = step->op;
    const char *path = sim_path(stage->machine, op->node);
    const char *directory = sim_path(stage->machine, op->directory);
    char what[300];
    if (op->kind == DISK_WRITE)
        snprintf(what, sizeof what, "write of %" PRIu64 " bytes at %" PRIu64 " of %s", op->size,
                 op->offset, path);
    else if (op->kind == DISK_TRUNCATE)
        snprintf(what, sizeof what, "truncation of %s to %" PRIu64 " bytes", path, op->size);
    else if (op->kind == DISK_RENAME)
        snprintf(what, sizeof what, "rename of %s/%s to %s", directory, op->name, op->to_name);
    else
        snprintf(what, sizeof what, "%s of %s/%s", op->kind == DISK_LINK ? "creation" : "removal",
                 directory, op->name ? op->name : "");
    const char *outcome = disk_outcome_names[step->outcome];
    struct story_event *event =
        run_add_event(stage->run, "disk", 0, "%s%s: %s, issued at step %" PRIu64, outcome,
                      step->garbled ? ", leaving garbage" : "", what, op->tag);
    snprintf(event->path, sizeof event->path, "%s", path);
    snprintf(event->outcome, sizeof event->outcome, "%s", outcome);
    event->offset = op->offset;
    event->size = op->size;
    event->issued_step = op->tag;
}

static void on_power_cut(void *context, const struct disk_plan *plan)
{
    struct stage *stage = context;
    stage->powered = false;
    for (size_t i = 0; i < plan->count; i++) {
        run_count(stage->run, COUNT_OPERATIONS_LOST, plan->steps[i].outcome == DISK_LOST);
        run_count(stage->run, COUNT_OPERATIONS_TORN, plan->steps[i].outcome == DISK_TORN);
        const struct disk_op *op = plan->steps[i].op;
        if (op->kind == DISK_WRITE &&
            (plan->steps[i].outcome == DISK_TORN || plan->steps[i].garbled))
            stage->scar = (struct sim_write){op->node, op->offset, op->size};
        if (stage->run->story)
            tell_operation(stage, &plan->steps[i]);
    }
}

struct stage *stage_new(struct run *run, struct oracle *oracle, const char *path)
{
    struct stage *stage = run_allocate(run, sizeof *stage);
    *stage = (struct stage){run, sim_machine_new(run->sim, run->plan->model), path, oracle};
    stage->machine->context = stage;
    stage->machine->on_power_cut = on_power_cut;
    for (size_t i = 0; i < run->plan->rounds.count; i++) {
        const struct round *round = &run->plan->rounds.items[i];
        for (size_t j = 0; j < round->faults.count; j++) {
            if (fault_is_damage(round->faults.items[j].kind))
                stage->machine->on_write = damage_note_write;
            stage->keeps_before |= round->faults.items[j].kind == FAULT_LOST_WRITE;
        }
    }
    return stage;
}

static void cut_power(struct stage *stage, const struct round *round)
{
    enum disk_bias bias = (enum disk_bias)round->knobs[ROUND_DISK_BIAS];
    if (stage->at_scar && bias == DISK_ANY_BIAS)
        bias = round->seed % 2 ? DISK_GARBLED : DISK_ONE_TORN;
    stage->at_scar = false;
    sim_power_cut(stage->machine, hash_mix(round->seed), bias);
}

static void die(struct session *session, enum fault_kind kind)
{
    if (kind == FAULT_KILL)
        sim_kill((struct sim_process *)session->env);
    else
        cut_power(session->stage, session->round);
}

static void process_main(struct env *env, void *argument)
{
    struct session *session = argument;
    session->env = env;
    session->main(session);
}

struct sim_process *stage_start(struct session *session)
{
    struct sim_process *process =
        sim_process_start(session->stage->machine, "main", process_main, session);
    process->hook = session_step;
    process->hook_context = session;
    session->die = die;
    session->stage->powered = true;
    return process;
}

bool stage_await(struct run *run, const struct sim_process *process)
{
    while (process->state == SIM_ALIVE && !run_failed(run)) {
        if (sim_run(run->sim, ENV_FOREVER) != SIM_STUCK)
            continue;
        char reason[900];
        sim_describe(run->sim, reason, sizeof reason);
        run_fail(run, "hang", 0, "%s", reason);
    }
    return !run_failed(run);
}

void stage_finish(struct session *session, const struct sim_process *process)
{
    struct run *run = session->run;
    if (process->state == SIM_EXITED &&
        (process->leaked_blocks || process->leaked_files || process->leaked_threads))
        run_fail(run, "leak", 0,
                 "with no database open, the engine still has %zu blocks of memory, %zu files and "
                 "%zu threads",
                 process->leaked_blocks, process->leaked_files, process->leaked_threads);
    if (process->state == SIM_EXITED && !run_failed(run) &&
        session->round->knobs[ROUND_ENDING] == ENDING_CLOSE_AND_CUT) {
        session_note_crash(session, FAULT_POWER_CUT, SITE_ELSEWHERE);
        cut_power(session->stage, session->round);
    }
    session_ended(session);
}

void round_schedule(struct run *run, const struct round *round)
{
    sim_set_schedule(run->sim, (struct sim_schedule){
                                   .seed = round->seed,
                                   .preempt_rate = (uint32_t)round->knobs[ROUND_PREEMPT_RATE],
                                   .stall_rate = (uint32_t)round->knobs[ROUND_STALL_RATE],
                                   .slow_rate = (uint32_t)round->knobs[ROUND_SLOW_RATE],
                                   .stall_site = round->stall_site,
                               });
}

bool stage_play(struct stage *stage, const struct round *round)
{
    struct run *run = stage->run;
    run->round++;
    if (!stage->powered)
        damage_heal(stage);
    for (size_t i = 0; i < round->faults.count; i++) {
        if (!fault_is_damage(round->faults.items[i].kind) || !stage->created)
            continue;
        if (stage->powered) {
            run_tell(run, "crash", 0, "power cut");
            cut_power(stage, round);
        }
        damage_inflict(stage, &round->faults.items[i]);
    }
    round_schedule(run, round);
    struct session *session = session_new(stage, round);
    const struct sim_process *process = stage_start(session);
    if (stage_await(run, process))
        stage_finish(session, process);
    return !run_failed(run) && !stage->refused;
}

struct round stage_last_round(void)
{
    struct round round;
    round_init(&round);
    round.knobs[ROUND_ENDING] = ENDING_CLOSE;
    return round;
}

void stage_execute(struct run *run)
{
    struct stage *stage = stage_new(run, run->oracle, "db");
    if (media_wanted(run->plan)) {
        media_execute(stage);
        return;
    }
    struct round last = stage_last_round();
    bool more = true;
    for (size_t i = 0; more && i < run->plan->rounds.count; i++)
        more = stage_play(stage, &run->plan->rounds.items[i]);
    if (more)
        (void)stage_play(stage, &last);
}
