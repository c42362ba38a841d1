/*
 * Threads that run a workload without pause. Only acknowledged commits count, and a transaction's
 * latency runs from its first attempt to its acknowledgement.
 */
#ifndef BENCH_DRIVER_CLIENTS_H
#define BENCH_DRIVER_CLIENTS_H

#include "bench/driver/latency.h"
#include "bench/driver/workload.h"

struct clients_config {
    uint64_t threads;
    uint64_t duration_ns;
    uint64_t transactions; /* for each thread; if not 0, in place of the duration */
    uint64_t window;       /* commits that each thread keeps in flight; 0: it waits for each */
};

struct clients_result {
    uint64_t elapsed_ns;
    uint64_t commits[MAX_THREADS];
    uint64_t total_commits, conflicts;
    struct latency latency;
};

void clients_run(struct store *store, const struct workload *workload,
                 const struct clients_config *config, struct clients_result *result);

#endif
