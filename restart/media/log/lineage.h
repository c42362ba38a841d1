/*
 * One line of history: the log inside a dump, then that of the dump's timeline, then that of each
 * timeline that forked from it, up to the one that is followed.
 *
 * 1. Each leg ends exactly where the next begins. Where both hold the last record before that
 *    point, they must agree on it.
 * 2. A walk never passes over anything: it ends at the log's true end, or fails.
 */
#ifndef RESTART_MEDIA_LOG_LINEAGE_H
#define RESTART_MEDIA_LOG_LINEAGE_H

#include "btree/records/record.h"
#include "restart/media/files/dump_file.h"
#include "restart/media/log/set.h"
#include "restart/media/media.h"

#define LINEAGE_OPEN_END UINT64_MAX

struct leg {
    struct wal_identity identity;
    uint64_t end_lsn; /* just past its last record */
    bool in_dump;
};

/* Start with {{env}} and zeros, and add to the set. */
struct lineage {
    struct log_set set;
    struct dump *dump;
    VECTOR(struct leg) legs;
    uint64_t proven_lsn;  /* the last leg is known to have been durable below this */
    enum media_stop stop; /* of the latest walk that came to the end */
};

struct lineage_record {
    const struct leg *leg;
    struct wal_frame frame;
    struct record record;
    uint64_t flush_lsn, flush_end_lsn;
};

/* REDOUBT_NOT_FOUND ends the walk early, and well. */
typedef int lineage_visitor(void *context, const struct lineage_record *at, redoubt_error *error);

/* The one timeline, without a dump. */
int lineage_of_timeline(struct lineage *lineage, const struct wal_identity *identity,
                        redoubt_error *error);

/*
 * Adds the job's logs to the set, and finds the line from the dump to `tip` or, for NULL, to the
 * latest timeline that they hold. Refuses logs that have no part in it. In route.c.
 */
int lineage_route(struct lineage *lineage, const struct media_job *job, struct dump *dump,
                  const struct wal_identity *tip, redoubt_error *error);

/*
 * Syncs the segments in which the timeline may end, and drops them from the page cache, so that
 * nothing is built on a flush that a crash can still take away. No byte changes.
 */
int lineage_settle(const struct lineage *lineage, const struct wal_identity *timeline,
                   redoubt_error *error);

/* A timeline that leaves `parent` at `fork_lsn`, numbered after all that the history has seen. */
struct wal_identity lineage_fork(const struct lineage *lineage, const struct wal_identity *parent,
                                 uint64_t fork_lsn);

/* From the start of the flush that holds `from_lsn`, through the record that ends at `end_lsn`. */
int lineage_walk(struct lineage *lineage, uint64_t from_lsn, uint64_t end_lsn,
                 lineage_visitor *visit, void *context, redoubt_error *error);

void lineage_free(struct lineage *lineage);

#endif
