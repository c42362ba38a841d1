#include "fault-inject/crashtest/search/telling.h"

#define TEARS 18
#define PATTERN_EVENTS 4

size_t telling_count(enum tier tier, const struct disk_plan *plan)
{
    if (tier == TIER_TEARS)
        return plan->model == DISK_PROCESS ? 0 : plan->count * TEARS;
    if (plan->model == DISK_HOSTILE)
        return 0;
    if (plan->model == DISK_PROCESS)
        return tier == TIER_EXTREMES ? 1 : plan->count ? plan->steps[0].units - 1 : 0;
    return tier == TIER_EXTREMES ? 2 : plan->count;
}

/* The newest, the oldest, the second newest, and so on. */
static size_t from_both_ends(size_t index, size_t count)
{
    return index % 2 ? index / 2 : count - 1 - index / 2;
}

static bool tear(const struct disk_step *step, enum disk_model model, size_t index,
                 struct disk_fate *fate)
{
    uint64_t units = step->units, half = units / 2, last = units - 1;
    bool grows = disk_op_grows(step->op), several = units > 1;
    const struct {
        enum disk_model mildest;
        bool applies;
        struct disk_fate fate;
    } tears[TEARS] = {
        {DISK_POSIX, grows, {DISK_LOSE, DISK_SIZE_LEADS}},
        {DISK_POSIX, grows, {DISK_LOSE, DISK_SIZE_LEADS, DISK_GARBAGE_GROWN}},
        {DISK_HOSTILE, true, {DISK_LOSE, DISK_SIZE_LEADS, DISK_GARBAGE_SECTORS}},
        {DISK_ORDERED, several, {DISK_KEEP_BEFORE, .value = 1}},
        {DISK_ORDERED, several, {DISK_KEEP_FROM, .value = 1}},
        {DISK_ORDERED, several, {DISK_KEEP_BEFORE, .value = last}},
        {DISK_ORDERED, grows, {DISK_KEEP, DISK_SIZE_LAGS}},
        {DISK_POSIX, several && grows, {DISK_KEEP_BEFORE, DISK_SIZE_LEADS, .value = 1}},
        {DISK_POSIX, several && grows, {DISK_KEEP_FROM, DISK_SIZE_LEADS, .value = 1}},
        {DISK_POSIX, several && grows, {DISK_LOSE_ONE, DISK_SIZE_LEADS, DISK_GARBAGE_GROWN, last}},
        {DISK_HOSTILE, several, {DISK_LOSE_ONE, DISK_SIZE_LEADS, DISK_GARBAGE_SECTORS, 0}},
        {DISK_HOSTILE, several, {DISK_LOSE_ONE, DISK_SIZE_LEADS, DISK_GARBAGE_SECTORS, last}},
        {DISK_ORDERED, units > 3, {DISK_KEEP_BEFORE, .value = half}},
        {DISK_ORDERED, units > 3, {DISK_KEEP_FROM, .value = half}},
        {DISK_ORDERED, units > 2, {DISK_KEEP_FROM, .value = last}},
        {DISK_ORDERED, units > 2, {DISK_LOSE_ONE, DISK_SIZE_LEADS, .value = half}},
        {DISK_POSIX,
         units > 2 && grows,
         {DISK_LOSE_ONE, DISK_SIZE_LEADS, DISK_GARBAGE_GROWN, half}},
        {DISK_HOSTILE, units > 2, {DISK_LOSE_ONE, DISK_SIZE_LEADS, DISK_GARBAGE_SECTORS, half}},
    };
    *fate = tears[index].fate;
    /* `posix` repeats the tears of `ordered` at its finer grain; `hostile` adds only its own. */
    return step->op->kind == DISK_WRITE && tears[index].applies &&
           (tears[index].mildest == model ||
            (tears[index].mildest == DISK_ORDERED && model == DISK_POSIX));
}

bool telling_trial(enum tier tier, const struct disk_plan *plan, size_t index, struct trial *trial)
{
    if (tier == TIER_EXTREMES) {
        trial->kind = index ? TRIAL_ALL_LOST : TRIAL_LISTED;
        return index ? plan->count > 0 : plan->model <= DISK_ORDERED;
    }
    const struct disk_step *step = plan->steps;
    struct disk_fate fate = {DISK_LOSE};
    if (plan->model == DISK_PROCESS)
        fate = (struct disk_fate){DISK_KEEP_BEFORE,
                                  .value = 1 + from_both_ends(index, step->units - 1)};
    else
        step += from_both_ends(tier == TIER_TEARS ? index / TEARS : index, plan->count);
    if (tier == TIER_TEARS && !tear(step, plan->model, index % TEARS, &fate))
        return false;
    trial->losses[trial->count++] = (struct loss){step->op->tag, fate};
    return true;
}

struct ranked {
    size_t point;
    uint64_t rank, lot;
};

static int by_rank(const void *a, const void *b)
{
    const struct ranked *left = a, *right = b;
    if (left->rank != right->rank)
        return left->rank < right->rank ? -1 : 1;
    return (left->lot > right->lot) - (left->lot < right->lot);
}

static uint64_t pattern_before(const struct recording *recording, size_t point)
{
    uint64_t pattern = 0;
    for (size_t i = point - MIN(point, PATTERN_EVENTS); i < point; i++) {
        const struct event *event = &recording->events.items[i];
        pattern = trial_hash_path(pattern + event->kind, event->path, strlen(event->path));
    }
    return pattern;
}

size_t *telling_points(const struct recording *recording, uint64_t seed, size_t *count)
{
    size_t first = trial_first_point(recording), last = recording->events.count;
    *count = last + 1 - first;
    struct ranked *ranked = must_zalloc(*count, sizeof *ranked);
    struct rng rng = rng_seeded(seed);
    for (size_t i = 0; i < *count; i++)
        ranked[i] = (struct ranked){first + i, 0, rng_next(&rng)};
    qsort(ranked, *count, sizeof *ranked, by_rank);
    struct map seen = map_of(NULL, sizeof(uint64_t));
    for (size_t i = 0; i < *count; i++)
        if (ranked[i].point != last)
            ranked[i].rank =
                ++*(uint64_t *)must(map_insert(&seen, pattern_before(recording, ranked[i].point)));
    map_free(&seen);
    qsort(ranked, *count, sizeof *ranked, by_rank);
    size_t *points = must_zalloc(*count, sizeof *points);
    for (size_t i = 0; i < *count; i++)
        points[i] = ranked[i].point;
    free(ranked);
    return points;
}
