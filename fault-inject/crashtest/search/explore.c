#include "fault-inject/crashtest/search/explore.h"

#include "fault-inject/crashtest/search/every.h"
#include "fault-inject/crashtest/search/telling.h"

#define MODELS (DISK_HOSTILE + 1)
#define TIMEOUTS_MAX 4 /* each costs the whole time limit, and more would tell nothing new */
#define SWEEP_LEAST 16

struct point {
    size_t number;
    uint32_t next[TIERS][MODELS];
    bool finished[TIERS];
    bool visited, exhausted;
};

struct explorer {
    struct exploration *job;
    struct point *points;
    size_t count;
    uint64_t started_ns, timeouts_before;
    unsigned percent; /* of the budget, at which the current stage stops */
};

static const char *spent(const struct explorer *explorer)
{
    const struct exploration *job = explorer->job;
    double share = explorer->percent / 100.0;
    if (job->checker->status != REDOUBT_OK ||
        scratch_may_go_on(job->recording->scratch, NULL) != REDOUBT_OK)
        return "error";
    if (job->checker->timeouts - explorer->timeouts_before >= TIMEOUTS_MAX)
        return "timeouts";
    if ((double)job->attempts.count >= (double)job->most_states * share)
        return "states";
    bool late =
        (double)(scratch_now_ns() - explorer->started_ns) >= (double)job->duration_ns * share;
    return late && explorer->points[0].visited ? "time" : NULL;
}

/* Checks the state unless it has been seen. True if it was new. */
static bool offer(struct explorer *explorer, const struct trial *trial, const struct state *state)
{
    struct exploration *job = explorer->job;
    struct evidence evidence = state_evidence(job->recording, state, trial->point);
    if (checker_verdict(job->checker, evidence.hash) != VERDICT_UNKNOWN) {
        job->coverage.duplicates++;
        return false;
    }
    must_push(&job->attempts, (struct attempt){trial_copy(trial), evidence.hash});
    checker_submit(job->checker, &evidence);
    if (job->options->progress)
        job->options->progress(job->activity, job->checker->verdicts.count, job->checker->failures);
    return true;
}

static bool try_trial(struct explorer *explorer, const struct trial *trial)
{
    struct state state = state_build(explorer->job->recording, trial);
    bool is_new = offer(explorer, trial, &state);
    state_free(&state);
    return is_new;
}

/* Tries up to `most` more of the tier's states under one model. True if none is left. */
static bool try_telling(struct explorer *explorer, struct point *point, enum tier tier,
                        enum disk_model model, uint64_t most)
{
    struct recording *recording = explorer->job->recording;
    if (!trial_point_exists(recording, point->number, model))
        return true;
    struct disk_plan plan = trial_plan(recording, point->number, model);
    size_t count = telling_count(tier, &plan);
    uint32_t *next = &point->next[tier][model];
    while (*next < count && most > 0 && !spent(explorer)) {
        struct loss loss;
        struct trial trial = {point->number, model, .losses = &loss};
        if (telling_trial(tier, &plan, (*next)++, &trial)) {
            try_trial(explorer, &trial);
            most--;
        }
    }
    disk_plan_free(&plan);
    return *next >= count;
}

/* Goes round the points, taking more from each every time. True if it finished. */
static bool run_tier(struct explorer *explorer, enum tier tier, unsigned percent)
{
    explorer->percent = percent;
    bool finished = false;
    for (uint64_t most = 2; !finished; most *= 2) {
        finished = true;
        for (struct point *point = explorer->points; point < explorer->points + explorer->count;
             point++) {
            if (point->finished[tier] || point->exhausted)
                continue;
            if (spent(explorer))
                return false;
            point->finished[tier] = true;
            for (enum disk_model model = 0; model <= explorer->job->options->model; model++)
                point->finished[tier] &= try_telling(explorer, point, tier, model, most);
            point->visited = true;
            finished &= point->finished[tier];
        }
    }
    return true;
}

static bool try_every(struct explorer *explorer, struct point *point, enum disk_model model)
{
    struct every every;
    every_start(&every, point->number, model);
    bool more = true;
    while (more && !spent(explorer)) {
        struct state state = state_build(explorer->job->recording, &every.trial);
        offer(explorer, &every.trial, &state);
        point->visited = true;
        more = every_next(&every, &state.plan);
        state_free(&state);
    }
    return !more;
}

static void run_exhaustive(struct explorer *explorer)
{
    const struct exploration *job = explorer->job;
    enum disk_model chosen = job->options->model;
    uint64_t work = 0, most = MIN(job->most_states, 1 << 20) * 2;
    explorer->percent = 100;
    for (size_t i = 0; i < explorer->count && !spent(explorer); i++) {
        struct point *point = &explorer->points[i];

        if (!trial_point_exists(job->recording, point->number, chosen)) {
            point->visited = point->exhausted = true;
        } else if (every_is_few(job->recording, point->number, chosen, most, &work)) {
            point->exhausted = try_every(explorer, point, chosen);
        } else {
            explorer->percent = 92;
            if (chosen > DISK_ORDERED &&
                every_is_few(job->recording, point->number, DISK_ORDERED, most, &work))
                try_every(explorer, point, DISK_ORDERED);
        }
    }
}

/* Ends with the budget, or when it has long found nothing new. */
static void run_samples(struct explorer *explorer)
{
    struct exploration *job = explorer->job;
    VECTOR(struct point *) open = {0};
    for (size_t i = 0; i < explorer->count; i++)
        if (!explorer->points[i].exhausted)
            must_push(&open, &explorer->points[i]);
    explorer->percent = 100;
    struct rng rng = rng_seeded(job->options->seed);
    enum disk_model chosen = job->options->model;
    for (size_t dry = 0, i = 0; open.count > 0 && dry < 500 + open.count && !spent(explorer); i++) {
        struct point *point = open.items[i % open.count];
        bool milder = chosen > DISK_ORDERED && rng_one_in(&rng, 4);
        struct trial trial = {point->number, milder ? DISK_ORDERED : chosen, TRIAL_SAMPLED,
                              rng_next(&rng)};
        bool is_new = try_trial(explorer, &trial);
        point->visited = true;
        job->coverage.sampled += is_new;
        dry = is_new ? 0 : dry + 1;
    }
    vector_free(NULL, &open);
}

static int by_number(const void *a, const void *b)
{
    size_t left = *(const size_t *)a, right = *(const size_t *)b;
    return (left > right) - (left < right);
}

static void list_points(struct explorer *explorer)
{
    size_t *order =
        telling_points(explorer->job->recording, explorer->job->options->seed, &explorer->count);
    /* Near states differ little, and so cost little to write: sort runs of growing length. */
    for (size_t i = 1, run; i < explorer->count; i += run) {
        run = MIN(MAX(i, SWEEP_LEAST), explorer->count - i);
        qsort(order + i, run, sizeof *order, by_number);
    }
    explorer->points = must_zalloc(explorer->count, sizeof *explorer->points);
    for (size_t i = 0; i < explorer->count; i++)
        explorer->points[i].number = order[i];
    free(order);
}

static void sum_up(const struct explorer *explorer, struct crashtest_coverage *coverage)
{
    coverage->points = explorer->count;
    coverage->single_losses = coverage->tears = true;
    for (size_t i = 0; i < explorer->count; i++) {
        const struct point *point = &explorer->points[i];
        coverage->points_visited += point->visited;
        coverage->points_exhausted += point->exhausted;
        coverage->single_losses &= point->exhausted || point->finished[TIER_SINGLES];
        coverage->tears &= point->exhausted || point->finished[TIER_TEARS];
    }
    if (coverage->points_exhausted < coverage->points)
        coverage->stopped_by = spent(explorer);
}

void explore_states(struct exploration *job)
{
    static const unsigned shares[TIERS] = {60, 78, 86};
    struct explorer explorer = {job, .started_ns = scratch_now_ns(),
                                .timeouts_before = job->checker->timeouts};
    uint64_t waited_ns = job->checker->waited_ns;
    list_points(&explorer);
    for (enum tier tier = 0; tier < TIERS; tier++)
        run_tier(&explorer, tier, shares[tier]);
    run_exhaustive(&explorer);
    run_samples(&explorer);
    for (enum tier tier = 0; tier < TIERS; tier++)
        run_tier(&explorer, tier, 100);
    sum_up(&explorer, &job->coverage);
    checker_drain(job->checker);
    job->own_ns = scratch_now_ns() - explorer.started_ns - (job->checker->waited_ns - waited_ns);
    free(explorer.points);
}

void exploration_free(struct exploration *exploration)
{
    for (size_t i = 0; i < exploration->attempts.count; i++)
        free(exploration->attempts.items[i].trial.losses);
    vector_free(NULL, &exploration->attempts);
}
