/* The whole table: loading it, reading it into the cache, and checking it after a run. */
#ifndef BENCH_DRIVER_TABLE_H
#define BENCH_DRIVER_TABLE_H

#include "bench/driver/workload.h"

void table_load(struct store *store, const struct workload *workload);
void table_warm(struct store *store, const struct workload *workload);

/*
 * Writer i + 1 was told of commits[i] commits. Ends the process unless:
 *
 * 1. the table holds exactly the loaded keys, each with an undamaged value;
 * 2. a key that no commit wrote has the value of the load;
 * 3. any other key has the last value that one of its writers committed to it;
 * 4. under WORKLOAD_UPDATE, each key was counted up once for each commit that wrote it.
 */
void table_verify(struct store *store, const struct workload *workload, const uint64_t *commits,
                  size_t writers);

#endif
