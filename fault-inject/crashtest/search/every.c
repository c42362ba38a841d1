#include "fault-inject/crashtest/search/every.h"

#define WORK_MAX 5000000 /* about a second */
#define FREE_TRIALS 64
#define UNITS_MAX 24 /* as good as any larger number: it is never few */

static uint64_t growths(const struct disk_step *step, enum disk_model model)
{
    return !disk_op_grows(step->op) || model == DISK_PROCESS ? 1 : model == DISK_ORDERED ? 2 : 3;
}

static uint64_t garbages(const struct disk_step *step, enum disk_model model)
{
    if (step->op->kind != DISK_WRITE || model < DISK_POSIX)
        return 1;
    return 1u + disk_op_grows(step->op) + (model == DISK_HOSTILE);
}

/* A truncation can uncover what a lagging size had hidden. */
static bool is_truncated_later(const struct disk_plan *plan, const struct disk_step *step)
{
    for (const struct disk_step *later = step + 1; later < plan->steps + plan->count; later++)
        if (later->op->kind == DISK_TRUNCATE && later->op->node == step->op->node)
            return true;
    return false;
}

/* True if what lies past a lost page can never show, so that only prefixes of the write differ. */
static bool tears_at_one_place(const struct disk_plan *plan, const struct disk_step *step)
{
    return plan->model == DISK_PROCESS ||
           (plan->model == DISK_ORDERED && disk_op_grows(step->op) &&
            step->op->offset >= step->op->size_before && !is_truncated_later(plan, step));
}

static uint64_t positions(const struct disk_plan *plan, const struct disk_step *step)
{
    if (tears_at_one_place(plan, step))
        return step->units + growths(step, plan->model);
    return (UINT64_C(1) << MIN(step->units, UNITS_MAX)) * growths(step, plan->model) *
           garbages(step, plan->model);
}

static struct disk_fate fate_at(const struct disk_plan *plan, const struct disk_step *step,
                                uint64_t position)
{
    enum disk_model model = plan->model;
    if (tears_at_one_place(plan, step))
        return position > step->units ? (struct disk_fate){DISK_KEEP, DISK_SIZE_LAGS}
                                      : (struct disk_fate){DISK_KEEP_BEFORE, .value = position - 1};
    uint64_t masks = UINT64_C(1) << step->units, mask = position % masks;
    uint64_t growth = position / masks % growths(step, model);
    uint64_t garbage = position / masks / growths(step, model);
    if (garbage > 0 && !disk_op_grows(step->op))
        garbage = DISK_GARBAGE_SECTORS;
    return (struct disk_fate){mask == 0           ? DISK_KEEP
                              : mask == masks - 1 ? DISK_LOSE
                                                  : DISK_LOSE_MASK,
                              (enum disk_growth)growth, (enum disk_garbage)garbage, mask};
}

void every_start(struct every *every, size_t point, enum disk_model model)
{
    *every = (struct every){{point, model, .losses = every->losses}};
}

static bool is_decided(const struct disk_plan *plan, const struct disk_step *step, uint64_t wheel)
{
    return wheel == 0 && step->outcome == DISK_LOST &&
           (step->op->kind != DISK_WRITE ||
            (plan->model == DISK_ORDERED && !is_truncated_later(plan, step)));
}

bool every_next(struct every *every, const struct disk_plan *plan)
{
    size_t turning = plan->count;
    for (; turning > 0; every->wheels[--turning] = 0) {
        const struct disk_step *step = &plan->steps[turning - 1];
        uint64_t *wheel = &every->wheels[turning - 1];
        if (!is_decided(plan, step, *wheel) && ++*wheel < positions(plan, step))
            break;
    }
    every->trial.count = 0;
    for (size_t i = 0; i < turning; i++)
        if (every->wheels[i] > 0)
            every->losses[every->trial.count++] = (struct loss){
                plan->steps[i].op->tag, fate_at(plan, &plan->steps[i], every->wheels[i])};
    return turning > 0;
}

/* Rules out, without building a state, what is plainly too much. */
static bool may_be_few(const struct disk_plan *plan, uint64_t most)
{
    uint64_t product = 1;
    if (plan->count > EVERY_STEPS_MAX)
        return false;
    for (size_t i = 0; i < plan->count; i++) {
        uint64_t own = positions(plan, &plan->steps[i]);
        product = plan->model >= DISK_POSIX ? product * own : own;
        if (product > most)
            return false;
    }
    return true;
}

bool every_is_few(struct recording *recording, size_t point, enum disk_model model, uint64_t most,
                  uint64_t *work)
{
    struct disk_plan plan = trial_plan(recording, point, model);
    bool possible = may_be_few(&plan, most), more = true;
    disk_plan_free(&plan);
    if (!possible || model != DISK_ORDERED)
        return possible;
    struct every every;
    every_start(&every, point, model);
    for (uint64_t i = 0; more && i < most && (i < FREE_TRIALS || *work < WORK_MAX); i++) {
        struct state state = state_build(recording, &every.trial);
        *work += 8 + recording->attributes.count / 2;
        for (size_t step = 0; step < state.plan.count; step++)
            *work += state.plan.steps[step].units;
        more = every_next(&every, &state.plan);
        state_free(&state);
    }
    return !more;
}
