/*
 * The history of a run whose clients append to lists and read them, across all its crashes.
 *
 * The oracle takes commits to be in the order of their requests and reads to be current, which only
 * 2pl at serializable promises. So here it decides only whether a transaction survived, and the
 * history checker judges what was read.
 *
 * 1. Every attempt at a transaction is one transaction of the history, and so is each check.
 * 2. Whatever was acknowledged is ok, whatever cannot have committed has failed, the rest is info.
 * 3. A transaction completes when its commit returns, or else with the run.
 * 4. The last check must show every ok transaction, and all or nothing of each other one.
 */
#ifndef FAULT_INJECT_CAMPAIGN_WORKLOADS_LISTS_LEDGER_H
#define FAULT_INJECT_CAMPAIGN_WORKLOADS_LISTS_LEDGER_H

#include "fault-inject/campaign/play/client.h"
#include "fault-inject/campaign/workloads/workload.h"

#define LEDGER_MAX_LENGTH 96

struct list {
    uint32_t length;
    uint32_t values[LEDGER_MAX_LENGTH];
};

/* Call before the write. Returns the value, which is new. A `regretted` one must be rolled back. */
uint32_t ledger_append(struct client *client, uint32_t list, bool regretted);
void ledger_read(struct client *client, uint32_t list, const struct list *seen);
/* A read that may be dirty. It must still not show what a crash had already doomed. */
void ledger_glimpse(struct client *client, uint32_t list, uint32_t value);
/* The client, which is the checker, has now read every list that is not empty. */
void ledger_read_all(struct client *client);

/* Hooks of a workload. */
void ledger_observe(struct client *client, enum client_event event);
void ledger_judge(struct run *run);
int ledger_export(const struct run *run, FILE *out, redoubt_error *error);
const char *ledger_model(const struct plan *plan);

#endif
