#include "bench/driver/latency.h"

#define STEPS (1u << LATENCY_STEP_BITS)

void latency_record(struct latency *latency, uint64_t duration_ns)
{
    unsigned shift = 63 - LATENCY_STEP_BITS - (unsigned)__builtin_clzll(duration_ns | STEPS);
    latency->counts[(uint64_t)shift * STEPS + (duration_ns >> shift)]++;
}

void latency_merge(struct latency *into, const struct latency *from)
{
    for (unsigned i = 0; i < LATENCY_BUCKETS; i++)
        into->counts[i] += from->counts[i];
}

uint64_t latency_quantile_ns(const struct latency *latency, double share)
{
    uint64_t total = 0, seen = latency->counts[0];
    unsigned bucket = 0;
    for (unsigned i = 0; i < LATENCY_BUCKETS; i++)
        total += latency->counts[i];
    while ((double)seen < share * (double)total)
        seen += latency->counts[++bucket];
    unsigned shift = bucket < STEPS ? 0 : bucket / STEPS - 1;
    return ((uint64_t)(bucket - shift * STEPS) << shift) + (UINT64_C(1) << shift) / 2;
}
