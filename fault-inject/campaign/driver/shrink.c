/*
 * Any edit shifts the schedule and the steps at which faults strike, and the failure may hang on
 * those. So each smaller plan is tried in several variations of its seeds and fault positions: few
 * at first, and more once that no longer helps.
 */
#include "fault-inject/campaign/driver/shrink.h"

#include "fault-inject/campaign/plan/draw.h"
#include "fault-inject/campaign/run/child.h"

struct shrinker {
    struct plan *plan;
    const char *check;
    struct sandbox *sandbox;
    uint64_t deadline_ns;
    const volatile sig_atomic_t *stop;
    uint32_t variations;
    int status;
    redoubt_error *error;
};

/* Changes items `at` to `at + count` of some kind. False if that changes nothing. */
typedef bool plan_edit(struct plan *plan, size_t at, size_t count);

#define REMOVE(vector, at)                                                                         \
    memmove((vector)->items + (at), (vector)->items + (at) + 1,                                    \
            (--(vector)->count - (at)) * sizeof *(vector)->items)

static void vary_fault(struct fault *fault, const struct round *round, struct rng *rng)
{
    if (fault_is_damage(fault->kind)) {
        fault->skip = (uint32_t)rng_next(rng);
        return;
    }
    if (fault->after != AFTER_CLOSE && round->txns.count && rng_one_in(rng, 4))
        fault->after = round->txns.items[rng_below(rng, round->txns.count)].name;
    if (rng_one_in(rng, 2))
        fault->skip = (uint32_t)rng_below(rng, 2 * (uint64_t)fault->skip + 4);
    else if (rng_one_in(rng, 2))
        fault->skip = draw_skewed(rng, 0, fault->site == ANY_SITE ? 200 : 8);
}

void shrink_vary(struct plan *plan, uint32_t variation)
{
    struct rng rng = rng_seeded(variation);
    /* Half of the variations change only the later rounds, and keep what leads up to them. */
    size_t first = variation % 2 && plan->rounds.count ? rng_below(&rng, plan->rounds.count) : 0;
    for (size_t i = first; variation && i < plan->rounds.count; i++) {
        struct round *round = &plan->rounds.items[i];
        round->seed ^= (uint32_t)rng_next(&rng);
        for (size_t j = 0; j < round->faults.count; j++)
            vary_fault(&round->faults.items[j], round, &rng);
    }
}

static bool may_go_on(const struct shrinker *shrinker)
{
    return shrinker->status == REDOUBT_OK && !*shrinker->stop &&
           clock_now_ns() < shrinker->deadline_ns;
}

static bool attempt(struct shrinker *shrinker, plan_edit *edit, size_t at, size_t count)
{
    struct plan candidate;
    plan_copy(&candidate, shrinker->plan);
    int status = edit(&candidate, at, count)
                     ? sandbox_search(shrinker->sandbox, &candidate, shrink_vary,
                                      shrinker->variations, shrinker->check, shrinker->error)
                     : REDOUBT_NOT_FOUND;
    if (status != REDOUBT_OK) {
        plan_free(&candidate);
        shrinker->status = status == REDOUBT_NOT_FOUND ? REDOUBT_OK : status;
        return false;
    }
    shrink_vary(&candidate, shrinker->sandbox->variation);
    plan_free(shrinker->plan);
    *shrinker->plan = candidate;
    return true;
}

/* The transaction with that index among all, or NULL. */
static struct plan_txn *txn_at(const struct plan *plan, size_t at, struct round **round)
{
    for (size_t i = 0; i < plan->rounds.count; i++) {
        *round = &plan->rounds.items[i];
        if (at < (*round)->txns.count)
            return &(*round)->txns.items[at];
        at -= (*round)->txns.count;
    }
    return NULL;
}

static struct op *op_at(const struct plan *plan, size_t at, struct plan_txn **txn)
{
    for (size_t i = 0; i < plan->rounds.count; i++) {
        for (size_t j = 0; j < plan->rounds.items[i].txns.count; j++) {
            *txn = &plan->rounds.items[i].txns.items[j];
            if (at < (*txn)->ops.count)
                return &(*txn)->ops.items[at];
            at -= (*txn)->ops.count;
        }
    }
    return NULL;
}

static size_t count_rounds(const struct plan *plan)
{
    return plan->rounds.count;
}

static size_t count_txns(const struct plan *plan)
{
    size_t count = 0;
    for (size_t i = 0; i < plan->rounds.count; i++)
        count += plan->rounds.items[i].txns.count;
    return count;
}

static size_t count_ops(const struct plan *plan)
{
    return plan_size(plan).ops;
}

static size_t count_faults(const struct plan *plan)
{
    return plan_size(plan).faults;
}

static size_t count_knobs(const struct plan *plan)
{
    return KNOB_COUNT + plan->rounds.count * (ROUND_KNOB_COUNT + 1);
}

static bool remove_rounds(struct plan *plan, size_t at, size_t count)
{
    for (; count > 0; count--) {
        round_free(&plan->rounds.items[at]);
        REMOVE(&plan->rounds, at);
    }
    return true;
}

/* Hands the transactions of some rounds to the round after them. */
static bool merge_rounds(struct plan *plan, size_t at, size_t count)
{
    if (at + count >= plan->rounds.count)
        return false;
    for (; count > 0; count--) {
        struct round *round = &plan->rounds.items[at], *next = round + 1;
        for (size_t i = 0; i < next->txns.count; i++)
            ASSERT(vector_push(NULL, &round->txns, next->txns.items[i]));
        vector_free(NULL, &next->txns);
        next->txns = round->txns;
        memset(&round->txns, 0, sizeof round->txns);
        remove_rounds(plan, at, 1);
    }
    return true;
}

static void remove_txn(struct round *round, struct plan_txn *txn)
{
    size_t at = (size_t)(txn - round->txns.items);
    uint32_t heir = at + 1 < round->txns.count ? txn[1].name : at ? txn[-1].name : AFTER_START;
    for (size_t i = 0; i < round->faults.count; i++)
        if (round->faults.items[i].after == txn->name)
            round->faults.items[i].after = heir;
    vector_free(NULL, &txn->ops);
    REMOVE(&round->txns, at);
}

static bool remove_txns(struct plan *plan, size_t at, size_t count)
{
    struct round *round;
    for (struct plan_txn *txn; count > 0 && (txn = txn_at(plan, at, &round)); count--)
        remove_txn(round, txn);
    return true;
}

/* Many transactions are there only to fill the database or the log, which one can do as well. */
static bool merge_txns(struct plan *plan, size_t at, size_t count)
{
    struct round *round, *unused;
    struct plan_txn *heir = txn_at(plan, at + count, &unused);
    if (!heir || heir->end == END_NONE)
        return false;
    for (; count > 0; count--) {
        struct plan_txn *txn = txn_at(plan, at + count - 1, &round);
        heir = txn_at(plan, at + count, &unused);
        for (size_t i = 0; i < heir->ops.count; i++)
            plan_add_op(txn, heir->ops.items[i]);
        vector_free(NULL, &heir->ops);
        heir->ops = txn->ops;
        heir->flags &= txn->flags | ~REDOUBT_READ_ONLY;
        memset(&txn->ops, 0, sizeof txn->ops);
        remove_txn(round, txn);
    }
    return true;
}

static bool remove_ops(struct plan *plan, size_t at, size_t count)
{
    struct plan_txn *txn;
    for (const struct op *op; count > 0 && (op = op_at(plan, at, &txn)); count--) {
        size_t index = (size_t)(op - txn->ops.items);
        REMOVE(&txn->ops, index);
    }
    return true;
}

static bool remove_faults(struct plan *plan, size_t at, size_t count)
{
    for (size_t i = 0; i < plan->rounds.count; i++) {
        struct round *round = &plan->rounds.items[i];
        for (; count > 0 && at < round->faults.count; count--)
            REMOVE(&round->faults, at);
        at -= MIN(at, round->faults.count);
    }
    return true;
}

static bool halve_ops(struct plan *plan, size_t at, size_t count)
{
    bool changed = false;
    struct plan_txn *txn;
    for (struct op *op; count > 0 && (op = op_at(plan, at, &txn)); count--, at++) {
        if (op->count > 1 && op->kind != OP_TRANSFER)
            op->count /= 2;
        else if (op->size > 8)
            op->size = MAX(op->size / 4, 8);
        else
            continue;
        changed = true;
    }
    return changed;
}

static bool simplify_txns(struct plan *plan, size_t at, size_t count)
{
    bool changed = false;
    struct round *round;
    for (struct plan_txn *txn; count > 0 && (txn = txn_at(plan, at, &round)); count--, at++) {
        if (txn->end != END_COMMIT && txn->end != END_NONE) {
            txn->end = END_COMMIT;
            txn->linger = false;
        } else if (txn->client) {
            txn->client = 0;
        } else {
            continue;
        }
        changed = true;
    }
    return changed;
}

static bool reset(uint64_t *value, const struct knob *knob)
{
    bool changed = *value != knob->plain;
    *value = knob->plain;
    return changed;
}

static bool simplify_knobs(struct plan *plan, size_t at, size_t count)
{
    bool changed = false;
    for (; count > 0; count--, at++) {
        if (at < KNOB_COUNT) {
            changed |= reset(&plan->knobs[at], &plan_knobs[at]);
            continue;
        }
        struct round *round = &plan->rounds.items[(at - KNOB_COUNT) / (ROUND_KNOB_COUNT + 1)];
        size_t knob = (at - KNOB_COUNT) % (ROUND_KNOB_COUNT + 1);
        if (knob < ROUND_KNOB_COUNT) {
            changed |= reset(&round->knobs[knob], &round_knobs[knob]);
        } else {
            changed |= round->stall_site != ANY_SITE;
            round->stall_site = ANY_SITE;
        }
    }
    return changed;
}

/* Tries the edit on everything, then on halves, quarters and so on, each time from the end. */
static bool sweep(struct shrinker *shrinker, size_t (*count_of)(const struct plan *),
                  plan_edit *edit)
{
    bool helped = false;
    for (size_t chunk = count_of(shrinker->plan); chunk > 0;
         chunk = chunk == 1 ? 0 : (chunk + 1) / 2)
        for (size_t end = count_of(shrinker->plan); end > 0 && may_go_on(shrinker);) {
            size_t count = MIN(chunk, end);
            end -= count;
            helped |= attempt(shrinker, edit, end, count);
        }
    return helped;
}

static bool shed_transactions(struct shrinker *shrinker)
{
    bool helped = sweep(shrinker, count_rounds, remove_rounds);
    helped |= sweep(shrinker, count_txns, remove_txns);
    helped |= sweep(shrinker, count_rounds, merge_rounds);
    helped |= sweep(shrinker, count_faults, remove_faults);
    return sweep(shrinker, count_txns, merge_txns) || helped;
}

static void polish(struct shrinker *shrinker)
{
    for (bool helped = true; helped;) {
        helped = sweep(shrinker, count_ops, remove_ops);
        helped |= sweep(shrinker, count_ops, halve_ops);
        helped |= sweep(shrinker, count_txns, simplify_txns);
        helped |= sweep(shrinker, count_txns, remove_txns);
    }
}

int shrink_plan(struct plan *plan, const char *check, struct sandbox *sandbox, uint64_t patience_ns,
                const volatile sig_atomic_t *stop, redoubt_error *error)
{
    uint64_t start_ns = clock_now_ns();
    /* A third of the time is kept for the details. */
    struct shrinker shrinker = {plan, check,         sandbox, start_ns + patience_ns / 3 * 2,
                                stop, .error = error};
    static const uint32_t efforts[] = {1, 8, 64, 512};
    for (size_t i = 0; i < COUNT_OF(efforts); i++) {
        shrinker.variations = efforts[i];
        for (bool helped = true; helped;)
            helped = shed_transactions(&shrinker);
        shrinker.variations = 1 + efforts[i] / 16;
        if (i > 0)
            (void)sweep(&shrinker, count_ops, remove_ops);
    }
    shrinker.deadline_ns = start_ns + patience_ns;
    shrinker.variations = 8;
    polish(&shrinker);
    (void)sweep(&shrinker, count_knobs, simplify_knobs);
    shrinker.variations = 48;
    polish(&shrinker);
    return shrinker.status;
}
