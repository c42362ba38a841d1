#include "fault-inject/crashtest/search/shrink.h"

static bool fails(struct shrinker *shrinker, const struct trial *trial)
{
    shrinker->cut_short |=
        scratch_now_ns() > shrinker->deadline_ns || shrinker->checker->status != REDOUBT_OK;
    if (shrinker->cut_short)
        return false;
    struct state state = state_build(shrinker->recording, trial);
    struct evidence evidence = state_evidence(shrinker->recording, &state, trial->point);
    struct ending ending;
    if (checker_verdict(shrinker->checker, evidence.hash) == VERDICT_UNKNOWN)
        checker_run_alone(shrinker->checker, &evidence, &ending);
    state_free(&state);
    return checker_verdict(shrinker->checker, evidence.hash) == VERDICT_FAILED;
}

/* The same state, with every loss spelled out, even one that an earlier loss dragged along. */
static struct trial spell_out(struct recording *recording, const struct trial *trial)
{
    struct state state = state_build(recording, trial);
    struct trial listed = {trial->point, trial->model,
                           .losses = must_zalloc(state.plan.count, sizeof *listed.losses)};
    for (size_t i = 0; i < state.plan.count; i++) {
        const struct disk_step *step = &state.plan.steps[i];
        bool dragged = disk_fate_is_kept(step->fate) && step->outcome == DISK_LOST;
        if (step->outcome != DISK_KEPT)
            listed.losses[listed.count++] =
                (struct loss){step->op->tag, dragged ? (struct disk_fate){DISK_LOSE} : step->fate};
    }
    state_free(&state);
    return listed;
}

static bool try_without(struct shrinker *shrinker, struct trial *trial, size_t from, size_t count)
{
    struct trial smaller = trial_copy(trial);
    smaller.count -= count;
    memmove(smaller.losses + from, smaller.losses + from + count,
            (smaller.count - from) * sizeof *smaller.losses);
    bool better = fails(shrinker, &smaller);
    free(better ? trial->losses : smaller.losses);
    if (better)
        *trial = smaller;
    return better;
}

static void drop_losses(struct shrinker *shrinker, struct trial *trial)
{
    for (size_t size = trial->count; size > 0 && !shrinker->cut_short; size /= 2)
        for (size_t from = 0; from < trial->count && !shrinker->cut_short;)
            if (!try_without(shrinker, trial, from, MIN(size, trial->count - from)))
                from += size;
}

static void simplify_fates(struct shrinker *shrinker, struct trial *trial)
{
    for (size_t i = 0; i < trial->count; i++) {
        struct disk_fate *fate = &trial->losses[i].fate, was = *fate;
        const struct disk_fate simpler[] = {
            {DISK_LOSE},
            {DISK_KEEP_BEFORE, .value = 1},
            {was.choice, .value = was.value},
            {was.choice, was.growth, DISK_NO_GARBAGE, was.value},
            {was.choice, was.growth, was.garbage ? DISK_GARBAGE_GROWN : DISK_NO_GARBAGE, was.value},
            was,
        };
        for (size_t j = 0; j < COUNT_OF(simpler); j++) {
            *fate = simpler[j];
            if (fails(shrinker, trial))
                break;
        }
    }
}

static bool try_point(struct shrinker *shrinker, struct trial *trial, size_t point)
{
    struct trial earlier = *trial;
    earlier.point = point;
    if (!fails(shrinker, &earlier))
        return false;
    trial->point = point;
    return true;
}

/* Goes back in growing steps, to stay near the failure, then halves: the event there is to blame.
 */
static void crash_earlier(struct shrinker *shrinker, struct trial *trial)
{
    size_t lowest = trial_first_point(shrinker->recording);
    if (trial->count > 0)
        lowest = MAX(lowest, trial->losses[trial->count - 1].event + 1);
    for (size_t step = 1; trial->point > lowest; step *= 2) {
        size_t point = trial->point - MIN(step, trial->point - lowest);
        if (!try_point(shrinker, trial, point)) {
            lowest = point + 1;
            break;
        }
    }
    while (lowest < trial->point) {
        size_t point = lowest + (trial->point - lowest) / 2;
        if (!try_point(shrinker, trial, point))
            lowest = point + 1;
    }
}

/* A failure that needs no loss at all, just before the first loss, is the one to tell. */
static void try_plain_crash(struct shrinker *shrinker, struct trial *trial)
{
    if (trial->count == 0 || trial->losses[0].event < trial_first_point(shrinker->recording))
        return;
    struct trial plain = {trial->losses[0].event, DISK_PROCESS, .losses = trial->losses};
    if (fails(shrinker, &plain))
        *trial = plain;
}

static void soften_model(struct shrinker *shrinker, struct trial *trial)
{
    for (enum disk_model model = DISK_PROCESS; model < trial->model; model++) {
        struct trial milder = *trial;
        milder.model = model;
        if (!fails(shrinker, &milder))
            continue;
        struct trial listed = spell_out(shrinker->recording, &milder);
        free(trial->losses);
        *trial = listed;
        drop_losses(shrinker, trial);
    }
}

struct trial shrink_trial(struct shrinker *shrinker, const struct trial *failing)
{
    shrinker->cut_short = false;
    struct trial trial = spell_out(shrinker->recording, failing);
    drop_losses(shrinker, &trial);
    try_plain_crash(shrinker, &trial);
    simplify_fates(shrinker, &trial);
    crash_earlier(shrinker, &trial);
    soften_model(shrinker, &trial);
    crash_earlier(shrinker, &trial);
    return trial;
}
