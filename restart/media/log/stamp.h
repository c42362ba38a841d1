/*
 * Writing records again at the same LSNs, for another timeline or into a dump. Flushes keep their
 * bounds, except that the last may end early. Empty flushes lead up to the first, so that the log
 * reads from its beginning.
 */
#ifndef RESTART_MEDIA_LOG_STAMP_H
#define RESTART_MEDIA_LOG_STAMP_H

#include "restart/media/log/lineage.h"

struct stamping {
    const struct wal_identity *identity;
    uint32_t unit; /* the log begins on a multiple of this: the extent's or the segment's size */
    int (*emit)(void *context, uint64_t lsn, const uint8_t *extent, redoubt_error *error);
    void (*observe)(void *context, const struct record *record); /* optional */
    void *context;
};

/* The part of the history that lineage_walk() would visit. */
int stamp_extents(struct lineage *lineage, uint64_t from_lsn, uint64_t end_lsn,
                  const struct stamping *stamping, redoubt_error *error);

/* Up to the timeline's fork, as durable segments in `dir` from which an engine can go on. */
int stamp_segments(struct lineage *lineage, uint64_t from_lsn, const struct wal_identity *timeline,
                   const char *dir, redoubt_error *error);

#endif
