#include "fault-inject/crashtest/search/trial.h"

bool trial_point_exists(const struct recording *recording, size_t point, enum disk_model model)
{
    const struct event *events = recording->events.items;
    return model != DISK_PROCESS || point == 0 || point == recording->events.count ||
           !events[point - 1].mapped || !events[point].mapped;
}

size_t trial_first_point(const struct recording *recording)
{
    return recording->failed_event == SIZE_MAX ? 0 : recording->failed_event + 1;
}

struct disk_plan trial_plan(struct recording *recording, size_t point, enum disk_model model)
{
    const struct event *last = point ? &recording->events.items[point - 1] : NULL;
    bool writing = last && last->kind == EVENT_WRITE && !last->mapped && !last->failure;
    return disk_plan_new(recording_seek(recording, point), model, writing);
}

struct trial trial_copy(const struct trial *trial)
{
    struct trial copy = *trial;
    copy.losses = NULL;
    if (trial->count > 0)
        copy.losses = memcpy(must_zalloc(trial->count, sizeof *copy.losses), trial->losses,
                             trial->count * sizeof *copy.losses);
    return copy;
}

static void set_fates(struct disk_plan *plan, const struct trial *trial)
{
    struct rng rng = rng_seeded(trial->seed);
    if (trial->kind == TRIAL_ALL_LOST)
        disk_plan_pick(plan, &rng, DISK_ALL_LOST);
    if (trial->kind == TRIAL_SAMPLED)
        disk_plan_pick(plan, &rng, (enum disk_bias)rng_between(&rng, DISK_ONE_TORN, DISK_GARBLED));
    for (size_t step = 0, loss = 0; step < plan->count && loss < trial->count;) {
        size_t event = plan->steps[step].op->tag;
        if (event == trial->losses[loss].event)
            plan->steps[step].fate = trial->losses[loss].fate;
        if (event < trial->losses[loss].event)
            step++;
        else
            loss++;
    }
}

struct state state_build(struct recording *recording, const struct trial *trial)
{
    size_t point = trial->point;
    while (!trial_point_exists(recording, point, trial->model))
        point--;
    struct state state = {.plan = trial_plan(recording, point, trial->model)};
    set_fates(&state.plan, trial);
    state.disk = disk_clone(recording_seek(recording, point));
    disk_crash(state.disk, &state.plan);
    return state;
}

struct evidence state_evidence(const struct recording *recording, const struct state *state,
                               size_t point)
{
    struct content printed = content_share(&recording->output);
    content_resize(&printed, recording_printed(recording, point));
    struct evidence evidence = {{state->disk, &recording->attributes, recording->scratch->work},
                                &recording->output,
                                printed.size,
                                hash_mix(disk_hash(state->disk) + content_hash(&printed)) >> 1};
    content_free(&printed);
    return evidence;
}

void state_free(struct state *state)
{
    disk_plan_free(&state->plan);
    disk_free(state->disk);
    state->disk = NULL;
}

uint64_t trial_hash_path(uint64_t seed, const char *path, size_t size)
{
    uint64_t hash = hash_mix(seed + 1);
    for (size_t i = 0; i < size; i++)
        if (path[i] < '0' || path[i] > '9')
            hash = hash_mix(hash + (uint8_t)path[i]);
    return hash >> 1;
}
