/* Threads as fibers: who runs next, futex waits, virtual time, and noticing that nothing moves. */
#include "fault-inject/sim/scheduler.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/text/units.h"

#define POINT_NS 100 /* what passes at each point where a switch is possible */
#define LIVELOCK_POINTS 3000000
#define LIVELOCK_NS (120 * SECOND_NS)

/* As rng_below(), without the division. */
static uint64_t draw(struct sim *sim, uint32_t bound)
{
    return (rng_next(&sim->rng) >> 32) * bound >> 32;
}

static uint64_t countdown(struct sim *sim, uint32_t rate)
{
    return rate ? 1 + draw(sim, 2 * rate - 1) : UINT64_MAX;
}

void sim_set_schedule(struct sim *sim, struct sim_schedule schedule)
{
    sim->schedule = schedule;
    sim->rng = rng_seeded(schedule.seed);
    sim->until_preempt = countdown(sim, schedule.preempt_rate);
    sim->until_stall = countdown(sim, schedule.stall_rate);
}

static void wake_due(struct sim *sim)
{
    sim->next_deadline_ns = ENV_FOREVER;
    for (size_t i = 0; i < sim->thread_count; i++) {
        struct sim_thread *thread = sim->threads[i];
        if (thread->state != THREAD_WAITING)
            continue;
        if (thread->deadline_ns <= sim->now_ns)
            thread->state = THREAD_RUNNABLE;
        else
            sim->next_deadline_ns = MIN(sim->next_deadline_ns, thread->deadline_ns);
    }
}

static struct sim_thread *stop_for(struct sim *sim, enum sim_stop stop, const char *stuck_by)
{
    sim->stop = stop;
    sim->stuck_by = stuck_by;
    return &sim->host;
}

static struct sim_thread *pick(struct sim *sim)
{
    for (;;) {
        if (sim->idle_points > LIVELOCK_POINTS || sim->now_ns - sim->progress_ns > LIVELOCK_NS)
            return stop_for(sim, SIM_STUCK, "threads go on, but no work gets done");
        if (sim->now_ns >= sim->host.deadline_ns)
            return stop_for(sim, SIM_TIMED_OUT, NULL);
        if (sim->now_ns >= sim->next_deadline_ns)
            wake_due(sim);
        struct sim_thread *runnable[SIM_MAX_THREADS];
        uint32_t count = 0;
        for (size_t i = 0; i < sim->thread_count; i++) {
            runnable[count] = sim->threads[i];
            count += sim->threads[i]->state == THREAD_RUNNABLE;
        }
        if (count)
            return runnable[count == 1 ? 0 : draw(sim, count)];
        uint64_t next_ns = MIN(sim->next_deadline_ns, sim->host.deadline_ns);
        if (next_ns == ENV_FOREVER)
            return stop_for(sim, SIM_STUCK, "every thread waits for ever");
        sim->now_ns = next_ns;
    }
}

static void switch_to(struct sim *sim, struct sim_thread *next, bool last)
{
    struct sim_thread *current = sim->current;
    if (next == current)
        return;
    sim->digest = sim->digest * 0x9e3779b97f4a7c15u + next->number;
    sim->current = next;
    fiber_switch(&current->fiber, &next->fiber, last);
}

static void block(struct sim *sim, const void *word, uint64_t timeout_ns)
{
    struct sim_thread *thread = sim->current;
    ASSERT(thread != &sim->host);
    thread->state = THREAD_WAITING;
    thread->word = word;
    if (__builtin_add_overflow(sim->now_ns, timeout_ns, &thread->deadline_ns))
        thread->deadline_ns = ENV_FOREVER;
    sim->next_deadline_ns = MIN(sim->next_deadline_ns, thread->deadline_ns);
    sim->idle_points++;
    switch_to(sim, pick(sim), false);
}

void scheduler_sleep(struct sim *sim, uint64_t duration_ns)
{
    block(sim, NULL, duration_ns);
}

/* From 16 microseconds to 4 milliseconds. */
static void stall(struct sim *sim)
{
    scheduler_sleep(sim, 16 * MICROSECOND_NS << draw(sim, 9));
}

static void maybe_switch(struct sim *sim)
{
    sim->now_ns += POINT_NS;
    if (--sim->until_stall == 0) {
        sim->until_stall = countdown(sim, sim->schedule.stall_rate);
        stall(sim);
    } else if (--sim->until_preempt == 0 || ++sim->idle_points % 4096 == 0) {
        sim->until_preempt = countdown(sim, sim->schedule.preempt_rate);
        switch_to(sim, pick(sim), false);
    }
}

void scheduler_preempt(struct env *env)
{
    maybe_switch(sim_process_of(env)->sim);
}

int scheduler_step(struct sim_process *process, unsigned site)
{
    struct sim *sim = process->sim;
    if (site != SITE_ALLOC) {
        sim->current->last_site = site;
        if (((int)site == sim->schedule.stall_site || sim->current->slow) && draw(sim, 2))
            stall(sim);
        else
            maybe_switch(sim);
        sim->steps++;
    }
    sim->digest = sim->digest * 0x9e3779b97f4a7c15u + site;
    return process->hook ? process->hook(process->hook_context, site) : 0;
}

static void wake(struct env *env, _Atomic uint32_t *word, int count)
{
    struct sim *sim = sim_process_of(env)->sim;
    /* A futex promises no order. */
    size_t at = count == 1 ? draw(sim, (uint32_t)sim->thread_count) : 0;
    for (size_t i = 0; i < sim->thread_count && count > 0; i++) {
        struct sim_thread *thread = sim->threads[at];
        if (thread->state == THREAD_WAITING && thread->word == word) {
            thread->state = THREAD_RUNNABLE;
            count--;
        }
        at = at + 1 == sim->thread_count ? 0 : at + 1;
    }
}

static void futex_wait(struct env *env, _Atomic uint32_t *word, uint32_t expected,
                       uint64_t timeout_ns)
{
    struct sim *sim = sim_process_of(env)->sim;
    /* Another thread may get in between the caller's look at the word and the sleep. */
    maybe_switch(sim);
    bool spurious = sim->schedule.preempt_rate && timeout_ns == ENV_FOREVER && draw(sim, 64) == 0;
    if (atomic_load(word) == expected && !spurious)
        block(sim, word, timeout_ns);
}

static void yield(struct env *env)
{
    scheduler_sleep(sim_process_of(env)->sim, MICROSECOND_NS);
}

static void thread_main(struct fiber *fiber)
{
    struct sim_thread *thread = (struct sim_thread *)fiber;
    struct sim_process *process = thread->process;
    if (thread->run_first) {
        thread->run_first(&process->env, thread->argument);
        process_end(process, SIM_EXITED);
        scheduler_leave_if_dead(process->sim);
    }
    thread->run(thread->argument);
    thread->state = THREAD_FINISHED;
    wake(&process->env, (_Atomic uint32_t *)thread, SIM_MAX_THREADS);
    switch_to(process->sim, pick(process->sim), true);
}

int scheduler_spawn(struct sim_process *process, const char *name, struct sim_thread **spawned)
{
    struct sim *sim = process->sim;
    if (sim->thread_count == SIM_MAX_THREADS)
        return -EAGAIN;
    struct sim_thread *thread = sim->threads[sim->thread_count];
    if (!thread) {
        thread = calloc(1, sizeof *thread);
        if (!thread || !fiber_map(&thread->fiber)) {
            free(thread);
            return -ENOMEM;
        }
    }
    sim->threads[sim->thread_count++] = thread;
    thread->process = process;
    thread->state = THREAD_RUNNABLE;
    thread->number = ++sim->threads_started;
    thread->last_site = SITE_SPAWN;
    thread->slow = sim->schedule.slow_rate && draw(sim, sim->schedule.slow_rate) == 0;
    thread->run_first = NULL;
    *(char *)mempcpy(thread->name, name, strnlen(name, sizeof thread->name - 1)) = '\0';
    fiber_prepare(&thread->fiber, thread_main);
    *spawned = thread;
    return 0;
}

static int spawn(struct env *env, const char *name, void (*run)(void *), void *argument,
                 struct env_thread **spawned)
{
    if (scheduler_step(sim_process_of(env), SITE_SPAWN) > 0)
        return -ENOMEM;
    struct sim_thread *thread;
    int result = scheduler_spawn(sim_process_of(env), name, &thread);
    if (result < 0)
        return result;
    thread->run = run;
    thread->argument = argument;
    *spawned = (struct env_thread *)thread;
    return 0;
}

/* Keeps the order of the others, so that scheduling does not depend on which stacks were spare. */
static void retire(struct sim *sim, size_t at)
{
    struct sim_thread *thread = sim->threads[at];
    sim->thread_count--;
    memmove(sim->threads + at, sim->threads + at + 1, (sim->thread_count - at) * sizeof thread);
    sim->threads[sim->thread_count] = thread;
}

static void join(struct env *env, struct env_thread *joined)
{
    struct sim *sim = sim_process_of(env)->sim;
    const struct sim_thread *thread = (struct sim_thread *)joined;
    while (thread->state != THREAD_FINISHED)
        block(sim, thread, ENV_FOREVER);
    size_t at = 0;
    while (at < sim->thread_count && sim->threads[at] != thread)
        at++;
    ASSERT(at < sim->thread_count);
    retire(sim, at);
}

size_t scheduler_drop_threads(struct sim_process *process)
{
    struct sim *sim = process->sim;
    size_t before = sim->thread_count;
    for (size_t i = before; i-- > 0;)
        if (sim->threads[i]->process == process)
            retire(sim, i);
    return before - sim->thread_count;
}

void scheduler_leave_if_dead(struct sim *sim)
{
    if (sim->current != &sim->host)
        switch_to(sim, stop_for(sim, SIM_ENDED, NULL), sim->current->process->state != SIM_ALIVE);
}

void sim_pause(struct sim *sim)
{
    scheduler_leave_if_dead(sim);
}

enum sim_stop sim_run(struct sim *sim, uint64_t timeout_ns)
{
    ASSERT(sim->current == &sim->host);
    if (__builtin_add_overflow(sim->now_ns, timeout_ns, &sim->host.deadline_ns))
        sim->host.deadline_ns = ENV_FOREVER;
    switch_to(sim, pick(sim), false);
    return sim->stop;
}

void sim_progress(struct sim *sim)
{
    sim->idle_points = 0;
    sim->progress_ns = sim->now_ns;
}

void sim_describe(const struct sim *sim, char *text, size_t size)
{
    size_t used = (size_t)snprintf(text, size, "%s", sim->stuck_by ? sim->stuck_by : "not stuck");
    for (size_t i = 0; i < sim->thread_count && used < size; i++) {
        const struct sim_thread *thread = sim->threads[i];
        if (thread->state != THREAD_FINISHED && thread->last_site != SITE_SPAWN)
            used += (size_t)snprintf(text + used, size - used, "; %s after %s", thread->name,
                                     sim_site_name(thread->last_site));
    }
}

void scheduler_install(struct env_ops *ops)
{
    ops->spawn = spawn;
    ops->join = join;
    ops->wait = futex_wait;
    ops->wake = wake;
    ops->yield = yield;
}
