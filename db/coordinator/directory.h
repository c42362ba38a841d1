/*
 * A coordinator's directory:
 *
 *   coordinator   the log's identity, whose database id names the coordinator; also the lock
 *   decisions/    the log's segments
 *
 * 1. Creation is atomic: the first file is "coordinator.tmp" until the log is durable.
 */
#ifndef DB_COORDINATOR_DIRECTORY_H
#define DB_COORDINATOR_DIRECTORY_H

#include "base/env/env.h"
#include "wal/format.h"

#define DECISIONS_NAME "decisions"

/* Makes a new log in the empty directory `log_dir`. */
typedef int directory_filler(struct env *env, const char *log_dir,
                             const struct wal_identity *identity, redoubt_error *error);

/*
 * Locks the directory and reads *identity, after creating it, if need be, with the sizes that
 * *identity gives. The caller closes *lock, also after a failure.
 */
int directory_open(struct env *env, const char *dir, directory_filler *fill,
                   struct wal_identity *identity, struct env_file **lock, redoubt_error *error);

#endif
