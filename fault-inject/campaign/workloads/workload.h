/* A workload says what clients do. It may also add checks, or take over how a plan is executed. */
#ifndef FAULT_INJECT_CAMPAIGN_WORKLOADS_WORKLOAD_H
#define FAULT_INJECT_CAMPAIGN_WORKLOADS_WORKLOAD_H

#include "fault-inject/campaign/plan/draw.h"

struct client;
struct run;

enum client_event {
    CLIENT_BEGINNING,
    CLIENT_BEGAN,
    CLIENT_COMMITTED, /* the call has returned, durable or not */
};

struct workload {
    const char *name;
    uint32_t share; /* its weight in a campaign that names no workload */

    /* Appends operations to a transaction whose end is already drawn. */
    void (*draw_txn)(struct draw *draw, struct plan_txn *txn);

    /* The rest is optional. */

    /* Lays out the rounds instead of the usual way, or changes the finished plan. */
    void (*draw_rounds)(struct draw *draw);
    void (*adjust)(struct draw *draw);

    /* Runs in the transaction that has just read the whole database. Returns a status. */
    int (*check)(struct client *client);

    /* Runs the plan instead of stage_execute(). Such a workload runs only in the simulator. */
    void (*execute)(struct run *run);

    /* Judges a run that has ended without a violation. */
    void (*finish)(struct run *run);

    /* For a workload whose tables the oracle does not know. Called with the lock. */
    void (*observe)(struct client *client, enum client_event event);

    /* Both or neither: a run's history for Elle, and the model that it must satisfy. */
    int (*export_history)(const struct run *run, FILE *out, redoubt_error *error);
    const char *(*history_model)(const struct plan *plan);
};

/* In the same order, and NULL-terminated. */
extern const struct workload *const workloads[];
extern const char *const workload_names[];

#endif
