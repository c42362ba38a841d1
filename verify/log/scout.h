/*
 * Tells, at any record, how its transaction will end: a second cursor reads ahead.
 *
 * 1. It remembers a bounded number of transactions. For one that it had no room for, it goes back.
 * 2. When it moves, it keeps only the long ones, whose ends were dear to find.
 * 3. Questions come in LSN order, except across scout_step_back().
 */
#ifndef VERIFY_LOG_SCOUT_H
#define VERIFY_LOG_SCOUT_H

#include "base/map.h"
#include "verify/log/outcome.h"

#define SCOUT_CAPACITY 16384

struct scout {
    struct log_cursor cursor;
    struct map txns;
    size_t capacity;
    bool placed;
    uint64_t stop_lsn;     /* a live log counts as ending here */
    uint64_t frontier_lsn; /* it has read up to here since it last moved */
    uint64_t end_lsn;      /* where it found the log to end; 0: it has not */
    uint64_t gap_lsn;      /* the last gap that it knows of */
    uint64_t clock_lsn;    /* the last record with a time that it knows of */
    int64_t clock_us;
};

int scout_open(struct scout *scout, const struct log_input *input, size_t capacity,
               uint64_t stop_lsn, redoubt_error *error);
void scout_close(struct scout *scout);

/* *undone: a later compensation record takes this change back, as a rollback to a savepoint does.
 */
int scout_ask(struct scout *scout, const struct record *record, struct log_fate *fate, bool *undone,
              redoubt_error *error);

/* The next questions are about [from_lsn, to_lsn), which ends where the last such stretch began. */
int scout_step_back(struct scout *scout, uint64_t from_lsn, uint64_t to_lsn, redoubt_error *error);

#endif
