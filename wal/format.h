/*
 * The log's bytes. docs/format.md has the tables.
 *
 * An LSN is a position in one endless stream, which is cut into segments (files), and those into
 * extents. An extent holds flushes, and a flush holds frames:
 *
 *   segment  [identity, one sector] flush flush ... | flush flush ... | ...
 *   flush    crc:4 "FLSH" size:4 digest:4 durable_lsn:8, frames, zeros to the sector's end
 *   frame    crc:4 size:3 type:1 payload
 *
 * 1. A flush starts on a sector and never crosses an extent. Where the next one starts follows
 *    from where this one ends (wal_next_flush), so there are no holes.
 * 2. Each crc is bound to its LSN and to the timeline's salt.
 * 3. A flush counts whole or not at all. Its digest covers its frames' checksums, so frames left
 *    by an earlier attempt at the same position cannot complete a later one.
 * 4. durable_lsn says that everything below it was durable when this flush was written.
 */
#ifndef WAL_FORMAT_H
#define WAL_FORMAT_H

#include "base/bytes.h"
#include "base/error.h"
#include "base/hash.h"

#define FORMAT_VERSION 1
#define WAL_IDENTITY_SIZE 512
#define WAL_FLUSH_HEADER_SIZE 24
#define WAL_FRAME_HEADER_SIZE 8
#define WAL_MAX_FRAME_SIZE 8192
#define WAL_MAX_EXTENT_SIZE (1u << 20)
#define WAL_MAX_LSN (UINT64_C(1) << 62)
#define WAL_NAME_SIZE 48
#define WAL_SEGMENT_MAGIC "RDBTLOG\n"

/* Which history of which database a log belongs to, and how it is laid out. */
struct wal_identity {
    uint64_t database_id;
    uint64_t salt; /* drawn anew for each timeline */
    uint32_t timeline;
    uint32_t segment_size, extent_size, sector_size, max_frame_size;
    uint64_t parent_salt, fork_lsn; /* the timeline that this one left, and where; or zeros */
};

struct wal_frame {
    uint64_t lsn;
    uint32_t size; /* with its header */
    uint8_t type;
    redoubt_bytes payload;
};

struct wal_flush {
    uint32_t size; /* with its header, without its padding */
    uint32_t digest;
    uint64_t durable_lsn;
};

/*
 * The first bytes of a segment (where `extra` is its number) and of the other files that belong to
 * a log. Decoding gives REDOUBT_NO_DATABASE, REDOUBT_NEWER_FORMAT or REDOUBT_CORRUPT.
 */
void wal_identity_encode(uint8_t block[WAL_IDENTITY_SIZE], const char *magic,
                         const struct wal_identity *identity, uint64_t extra);
int wal_identity_decode(const uint8_t block[WAL_IDENTITY_SIZE], const char *magic, const char *path,
                        struct wal_identity *identity, uint64_t *extra, redoubt_error *error);
bool wal_geometry_valid(const struct wal_identity *identity);

/* "0001-000007.log": timeline and segment. */
void wal_segment_name(char name[WAL_NAME_SIZE], uint32_t timeline, uint64_t segment);
bool wal_segment_parse(const char *name, uint32_t *timeline, uint64_t *segment);

static inline uint64_t wal_segment_of(const struct wal_identity *identity, uint64_t lsn)
{
    return lsn / identity->segment_size;
}

static inline uint64_t wal_extent_start(const struct wal_identity *identity, uint64_t lsn)
{
    return lsn & ~(uint64_t)(identity->extent_size - 1);
}

static inline uint64_t wal_sector_end(const struct wal_identity *identity, uint64_t lsn)
{
    return (lsn + identity->sector_size - 1) & ~(uint64_t)(identity->sector_size - 1);
}

/* Where a flush starts when the one before it ends at `end_lsn`. */
uint64_t wal_next_flush(const struct wal_identity *identity, uint64_t end_lsn);

/* What a checksum is XORed with at this position. */
static inline uint32_t wal_binding(const struct wal_identity *identity, uint64_t lsn)
{
    return (uint32_t)hash_mix(identity->salt ^ lsn);
}

static inline uint32_t wal_digest_add(uint32_t digest, uint32_t frame_crc)
{
    return (digest << 7 | digest >> 25) * 0x9e3779b1u + frame_crc;
}

/* Fills the header of the frame at `at`, and returns its checksum, not yet bound or stored. */
uint32_t wal_frame_prepare(uint8_t *at, uint32_t size, uint8_t type);

/* Takes apart a frame that has been checked. */
static inline struct wal_frame wal_frame_at(const uint8_t *at, uint64_t lsn)
{
    uint32_t size = load_u32(at + 4) & 0xffffff;
    return (struct wal_frame){lsn, size, at[7],
                              bytes_of(at + WAL_FRAME_HEADER_SIZE, size - WAL_FRAME_HEADER_SIZE)};
}

/* These two return NULL, or the name of the check that failed. `room` bytes can be read at `at`. */
const char *wal_frame_check(const struct wal_identity *identity, const uint8_t *at, size_t room,
                            uint64_t lsn);
const char *wal_flush_decode(const struct wal_identity *identity, const uint8_t *at, uint64_t lsn,
                             struct wal_flush *flush);
void wal_flush_encode(const struct wal_identity *identity, uint8_t *at, uint64_t lsn,
                      const struct wal_flush *flush);

#endif
