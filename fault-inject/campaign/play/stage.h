/*
 * A stage is one database in one place, on which rounds are played: a directory of a simulated
 * machine, or a real one in kill mode.
 */
#ifndef FAULT_INJECT_CAMPAIGN_RUN_STAGE_H
#define FAULT_INJECT_CAMPAIGN_RUN_STAGE_H

#include "fault-inject/campaign/run/run.h"

struct session;

/* A write that damage may aim at. */
struct past_write {
    struct sim_write write;
    const void *before; /* the bytes that it replaced, if the plan loses a write */
};

/* The start of a flush of the log. */
struct flush_mark {
    size_t write;    /* an index into `writes` */
    uint64_t moment; /* by the oracle's clock */
};

struct stage {
    struct run *run;
    struct sim_machine *machine; /* NULL in kill mode */
    const char *path;
    struct oracle *oracle;
    uint64_t typical_ns; /* in kill mode: about how long a session takes here */

    bool created; /* an open has succeeded */
    bool powered; /* a process has run since the last power cut */
    bool damaged; /* so the engine may report corruption */
    bool suspect; /* a data page may be stale: no read counts before a structure check has passed */
    bool refused; /* it did report corruption, and no more rounds are played */

    VECTOR(uint32_t) remembered; /* an operator decided these, and nobody asked to forget them */

    struct sim_write scar; /* the latest write that a power cut tore; of size 0 if none */
    bool at_scar;          /* the crash under way was aimed at it */

    /* A flipped bit that is to heal, and how many writes came before it. */
    struct {
        bool due;
        disk_node node;
        uint64_t bit;
        size_t writes;
    } flip;

    bool keeps_before;
    VECTOR(struct past_write) writes;
    struct flush_mark flush, last_flush; /* the one under way, and the last that ended */
};

/* On a new machine. */
struct stage *stage_new(struct run *run, struct oracle *oracle, const char *path);

/* Starts a process for the session, and after it has ended does the bookkeeping. For the host. */
struct sim_process *stage_start(struct session *session);
void stage_finish(struct session *session, const struct sim_process *process);

/* Lets the simulator run until the process has ended. False after a violation; a hang is one. */
bool stage_await(struct run *run, const struct sim_process *process);

/* Damage, then a session from start to finish. False if no further round can be played. */
bool stage_play(struct stage *stage, const struct round *round);

/* A round without faults that decides what is in doubt, checks everything and closes. */
struct round stage_last_round(void);

/* All the rounds of the plan, then the last. The second does it on real files. */
void stage_execute(struct run *run);
void kill_execute(struct run *run);

/* A session in a real process; if `timed`, killed at some moment. False after a violation. */
bool kill_play(struct session *session, bool timed);

/* damage.c */
void damage_note_write(void *context, const struct sim_write *write);
void damage_inflict(struct stage *stage, const struct fault *fault);
void damage_heal(struct stage *stage); /* with the power off */

#endif
