/* Makes list-append histories by running random transactions on a toy multi-version store. */
#ifndef BENCH_HISTORY_GENERATOR_H
#define BENCH_HISTORY_GENERATOR_H

#include "verify/history/append/history.h"

#define GENERATOR_MAX_OPS 16

enum generator_level {
    GENERATE_SERIAL,    /* a transaction happens at one instant: strictly serializable */
    GENERATE_SNAPSHOT,  /* it reads as of its start, and the first committer wins */
    GENERATE_COMMITTED, /* it reads as of its start, and nothing stops a lost update */
};

struct generator_options {
    enum generator_level level;
    uint64_t seed, txns;
    uint64_t processes;
    uint64_t keys;    /* in use at one time */
    uint64_t appends; /* to a key, before a fresh one replaces it */
    uint64_t ops;     /* a transaction has 1 to this many, half of them reads */
};

/* One transaction in 50 fails, and one in 50 has an unknown outcome. NULL when memory runs out. */
struct history *generate_history(const struct generator_options *options);

#endif
