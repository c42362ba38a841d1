#include "wal/format.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define FLUSH_MAGIC "FLSH"

/* Magic, version and checksum keep their places in every format, so that a newer one is known. */
static uint32_t identity_checksum(const uint8_t *block)
{
    return hash_crc32(hash_crc32(0, block, 12), block + 16, WAL_IDENTITY_SIZE - 16);
}

void wal_identity_encode(uint8_t block[WAL_IDENTITY_SIZE], const char *magic,
                         const struct wal_identity *identity, uint64_t extra)
{
    memset(block, 0, WAL_IDENTITY_SIZE);
    encode_raw(block, bytes_of(magic, 8));
    store_u32(block + 8, FORMAT_VERSION);
    store_u64(block + 16, identity->database_id);
    store_u64(block + 24, identity->salt);
    store_u32(block + 32, identity->timeline);
    store_u32(block + 36, identity->segment_size);
    store_u32(block + 40, identity->extent_size);
    store_u32(block + 44, identity->sector_size);
    store_u32(block + 48, identity->max_frame_size);
    store_u64(block + 56, extra);
    store_u64(block + 64, identity->parent_salt);
    store_u64(block + 72, identity->fork_lsn);
    store_u32(block + 12, identity_checksum(block));
}

static bool power_of_two_in(uint32_t value, uint32_t least, uint32_t most)
{
    return value >= least && value <= most && (value & (value - 1)) == 0;
}

bool wal_geometry_valid(const struct wal_identity *identity)
{
    return power_of_two_in(identity->sector_size, 512, 4096) &&
           power_of_two_in(identity->max_frame_size, 2048, WAL_MAX_FRAME_SIZE) &&
           power_of_two_in(identity->extent_size,
                           MAX(4 * identity->sector_size, 2 * identity->max_frame_size),
                           WAL_MAX_EXTENT_SIZE) &&
           power_of_two_in(identity->segment_size, identity->extent_size, 1u << 30);
}

int wal_identity_decode(const uint8_t block[WAL_IDENTITY_SIZE], const char *magic, const char *path,
                        struct wal_identity *identity, uint64_t *extra, redoubt_error *error)
{
    unsigned wrong = 0;
    for (unsigned i = 0; i < 8; i++)
        wrong += block[i] != (uint8_t)magic[i];
    if (wrong > 1)
        return error_set(error, REDOUBT_NO_DATABASE,
                         "%s is not a Redoubt file of the expected kind. Nothing was changed.",
                         path);
    if (wrong || load_u32(block + 12) != identity_checksum(block))
        return error_set(error, REDOUBT_CORRUPT,
                         "%s is damaged at offset 0: header checksum mismatch.", path);
    if (load_u32(block + 8) > FORMAT_VERSION)
        return error_set(error, REDOUBT_NEWER_FORMAT,
                         "%s has format version %" PRIu32 ", and this release reads up to %d. "
                         "Open it with a newer Redoubt. Nothing was changed.",
                         path, load_u32(block + 8), FORMAT_VERSION);
    *identity = (struct wal_identity){
        .database_id = load_u64(block + 16),
        .salt = load_u64(block + 24),
        .timeline = load_u32(block + 32),
        .segment_size = load_u32(block + 36),
        .extent_size = load_u32(block + 40),
        .sector_size = load_u32(block + 44),
        .max_frame_size = load_u32(block + 48),
        .parent_salt = load_u64(block + 64),
        .fork_lsn = load_u64(block + 72),
    };
    *extra = load_u64(block + 56);
    if (!wal_geometry_valid(identity))
        return error_set(error, REDOUBT_CORRUPT,
                         "%s is damaged at offset 0: its header gives impossible sizes.", path);
    return REDOUBT_OK;
}

void wal_segment_name(char name[WAL_NAME_SIZE], uint32_t timeline, uint64_t segment)
{
    snprintf(name, WAL_NAME_SIZE, "%04" PRIu32 "-%06" PRIu64 ".log", timeline, segment);
}

bool wal_segment_parse(const char *name, uint32_t *timeline, uint64_t *segment)
{
    char *rest, canonical[WAL_NAME_SIZE];
    *timeline = (uint32_t)strtoul(name, &rest, 10);
    if (*rest != '-')
        return false;
    *segment = strtoull(rest + 1, NULL, 10);
    wal_segment_name(canonical, *timeline, *segment);
    return strcmp(name, canonical) == 0;
}

uint64_t wal_next_flush(const struct wal_identity *identity, uint64_t end_lsn)
{
    uint64_t lsn = wal_sector_end(identity, end_lsn);
    uint64_t extent_end = wal_extent_start(identity, lsn) + identity->extent_size;
    if (extent_end - lsn < WAL_FLUSH_HEADER_SIZE + identity->max_frame_size)
        lsn = extent_end;
    return lsn & (identity->segment_size - 1) ? lsn : lsn + identity->sector_size;
}

uint32_t wal_frame_prepare(uint8_t *at, uint32_t size, uint8_t type)
{
    store_u32(at + 4, size | (uint32_t)type << 24);
    return hash_crc32(0, at + 4, size - 4);
}

const char *wal_frame_check(const struct wal_identity *identity, const uint8_t *at, size_t room,
                            uint64_t lsn)
{
    uint32_t size = room < WAL_FRAME_HEADER_SIZE ? 0 : load_u32(at + 4) & 0xffffff;
    if (size < WAL_FRAME_HEADER_SIZE || size > room || size > identity->max_frame_size)
        return "impossible record length";
    if (load_u32(at) != (hash_crc32(0, at + 4, size - 4) ^ wal_binding(identity, lsn)))
        return "checksum mismatch";
    return NULL;
}

static uint32_t flush_checksum(const struct wal_identity *identity, const uint8_t *at, uint64_t lsn)
{
    return hash_crc32(0, at + 4, WAL_FLUSH_HEADER_SIZE - 4) ^ wal_binding(identity, lsn);
}

void wal_flush_encode(const struct wal_identity *identity, uint8_t *at, uint64_t lsn,
                      const struct wal_flush *flush)
{
    encode_raw(at + 4, bytes_of(FLUSH_MAGIC, 4));
    store_u32(at + 8, flush->size);
    store_u32(at + 12, flush->digest);
    store_u64(at + 16, flush->durable_lsn);
    store_u32(at, flush_checksum(identity, at, lsn));
}

const char *wal_flush_decode(const struct wal_identity *identity, const uint8_t *at, uint64_t lsn,
                             struct wal_flush *flush)
{
    if (memcmp(at + 4, FLUSH_MAGIC, 4) != 0)
        return "no flush header";
    if (load_u32(at) != flush_checksum(identity, at, lsn))
        return "flush header checksum mismatch";
    *flush = (struct wal_flush){load_u32(at + 8), load_u32(at + 12), load_u64(at + 16)};
    uint64_t room = wal_extent_start(identity, lsn) + identity->extent_size - lsn;
    if (flush->size < WAL_FLUSH_HEADER_SIZE || flush->size > room || flush->durable_lsn > lsn)
        return "impossible flush header";
    return NULL;
}
