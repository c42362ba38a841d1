#include "fault-inject/sim/sim.h"

#include <errno.h>

#include "base/env/sync.h"
#include "base/text/units.h"
#include "tests/support/support.h"

static struct sim *sim;
static struct sim_machine *machine;

static void start(uint64_t seed)
{
    if (!sim)
        sim = sim_new();
    sim_reset(sim);
    sim_set_schedule(sim, (struct sim_schedule){seed, 2, 50, 0, -1});
    machine = sim_machine_new(sim, DISK_HOSTILE);
}

static struct sim_process *run_process(void (*run)(struct env *, void *), void *argument,
                                       sim_step_hook *hook)
{
    struct sim_process *process = sim_process_start(machine, "main", run, argument);
    process->hook = hook;
    process->hook_context = process;
    ck_assert_int_eq(sim_run(sim, ENV_FOREVER), SIM_ENDED);
    return process;
}

struct counting {
    struct env *env;
    bool locked;
    struct mutex mutex;
    int count;
};

static void count_up(void *argument)
{
    struct counting *counting = argument;
    for (int i = 0; i < 20; i++) {
        if (counting->locked)
            mutex_lock(counting->env, &counting->mutex);
        int seen = counting->count;
        env_preempt(counting->env);
        counting->count = seen + 1;
        if (counting->locked)
            mutex_unlock(counting->env, &counting->mutex);
    }
}

static void count_in_threads(struct env *env, void *argument)
{
    struct env_thread *threads[3];
    ((struct counting *)argument)->env = env;
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        OK(env_spawn(env, "counter", count_up, argument, &threads[i], &failure));
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        env_join(env, &threads[i]);
}

static int count_with(uint64_t seed, bool locked)
{
    struct counting counting = {.locked = locked};
    start(seed);
    ck_assert_uint_eq(run_process(count_in_threads, &counting, NULL)->leaked_threads, 0);
    return counting.count;
}

START_TEST(a_race_shows_and_repeats_and_a_mutex_ends_it)
{
    int racy = count_with(1, false);
    uint64_t digest = sim_digest(sim);
    ck_assert_int_lt(racy, 60);
    count_with(2, false);
    ck_assert_uint_ne(sim_digest(sim), digest);
    ck_assert_int_eq(count_with(1, false), racy);
    ck_assert_uint_eq(sim_digest(sim), digest);
    for (uint64_t seed = 0; seed < 50; seed++)
        ck_assert_int_eq(count_with(seed, true), 60);
}
END_TEST

static void lock_twice(struct env *env, void *argument)
{
    mutex_lock(env, argument);
    mutex_lock(env, argument);
}

static void spin_for_ever(struct env *env, void *argument)
{
    for (;;) {
        mutex_lock(env, argument);
        mutex_unlock(env, argument);
    }
}

START_TEST(deadlock_and_livelock_are_noticed)
{
    for (int spinning = 0; spinning < 2; spinning++) {
        struct mutex mutex = {0};
        char reason[200];
        start(1);
        sim_set_schedule(sim, (struct sim_schedule){.stall_site = -1});
        sim_process_start(machine, "main", spinning ? spin_for_ever : lock_twice, &mutex);
        ck_assert_int_eq(sim_run(sim, ENV_FOREVER), SIM_STUCK);
        sim_describe(sim, reason, sizeof reason);
        ck_assert_ptr_nonnull(strstr(reason, spinning ? "no work gets done" : "waits for ever"));
    }
}
END_TEST

static void sleep_a_minute(struct env *env, void *argument)
{
    env_sleep(env, 60 * SECOND_NS);
    *(uint64_t *)argument = env_now_ns(env);
    (void)env_alloc(env, 100);
}

START_TEST(time_is_virtual_and_leaks_are_counted)
{
    uint64_t woke_ns = 0;
    start(1);
    struct sim_process *process = sim_process_start(machine, "main", sleep_a_minute, &woke_ns);
    ck_assert_int_eq(sim_run(sim, SECOND_NS), SIM_TIMED_OUT);
    ck_assert_int_eq(sim_run(sim, ENV_FOREVER), SIM_ENDED);
    ck_assert_uint_eq(woke_ns / SECOND_NS, 60);
    ck_assert_int_eq(process->state, SIM_EXITED);
    ck_assert_uint_eq(process->leaked_blocks, 1);
}
END_TEST

static struct env_file *open_file(struct env *env)
{
    struct env_file *file;
    OK(env_open(env, "file", ENV_CREATE, &file, &failure));
    OK(env_sync_dir(env, ".", &failure));
    return file;
}

static void write_old_then_new(struct env *env, void *argument)
{
    struct env_file *file = open_file(env);
    OK(env_write(file, "old", 4, 0, ENV_DSYNC, &failure));
    OK(env_write(file, "new", 4, 0, ENV_UNSYNCED, &failure));
    if (argument)
        FAILS(env_sync(file, &failure), REDOUBT_IO, "cannot sync");
    sim_kill((struct sim_process *)env);
    ck_abort_msg("a killed process went on");
}

static void read_file(struct env *env, void *argument)
{
    OK(env_read(open_file(env), argument, 4, 0, NULL, &failure));
}

static void settle_file(struct env *env, void *argument)
{
    (void)argument;
    OK(env_settle(open_file(env), &failure));
}

static const char *contents(void)
{
    static char text[4];
    run_process(read_file, text, NULL);
    return text;
}

START_TEST(a_kill_keeps_unsynced_writes_for_a_later_power_cut)
{
    start(1);
    ck_assert_int_eq(run_process(write_old_then_new, NULL, NULL)->state, SIM_KILLED);
    ck_assert_str_eq(contents(), "new");
    sim_power_cut(machine, 1, DISK_ALL_LOST);
    ck_assert_str_eq(contents(), "old");
}
END_TEST

static int syncs;

static int fail_second_sync(void *context, unsigned site)
{
    (void)context;
    return site == SITE_SYNC && ++syncs == 2 ? EIO : 0;
}

START_TEST(a_failed_sync_leaves_pages_readable_that_a_later_sync_does_not_save)
{
    int dropped = 0;
    for (uint64_t seed = 0; seed < 20; seed++) {
        start(seed);
        syncs = 0;
        run_process(write_old_then_new, &syncs, fail_second_sync);
        ck_assert_str_eq(contents(), "new");
        run_process(settle_file, NULL, NULL);
        dropped += strcmp(contents(), "old") == 0;
    }
    ck_assert_int_gt(dropped, 5);
}
END_TEST

static void lock_and_stay(struct env *env, void *argument)
{
    *(int *)argument = env_lock(open_file(env), true, 0, NULL);
    env_sleep(env, 60 * SECOND_NS);
}

static int try_lock(struct sim_machine *where, struct sim_process **process)
{
    static int status;
    *process = sim_process_start(where, "main", lock_and_stay, &status);
    ck_assert_int_eq(sim_run(sim, SECOND_NS), SIM_TIMED_OUT);
    return status;
}

START_TEST(machines_crash_on_their_own_and_locks_die_with_their_process)
{
    struct sim_process *first, *second, *third, *remote;
    start(1);
    ck_assert_int_eq(try_lock(machine, &first), REDOUBT_OK);
    ck_assert_int_eq(try_lock(machine, &second), REDOUBT_BUSY);
    ck_assert_int_eq(try_lock(sim_machine_new(sim, DISK_POSIX), &remote), REDOUBT_OK);
    sim_kill(first);
    ck_assert_int_eq(try_lock(machine, &third), REDOUBT_OK);
    ck_assert_int_eq(second->state, SIM_ALIVE);
    sim_power_cut(machine, 1, DISK_ANY_BIAS);
    ck_assert(second->state == SIM_KILLED && third->state == SIM_KILLED);
    ck_assert_int_eq(remote->state, SIM_ALIVE);
}
END_TEST

TESTS("sim", a_race_shows_and_repeats_and_a_mutex_ends_it, deadlock_and_livelock_are_noticed,
      time_is_virtual_and_leaks_are_counted, a_kill_keeps_unsynced_writes_for_a_later_power_cut,
      a_failed_sync_leaves_pages_readable_that_a_later_sync_does_not_save,
      machines_crash_on_their_own_and_locks_die_with_their_process)
