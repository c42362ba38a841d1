/* Random keys and sizes, with deletes, scans, savepoints, and tables that come and go. */
#include "fault-inject/campaign/workloads/workload.h"
#include "txn/config.h"

enum trait {
    TRAIT_FEW_DELETES = 0x3, /* a run has a trait if all its bits are set */
    TRAIT_MANY_DELETES = 0xc,
    TRAIT_DROPS = 0x10,
    TRAIT_BULK = 0x20,
    TRAIT_SAVEPOINTS = 0x40,
    TRAIT_CHURN = 0x180,
};

static bool has(const struct draw *draw, enum trait trait)
{
    return (draw->traits & trait) == trait;
}

static enum op_kind draw_kind(struct draw *draw, bool reader)
{
    if (reader)
        return DRAW_FROM(draw, OP_GET, OP_GET, OP_GET, OP_SCAN, OP_SCAN, OP_SCAN, OP_LIST);
    uint32_t deletes = has(draw, TRAIT_MANY_DELETES) ? 30 : has(draw, TRAIT_FEW_DELETES) ? 4 : 15;
    if (draw_percent(draw, deletes))
        return DRAW_FROM(draw, OP_DELETE, OP_DELETE, OP_CLEAR);
    if (has(draw, TRAIT_DROPS) && draw_percent(draw, 4))
        return DRAW_FROM(draw, OP_DROP, OP_DROP, OP_CREATE);
    if (draw_percent(draw, has(draw, TRAIT_SAVEPOINTS) ? 16 : 2))
        return DRAW_FROM(draw, OP_SAVEPOINT, OP_ROLLBACK);
    return DRAW_FROM(draw, OP_PUT, OP_PUT, OP_PUT, OP_PUT, OP_PUT, OP_GET, OP_SCAN);
}

static struct op draw_op(struct draw *draw, uint32_t table, bool reader)
{
    struct op op = {draw_kind(draw, reader), .table = table, .count = 1};
    if (op.kind == OP_SAVEPOINT || op.kind == OP_ROLLBACK || op.kind == OP_LIST)
        return (struct op){op.kind, .count = DRAW_FROM(draw, 1, 1, 2)};
    if (op.kind == OP_CREATE || op.kind == OP_DROP)
        return op;
    op.key = draw_below(draw, draw->keys);
    op.style = draw_below(draw, 1000);
    if (op.kind == OP_PUT)
        op.size = draw_value_size(draw);
    bool bulk = draw_percent(draw, has(draw, TRAIT_BULK) ? 15 : 3);
    if (op.kind == OP_SCAN || op.kind == OP_CLEAR)
        op.count = draw_skewed(&draw->rng, 1, bulk ? draw->keys : 8);
    else if (bulk && op.kind != OP_GET && op.size <= 2 * draw->value_size)
        op.count = 2 + draw_below(draw, MIN(draw->keys, 30));
    if (op.kind == OP_SCAN)
        op.size = draw_skewed(&draw->rng, 0, 2 * op.count);
    return op;
}

/* Puts and deletes among a few neighbours, so that each changes the gaps of those before it. */
static void draw_churn(struct draw *draw, struct plan_txn *txn, uint32_t table)
{
    for (uint32_t count = 3 + draw_below(draw, 4); count > 0; count--) {
        struct op op = {DRAW_FROM(draw, OP_PUT, OP_CLEAR), .table = table, .count = 1, .size = 8};
        op.key = draw_below(draw, MIN(draw->keys, 12));
        op.style = draw_below(draw, 1000);
        plan_add_op(txn, op);
    }
}

static void draw_txn(struct draw *draw, struct plan_txn *txn)
{
    if (txn->ops.count == 0 && draw_percent(draw, 6))
        txn->flags = REDOUBT_READ_ONLY;
    bool reader = (txn->flags & REDOUBT_READ_ONLY) || draw_percent(draw, 6);
    uint32_t table = draw_below(draw, draw->tables);
    if (!reader && has(draw, TRAIT_CHURN) && draw_percent(draw, 60)) {
        draw_churn(draw, txn, table);
        return;
    }
    if (txn->ops.count == 0 && draw_percent(draw, 4))
        plan_add_op(txn, (struct op){OP_PRECLAIM, .count = 1 + draw_below(draw, 4)});
    for (uint32_t count = draw_skewed(&draw->rng, 1, 12); count > 0; count--) {
        if (draw_percent(draw, 15))
            table = draw_below(draw, draw->tables);
        plan_add_op(txn, draw_op(draw, table, reader));
    }
}

/* The round runs to its end, where a transaction is open and its log is durable. */
static void leave_loser(struct draw *draw, struct round *round)
{
    if (round->knobs[ROUND_CONCURRENCY] != CONCURRENCY_2PL || !round->txns.count ||
        round->knobs[ROUND_ENDING] >= ENDING_CLOSE)
        return;
    uint32_t client = round->txns.items[round->txns.count - 1].client;
    struct plan_txn *txn = plan_add_txn(draw->plan, round);
    txn->client = client;
    txn->end = END_ABORT;
    txn->linger = true;
    draw_churn(draw, txn, draw_below(draw, draw->tables));
    plan_add_op(txn, (struct op){OP_FLUSH});
    size_t kept = 0;
    for (size_t i = 0; i < round->faults.count; i++)
        if (!fault_is_crash(round->faults.items[i].kind))
            round->faults.items[kept++] = round->faults.items[i];
    round->faults.count = kept;
}

/*
 * A reader that waits for a loser's lock sleeps through the whole rollback. So after churn UNDO
 * dawdles, and readers give up at once and try again.
 */
static void adjust(struct draw *draw)
{
    for (size_t i = 1; has(draw, TRAIT_CHURN) && i < draw->plan->rounds.count; i++) {
        struct round *round = &draw->plan->rounds.items[i];
        if (!draw_percent(draw, 60))
            continue;
        if (draw_percent(draw, 60))
            leave_loser(draw, round - 1);
        round->stall_site = FP_TXN_UNDO_AFTER_RECORD;
        round->knobs[ROUND_INSTANT_RESTART] = true;
        round->knobs[ROUND_RELOCK_LIMIT] = 1000;
        round->knobs[ROUND_LOCK_TIMEOUT_US] = 50;
    }
}

const struct workload random_workload = {
    .name = "random", .share = 8, .draw_txn = draw_txn, .adjust = adjust};
