/*
 * Draws and plays a 2pc plan. A round's faults and its ending apply to its victims, each of which
 * counts its own steps. The others run on from round to round. A bank that goes down comes back
 * within the round; the round is over when the teller is done or down.
 */
#include "fault-inject/campaign/workloads/workload.h"

#include "fault-inject/campaign/workloads/twopc/world.h"

#define LONGEST_DOWNTIME_NS (100 * MILLISECOND_NS)

static void draw_txn(struct draw *draw, struct plan_txn *txn)
{
    uint32_t accounts = MIN(draw->keys, ACCOUNTS);
    if (draw_percent(draw, 3)) {
        plan_add_op(txn, (struct op){OP_AUDIT});
        return;
    }
    for (uint32_t count = DRAW_FROM(draw, 1, 1, 1, 2, 2, 3); count > 0; count--) {
        struct op op = {draw_percent(draw, 20) ? OP_GET : OP_TRANSFER};
        op.key = draw_below(draw, accounts);
        op.count = draw_below(draw, accounts);
        op.size = draw_value_size(draw);
        op.style = draw_below(draw, 9);
        plan_add_op(txn, op);
    }
}

static void aim_at_protocol(struct draw *draw, struct round *round, bool teller)
{
    struct fault fault = {draw_percent(draw, 80) ? FAULT_POWER_CUT : FAULT_KILL, AFTER_START};
    uint32_t points = FP_COORDINATOR_RESOLVE_IN_DOUBT - FP_COORDINATOR_CREATE_BEFORE_PUBLISH + 1;
    fault.site = (int)(teller ? FP_COORDINATOR_CREATE_BEFORE_PUBLISH + draw_below(draw, points)
                              : DRAW_FROM(draw, FP_TXN_PREPARE_AFTER_RECORD,
                                          FP_TXN_PREPARE_AFTER_FLUSH, FP_TXN_PREPARE_BEFORE_OUTCOME,
                                          FP_TXN_COMMIT_AFTER_RECORD, FP_TXN_COMMIT_AFTER_FLUSH));
    fault.skip = draw_skewed(&draw->rng, 0, 3);
    plan_add_fault(round, fault);
}

static void adjust(struct draw *draw)
{
    bool any_scheme = draw_percent(draw, 40); /* a bank keeps that of the round it started in */
    for (size_t i = 0; i < draw->plan->rounds.count; i++) {
        struct round *round = &draw->plan->rounds.items[i];
        if (round->faults.count &&
            fault_is_damage(round->faults.items[round->faults.count - 1].kind))
            round->faults.count--;
        uint32_t kind = draw_below(draw, 100);
        uint32_t victims = kind < 35   ? 1u << TELLER
                           : kind < 65 ? 1u << draw_below(draw, BANKS)
                                       : 1 + draw_below(draw, (1u << NODES) - 1);
        round->knobs[ROUND_VICTIMS] = victims;
        round->knobs[ROUND_NETWORK_RATE] = DRAW_FROM(draw, 0, 0, 12, 30, 100);
        round->knobs[ROUND_CONCURRENCY] =
            any_scheme ? draw_below(draw, CONCURRENCY_MVCC + 1) : CONCURRENCY_2PL;
        for (int aimed = 0; aimed < 2 && draw_percent(draw, 60); aimed++)
            aim_at_protocol(draw, round, victims >> TELLER);
    }
}

static void start(struct node *node, const struct round *round)
{
    node->session = session_new(node->stage, round);
    node->session->main = node->number == TELLER ? teller_main : bank_main;
    node->stopping = false;
    node->serving = 0;
    node->life++;
    run_tell(node->world->run, "open", 0, "%s starts", node->name);
    node->process = stage_start(node->session);
    node->session->env = &node->process->env; /* it may be killed before it runs */
}

/* Gives a running process the faults of another round. */
static void rearm(struct node *node, const struct round *round)
{
    const struct session *fresh = session_new(node->stage, round);
    memcpy(node->session->triggers, fresh->triggers, sizeof fresh->triggers);
    node->session->trigger_count = fresh->trigger_count;
    node->session->round = round;
}

/* Does the bookkeeping for the processes that have ended. Returns a bit for each that is down. */
static unsigned reap(struct world *world)
{
    unsigned down = 0;
    for (struct node *node = world->nodes; node < world->nodes + NODES; node++) {
        if (node->process && node->process->state != SIM_ALIVE) {
            stage_finish(node->session, node->process);
            run_tell(world->run, "close", 0, "%s is down", node->name);
            node->process = NULL;
        }
        down |= (unsigned)!node->process << node->number;
    }
    return down;
}

static void stop(struct node *node)
{
    struct env *env = &node->process->env;
    node->stopping = true;
    env->ops->wake(env, &node->stopping, INT_MAX);
    node_wake(node, env);
    (void)stage_await(node->world->run, node->process);
    reap(node->world);
}

/* Returns when the teller is done or down, with a bit for each node that has been down. */
static unsigned supervise(struct world *world, const struct round *calm)
{
    struct run *run = world->run;
    unsigned fallen = 0, down = 0;
    while (world->job != JOB_NONE && !(down >> TELLER) && !run_failed(run)) {
        enum sim_stop reason =
            sim_run(run->sim, down ? 1 + rng_below(&world->rng, LONGEST_DOWNTIME_NS) : ENV_FOREVER);
        if (reason == SIM_STUCK) {
            char text[900];
            sim_describe(run->sim, text, sizeof text);
            run_fail(run, "hang", 0, "%s", text);
        }
        for (unsigned i = 0; i < BANKS && reason == SIM_TIMED_OUT; i++)
            if (!world->nodes[i].process)
                start(&world->nodes[i], calm);
        down = reap(world);
        fallen |= down;
    }
    return fallen;
}

static void end_round(struct node *node, enum round_ending ending)
{
    if (ending >= ENDING_CLOSE) {
        stop(node);
        return;
    }
    session_crash(node->session, ending == ENDING_KILL ? FAULT_KILL : FAULT_POWER_CUT,
                  SITE_ELSEWHERE);
    reap(node->world);
}

/* False if the teller went down before it was done. */
static bool play(struct world *world, const struct round *round, enum job job)
{
    struct run *run = world->run;
    struct round *calm = run_allocate(run, sizeof *calm);
    *calm = *round;
    calm->faults.count = 0;
    uint64_t victims = round->knobs[ROUND_VICTIMS];
    run->round++;
    round_schedule(run, round);
    world->round = round;
    world->rng = rng_seeded(round->seed);
    world->job = job;
    for (unsigned i = 0; i < NODES; i++)
        (world->nodes[i].process ? rearm : start)(&world->nodes[i],
                                                  victims >> i & 1 ? round : calm);
    node_wake(&world->nodes[TELLER], &world->nodes[TELLER].process->env);
    victims &= ~supervise(world, calm);
    bool done = world->job == JOB_NONE;
    world->job = JOB_NONE;
    for (unsigned i = NODES; i-- && job == JOB_WORK && !run_failed(run);)
        if (victims >> i & 1 && world->nodes[i].process)
            end_round(&world->nodes[i], (enum round_ending)round->knobs[ROUND_ENDING]);
    return done;
}

static void stop_all(struct world *world)
{
    for (unsigned i = NODES; i-- && !run_failed(world->run);)
        if (world->nodes[i].process)
            stop(&world->nodes[i]);
}

static void execute(struct run *run)
{
    static const char *const names[NODES] = {"bank-a", "bank-b", "bank-c", "coordinator"};
    struct world *world = run->state = run_allocate(run, sizeof *world);
    world->run = run;
    world->legs = map_of(run->memory, sizeof(struct leg *));
    for (unsigned i = 0; i < NODES; i++)
        world->nodes[i] = (struct node){world, i, names[i], stage_new(run, run->oracle, names[i])};
    for (size_t i = 0; i < run->plan->rounds.count && !run_failed(run); i++)
        (void)play(world, &run->plan->rounds.items[i], JOB_WORK);

    struct round *last = run_allocate(run, sizeof *last);
    *last = stage_last_round();
    last->knobs[ROUND_CACHE_PAGES] = 128; /* so that no page write forces the log */
    last->seed = (uint32_t)rng_next(&world->rng);
    /* An error from an earlier round may still bring the teller down. */
    while (!run_failed(run) && !play(world, last, JOB_SETTLE))
        ;
    stop_all(world);
    if (!run_failed(run) && !play(world, last, JOB_AUDIT))
        run_fail(run, "unexpected-error", 0, "the coordinator went down without a fault");
    stop_all(world);
}

const struct workload twopc_workload = {
    .name = "2pc", .share = 1, .draw_txn = draw_txn, .adjust = adjust, .execute = execute};
