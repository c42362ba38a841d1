/* Random plans. Uniform choices would lose an early operation nearly always, hence the biases. */
#include "fault-inject/disk/internal.h"

static struct disk_fate pick_tear(const struct disk_step *step, struct rng *rng)
{
    static const enum disk_choice tears[] = {DISK_KEEP_BEFORE, DISK_KEEP_BEFORE, DISK_KEEP_FROM,
                                             DISK_LOSE_ONE, DISK_LOSE_MASK};
    struct disk_fate fate = {DISK_LOSE};
    if (step->op->kind != DISK_WRITE)
        return fate;
    if (step->units > 1) {
        fate.choice = tears[rng_below(rng, COUNT_OF(tears))];
        fate.value = fate.choice == DISK_LOSE_MASK  ? rng_next(rng)
                     : fate.choice == DISK_LOSE_ONE ? rng_below(rng, step->units)
                                                    : rng_between(rng, 1, step->units - 1);
    }
    if (disk_op_grows(step->op)) {
        fate.growth = rng_one_in(rng, 2) ? DISK_SIZE_LEADS : DISK_SIZE_FOLLOWS;
        if (rng_one_in(rng, 8))
            fate = (struct disk_fate){rng_one_in(rng, 2) ? DISK_KEEP : fate.choice, DISK_SIZE_LAGS,
                                      .value = fate.value};
    }
    if (rng_one_in(rng, 4))
        fate.garbage = rng_one_in(rng, 2) ? DISK_GARBAGE_GROWN : DISK_GARBAGE_SECTORS;
    return fate;
}

static struct disk_fate pick_loss(const struct disk_step *step, struct rng *rng)
{
    return rng_one_in(rng, 2) ? pick_tear(step, rng) : (struct disk_fate){DISK_LOSE};
}

/* `chosen` is the step that the bias singles out, and `salt` is the same for the whole plan. */
static struct disk_fate pick_fate(const struct disk_plan *plan, size_t index, size_t chosen,
                                  uint64_t salt, struct rng *rng, enum disk_bias bias)
{
    const struct disk_fate kept = {DISK_KEEP}, lost = {DISK_LOSE};
    const struct disk_step *step = &plan->steps[index];
    switch (bias) {
    case DISK_ALL_LOST:
        return lost;
    case DISK_ONE_LOST:
        return index == chosen ? lost : kept;
    case DISK_ONE_TORN:
        return index == chosen ? pick_tear(step, rng) : kept;
    case DISK_FILE_CUTS:
        chosen = hash_mix(salt + (step->op->name ? 0 : step->op->node)) % (2 * plan->count + 1);
        chosen -= MIN(chosen, plan->count / 2);
        /* fall through */
    case DISK_CUT:
        return index < chosen ? kept : index == chosen ? pick_loss(step, rng) : lost;
    case DISK_FEW_LOST:
        return index == chosen || rng_below(rng, plan->count) < 2 ? pick_loss(step, rng) : kept;
    case DISK_SCATTERED:
        return rng_below(rng, 8) < 1 + salt % 6 ? pick_loss(step, rng) : kept;
    case DISK_GARBLED:
        if (index != chosen && !rng_one_in(rng, 4))
            return kept;
        struct disk_fate fate = pick_loss(step, rng);
        fate.growth = DISK_SIZE_LEADS;
        fate.garbage = DISK_GARBAGE_SECTORS;
        return fate;
    default:
        return kept;
    }
}

void disk_plan_pick(struct disk_plan *plan, struct rng *rng, enum disk_bias bias)
{
    if (plan->count == 0)
        return;
    if (bias == DISK_ANY_BIAS)
        bias = (enum disk_bias)rng_below(rng, DISK_ANY_BIAS);
    size_t chosen = rng_below(rng, plan->count);
    uint64_t salt = rng_next(rng);
    for (size_t i = 0; i < plan->count; i++)
        plan->steps[i].fate = pick_fate(plan, i, chosen, salt, rng, bias);
}
