/*
 * One timeline's log as a `struct wal_source`, from every directory that holds some of it, archived
 * or not. The database may be running.
 *
 * 1. Of several copies of an extent, the one that is intact furthest is read. Copies that hold
 *    different flushes at one LSN are REDOUBT_CORRUPT.
 * 2. A segment that is recycled while it is being read is read from the archive instead.
 */
#ifndef RESTART_MEDIA_LOG_SOURCE_H
#define RESTART_MEDIA_LOG_SOURCE_H

#include "restart/media/log/set.h"
#include "wal/source.h"

/*
 * The latest timeline in these databases, log directories and archive directories; or, if the one
 * path is a file, that segment, archived or not. REDOUBT_NO_DATABASE if there is no log.
 */
int log_source_open(struct env *env, const char *const *paths, size_t count,
                    struct wal_source **source, redoubt_error *error);

/* One timeline of a set, which must outlive the source. It may hold none of it. No refresh. */
int log_source_of(const struct log_set *set, const struct wal_identity *identity,
                  struct wal_source **source, redoubt_error *error);

#endif
