/* The disk model's rules, by example and by comparing whole sets of states. */
#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#include "base/map.h"
#include "fault-inject/disk/disk.h"
#include "fault-inject/disk/must.h"
#include "tests/support/support.h"

#define FILE_MODE (S_IFREG | 0644)
#define SAMPLES 600

static disk_node create(struct disk *disk, const char *name)
{
    disk_node node;
    ck_assert_int_eq(disk_create(disk, DISK_ROOT, name, FILE_MODE, &node), 0);
    return node;
}

static void fill(struct disk *disk, disk_node file, char letter, size_t size, uint64_t offset)
{
    char bytes[4 * DISK_PAGE];
    disk_write(disk, file, memset(bytes, letter, size), size, offset);
}

/* A disk with one durable file, "f", of `size` letters o. */
static struct disk *disk_with_file(size_t size, disk_node *file)
{
    struct disk *disk = disk_new();
    *file = create(disk, "f");
    fill(disk, *file, 'o', size, 0);
    disk_sync_all(disk);
    return disk;
}

/* "f=ab g=": a letter for each run of equal bytes, 0 for zeros, and ? for garbage. */
static void sketch(const struct disk *disk, char *text)
{
    struct disk_entry entry;
    for (size_t i = 0; disk_list(disk, DISK_ROOT, i, &entry); i++) {
        text += sprintf(text, "%s%s=", i ? " " : "", entry.name);
        char last = '\0', part[64];
        size_t size;
        for (uint64_t at = 0; (size = disk_read(disk, entry.node, part, sizeof part, at));
             at += size) {
            char letter = (char)(memcmp(part, part + 1, size - 1) ? '?' : part[0] ? part[0] : '0');
            if (letter != last)
                *text++ = last = letter;
        }
    }
    *text = '\0';
}

static struct disk *crashed(const struct disk *disk, enum disk_model model, struct rng *rng,
                            enum disk_bias bias)
{
    struct disk *clone = disk_clone(disk);
    struct disk_plan plan = disk_plan_new(disk, model, true);
    disk_plan_pick(&plan, rng, bias);
    disk_crash(clone, &plan);
    disk_plan_free(&plan);
    return clone;
}

/* The sketches of the sampled states are exactly those in `wanted`, which are set apart by |. */
static void leaves(const struct disk *disk, enum disk_model model, const char *wanted)
{
    char *all = must_format("|%s|", wanted), text[256];
    struct map seen = map_of(NULL, 1);
    struct rng rng = rng_seeded(1);
    for (int i = 0; i < SAMPLES; i++) {
        struct disk *state = crashed(disk, model, &rng, DISK_ANY_BIAS);
        sketch(state, text);
        disk_free(state);
        char *needle = must_format("|%s|", text);
        const char *found = strstr(all, needle);
        if (!found)
            ck_abort_msg("%s left \"%s\", not one of %s", disk_model_names[model], text, all);
        must(map_insert(&seen, (uint64_t)(found - all)));
        free(needle);
    }
    for (size_t at = 0; all[at + 1]; at++)
        if (all[at] == '|' && !map_find(&seen, at))
            ck_abort_msg("%s never left the first of %s", disk_model_names[model], all + at);
    map_free(&seen);
    free(all);
}

START_TEST(an_overwrite_tears_at_the_grain_of_the_model)
{
    disk_node file;
    struct disk *disk = disk_with_file(2 * DISK_PAGE, &file);
    fill(disk, file, 'n', 2 * DISK_SECTOR, DISK_PAGE - DISK_SECTOR);
    fill(disk, file, 'n', 2 * DISK_PAGE, 0);
    disk_sync(disk, file);
    leaves(disk, DISK_HOSTILE, "f=n");
    fill(disk, file, 'x', 2 * DISK_PAGE, 0);
    leaves(disk, DISK_PROCESS, "f=n|f=xn|f=x");
    leaves(disk, DISK_ORDERED, "f=n|f=xn|f=nx|f=x");
    disk_free(disk);

    disk = disk_with_file(2 * DISK_SECTOR, &file);
    fill(disk, file, 'n', 2 * DISK_SECTOR, 0);
    leaves(disk, DISK_ORDERED, "f=o|f=n");
    leaves(disk, DISK_POSIX, "f=o|f=n|f=no|f=on");
    disk_free(disk);
}
END_TEST

START_TEST(only_hostile_harms_the_neighbours_in_a_sector)
{
    disk_node file;
    struct disk *disk = disk_with_file(2 * DISK_SECTOR, &file);
    fill(disk, file, 'n', 64, 0);
    leaves(disk, DISK_POSIX, "f=o|f=no");
    leaves(disk, DISK_HOSTILE, "f=o|f=no|f=?o");
    disk_free(disk);
}
END_TEST

START_TEST(a_block_holds_one_of_its_versions_and_never_a_mix)
{
    disk_node file;
    struct disk *disk = disk_with_file(192, &file);
    fill(disk, file, 'a', 64, 0);
    fill(disk, file, 'b', 64, 128);
    leaves(disk, DISK_ORDERED, "f=o|f=ao|f=aob");
    leaves(disk, DISK_POSIX, "f=o|f=ao|f=aob");
    disk_free(disk);
}
END_TEST

START_TEST(appends_leave_a_prefix_until_posix_lets_the_size_lead)
{
    disk_node file;
    struct disk *disk = disk_with_file(DISK_PAGE, &file);
    fill(disk, file, 'a', DISK_SECTOR, DISK_PAGE);
    leaves(disk, DISK_POSIX, "f=o|f=oa|f=o0|f=o?");
    fill(disk, file, 'b', DISK_PAGE, DISK_PAGE + DISK_SECTOR);
    fill(disk, file, 'c', DISK_PAGE, 2 * DISK_PAGE + DISK_SECTOR);
    leaves(disk, DISK_ORDERED, "f=o|f=oa|f=oab|f=oabc");
    disk_free(disk);
}
END_TEST

START_TEST(under_ordered_new_data_follows_its_truncation)
{
    disk_node file;
    struct disk *disk = disk_with_file(DISK_PAGE, &file);
    disk_truncate(disk, file, 0);
    fill(disk, file, 'n', 64, 0);
    leaves(disk, DISK_ORDERED, "f=o|f=|f=n");
    disk_free(disk);
}
END_TEST

START_TEST(directory_operations_keep_their_order_until_posix)
{
    struct disk *disk = disk_new();
    create(disk, "a");
    disk_node second = create(disk, "b");
    leaves(disk, DISK_PROCESS, "a= b=");
    leaves(disk, DISK_ORDERED, "|a=|a= b=");
    disk_sync(disk, second);
    leaves(disk, DISK_ORDERED, "a= b=");
    leaves(disk, DISK_POSIX, "|a=|b=|a= b=");
    disk_sync(disk, DISK_ROOT);
    leaves(disk, DISK_POSIX, "a= b=");
    disk_free(disk);
}
END_TEST

START_TEST(a_rename_over_a_file_waits_for_the_data_until_posix)
{
    disk_node old;
    struct disk *disk = disk_with_file(64, &old);
    disk_node new = create(disk, "t");
    disk_sync(disk, DISK_ROOT);
    fill(disk, new, 'n', 64, 0);
    ck_assert_int_eq(disk_rename(disk, DISK_ROOT, "t", DISK_ROOT, "f"), 0);
    leaves(disk, DISK_ORDERED, "f=o t=|f=o t=n|f=n");
    disk_sync(disk, DISK_ROOT);
    leaves(disk, DISK_ORDERED, "f=n");
    leaves(disk, DISK_POSIX, "f=|f=n|f=0|f=?");
    disk_free(disk);
}
END_TEST

START_TEST(a_rename_between_directories_is_settled_by_either)
{
    struct disk *disk = disk_new();
    disk_node directory;
    ck_assert_int_eq(disk_create(disk, DISK_ROOT, "d", S_IFDIR | 0755, &directory), 0);
    disk_sync(disk, DISK_ROOT);
    create(disk, "a");
    ck_assert_int_eq(disk_rename(disk, DISK_ROOT, "a", directory, "b"), 0);
    disk_sync(disk, directory);
    struct disk_plan plan = disk_plan_new(disk, DISK_POSIX, false);
    ck_assert_uint_eq(plan.count, 0);
    disk_crash(disk, &plan);
    ck_assert(!disk_lookup(disk, DISK_ROOT, "a") && disk_lookup(disk, directory, "b"));
    disk_plan_free(&plan);
    disk_free(disk);
}
END_TEST

START_TEST(a_range_sync_settles_its_pages_alone)
{
    disk_node file;
    struct disk *disk = disk_with_file(2 * DISK_PAGE, &file);
    fill(disk, file, 'a', 2 * DISK_PAGE, 0);
    fill(disk, file, 'b', DISK_PAGE, DISK_PAGE);
    disk_sync_range(disk, file, DISK_PAGE, DISK_PAGE);
    leaves(disk, DISK_ORDERED, "f=ob|f=ab");
    disk_free(disk);
}
END_TEST

START_TEST(a_failed_sync_drops_pages_that_stay_readable_for_a_while)
{
    disk_node file;
    struct disk *disk = disk_with_file(DISK_PAGE, &file);
    fill(disk, file, 'n', DISK_PAGE, 0);
    disk_sync_fails(disk, file, NULL);
    disk_sync(disk, file);
    leaves(disk, DISK_PROCESS, "f=n");
    leaves(disk, DISK_ORDERED, "f=o");
    disk_drop_cache(disk, file);
    leaves(disk, DISK_PROCESS, "f=o");
    disk_free(disk);
}
END_TEST

START_TEST(damage_reaches_the_durable_bytes_of_one_clone)
{
    disk_node file;
    struct disk *disk = disk_with_file(128, &file), *clone = disk_clone(disk);
    disk_flip_bit(disk, file, 8 * 100);
    leaves(disk, DISK_ORDERED, "f=o?");
    leaves(clone, DISK_ORDERED, "f=o");
    disk_free(disk);
    disk_free(clone);
}
END_TEST

START_TEST(a_loss_drags_along_what_follows_it_and_the_plan_says_so)
{
    disk_node file;
    struct disk *disk = disk_with_file(2 * DISK_PAGE, &file);
    disk_set_tag(disk, 7);
    fill(disk, file, 'a', 64, 0);
    fill(disk, file, 'b', 2 * DISK_PAGE, 0);
    fill(disk, file, 'c', 64, 0);
    create(disk, "g");
    struct disk_plan plan = disk_plan_new(disk, DISK_ORDERED, false);
    plan.steps[0].fate.choice = DISK_LOSE;
    disk_crash(disk, &plan);
    const enum disk_outcome outcomes[] = {DISK_LOST, DISK_TORN, DISK_LOST, DISK_KEPT};
    ck_assert_uint_eq(plan.count, COUNT_OF(outcomes));
    for (size_t i = 0; i < plan.count; i++)
        ck_assert(plan.steps[i].outcome == outcomes[i] && plan.steps[i].op->tag == 7);
    leaves(disk, DISK_HOSTILE, "f=ob g=");
    disk_plan_free(&plan);
    disk_free(disk);
}
END_TEST

START_TEST(impossible_operations_fail_as_system_calls_do)
{
    disk_node file, outer, inner;
    struct disk *disk = disk_with_file(1, &file);
    struct disk_place place;
    disk_create(disk, DISK_ROOT, "d", S_IFDIR | 0755, &outer);
    disk_create(disk, outer, "e", S_IFDIR | 0755, &inner);
    ck_assert_int_eq(disk_create(disk, DISK_ROOT, "f", FILE_MODE, NULL), -EEXIST);
    ck_assert_int_eq(disk_create(disk, DISK_ROOT, "..", FILE_MODE, NULL), -EEXIST);
    ck_assert_int_eq(disk_create(disk, DISK_ROOT, "a/b", FILE_MODE, NULL), -EINVAL);
    ck_assert_int_eq(disk_create(disk, file, "a", FILE_MODE, NULL), -ENOTDIR);
    ck_assert_int_eq(disk_link(disk, DISK_ROOT, "again", outer), -EPERM);
    ck_assert_int_eq(disk_unlink(disk, DISK_ROOT, "d"), -EISDIR);
    ck_assert_int_eq(disk_rmdir(disk, DISK_ROOT, "d"), -ENOTEMPTY);
    ck_assert_int_eq(disk_rename(disk, DISK_ROOT, "d", inner, "loop"), -EINVAL);
    ck_assert_int_eq(disk_exchange(disk, DISK_ROOT, "d", DISK_ROOT, "absent"), -ENOENT);
    ck_assert_int_eq(disk_resolve(disk, "f/x", &place), -ENOTDIR);
    ck_assert(disk_resolve(disk, "/d/./e/", &place) == 0 && place.node == inner);
    disk_free(disk);
}
END_TEST

START_TEST(the_nodes_of_removed_files_are_used_again)
{
    struct disk *disk = disk_new();
    for (int i = 0; i < 1000; i++) {
        disk_node file = create(disk, "f");
        ck_assert_uint_lt(file, 8);
        fill(disk, file, 'a', DISK_PAGE, 0);
        disk_unlink(disk, DISK_ROOT, "f");
        disk_sync(disk, DISK_ROOT);
    }
    disk_free(disk);
}
END_TEST

static void act_at_random(struct disk *disk, struct rng *rng)
{
    static const char *const names[] = {"a", "b", "d", "d/a", "d/b", "e", "e/a"};
    struct disk_place at, to;
    if (disk_resolve(disk, names[rng_below(rng, COUNT_OF(names))], &at) != 0 ||
        disk_resolve(disk, names[rng_below(rng, COUNT_OF(names))], &to) != 0)
        return;
    uint64_t offset = rng_below(rng, 3 * DISK_PAGE), size = rng_between(rng, 1, 2 * DISK_PAGE);
    uint64_t choice = rng_below(rng, 16);
    if (!at.node)
        disk_create(disk, at.directory, at.name, *at.name > 'c' ? S_IFDIR | 0755 : FILE_MODE, NULL);
    else if (choice == 0)
        disk_sync(disk, rng_one_in(rng, 2) ? at.node : at.directory);
    else if (choice < 4)
        (choice == 1 ? disk_exchange : disk_rename)(disk, at.directory, at.name, to.directory,
                                                    to.name);
    else if (choice == 4)
        (rng_one_in(rng, 2) ? disk_unlink : disk_rmdir)(disk, at.directory, at.name);
    else if (choice == 5)
        disk_link(disk, to.directory, to.name, at.node);
    else if (choice == 6)
        disk_chmod(disk, at.node, (uint32_t)offset & 0777);
    else if (S_ISDIR(disk_mode(disk, at.node)))
        return;
    else if (choice == 7)
        disk_truncate(disk, at.node, offset);
    else if (choice == 8)
        disk_sync_range(disk, at.node, offset, size);
    else
        fill(disk, at.node, (char)rng_between(rng, 'a', 'z'), size,
             choice < 12 ? disk_size(disk, at.node) : offset);
}

START_TEST(keeping_everything_gives_the_live_tree_and_a_state_can_carry_on)
{
    for (uint64_t seed = 0; seed < 150; seed++) {
        struct rng rng = rng_seeded(seed);
        struct disk *disk = disk_new();
        for (int round = 0; round < 3; round++) {
            for (uint64_t i = rng_below(&rng, 120); i > 0; i--)
                act_at_random(disk, &rng);
            for (enum disk_model model = DISK_PROCESS; model <= DISK_HOSTILE; model++) {
                struct disk *state = crashed(disk, model, &rng, DISK_ALL_KEPT);
                if (disk_hash(state) != disk_hash(disk))
                    ck_abort_msg("seed %d, %s", (int)seed, disk_model_names[model]);
                disk_free(state);
            }
            struct disk *state = crashed(disk, (enum disk_model)(seed % 4), &rng, DISK_ANY_BIAS);
            disk_free(disk);
            disk = state;
        }
        disk_free(disk);
    }
}
END_TEST

START_TEST(bytes_that_a_range_sync_returned_for_survive_any_crash)
{
    for (uint64_t seed = 0; seed < 300; seed++) {
        struct rng rng = rng_seeded(seed);
        struct disk *disk = disk_new();
        disk_node file = create(disk, "a");
        disk_link(disk, DISK_ROOT, "kept", file);
        disk_sync(disk, DISK_ROOT);
        for (int i = 0; i < 60; i++)
            act_at_random(disk, &rng);
        char wanted[700], found[700];
        uint64_t offset = rng_below(&rng, 4 * DISK_PAGE);
        rng_fill(&rng, wanted, sizeof wanted);
        disk_write(disk, file, wanted, sizeof wanted, offset);
        disk_sync_range(disk, file, offset, sizeof wanted);
        struct disk *state = crashed(disk, (enum disk_model)(1 + seed % 3), &rng, DISK_ANY_BIAS);
        ck_assert_uint_eq(disk_read(state, file, found, sizeof found, offset), sizeof found);
        ck_assert_mem_eq(found, wanted, sizeof found);
        disk_free(state);
        disk_free(disk);
    }
}
END_TEST

#define SEARCH_UNITS_MAX 3

static uint64_t hash_of_plan(const struct disk *disk, struct disk_plan *plan)
{
    struct disk *clone = disk_clone(disk);
    disk_crash(clone, plan);
    uint64_t hash = disk_hash(clone) >> 1;
    disk_free(clone);
    return hash;
}

/* Adds the state of every fate for the steps from `index` on. */
static void enumerate(const struct disk *disk, struct disk_plan *plan, size_t index,
                      struct map *states)
{
    if (index == plan->count) {
        must(map_insert(states, hash_of_plan(disk, plan)));
        return;
    }
    struct disk_step *step = &plan->steps[index];
    bool writes = step->op->kind == DISK_WRITE;
    ck_assert_uint_le(step->units, SEARCH_UNITS_MAX);
    unsigned garbages = !writes || plan->model < DISK_POSIX ? 1 : plan->model == DISK_POSIX ? 2 : 3;
    for (uint64_t mask = 0; mask < UINT64_C(1) << step->units; mask++)
        for (unsigned growth = 0; growth < (disk_op_grows(step->op) ? 3u : 1u); growth++)
            for (unsigned garbage = 0; garbage < (mask ? garbages : 1); garbage++) {
                step->fate =
                    (struct disk_fate){mask ? DISK_LOSE_MASK : DISK_KEEP, (enum disk_growth)growth,
                                       (enum disk_garbage)garbage, mask};
                enumerate(disk, plan, index + 1, states);
            }
}

/* Few operations, on either side of the end of a page, where the models differ most. */
static struct disk *small_history(struct rng *rng)
{
    disk_node file;
    struct disk *disk = disk_with_file(DISK_PAGE - rng_below(rng, 300), &file);
    for (int i = 0, writes = 0; i < 4; i++) {
        uint64_t choice = rng_below(rng, 8), offset = DISK_PAGE - 400 + rng_below(rng, 600);
        if (choice < 4 && writes++ < 2)
            fill(disk, file, (char)('a' + i), rng_between(rng, 1, 400),
                 choice < 2 ? disk_size(disk, file) : offset);
        else if (choice == 4)
            disk_truncate(disk, file, offset);
        else if (choice == 5)
            disk_create(disk, DISK_ROOT, "g", FILE_MODE, NULL);
        else if (choice == 6)
            disk_rename(disk, DISK_ROOT, "f", DISK_ROOT, "g");
        else if (choice == 7)
            disk_sync(disk, DISK_ROOT);
    }
    return disk;
}

START_TEST(each_model_allows_every_state_of_the_one_before)
{
    size_t gained[DISK_HOSTILE + 1] = {0};
    for (uint64_t seed = 0; seed < 150; seed++) {
        struct rng rng = rng_seeded(seed);
        struct disk *disk = small_history(&rng);
        struct map before = map_of(NULL, 1);
        for (enum disk_model model = DISK_PROCESS; model <= DISK_HOSTILE; model++) {
            struct map states = map_of(NULL, 1);
            struct disk_plan plan = disk_plan_new(disk, model, true);
            enumerate(disk, &plan, 0, &states);
            disk_plan_free(&plan);
            uint64_t hash;
            for (size_t at = 0; map_next(&before, &at, &hash);)
                if (!map_find(&states, hash))
                    ck_abort_msg("seed %d: %s lacks a state", (int)seed, disk_model_names[model]);
            gained[model] += states.count - before.count;
            map_free(&before);
            before = states;
        }
        map_free(&before);
        disk_free(disk);
    }
    ck_assert(gained[DISK_ORDERED] && gained[DISK_POSIX] && gained[DISK_HOSTILE]);
}
END_TEST

START_TEST(content_that_refers_to_a_file_reads_like_a_plain_array)
{
    static uint8_t source[8 * DISK_PAGE], wanted[40 * DISK_PAGE], found[40 * DISK_PAGE];
    struct rng rng = rng_seeded(3);
    rng_fill(&rng, source, sizeof source);
    FILE *file = tmpfile();
    ck_assert(file && fwrite(source, sizeof source, 1, file) == 1 && fflush(file) == 0);
    struct content content = {.size = sizeof wanted}, flat = {.size = sizeof wanted};
    uint64_t offset = 0, at = 0;
    for (int i = 0; i < 3000; i++) {
        uint64_t size = rng_between(&rng, 1, i % 10 ? 100 : 2 * DISK_PAGE);
        if (rng_one_in(&rng, 2) || offset + size > sizeof wanted || at + size > sizeof source) {
            offset = rng_below(&rng, sizeof wanted - size);
            at = rng_below(&rng, sizeof source - size);
        }
        content_write(&content, (struct content_source){CONTENT_FILE, fileno(file), at}, size,
                      offset);
        memcpy(wanted + offset, source + at, size);
        offset += size;
        at += size;
    }
    ck_assert_uint_eq(content_read(&content, found, sizeof found, 0), sizeof found);
    ck_assert_mem_eq(found, wanted, sizeof found);
    content_write(&flat, (struct content_source){CONTENT_MEMORY, .data = wanted}, sizeof wanted, 0);
    ck_assert_uint_eq(content_hash(&flat), content_hash(&content));
    content_free(&content);
    content_free(&flat);
    fclose(file);
}
END_TEST

TESTS("disk", an_overwrite_tears_at_the_grain_of_the_model,
      only_hostile_harms_the_neighbours_in_a_sector,
      a_block_holds_one_of_its_versions_and_never_a_mix,
      appends_leave_a_prefix_until_posix_lets_the_size_lead,
      under_ordered_new_data_follows_its_truncation,
      directory_operations_keep_their_order_until_posix,
      a_rename_over_a_file_waits_for_the_data_until_posix,
      a_rename_between_directories_is_settled_by_either, a_range_sync_settles_its_pages_alone,
      a_failed_sync_drops_pages_that_stay_readable_for_a_while,
      damage_reaches_the_durable_bytes_of_one_clone,
      a_loss_drags_along_what_follows_it_and_the_plan_says_so,
      impossible_operations_fail_as_system_calls_do, the_nodes_of_removed_files_are_used_again,
      keeping_everything_gives_the_live_tree_and_a_state_can_carry_on,
      bytes_that_a_range_sync_returned_for_survive_any_crash,
      each_model_allows_every_state_of_the_one_before,
      content_that_refers_to_a_file_reads_like_a_plain_array)
