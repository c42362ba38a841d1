/*
 * A session is the life of one process in one round: it opens the database, checks it, runs the
 * clients, and closes or crashes. The same code runs on fibers and, in kill mode, on threads.
 */
#ifndef FAULT_INJECT_CAMPAIGN_RUN_SESSION_H
#define FAULT_INJECT_CAMPAIGN_RUN_SESSION_H

#include "fault-inject/campaign/play/stage.h"
#include "restart/config.h"

struct trigger {
    const struct fault *fault;
    bool armed, struck;
    uint32_t seen;
    unsigned site; /* where it first struck */
};

/* A transaction that stays open or prepared until others are stuck behind it. */
struct lingerer {
    const struct plan_txn *plan;
    struct oracle_txn *model;
    redoubt_txn *txn; /* NULL if prepared */
};

struct ticket {
    uint64_t lsn;
    uint32_t txn;
};

struct session {
    struct run *run;
    struct stage *stage;
    const struct round *round;
    struct oracle *oracle;
    struct env *env;
    redoubt_db *db;

    void (*main)(struct session *);                 /* session_main(), unless replaced */
    void (*die)(struct session *, enum fault_kind); /* called with the lock; does not return */

    struct trigger triggers[PLAN_MAX_FAULTS];
    size_t trigger_count;
    unsigned excused; /* a bit for each status that an injected error may cause */
    bool shielded;    /* we are starting threads of our own */
    bool opened, closing, redoing, undoing, crashed, returned;

    VECTOR(struct lingerer) lingerers;
    VECTOR(struct ticket) tickets; /* not acknowledged yet; kept only for the story */
    uint64_t latest_ticket;
    uint64_t progress; /* transactions that ended */
    uint32_t clients_running;
    _Atomic uint32_t changed; /* a futex word: a client ended or left a lingerer */
    uint64_t restart_stats[4];
};

/* Sets the scheduler as the round says. For the host. */
void round_schedule(struct run *run, const struct round *round);

struct session *session_new(struct stage *stage, const struct round *round);
void session_main(struct session *session);

/* The parts of session_main(). If opening fails with an excuse, `db` stays NULL. */
struct engine_config session_config(const struct session *session);
void session_open(struct session *session);
void session_work(struct session *session);
void session_end(struct session *session);

/* For the host, once the process is gone. */
void session_ended(struct session *session);

/* Judges a status that is not an answer: only an injected fault excuses it. Takes the lock. */
void session_judge_error(struct session *session, uint32_t txn, const char *call, int status,
                         const redoubt_error *error);

/* Whether a commit that returns is durable, as far as the oracle is to believe. */
static inline bool session_promises(const struct session *session)
{
    return !session->round->knobs[ROUND_RELAXED];
}

/* restarted.c */
redoubt_bytes session_gid(char gid[16], uint32_t name);
bool session_adopt_in_doubt(struct session *session); /* false after an excused error */
void session_observe(void *context, enum restart_pass pass, const struct record *record);

/* faults.c. All but session_step() need the lock. */
int session_step(void *context, unsigned site); /* a sim_step_hook */
void session_arm(struct session *session, uint32_t after);
void session_note_crash(struct session *session, enum fault_kind kind, unsigned site);
void session_crash(struct session *session, enum fault_kind kind, unsigned site);

#endif
