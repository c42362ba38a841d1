/* Simulated machines and processes: their start, their memory and clocks, and their end. */
#include <fiu-control.h>
#include <stdlib.h>

#include "base/text/units.h"
#include "fault-inject/sim/heap.h"
#include "fault-inject/sim/sanitizer.h"
#include "fault-inject/sim/scheduler.h"

#define PROCESS_MEMORY ((SANITIZED ? 2048 : 256) * MIB)
#define EPOCH_US INT64_C(1700000000000000)

const char *sim_site_name(unsigned site)
{
    static const char *const names[SITE_COUNT - FAILPOINT_COUNT] = {
        "io/open",     "io/create",    "io/read",   "io/write",     "io/sync",
        "io/truncate", "io/mkdir",     "io/rename", "io/remove",    "io/sync-dir",
        "io/lookup",   "io/mid-write", "io/done",   "system/alloc", "system/spawn",
    };
    return site < FAILPOINT_COUNT ? failpoint_names[site] : names[site - FAILPOINT_COUNT];
}

int sim_site_find(const char *name)
{
    for (unsigned site = 0; site < SITE_COUNT; site++)
        if (strcmp(sim_site_name(site), name) == 0)
            return (int)site;
    return -1;
}

void sim_enable_failpoints(void)
{
    static bool enabled;
    if (enabled)
        return;
    enabled = true;
    ASSERT(fiu_init(0) == 0);
    for (unsigned point = 0; point < FAILPOINT_COUNT; point++)
        ASSERT(fiu_enable(failpoint_names[point], 1, NULL, 0) == 0);
}

static void *allocate(struct env *env, size_t size, size_t alignment)
{
    struct sim_process *process = sim_process_of(env);
    if (scheduler_step(process, SITE_ALLOC) > 0)
        return NULL;
    return heap_alloc(process->heap, size, alignment);
}

static void release(struct env *env, void *memory)
{
    heap_free(sim_process_of(env)->heap, memory);
}

static uint64_t monotonic_ns(struct env *env)
{
    return sim_process_of(env)->sim->now_ns;
}

static int64_t wall_us(struct env *env)
{
    return EPOCH_US + (int64_t)(monotonic_ns(env) / MICROSECOND_NS);
}

/* The time keeps two processes with one schedule seed from drawing the same salt. */
static uint64_t random_number(struct env *env)
{
    struct sim *sim = sim_process_of(env)->sim;
    return hash_mix(rng_next(&sim->rng) + sim->now_ns);
}

static void destroy(struct env *env)
{
    (void)env;
}

static void at_failpoint(struct env *env, unsigned point)
{
    (void)scheduler_step(sim_process_of(env), point);
}

static const struct env_ops *simulated_ops(void)
{
    static struct env_ops ops = {
        .alloc = allocate,
        .free = release,
        .monotonic_ns = monotonic_ns,
        .wall_us = wall_us,
        .random = random_number,
        .destroy = destroy,
    };
    if (!ops.open) {
        files_install(&ops);
        scheduler_install(&ops);
    }
    return &ops;
}

struct sim_machine *sim_machine_new(struct sim *sim, enum disk_model model)
{
    struct sim_machine *machine = malloc(sizeof *machine);
    ASSERT(machine && vector_push(NULL, &sim->machines, machine));
    *machine = (struct sim_machine){.sim = sim, .disk = disk_new(), .model = model};
    return machine;
}

struct sim_process *sim_process_start(struct sim_machine *machine, const char *name,
                                      void (*run)(struct env *, void *), void *argument)
{
    struct sim *sim = machine->sim;
    struct sim_process *process = malloc(sizeof *process);
    ASSERT(process && vector_push(NULL, &sim->processes, process));
    *process = (struct sim_process){
        .env = {.ops = simulated_ops(),
                .name = "simulator",
                .preempt = scheduler_preempt,
                .failpoint = at_failpoint},
        .sim = sim,
        .machine = machine,
        .heap = sim->spare_heaps.count ? sim->spare_heaps.items[--sim->spare_heaps.count]
                                       : heap_new(PROCESS_MEMORY, false),
    };
    struct sim_thread *thread;
    ASSERT(process->heap && scheduler_spawn(process, name, &thread) == 0);
    thread->run_first = run;
    thread->argument = argument;
    thread->slow = false;
    sim_progress(sim);
    return process;
}

void process_end(struct sim_process *process, enum sim_state state)
{
    if (process->state != SIM_ALIVE)
        return;
    process->state = state;
    process->leaked_threads = scheduler_drop_threads(process) - 1;
    process->leaked_files = files_close_all(process);
    process->leaked_blocks = heap_live_blocks(process->heap);
    heap_reset(process->heap);
    ASSERT(vector_push(NULL, &process->sim->spare_heaps, process->heap));
    process->heap = NULL;
}

void sim_kill(struct sim_process *process)
{
    process_end(process, SIM_KILLED);
    scheduler_leave_if_dead(process->sim);
}

void sim_power_cut(struct sim_machine *machine, uint64_t seed, enum disk_bias bias)
{
    struct sim *sim = machine->sim;
    struct rng rng = rng_seeded(seed);
    bool writing = machine->writing > 0;
    for (size_t i = 0; i < sim->processes.count; i++)
        if (sim->processes.items[i]->machine == machine)
            process_end(sim->processes.items[i], SIM_KILLED);
    struct disk_plan plan = disk_plan_new(machine->disk, machine->model, writing);
    disk_plan_pick(&plan, &rng, bias);
    disk_crash(machine->disk, &plan);
    if (machine->on_power_cut)
        machine->on_power_cut(machine->context, &plan);
    disk_plan_free(&plan);
    scheduler_leave_if_dead(sim);
}

uint64_t sim_steps(const struct sim *sim)
{
    return sim->steps;
}

uint64_t sim_pulse(const struct sim *sim)
{
    return hash_mix(sim->resets) + sim->now_ns;
}

uint64_t sim_digest(const struct sim *sim)
{
    return hash_mix(sim->digest + sim->now_ns);
}

static void free_machine(struct sim_machine *machine)
{
    for (size_t i = 0; i < machine->paths.count; i++)
        free(machine->paths.items[i]);
    vector_free(NULL, &machine->paths);
    vector_free(NULL, &machine->files);
    disk_free(machine->disk);
    free(machine);
}

void sim_reset(struct sim *sim)
{
    for (size_t i = 0; i < sim->processes.count; i++) {
        process_end(sim->processes.items[i], SIM_KILLED);
        free(sim->processes.items[i]);
    }
    for (size_t i = 0; i < sim->machines.count; i++)
        free_machine(sim->machines.items[i]);
    sim->processes.count = sim->machines.count = 0;
    sim->now_ns = sim->steps = sim->digest = 0;
    sim->resets++;
    sim->threads_started = 0;
    sim->next_deadline_ns = ENV_FOREVER;
    sim->current = &sim->host;
    sim->stuck_by = NULL;
    sim_progress(sim);
    sim_set_schedule(sim, (struct sim_schedule){.stall_site = -1});
}

struct sim *sim_new(void)
{
    sim_enable_failpoints();
    struct sim *sim = calloc(1, sizeof *sim);
    if (sim)
        sim_reset(sim);
    return sim;
}

void sim_free(struct sim *sim)
{
    if (!sim)
        return;
    sim_reset(sim);
    for (size_t i = 0; i < SIM_MAX_THREADS && sim->threads[i]; i++) {
        fiber_unmap(&sim->threads[i]->fiber);
        free(sim->threads[i]);
    }
    for (size_t i = 0; i < sim->spare_heaps.count; i++)
        heap_destroy(sim->spare_heaps.items[i]);
    vector_free(NULL, &sim->spare_heaps);
    vector_free(NULL, &sim->processes);
    vector_free(NULL, &sim->machines);
    free(sim);
}
