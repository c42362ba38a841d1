/* "Covered every state" must be true: no sample may find a state that the count left out. */
#include <sys/stat.h>

#include "fault-inject/crashtest/search/every.h"
#include "tests/support/support.h"

#define DATA_SIZE (4 * DISK_PAGE)
#define ROUNDS 1000

static struct event random_event(const struct disk *disk, struct rng *rng, uint64_t most_bytes)
{
    static const char *const names[] = {"a", "b"};
    size_t which = rng_below(rng, 2);
    struct event event = {EVENT_WRITE,
                          S_IFREG | 0644,
                          disk_lookup(disk, DISK_ROOT, names[which]),
                          DISK_ROOT,
                          DISK_ROOT,
                          .offset = rng_below(rng, 2 * DISK_PAGE),
                          .size = rng_between(rng, 1, most_bytes),
                          .data_at = rng_below(rng, DISK_PAGE),
                          .path = names[which],
                          .to_path = names[!which]};
    static const enum event_kind others[] = {EVENT_TRUNCATE, EVENT_TRUNCATE, EVENT_RENAME,
                                             EVENT_UNLINK,   EVENT_SYNC,     EVENT_SYNC_RANGE};
    uint64_t choice = rng_below(rng, 2 * COUNT_OF(others));
    if (!event.node)
        return (struct event){EVENT_CREATE, event.mode, .directory = DISK_ROOT, .path = event.path};
    if (choice < COUNT_OF(others))
        event.kind = others[choice];
    else if (choice % 2)
        event.offset = disk_size(disk, event.node);
    return event;
}

static void invent(struct recording *recording, struct scratch *scratch, struct rng *rng,
                   enum disk_model model)
{
    struct disk *disk = disk_new();
    recording_init(recording, scratch, disk, &(struct attribute_table){0});
    for (int i = 0; i < 8; i++) {
        struct event event = random_event(disk, rng, model == DISK_ORDERED ? 2 * DISK_PAGE : 600);
        ck_assert_int_eq(recording_apply(recording, disk, &event), 0);
        must_push(&recording->events, event);
    }
    disk_free(disk);
}

static bool count_holds_every_sample(struct recording *recording, enum disk_model model)
{
    struct map counted = map_of(NULL, 1);
    struct every every;
    every_start(&every, recording->events.count, model);
    for (bool more = true; more;) {
        struct state state = state_build(recording, &every.trial);
        must(map_insert(&counted, disk_hash(state.disk) >> 1));
        more = every_next(&every, &state.plan);
        state_free(&state);
    }
    bool holds = true;
    for (uint64_t seed = 0; holds && seed < 150; seed++) {
        struct state state =
            state_build(recording, &(struct trial){every.trial.point, model, TRIAL_SAMPLED, seed});
        holds = map_find(&counted, disk_hash(state.disk) >> 1);
        state_free(&state);
    }
    map_free(&counted);
    return holds;
}

START_TEST(the_count_leaves_out_no_state_that_sampling_finds)
{
    struct scratch scratch;
    struct content_source source;
    uint8_t data[DATA_SIZE];
    struct rng rng = rng_seeded(1);
    rng_fill(&rng, data, sizeof data);
    OK(scratch_open(&scratch, NULL, &failure));
    OK(scratch_store(&scratch, data, sizeof data, &source, &failure));
    int compared = 0;
    for (int round = 0; round < ROUNDS; round++) {
        enum disk_model model = round % 2 ? DISK_ORDERED : (enum disk_model)(round / 2 % 4);
        struct recording recording;
        uint64_t work = 0;
        invent(&recording, &scratch, &rng, model);
        if (every_is_few(&recording, recording.events.count, model, 500, &work)) {
            ck_assert_msg(count_holds_every_sample(&recording, model), "round %d", round);
            compared++;
        }
        recording_free(&recording);
    }
    scratch_close(&scratch);
    ck_assert_int_gt(compared, ROUNDS / 2);
}
END_TEST

TESTS("every", the_count_leaves_out_no_state_that_sampling_finds)
