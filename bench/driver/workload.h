/*
 * The transactions, the same for every engine.
 *
 * 1. The keys are 0 to keys - 1, and the load has written them all.
 * 2. The keys of a transaction follow from its writer and sequence number alone, so the check after
 *    a run can work them out again, and the run keeps no record that would cost time or memory.
 * 3. A value is: key (8), stamp (16), and bytes that follow from those, so that it does not
 *    compress and any damage shows.
 */
#ifndef BENCH_DRIVER_WORKLOAD_H
#define BENCH_DRIVER_WORKLOAD_H

#include "bench/stores/store.h"

#define TXN_KEYS 4
#define UPDATED_KEYS 2
#define SCAN_PAIRS 100

enum workload_kind {
    WORKLOAD_WRITE,  /* overwrites TXN_KEYS keys */
    WORKLOAD_UPDATE, /* reads TXN_KEYS keys, and counts the last UPDATED_KEYS of them up */
    WORKLOAD_READ,   /* reads TXN_KEYS keys */
    WORKLOAD_SCAN,   /* reads SCAN_PAIRS neighbours */
};

struct workload {
    enum workload_kind kind;
    uint64_t keys;
    uint64_t hot_keys; /* transactions use only so many; 0: all */
    bool skewed;       /* Zipf, with the exponent 0.99 */
    bool yields;       /* gives up the processor before its last key, so that threads overlap */
    double zeta, eta;  /* of that distribution; set by workload_prepare() */
};

/* Who wrote a value. The load leaves zeros; writers count from 1. */
struct stamp {
    uint64_t sequence;
    uint32_t writer;
    uint32_t updates;
};

void workload_prepare(struct workload *workload);

/* All different. */
void workload_pick(const struct workload *workload, struct stamp stamp, uint64_t keys[TXN_KEYS]);

/* The index of the first of those keys that the transaction writes; TXN_KEYS if it only reads. */
unsigned workload_first_written(const struct workload *workload);

/* Begins the transaction and does all but commit it. False: a conflict. */
bool workload_attempt(const struct workload *workload, struct session *session, struct stamp stamp);

void workload_value(uint64_t key, struct stamp stamp, uint8_t value[VALUE_SIZE]);

/* Ends the process unless the value has the right size and belongs to that key. */
struct stamp workload_stamp_of(uint64_t key, const void *value, size_t size);

#endif
