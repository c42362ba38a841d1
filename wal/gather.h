/*
 * Letting a group form before its flush.
 *
 * Left alone, committers split into two groups that take turns: those whom a flush has just freed
 * come back too late for the next. So a leader first waits for as many as there were in all, for
 * at most half the time that a flush takes. After waits that gained little it stops for a while.
 *
 * Only the leader calls gather_wait(), without the log's mutex. The others need that mutex.
 */
#ifndef WAL_GATHER_H
#define WAL_GATHER_H

#include "base/env/sync.h"

struct wal_gathering {
    _Atomic uint32_t arrived; /* threads that wait for the open flush */
    uint32_t aboard;          /* and for the one in flight */
    uint32_t expected;
    uint32_t pause, pause_left; /* flushes to lead without waiting */
    uint64_t departed_ns, flush_ns;
};

static inline void gather_arrive(struct wal_gathering *gathering)
{
    relaxed_store(&gathering->arrived, relaxed_load(&gathering->arrived) + 1);
}

bool gather_is_worthwhile(struct wal_gathering *gathering);
void gather_wait(struct wal_gathering *gathering, struct env *env);

/* Just before a flush is written, and just after. */
void gather_depart(struct wal_gathering *gathering, struct env *env);
void gather_return(struct wal_gathering *gathering, struct env *env);

#endif
