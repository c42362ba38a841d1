/*
 * A dump: one file with the pages, and the log that makes them consistent.
 *
 *   0      the identity (wal/format.h) with the page size
 *   512    the manifest: crc:4 of the first 1024 bytes without it, 4 zeros, then 8 bytes for each
 *          field of struct manifest
 *   1024   blocks (block.h) of pages, in order from SPACE_PAGE; zeros for a page never written
 *          then, from log_offset, a block for each extent of the log
 *
 * 1. Every page is whole, at least as new as the checkpoint needs, and not above consistent_lsn.
 * 2. The log is durable, and covers all that REDO and UNDO from that checkpoint can read.
 */
#ifndef RESTART_MEDIA_FILES_DUMP_FILE_H
#define RESTART_MEDIA_FILES_DUMP_FILE_H

#include "buffer/page.h"
#include "restart/media/files/block.h"
#include "wal/source.h"

struct manifest {
    uint64_t seed; /* of the blocks' checksums */
    uint64_t created_us;
    uint64_t pages; /* of the data file, the first three included */
    uint64_t start_lsn, checkpoint_lsn;
    uint64_t consistent_lsn; /* the last record that every restore must keep */
    uint64_t end_lsn;        /* just past the last record, which ends a flush */
    uint64_t log_offset, size;
    uint64_t pages_digest, log_digest; /* of their blocks' checksums, in order */
};

struct dump {
    struct env_file *file;
    struct wal_identity identity;
    uint32_t page_size;
    struct manifest manifest;
    struct block_codec *codec;
};

/* Writing: add the pages, add the log, fill the manifest's pages and LSNs, and finish. */
int dump_create(struct dump *dump, struct env *env, const char *path,
                const struct wal_identity *identity, redoubt_error *error);
int dump_add(struct dump *dump, struct block block, const void *data, redoubt_error *error);
int dump_finish(struct dump *dump, redoubt_error *error);

/* Checks the manifest and the log's blocks. Close the dump whatever the result. */
int dump_open(struct dump *dump, struct env *env, const char *path, redoubt_error *error);
void dump_close(struct dump *dump);

/* Checks every page, and hands them on in runs if `visit` is given. */
typedef int dump_visitor(void *context, uint32_t first, uint32_t count, const uint8_t *pages,
                         redoubt_error *error);
int dump_read_pages(struct dump *dump, dump_visitor *visit, void *context, redoubt_error *error);

/* The dump must outlive the source. */
int dump_log_source(struct dump *dump, struct wal_source **source, redoubt_error *error);

#endif
