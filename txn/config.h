/* The options of the transaction layer. redoubt.h explains them. */
#ifndef TXN_CONFIG_H
#define TXN_CONFIG_H

#include "base/env/env.h"

enum concurrency {
    CONCURRENCY_2PL,
    CONCURRENCY_TO,
    CONCURRENCY_OCC,
    CONCURRENCY_MVCC,
};

struct txn_config {
    bool sync;
    enum concurrency concurrency;
    unsigned isolation; /* REDOUBT_SERIALIZABLE and so on */
    uint64_t lock_timeout_ns;
    uint64_t lock_escalation;
    uint32_t lock_buckets; /* a power of two */
    uint64_t version_memory;
    uint64_t write_set_memory;
};

#endif
