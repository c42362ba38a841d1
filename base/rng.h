/* Seeded random numbers (SplitMix64): one seed, one sequence, on every machine. */
#ifndef BASE_RNG_H
#define BASE_RNG_H

#include <stdbool.h>

#include "base/hash.h"

struct rng {
    uint64_t state;
};

static inline struct rng rng_seeded(uint64_t seed)
{
    return (struct rng){hash_mix(seed)};
}

static inline uint64_t rng_next(struct rng *rng)
{
    return hash_mix(rng->state += 0x9e3779b97f4a7c15u);
}

/* In [0, bound), for a bound above 0. */
static inline uint64_t rng_below(struct rng *rng, uint64_t bound)
{
    return rng_next(rng) % bound;
}

/* In [low, high]. */
static inline uint64_t rng_between(struct rng *rng, uint64_t low, uint64_t high)
{
    return low + rng_below(rng, high - low + 1);
}

static inline bool rng_one_in(struct rng *rng, uint64_t chances)
{
    return rng_below(rng, chances) == 0;
}

static inline void rng_fill(struct rng *rng, void *data, size_t size)
{
    uint8_t *to = data;
    uint64_t word = 0;
    for (size_t i = 0; i < size; i++, word >>= 8) {
        if (i % 8 == 0)
            word = rng_next(rng);
        to[i] = (uint8_t)word;
    }
}

#endif
