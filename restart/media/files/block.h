/*
 * A compressed block, of which dumps and archived segments are made:
 *
 *   crc:4 kind:4 position:8 size:4 stored_size:4, then stored_size bytes of zlib data
 *
 * 1. The crc covers all that follows it and is bound to a seed of the file's, so a block of
 *    another file does not pass.
 * 2. Nothing is allocated by what a block says of itself: the codec's capacity is fixed.
 */
#ifndef RESTART_MEDIA_FILES_BLOCK_H
#define RESTART_MEDIA_FILES_BLOCK_H

#include "base/env/env.h"

#define BLOCK_HEADER_SIZE 24u

enum block_kind {
    BLOCK_PAGES = 1, /* position: the first page's number */
    BLOCK_LOG = 2,   /* position: the LSN of the extent */
};

struct block {
    uint32_t kind;
    uint64_t position;
    uint32_t size;        /* before compression */
    uint32_t stored_size; /* this and the crc are set by the codec */
    uint32_t crc;
};

struct block_codec;

/* For blocks of up to `capacity` bytes. */
int block_codec_open(struct env *env, uint32_t capacity, struct block_codec **opened,
                     redoubt_error *error);
void block_codec_close(struct block_codec *codec); /* NULL is allowed */

/* Writes `data` at *offset, and moves that past the block. */
int block_write(struct block_codec *codec, struct env_file *file, uint64_t seed, uint64_t *offset,
                struct block *block, const void *data, redoubt_error *error);

/* Reads and checks the block at *offset, moves that past it, and unpacks it if `data` is given. */
int block_read(struct block_codec *codec, struct env_file *file, uint64_t seed, uint64_t *offset,
               struct block *block, void *data, redoubt_error *error);

/* "FILE is damaged at offset N: check." Returns REDOUBT_CORRUPT. */
#define file_damage(file, offset, check, error)                                                    \
    error_set(error, REDOUBT_CORRUPT, "%s is damaged at offset %llu: %s.", (file)->path,           \
              (unsigned long long)(offset), check)

#endif
