/* What the files of the simulator share. */
#ifndef FAULT_INJECT_SIM_SCHEDULER_H
#define FAULT_INJECT_SIM_SCHEDULER_H

#include "fault-inject/sim/fiber.h"
#include "fault-inject/sim/sim.h"

#define SIM_MAX_THREADS 128

enum thread_state {
    THREAD_RUNNABLE,
    THREAD_WAITING,
    THREAD_FINISHED, /* and not joined yet */
};

struct sim_thread {
    struct fiber fiber;
    struct sim_process *process;
    enum thread_state state;
    const void *word; /* what it waits on */
    uint64_t deadline_ns;
    unsigned number, last_site;
    struct sim_write io; /* see sim_step_io() */
    bool slow;
    char name[24];
    void (*run)(void *);
    void (*run_first)(struct env *, void *); /* instead, for the first thread of a process */
    void *argument;
};

struct sim {
    struct rng rng;
    struct sim_schedule schedule;
    uint64_t now_ns, steps, digest, resets;
    uint64_t next_deadline_ns;           /* no thread's is earlier */
    uint64_t until_preempt, until_stall; /* in points where a switch is possible */
    uint64_t idle_points, progress_ns;   /* since and at the last progress */

    struct sim_thread host, *current;
    struct sim_thread *threads[SIM_MAX_THREADS]; /* after `thread_count` come spare ones, or NULL */
    size_t thread_count;
    unsigned threads_started;
    enum sim_stop stop;
    const char *stuck_by;

    VECTOR(struct sim_machine *) machines;
    VECTOR(struct sim_process *) processes;
    VECTOR(struct heap *) spare_heaps;
};

static inline struct sim_process *sim_process_of(struct env *env)
{
    return (struct sim_process *)env;
}

/* scheduler.c */
int scheduler_spawn(struct sim_process *process, const char *name, struct sim_thread **spawned);
void scheduler_install(struct env_ops *ops);
void scheduler_preempt(struct env *env);
int scheduler_step(struct sim_process *process, unsigned site); /* returns what the hook did */
void scheduler_sleep(struct sim *sim, uint64_t duration_ns);
size_t scheduler_drop_threads(struct sim_process *process);
void scheduler_leave_if_dead(struct sim *sim);

/* process.c */
void process_end(struct sim_process *process, enum sim_state state);

/* files.c */
void files_install(struct env_ops *ops);
size_t files_close_all(struct sim_process *process);

#endif
