/* The steps that restore, repair and salvage share. */
#ifndef RESTART_MEDIA_PAGES_REBUILD_H
#define RESTART_MEDIA_PAGES_REBUILD_H

#include "restart/media/log/cut.h"
#include "restart/media/pages/replay.h"

/* Brings the replay's pages up to `end_lsn`, and writes them. */
int rebuild_pages(const struct media_job *job, struct lineage *lineage, uint64_t from_lsn,
                  uint64_t end_lsn, struct replay *replay, redoubt_error *error);

/* Makes those pages the durable data file of `timeline`, with its log in `log_dir`. */
int rebuild_fork(struct lineage *lineage, const struct cut *cut,
                 const struct wal_identity *timeline, const struct replay *replay,
                 const char *log_dir, redoubt_error *error);

#endif
