/*
 * The files of an archive directory. Their names hold the timeline's salt, so databases and
 * timelines can share one directory.
 *
 *   0001-000007.SALT.logz   a segment: its identity (wal/format.h), then offset:8 for each extent,
 *                           then the extents as blocks (block.h)
 *   0001.SALT.timeline      the identity alone: this timeline is archived here
 */
#ifndef RESTART_MEDIA_ARCHIVE_FILES_H
#define RESTART_MEDIA_ARCHIVE_FILES_H

#include "restart/media/files/block.h"
#include "wal/source.h"

#define ARCHIVE_MAGIC "RDBTARCH"
#define ARCHIVE_NAME_SIZE 64
#define ARCHIVE_MARKER UINT64_MAX /* in the place of a segment's number: the .timeline file */

struct archive_name {
    uint32_t timeline;
    uint64_t salt, segment;
};

static inline struct archive_name archive_name_of(const struct wal_identity *identity,
                                                  uint64_t segment)
{
    return (struct archive_name){identity->timeline, identity->salt, segment};
}

int archive_path(char path[ENV_PATH_MAX], const char *dir, struct archive_name name,
                 redoubt_error *error);
bool archive_name_parse(const char *text, struct archive_name *name);

/* Reads the identity at the start of any file that has one. */
int archive_identify(struct env *env, const char *path, const char *magic,
                     struct wal_identity *identity, uint64_t *extra, redoubt_error *error);

/* Reads the extent that starts at `lsn`. REDOUBT_NOT_FOUND if there is no such file. */
int archive_read_extent(struct env *env, struct block_codec *codec, const char *path,
                        const struct wal_identity *identity, uint64_t lsn, uint8_t *extent,
                        redoubt_error *error);

/* Both leave the file whole and durable under its name in `dir`, or fail. */
int archive_write_segment(struct wal_source *log, uint64_t segment, const char *dir,
                          redoubt_error *error);
int archive_write_marker(struct env *env, const struct wal_identity *identity, const char *dir,
                         redoubt_error *error);

#endif
