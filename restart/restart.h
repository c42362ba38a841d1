/*
 * REDO and UNDO, after analysis.
 *
 * 1. REDO repeats history: it reads the log from the oldest dirty page's first change, and applies
 *    a record to a page whose LSN is that record's `previous_lsn`.
 * 2. Meanwhile the database may be open. A page that is needed before REDO gets to it is caught up
 *    along its own chain of records.
 * 3. UNDO then rolls back each loser, which holds its locks until it is done.
 * 4. No checkpoint is taken before REDO ends, since the cache knows nothing of pages still behind.
 */
#ifndef RESTART_RESTART_H
#define RESTART_RESTART_H

#include "restart/analysis.h"

struct engine;

enum restart_stage {
    RESTART_ANALYSED,
    RESTART_REDONE,
    RESTART_FINISHED,
};

/* What restart found and did. It is complete once the stage is RESTART_FINISHED. */
struct restart_report {
    bool was_closed; /* cleanly, so there was nothing to do */
    bool torn_tail;
    uint32_t invalid_anchor; /* its page, or 0 */
    uint64_t checkpoint_lsn, redo_lsn, end_lsn;
    uint64_t records, dirty_pages, torn_pages;
    uint64_t winners, losers, in_doubt;
    _Atomic uint64_t redone, undone;
    uint64_t analysis_ns, redo_ns, undo_ns;
};

struct restart {
    struct analysis analysis;
    struct restart_report report;
    VECTOR(redoubt_txn *) losers;
    struct env_thread *thread;
    _Atomic uint32_t stage;
};

/* Hands analysis's findings to the cache and the transactions, before any other thread runs. */
int restart_prepare(struct engine *engine, redoubt_error *error);

/* REDO and UNDO: on a thread if the restart is to be instant. A failure fails the handle. */
int restart_run(struct engine *engine, redoubt_error *error);

/* Instead of restart_run(), after the failure in *error: no thread may go on waiting for it. */
int restart_cancel(struct engine *engine, const redoubt_error *error);

int restart_await(struct engine *engine, enum restart_stage stage, redoubt_error *error);

/* redo.c */
int redo_all(struct engine *engine, redoubt_error *error);
int redo_one_page(void *context, struct frame *frame, redoubt_error *error);

#endif
