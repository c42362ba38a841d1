/*
 * The engine's side of archiving. After each checkpoint, and before any log is released, it copies
 * those segments to the archive if archiving is on (setting.h).
 *
 * A failure never fails the handle: the log is held back, and the next checkpoint tries again.
 */
#ifndef RESTART_MEDIA_ARCHIVE_ARCHIVER_H
#define RESTART_MEDIA_ARCHIVE_ARCHIVER_H

#include "wal/wal.h"

/* Starts as zeros. */
struct archiver {
    _Atomic uint64_t segments, failures;
    struct mutex mutex;    /* guards `failure` */
    redoubt_error failure; /* of the latest attempt; REDOUBT_OK if it worked */
};

/* One call at a time. Returns the LSN, at most `lsn`, below which log may now be released. */
uint64_t archiver_run(struct archiver *archiver, struct wal *wal, uint64_t lsn);

/* Why log is being held back, or REDOUBT_OK. Any thread may ask. */
int archiver_health(struct archiver *archiver, struct env *env, redoubt_error *error);

#endif
