/*
 * The 2pc workload: three banks and a teller, each a process on a machine of its own. A bank is a
 * database behind a server. The teller is the coordinator and its clients.
 *
 * 1. All that is declared here lies in the run's memory, and outlives every process. It holds the
 *    network, and the ledger: what the banks did and what the clients were told.
 * 2. Calls about an open branch belong to one life of its bank, as if on a connection, and a repeat
 *    gets the first answer again. Calls that name a gid reach any life, and a repeat is executed.
 * 3. A branch that writes also writes a receipt, which shows in the end whether it committed.
 */
#ifndef FAULT_INJECT_CAMPAIGN_WORKLOADS_TWOPC_WORLD_H
#define FAULT_INJECT_CAMPAIGN_WORKLOADS_TWOPC_WORLD_H

#include <limits.h>

#include "base/map.h"
#include "base/text/units.h"
#include "db/coordinator/gid.h"
#include "fault-inject/campaign/play/session.h"

#define BANKS 3
#define TELLER BANKS /* its place among the nodes */
#define NODES (BANKS + 1)
#define ACCOUNTS 24 /* account N is in bank N % BANKS */

/* In virtual time. Each is long enough for the one before it. */
#define LOCK_TIMEOUT_NS (20 * MILLISECOND_NS)
#define CALL_TIMEOUT_NS (50 * MILLISECOND_NS)
#define LONGEST_DELAY_NS (150 * MILLISECOND_NS)
/* A bank rolls back an open branch that idles this long. */
#define ORPHAN_NS (250 * MILLISECOND_NS)

enum leg_state {
    LEG_NEW,
    LEG_OPEN,
    LEG_CLOSED,
};

/* A branch. */
struct leg {
    struct deal *deal;
    struct gid gid;
    uint32_t life;
    enum leg_state state;
    redoubt_txn *txn;
    bool busy;
    uint64_t used_ns;

    uint32_t written;         /* a bit for each account */
    bool summoned;            /* a call has tried to finish it */
    bool promised;            /* it voted yes, and is not summoned */
    uint64_t asked, answered; /* its latest call, by the ledger's clock */
    enum redoubt_fate fate;   /* once a call has finished it */
    bool receipt;             /* as the audit found */
};

/* A global transaction. */
struct deal {
    uint32_t name;
    struct leg *legs[BANKS];
    unsigned last_bank; /* that it joined */
    int64_t amounts[ACCOUNTS];
    enum redoubt_fate told;
    uint32_t messages; /* of the protocol */
    bool disturbed;    /* one of them was lost, late or repeated */
};

enum call_kind {
    CALL_READ,
    CALL_ADD,
    CALL_CHECKPOINT,
    CALL_LIST,
    CALL_AUDIT,
    /* The protocol's own. */
    CALL_PREPARE,
    CALL_COMMIT,
    CALL_ROLLBACK,
    CALL_COMMIT_PREPARED,
    CALL_ROLLBACK_PREPARED,
};

struct answer {
    int status;
    enum redoubt_fate fate;
    int64_t balance;
    VECTOR(struct gid) gids;
};

struct call {
    enum call_kind kind;
    struct leg *leg;
    uint32_t account, size;
    int64_t amount;

    bool repeated, started, done;
    struct answer remembered; /* by the bank, for a repeat */
    struct answer answer;     /* the first to arrive */
    uint64_t answer_ns;       /* when it does */
    _Atomic uint32_t changed;
};

struct envelope {
    struct call *call;
    uint64_t due_ns;
};

struct node {
    struct world *world;
    unsigned number;
    const char *name;
    struct stage *stage;
    struct session *session;
    struct sim_process *process; /* NULL while it is down */
    uint32_t life;
    _Atomic uint32_t stopping; /* both are futex words */
    _Atomic uint32_t changed;  /* by mail, a job, or `stopping` */

    bool furnished;   /* a bank's table exists */
    unsigned serving; /* calls that it is executing */
    VECTOR(struct envelope) mailbox;
    VECTOR(struct leg *) open_legs;
};

/* What the host asks of the teller. */
enum job {
    JOB_NONE,
    JOB_WORK,   /* the round's transactions */
    JOB_SETTLE, /* wait until nothing is in doubt */
    JOB_AUDIT,
};

struct world {
    struct run *run;
    const struct round *round;
    struct rng rng; /* of the network */
    struct node nodes[NODES];
    enum job job;
    bool lockless; /* some bank has run under a scheme other than 2pl */

    VECTOR(struct deal *) deals;
    uint64_t clock;             /* orders the starts and ends of calls */
    struct map legs;            /* by the hash of their gid */
    int64_t balances[ACCOUNTS]; /* as the audit found them */
};

/* For a fiber: ends the run. */
#define world_fail(world, ...) (run_fail((world)->run, __VA_ARGS__), run_unlock((world)->run, NULL))

/* network.c. A call gives REDOUBT_IO if no answer comes in time. */
struct call *network_new_call(struct world *world, enum call_kind kind, struct leg *leg);
int network_call(struct node *bank, struct call *call, uint64_t timeout_ns, redoubt_error *error);
struct call *network_receive(struct node *bank); /* NULL when it is to stop */
void network_answer(struct node *bank, struct call *call, const struct answer *answer);
void node_wake(struct node *node, struct env *env);
struct node *node_of(const struct session *session);
/* Ends the process, after judging the failure. */
void node_give_up(struct node *node, const char *call, int status, const redoubt_error *error);
void node_spawn(struct node *node, const char *name, void (*run)(void *), void *argument,
                struct env_thread **thread);

/* remote.c: a bank, as the coordinator sees it. The context is its node, a handle is a leg. */
extern const redoubt_participant remote_bank;

/* bank.c, teller.c: the processes. */
void bank_main(struct session *session);
void teller_main(struct session *session);

/* ledger.c */
struct leg *ledger_new_leg(struct node *bank, const char *gid);
struct leg *ledger_find_leg(const struct world *world, const char *gid); /* or NULL */
void ledger_restarted(struct node *bank, const struct answer *in_doubt);
void ledger_note_call(struct node *bank, const struct call *call);
void ledger_note_success(struct node *bank, const struct call *call);
void ledger_ended(struct node *bank, struct leg *leg, enum redoubt_fate fate);
void ledger_told(struct world *world, struct deal *deal, enum redoubt_fate fate);
void ledger_check_messages(struct world *world, const struct deal *deal);
void ledger_check_forced_writes(struct world *world, const struct deal *deal, uint64_t flushes,
                                uint64_t spills);
void ledger_balance(struct world *world);

#endif
