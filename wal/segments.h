/*
 * The life of segment files: made ahead of use, and recycled.
 *
 * 1. A file gets a segment's name only when it has its full size and that segment's header, both
 *    durable. Until then it is called "fill.tmp" or "spare-N.tmp".
 * 2. Segments go away oldest first, each with a directory sync, so a crash leaves no gap.
 */
#ifndef WAL_SEGMENTS_H
#define WAL_SEGMENTS_H

#include "base/env/sync.h"
#include "wal/source.h"

#define WAL_MAX_SPARES 16

struct wal_segments {
    struct env *env;
    const struct wal_identity *identity;
    const char *dir;
    unsigned spare_limit;

    struct mutex mutex;     /* held across I/O */
    _Atomic uint64_t first; /* the oldest segment on disk */
    _Atomic uint64_t end;   /* one past the newest */
    unsigned spares;        /* bit N: spare-N.tmp exists */
    bool uncertain;         /* a sync or rename failed, so the disk may not match the above */
    redoubt_error failure;  /* that one */
};

/* Syncs the directory and takes over the spares in it. */
int wal_segments_adopt(struct wal_segments *segments, redoubt_error *error);

/* Makes sure that `segment` exists. On failure *fatal tells whether trying again is unsafe. */
int wal_segments_ensure(struct wal_segments *segments, uint64_t segment, bool *fatal,
                        redoubt_error *error);

/* Recycles or removes every segment below `segment`. Any failure is fatal. */
int wal_segments_release(struct wal_segments *segments, uint64_t segment, redoubt_error *error);

/* Whether this module could have made a file of that name. */
bool wal_segments_own_name(const char *name);

#endif
