/* Running the operator's errands as sessions, so that the usual faults can strike them. */
#include "fault-inject/campaign/media/operator.h"

#include "fault-inject/campaign/plan/draw.h"

const char *operator_name(struct media_operator *op, const char *what)
{
    size_t size = strlen(op->home) + strlen(what) + 16;
    char *name = run_allocate(op->run, size);
    snprintf(name, size, "%s-%s-%u", op->home, what, ++op->names);
    return name;
}

uint64_t operator_known_commit(const struct media_operator *op, uint64_t lsn)
{
    uint64_t best = 0, known;
    for (size_t i = 0; (known = oracle_commit_lsn(op->stage->oracle, i)); i++)
        if (known <= lsn)
            best = MAX(best, known);
    return best;
}

uint32_t operator_page_size(const struct media_operator *op)
{
    return (uint32_t)op->run->plan->knobs[KNOB_PAGE_SIZE];
}

uint64_t operator_extent_size(const struct media_operator *op)
{
    const uint64_t *knobs = op->run->plan->knobs;
    return knobs[KNOB_EXTENT_PAGES] * MAX(knobs[KNOB_PAGE_SIZE], knobs[KNOB_SECTOR_SIZE]);
}

/*
 * Beside a running engine no sync is failed: the model would keep that from the engine, which Linux
 * tells through its own descriptor.
 */
static struct fault draw_fault(struct media_operator *op, bool alongside)
{
    static const enum fault_kind kinds[] = {[OPERATOR_POWER_CUT] = FAULT_POWER_CUT,
                                            [OPERATOR_KILL] = FAULT_KILL,
                                            [OPERATOR_EIO] = FAULT_EIO,
                                            [OPERATOR_ENOSPC] = FAULT_ENOSPC,
                                            [OPERATOR_NO_MEMORY] = FAULT_NO_MEMORY};
    static const int sites[] = {SITE_WRITE, SITE_RENAME, SITE_CREATE, SITE_SYNC_DIR, SITE_SYNC};
    struct rng *rng = &op->rng;
    struct fault fault = {kinds[op->round->knobs[ROUND_OPERATOR_FAULT]], AFTER_START, ANY_SITE};
    uint64_t aim = rng_below(rng, 3);
    uint32_t most = op->run->sim ? 500 : 30;
    if (fault.kind != FAULT_NO_MEMORY && op->run->sim &&
        (aim == 0 || (alongside && !fault_is_crash(fault.kind)))) {
        fault.site = sites[rng_below(rng, COUNT_OF(sites) - alongside)];
        most = 30;
    } else if (fault_is_crash(fault.kind) && op->run->sim && aim == 1) {
        fault.site = SITE_DONE;
        most = 150;
    }
    fault.skip = rng_one_in(rng, 2) ? draw_skewed(rng, 0, most) : (uint32_t)rng_below(rng, most);
    return fault;
}

/* Lets the engine get ahead between one step of a backup and the next. */
static void dawdle(const redoubt_media_event *event, void *context)
{
    struct media_operator *op = context;
    if (event->kind == REDOUBT_MEDIA_PROGRESS && rng_one_in(&op->rng, 3))
        env_sleep(op->job.config.env, 1000 * (uint64_t)draw_skewed(&op->rng, 1, 3000));
}

void operator_act(struct media_operator *op, struct env *env)
{
    op->job.config = session_config(op->session);
    op->job.config.env = env;
    op->job.config.observe = NULL;
    op->job.config.create = op->job.config.instant_restart = false;
    op->error = (redoubt_error){0};
    op->status = op->errand(op, env);
    op->finished = true;
}

static void errand_main(struct session *session)
{
    operator_act(session->run->state, session->env);
}

struct session *operator_prepare(struct media_operator *op, errand *act, bool faulty,
                                 bool alongside)
{
    struct round *round = run_allocate(op->run, sizeof *round);
    memcpy(round->knobs, op->round->knobs, sizeof round->knobs);
    round->knobs[ROUND_ENDING] = ENDING_CLOSE;
    round->seed = (uint32_t)rng_next(&op->rng);
    if (faulty && round->knobs[ROUND_OPERATOR_FAULT]) {
        struct fault fault = draw_fault(op, alongside);
        ASSERT(vector_push(op->run->memory, &round->faults, fault));
    }
    struct session *session = op->session = session_new(op->stage, round);
    session->main = errand_main;
    session->oracle = op->bystander;
    session->opened = true;
    op->errand = act;
    op->finished = false;
    op->job.observe = alongside ? dawdle : NULL;
    op->job.context = op;
    return session;
}

bool operator_was_stopped(const struct media_operator *op)
{
    return !op->finished || (op->status != REDOUBT_OK && op->session->excused);
}

bool operator_play(struct media_operator *op, struct session *session, bool timed)
{
    if (!op->run->sim)
        return kill_play(session, timed);
    const struct sim_process *process = stage_start(session);
    if (stage_await(op->run, process))
        stage_finish(session, process);
    return !run_failed(op->run);
}

int operator_do(struct media_operator *op, errand *act, bool faulty)
{
    op->retried = false;
    op->job.report = (struct media_report){0};
    if (!operator_play(op, operator_prepare(op, act, faulty, false), false))
        return -1;
    if (!operator_was_stopped(op))
        return op->status;
    run_count(op->run, COUNT_MEDIA_INTERRUPTED, 1);
    run_tell(op->run, "media", 0, "the operator runs it again");
    op->retried = true;
    op->interrupted = op->job.report;
    return operator_play(op, operator_prepare(op, act, false, false), false) ? op->status : -1;
}

bool operator_expect_success(struct media_operator *op, const char *check, const char *what)
{
    if (!run_failed(op->run) && op->status != REDOUBT_OK)
        run_fail(op->run, check, 0, "%s failed, and no injected fault explains it: %s", what,
                 op->error.message);
    return !run_failed(op->run);
}
