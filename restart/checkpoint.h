/*
 * Fuzzy checkpoints. Writers go on throughout.
 *
 * 1. Write the pages that have been dirty for too long.
 * 2. Log BEGIN. The effects of every earlier record on the transaction and dirty page tables are
 *    visible from here on, since they are made under the log's mutex.
 * 3. Log those tables and END, and force the log.
 * 4. Point both anchors at BEGIN.
 * 5. Release the log that neither REDO nor any rollback can need, once any archive has it.
 *
 * One is taken after every quarter of checkpoint_size, which keeps analysis short. A page may stay
 * dirty through three of them, which keeps write-back cheap.
 */
#ifndef RESTART_CHECKPOINT_H
#define RESTART_CHECKPOINT_H

#include "btree/store.h"
#include "restart/media/archive/archiver.h"

struct engine;

struct checkpointer {
    struct mutex running; /* held for a whole checkpoint */
    struct worker worker;
    _Atomic uint64_t throttle_lsn; /* writers past this wait for a checkpoint */
    _Atomic uint32_t attempts;     /* of the worker; throttled writers sleep on it */
    _Atomic uint64_t taken;
    struct archiver archiver;
};

/* Writes the pages first dirtied below `write_below_lsn`. It waits for REDO to finish. */
int checkpoint_take(struct engine *engine, uint64_t write_below_lsn, redoubt_error *error);

int checkpoint_start(struct engine *engine, redoubt_error *error);

/* Before a write: holds the writer back if it has got too far ahead of the checkpoints. */
void checkpoint_throttle(struct engine *engine);

/* The empty checkpoint that starts a new log. `store` needs no buffer. */
int checkpoint_log_first(struct store *store, uint64_t *begin_lsn, redoubt_error *error);

#endif
