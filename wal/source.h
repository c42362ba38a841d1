/* Where a reader gets a log's bytes: a directory, one segment, or whatever else fills this in. */
#ifndef WAL_SOURCE_H
#define WAL_SOURCE_H

#include "base/env/env.h"
#include "wal/format.h"

struct wal_source {
    struct env *env;
    struct wal_identity identity;
    uint64_t first_segment, last_segment; /* some between them may be missing */

    /* Reads within one extent. REDOUBT_NOT_FOUND if that segment is missing. */
    int (*read)(struct wal_source *, uint64_t lsn, void *data, size_t size, redoubt_error *);
    /* The file that holds, or would hold, the segment. */
    void (*path)(const struct wal_source *, uint64_t segment, char path[ENV_PATH_MAX]);
    /* Looks again at which segments there are, for a log that is being written. */
    int (*refresh)(struct wal_source *, redoubt_error *);
    void (*close)(struct wal_source *);
};

/*
 * The segments of `identity` in a directory or, for NULL, those of the latest timeline there.
 * REDOUBT_NO_DATABASE if there are none.
 */
int wal_source_open_dir(struct env *env, const char *dir, const struct wal_identity *identity,
                        struct wal_source **source, redoubt_error *error);

/* One segment, under any name. */
int wal_source_open_file(struct env *env, const char *path, struct wal_source **source,
                         redoubt_error *error);

void wal_source_close(struct wal_source *source); /* NULL is allowed */

/* `dir` must leave room for a name, as wal_source_open_dir() checks. */
void wal_segment_path(char path[ENV_PATH_MAX], const char *dir, uint32_t timeline,
                      uint64_t segment);

/* Whether the header `block` is that of this very segment; else REDOUBT_CORRUPT, saying whose. */
int wal_segment_check(const uint8_t *block, const char *path, const struct wal_identity *identity,
                      uint64_t segment, redoubt_error *error);

#endif
