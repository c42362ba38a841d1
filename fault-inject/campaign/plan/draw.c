/*
 * No expression here draws twice, since C leaves the order open and a seed must mean the same under
 * every compiler.
 */
#include "fault-inject/campaign/plan/draw.h"

#include "fault-inject/campaign/media/media.h"
#include "fault-inject/campaign/workloads/workload.h"
#include "txn/config.h"

uint32_t draw_skewed(struct rng *rng, uint32_t low, uint32_t high)
{
    uint64_t span = (uint64_t)high - low + 1;
    uint64_t bits = rng_between(rng, 1, (uint64_t)(64 - __builtin_clzll(span)));
    return low + (uint32_t)rng_below(rng, MIN(span, UINT64_C(1) << bits));
}

uint32_t draw_value_size(struct draw *draw)
{
    uint32_t page_size = (uint32_t)draw->plan->knobs[KNOB_PAGE_SIZE], kind = draw_below(draw, 100);
    return kind < 2    ? 0
           : kind < 5  ? draw_skewed(&draw->rng, page_size / 4, 5 * page_size)
           : kind < 8  ? page_size / 4 - draw_below(draw, 64) /* about where values overflow */
           : kind < 30 ? draw->value_size
                       : 1 + draw_below(draw, 2 * draw->value_size);
}

static void draw_geometry(struct draw *draw)
{
    uint64_t *knobs = draw->plan->knobs;
    bool real = draw->recipe->mode == MODE_KILL;
    knobs[KNOB_PAGE_SIZE] = DRAW_FROM(draw, 1024, 1024, 1024, 1024, 1024, 1024, 2048, 4096);
    knobs[KNOB_SECTOR_SIZE] =
        real ? 4096 : DRAW_FROM(draw, 512, 512, 512, 512, 512, 512, 1024, 4096);
    knobs[KNOB_EXTENT_PAGES] = DRAW_FROM(draw, 4, 4, 4, 8);
    knobs[KNOB_SEGMENT_EXTENTS] = DRAW_FROM(draw, 1, 2, 2, 4);
    if (draw_percent(draw, 15))
        knobs[KNOB_FIRST_LSN] = (UINT64_C(1) << 32) - draw_skewed(&draw->rng, 1, 200000);
    uint32_t longest = (uint32_t)knobs[KNOB_PAGE_SIZE] / 4;
    if (draw_percent(draw, 30))
        knobs[KNOB_KEY_PREFIX] = MIN(1000, longest / 2 + draw_below(draw, longest / 2));
    if (draw_percent(draw, 40))
        knobs[KNOB_KEY_PADDING] = draw_skewed(&draw->rng, 1, MIN(1000, longest));
}

static int draw_failpoint(struct draw *draw)
{
    return (int)draw_below(draw, FAILPOINT_COUNT);
}

void draw_round_knobs(struct draw *draw, struct round *round)
{
    uint64_t *knobs = round->knobs;
    round->seed = (uint32_t)rng_next(&draw->rng);
    knobs[ROUND_CACHE_PAGES] = DRAW_FROM(draw, 16, 16, 16, 20, 32, 64);
    knobs[ROUND_CHECKPOINT_SIZE] = DRAW_FROM(draw, 0, 2048, 4096, 8192, 16384, 65536);
    knobs[ROUND_BATCH_PAGES] = DRAW_FROM(draw, 1, 2, 4, 4, 8, 16);
    knobs[ROUND_RING_EXTENTS] = DRAW_FROM(draw, 2, 2, 3, 4);
    knobs[ROUND_RELOCK_LIMIT] = DRAW_FROM(draw, 2, 8, 1000, 1000);
    knobs[ROUND_INSTANT_RESTART] = draw_percent(draw, 70);
    knobs[ROUND_FDATASYNC] = draw_percent(draw, 40);
    knobs[ROUND_RELAXED] = draw->plan->sync && draw_percent(draw, 6);
    knobs[ROUND_LOCK_TIMEOUT_US] = DRAW_FROM(draw, 0, 0, 0, 0, 0, 0, 100, 5000);
    knobs[ROUND_LOCK_ESCALATION] = DRAW_FROM(draw, 3, 12, 4096, 4096, 4096);
    knobs[ROUND_LOCK_BUCKETS] = DRAW_FROM(draw, 1, 16, 16, 64);
    knobs[ROUND_PREEMPT_RATE] = DRAW_FROM(draw, 0, 2, 6, 20, 20, 100);
    knobs[ROUND_STALL_RATE] = DRAW_FROM(draw, 0, 30, 100, 300, 1000);
    knobs[ROUND_SLOW_RATE] = DRAW_FROM(draw, 0, 0, 3, 6);
    knobs[ROUND_DISK_BIAS] = DISK_ANY_BIAS;
    if (draw_percent(draw, 50))
        round->stall_site = (int)draw_below(draw, SITE_ALLOC);
    knobs[ROUND_CHECK] =
        DRAW_FROM(draw, CHECK_FIRST, CHECK_FIRST, CHECK_FIRST, CHECK_ALONGSIDE, CHECK_NONE);
    knobs[ROUND_SPARE_PREPARED] = draw_percent(draw, 60);
    uint32_t ending = draw_below(draw, 100);
    knobs[ROUND_ENDING] = ending < 65   ? ENDING_POWER_CUT
                          : ending < 85 ? ENDING_KILL
                          : ending < 92 ? ENDING_CLOSE
                                        : ENDING_CLOSE_AND_CUT;
}

static void draw_end(struct draw *draw, struct plan_txn *txn, uint32_t pipelined_percent)
{
    uint32_t kind = draw_below(draw, 100);
    if (kind < 16) {
        txn->end = END_ABORT;
        txn->linger = kind < 7;
    } else if (kind < 32 && draw->prepares) {
        txn->end = kind < 27 ? END_PREPARE_COMMIT : END_PREPARE_ABORT;
        txn->linger = draw_percent(draw, 60);
        txn->heuristic = draw_percent(draw, 20);
    } else if (draw_percent(draw, pipelined_percent)) {
        txn->end = draw_percent(draw, 75) ? END_PIPELINE : END_PIPELINE_WAIT;
    }
}

static void draw_chore(struct draw *draw, struct plan_txn *txn)
{
    struct op op = {DRAW_FROM(draw, OP_CHECKPOINT, OP_CHECKPOINT, OP_FLUSH, OP_SLEEP)};
    if (op.kind == OP_SLEEP)
        op.size = draw_skewed(&draw->rng, 1, 3000);
    plan_add_op(txn, op);
}

static bool keeps_a_write(const struct plan_txn *txn)
{
    bool writes = false;
    for (size_t i = 0; i < txn->ops.count; i++) {
        enum op_kind kind = txn->ops.items[i].kind;
        if (kind == OP_ROLLBACK)
            return false;
        writes |= kind == OP_PUT || kind == OP_TRANSFER || kind == OP_EXTEND_LIST ||
                  kind == OP_EXTEND_RANGE;
    }
    return writes;
}

/* An exhaustive run is too costly to spend on a workload that never commits a change. */
static void draw_writer(struct draw *draw, struct plan_txn *txn)
{
    for (unsigned tries = 0; tries < 100 && !keeps_a_write(txn); tries++) {
        txn->flags = 0;
        txn->ops.count = 0;
        draw->plan->workload->draw_txn(draw, txn);
    }
}

void draw_txns(struct draw *draw, struct round *round)
{
    uint32_t count = draw->recipe->exhaustive ? 6
                     : draw_percent(draw, 8)  ? 10 + draw_below(draw, 30)
                                              : 1 + draw_below(draw, 9);
    uint32_t clients = draw->recipe->exhaustive ? 2 : DRAW_FROM(draw, 1, 2, 2, 3, 3, 4, 6);
    uint32_t pipelined_percent = DRAW_FROM(draw, 0, 0, 30, 90);
    for (uint32_t i = 0; i < count; i++) {
        struct plan_txn *txn = plan_add_txn(draw->plan, round);
        txn->client = draw_below(draw, clients);
        if (draw->recipe->exhaustive && i % 3 == 0) {
            draw_writer(draw, txn);
            continue;
        }
        if (draw_percent(draw, 8)) {
            txn->end = END_NONE;
            txn->client = draw_below(draw, clients + 1);
            draw_chore(draw, txn);
            continue;
        }
        draw_end(draw, txn, pipelined_percent);
        draw->plan->workload->draw_txn(draw, txn);
        if (!draw_percent(draw, 8))
            continue;
        draw_chore(draw, txn);
        if (draw_percent(draw, 50))
            draw->plan->workload->draw_txn(draw, txn);
    }
}

/* Later transactions more often than earlier ones, so that little of a round goes unused. */
static uint32_t draw_anchor(struct draw *draw, const struct round *round)
{
    uint32_t count = (uint32_t)round->txns.count;
    return count ? round->txns.items[count - 1 - draw_skewed(&draw->rng, 0, count - 1)].name
                 : AFTER_START;
}

static void draw_crash(struct draw *draw, struct round *round, uint32_t after, int site,
                       uint32_t most_skipped)
{
    struct fault fault = {.after = after, .site = site};
    fault.kind = draw_percent(draw, 78) ? FAULT_POWER_CUT : FAULT_KILL;
    fault.skip = draw_percent(draw, 50) ? draw_skewed(&draw->rng, 0, most_skipped)
                                        : draw_below(draw, most_skipped + 1);
    plan_add_fault(round, fault);
}

/* The first crash to strike ends the round. Aiming at single failpoints gives rare ones a turn. */
static void draw_crashes(struct draw *draw, struct round *round)
{
    if (draw_percent(draw, 15))
        draw_crash(draw, round, AFTER_START, ANY_SITE, 120);
    for (uint32_t aimed = DRAW_FROM(draw, 0, 0, 1, 2); aimed > 0; aimed--)
        draw_crash(draw, round, AFTER_START, draw_failpoint(draw), 3);
    /* Whatever repairs a torn write, or is its twin, must stand being torn in turn. */
    if (draw->recipe->mode == MODE_SIM && draw_percent(draw, 50))
        plan_add_fault(round, (struct fault){FAULT_POWER_CUT, AFTER_START, SITE_SYNC,
                                             DRAW_FROM(draw, 0, 0, 0, 1, 2), .at_scar = true});
    if (round->knobs[ROUND_ENDING] >= ENDING_CLOSE) {
        if (draw_percent(draw, 50))
            draw_crash(draw, round, AFTER_CLOSE, ANY_SITE, 50);
    } else if (draw_percent(draw, 85)) {
        uint32_t after = draw_anchor(draw, round);
        if (draw_percent(draw, 60))
            draw_crash(draw, round, after, ANY_SITE, 80);
        else
            draw_crash(draw, round, after, draw_percent(draw, 70) ? SITE_SYNC : SITE_DONE, 5);
    }
}

static void draw_error(struct draw *draw, struct round *round)
{
    struct fault fault = {.site = ANY_SITE};
    fault.kind = DRAW_FROM(draw, FAULT_EIO, FAULT_EIO, FAULT_EIO, FAULT_ENOSPC, FAULT_SHORT,
                           FAULT_NO_MEMORY, FAULT_NO_MEMORY);
    fault.after = draw_percent(draw, 35)  ? AFTER_START
                  : draw_percent(draw, 5) ? AFTER_CLOSE
                                          : draw_anchor(draw, round);
    fault.skip = draw_skewed(&draw->rng, 0, fault.after == AFTER_START ? 100 : 30);
    fault.lasting = draw_percent(draw, fault.kind == FAULT_SHORT ? 70 : 20);
    if (fault.kind == FAULT_EIO && draw_percent(draw, 60)) {
        fault.site = (int)DRAW_FROM(draw, SITE_SYNC, SITE_SYNC, SITE_SYNC, SITE_WRITE, SITE_READ,
                                    SITE_SYNC_DIR, SITE_RENAME);
        fault.skip /= 8;
    }
    plan_add_fault(round, fault);
    /* What a failed sync leaves in the page cache outlives the process, but not the power. */
    if (draw_percent(draw, 50)) {
        round->knobs[ROUND_ENDING] = DRAW_FROM(draw, ENDING_KILL, ENDING_CLOSE);
        for (size_t i = 0; i < round->faults.count; i++)
            if (round->faults.items[i].kind == FAULT_POWER_CUT)
                round->faults.items[i].kind = FAULT_KILL;
    }
}

void draw_faults(struct draw *draw, struct round *round)
{
    draw_crashes(draw, round);
    for (int i = 0; i < 2 && draw->errors && draw_percent(draw, 40); i++)
        draw_error(draw, round);
}

static void draw_damage(struct draw *draw, struct round *round)
{
    struct fault fault = {.site = ANY_SITE};
    fault.kind =
        DRAW_FROM(draw, FAULT_BIT_FLIP, FAULT_BIT_FLIP, FAULT_LOST_WRITE, FAULT_MISDIRECTED_WRITE);
    fault.skip = (uint32_t)rng_next(&draw->rng);
    fault.heals = fault.kind == FAULT_BIT_FLIP && draw_percent(draw, 50);
    plan_add_fault(round, fault);
}

/*
 * The oracle takes reads to be current and commits to be in the order of their requests. Under the
 * other schemes that holds only for a lone client, with no prepared transaction about.
 */
static void draw_scheme(struct draw *draw, struct round *round)
{
    if (draw->prepares || draw->plan->workload->observe || !draw_percent(draw, 15))
        return;
    round->knobs[ROUND_CONCURRENCY] =
        DRAW_FROM(draw, CONCURRENCY_TO, CONCURRENCY_OCC, CONCURRENCY_MVCC);
    if (round->knobs[ROUND_CHECK] == CHECK_ALONGSIDE)
        round->knobs[ROUND_CHECK] = CHECK_FIRST;
    for (size_t i = 0; i < round->txns.count; i++)
        if (round->txns.items[i].end != END_NONE)
            round->txns.items[i].client = 0;
}

static void draw_rounds(struct draw *draw)
{
    bool exhaustive = draw->recipe->exhaustive;
    uint32_t count = exhaustive ? 1 : 4 + draw_below(draw, 17);
    for (uint32_t i = 0; i < count; i++) {
        struct round *round = plan_add_round(draw->plan);
        draw_round_knobs(draw, round);
        draw_txns(draw, round);
        draw_scheme(draw, round);
        if (!exhaustive)
            draw_faults(draw, round);
    }
    /* Damage comes late, since the engine may rightly refuse to go on. */
    if (!exhaustive && draw->recipe->mode == MODE_SIM && draw_percent(draw, 50))
        draw_damage(draw, &draw->plan->rounds.items[count - 1 - draw_below(draw, 2)]);
}

static const struct workload *draw_workload(struct draw *draw)
{
    const struct workload *chosen = NULL;
    uint32_t total = 0;
    for (const struct workload *const *workload = workloads; *workload; workload++) {
        bool fits =
            !(*workload)->execute || (draw->recipe->mode == MODE_SIM && !draw->recipe->exhaustive);
        if (!fits || !(*workload)->share || (draw->recipe->media && !media_suits(*workload)))
            continue;
        total += (*workload)->share;
        if (draw_below(draw, total) < (*workload)->share)
            chosen = *workload;
    }
    ASSERT(chosen);
    return chosen;
}

void plan_draw(struct plan *plan, const struct recipe *recipe, uint64_t run)
{
    struct draw draw = {recipe, plan, rng_seeded(hash_mix(recipe->seed) ^ hash_mix(~run))};
    plan_init(plan);
    plan->mode = recipe->mode;
    plan->model = recipe->model;
    plan->sync = recipe->sync;
    plan->workload = recipe->workload ? recipe->workload : draw_workload(&draw);
    draw_geometry(&draw);
    draw.tables = DRAW_FROM(&draw, 1, 1, 2, 3, 5);
    draw.keys = DRAW_FROM(&draw, 6, 20, 40, 80, 200);
    draw.value_size = (uint32_t)plan->knobs[KNOB_PAGE_SIZE] / DRAW_FROM(&draw, 100, 16, 10, 8);
    draw.traits = rng_next(&draw.rng);
    draw.errors = recipe->mode == MODE_SIM && draw_percent(&draw, 40);
    draw.prepares = draw_percent(&draw, 35);
    if (plan->workload->draw_rounds)
        plan->workload->draw_rounds(&draw);
    else
        draw_rounds(&draw);
    if (plan->workload->adjust)
        plan->workload->adjust(&draw);
    if (recipe->media || (!recipe->workload && !recipe->exhaustive && media_suits(plan->workload) &&
                          draw_percent(&draw, MEDIA_PERCENT)))
        media_draw(&draw);
}
