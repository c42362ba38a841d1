/*
 * The simulator: machines with a modelled disk, processes with an `env`, and their threads as
 * fibers under one seeded scheduler in virtual time.
 *
 * 1. What happens depends only on the seeds and on what the host and the hooks do.
 * 2. The host is the code outside all processes. It starts them and lets them go with sim_run().
 * 3. A step is a failpoint, a stage of a file operation, an allocation or a thread's start. At
 * each, the process's hook may fail the call or crash anything, and the scheduler may switch
 * fibers. It may also switch at every mutex, latch and wait.
 * 4. A dead process loses its fibers, memory, handles and file locks at once; no code unwinds.
 * 5. Futex words work across processes and machines, so calls between them can be built on memory
 *    of the host.
 */
#ifndef FAULT_INJECT_SIM_SIM_H
#define FAULT_INJECT_SIM_SIM_H

#include "base/failpoint.h"
#include "base/vector.h"
#include "fault-inject/disk/disk.h"

/* The places of steps: the failpoints, then these. */
enum sim_site {
    SITE_OPEN = FAILPOINT_COUNT,
    SITE_CREATE,
    SITE_READ,
    SITE_WRITE,
    SITE_SYNC,
    SITE_TRUNCATE,
    SITE_MKDIR,
    SITE_RENAME,
    SITE_REMOVE,
    SITE_SYNC_DIR,
    SITE_LOOKUP, /* size, kind, list, lock, advice */
    SITE_MID_WRITE,
    SITE_DONE, /* a change to the disk is made, but its caller does not know yet */
    SITE_ALLOC,
    SITE_SPAWN,
    SITE_COUNT
};

const char *sim_site_name(unsigned site);
int sim_site_find(const char *name); /* -1 if unknown */

/* Has libfiu enable every failpoint, for the whole (real) process. */
void sim_enable_failpoints(void);

struct sim;
struct sim_process;

/* Returns 0, an errno to fail the call with, or SIM_SHORT for a short read or write. */
#define SIM_SHORT (-1)
typedef int sim_step_hook(void *context, unsigned site);

/* A write that reached the disk model. Its `tag` there is the step at which it was issued. */
struct sim_write {
    disk_node node;
    uint64_t offset, size;
};

struct sim_machine {
    struct sim *sim;
    struct disk *disk;
    enum disk_model model;

    /* Both optional. A write is announced just before it is made. */
    void (*on_write)(void *context, const struct sim_write *write);
    void (*on_power_cut)(void *context, const struct disk_plan *plan);
    void *context;

    VECTOR(struct sim_file *) files;
    VECTOR(char *) paths; /* the latest of each node */
    unsigned writing;     /* writes that have not returned */
};

enum sim_state {
    SIM_ALIVE,
    SIM_EXITED, /* its first thread returned */
    SIM_KILLED, /* also by a power cut */
};

struct sim_process {
    struct env env;
    struct sim *sim;
    struct sim_machine *machine;
    enum sim_state state;
    sim_step_hook *hook; /* optional */
    void *hook_context;
    struct heap *heap;
    size_t leaked_blocks, leaked_files, leaked_threads; /* what it still had when it ended */
};

/* How wild the scheduler is. Each rate is one in so many; 0 is never. */
struct sim_schedule {
    uint64_t seed;
    uint32_t preempt_rate; /* switch fibers at a lock or a step */
    uint32_t stall_rate;   /* hold a fiber up there while others run far ahead */
    uint32_t slow_rate;    /* a new thread is one that often stalls */
    int stall_site;        /* a site where fibers stall half the time, or -1 */
};

enum sim_stop {
    SIM_ENDED,     /* a process ended, or sim_pause() was called */
    SIM_TIMED_OUT, /* in virtual time */
    SIM_STUCK,     /* deadlock or livelock: see sim_describe() */
};

/* NULL when memory runs out. A simulator is made once and reset for each run. */
struct sim *sim_new(void);
void sim_reset(struct sim *sim);
void sim_free(struct sim *sim);

/* Takes effect at once, and reseeds the scheduler. */
void sim_set_schedule(struct sim *sim, struct sim_schedule schedule);

/* Both live until sim_reset(). A machine starts with an empty disk, a process with one thread. */
struct sim_machine *sim_machine_new(struct sim *sim, enum disk_model model);
struct sim_process *sim_process_start(struct sim_machine *machine, const char *name,
                                      void (*run)(struct env *, void *), void *argument);

/* For the host: runs fibers until one of the reasons in `enum sim_stop` arises. */
enum sim_stop sim_run(struct sim *sim, uint64_t timeout_ns);

/* For a fiber: hands over to the host now. The fiber goes on at some later sim_run(). */
void sim_pause(struct sim *sim);

/* Says that useful work was done. A long time without any is a livelock. */
void sim_progress(struct sim *sim);

/* For anyone. A fiber that kills its own process does not return. `seed` picks what survives. */
void sim_kill(struct sim_process *process);
void sim_power_cut(struct sim_machine *machine, uint64_t seed, enum disk_bias bias);

/* For a hook at a read, write or sync: the file, and this thread's latest write to it, if any. */
struct sim_write sim_step_io(const struct sim *sim);

uint64_t sim_steps(const struct sim *sim);
uint64_t sim_pulse(const struct sim *sim);  /* changes whenever the scheduler gets control */
uint64_t sim_digest(const struct sim *sim); /* of every step and switch so far */
const char *sim_path(const struct sim_machine *machine, disk_node node);

/* Why it is stuck, and where each thread last was. */
void sim_describe(const struct sim *sim, char *text, size_t size);

#endif
