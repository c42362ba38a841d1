/* A histogram of durations, in fixed memory. A bucket is at most 1/32 wider than its start. */
#ifndef BENCH_DRIVER_LATENCY_H
#define BENCH_DRIVER_LATENCY_H

#include <stdint.h>

#define LATENCY_STEP_BITS 5
#define LATENCY_BUCKETS ((65 - LATENCY_STEP_BITS) << LATENCY_STEP_BITS)

struct latency {
    uint64_t counts[LATENCY_BUCKETS];
};

void latency_record(struct latency *latency, uint64_t duration_ns);
void latency_merge(struct latency *into, const struct latency *from);

/* The middle of the bucket that holds that share of the durations, such as 0.99. */
uint64_t latency_quantile_ns(const struct latency *latency, double share);

#endif
