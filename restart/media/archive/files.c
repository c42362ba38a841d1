#include "restart/media/archive/files.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/failpoint.h"
#include "restart/media/files/staging.h"

static void format_name(char text[ARCHIVE_NAME_SIZE], struct archive_name name)
{
    if (name.segment == ARCHIVE_MARKER)
        snprintf(text, ARCHIVE_NAME_SIZE, "%04" PRIu32 ".%016" PRIx64 ".timeline", name.timeline,
                 name.salt);
    else
        snprintf(text, ARCHIVE_NAME_SIZE, "%04" PRIu32 "-%06" PRIu64 ".%016" PRIx64 ".logz",
                 name.timeline, name.segment, name.salt);
}

int archive_path(char path[ENV_PATH_MAX], const char *dir, struct archive_name name,
                 redoubt_error *error)
{
    char text[ARCHIVE_NAME_SIZE];
    format_name(text, name);
    return env_join_path(path, dir, text, error);
}

bool archive_name_parse(const char *text, struct archive_name *name)
{
    char *rest, canonical[ARCHIVE_NAME_SIZE];
    name->timeline = (uint32_t)strtoul(text, &rest, 10);
    name->segment = *rest == '-' ? strtoull(rest + 1, &rest, 10) : ARCHIVE_MARKER;
    if (*rest != '.')
        return false;
    name->salt = strtoull(rest + 1, NULL, 16);
    format_name(canonical, *name);
    return strcmp(text, canonical) == 0;
}

int archive_identify(struct env *env, const char *path, const char *magic,
                     struct wal_identity *identity, uint64_t *extra, redoubt_error *error)
{
    uint8_t block[WAL_IDENTITY_SIZE];
    struct env_file *file;
    TRY(env_open(env, path, ENV_READ, &file, error));
    int status = env_read(file, block, sizeof block, 0, NULL, error);
    env_close(file);
    TRY(status);
    return wal_identity_decode(block, magic, path, identity, extra, error);
}

static uint64_t index_offset(const struct wal_identity *identity, uint64_t segment_offset)
{
    return WAL_IDENTITY_SIZE + 8 * (segment_offset / identity->extent_size);
}

static int read_extent(struct env_file *file, struct block_codec *codec,
                       const struct wal_identity *identity, uint64_t lsn, uint8_t *extent,
                       redoubt_error *error)
{
    uint8_t header[WAL_IDENTITY_SIZE], expected[WAL_IDENTITY_SIZE], entry[8];
    uint64_t entry_offset = index_offset(identity, lsn % identity->segment_size);
    TRY(env_read(file, header, sizeof header, 0, NULL, error));
    wal_identity_encode(expected, ARCHIVE_MAGIC, identity, wal_segment_of(identity, lsn));
    if (memcmp(header, expected, sizeof header) != 0)
        return file_damage(file, 0, "its header is not that of the segment that it is named for",
                           error);
    TRY(env_read(file, entry, sizeof entry, entry_offset, NULL, error));
    uint64_t offset = load_u64(entry);
    if (offset < entry_offset || offset > 2 * (uint64_t)identity->segment_size)
        return file_damage(file, entry_offset, "impossible index entry", error);
    struct block block;
    TRY(block_read(codec, file, identity->salt, &offset, &block, extent, error));
    if (block.kind != BLOCK_LOG || block.position != lsn || block.size != identity->extent_size)
        return file_damage(file, entry_offset, "the index names another block", error);
    return REDOUBT_OK;
}

int archive_read_extent(struct env *env, struct block_codec *codec, const char *path,
                        const struct wal_identity *identity, uint64_t lsn, uint8_t *extent,
                        redoubt_error *error)
{
    struct env_file *file;
    redoubt_error cause;
    if (env_open(env, path, ENV_READ, &file, &cause) != REDOUBT_OK)
        return cause.system_errno == ENOENT ? REDOUBT_NOT_FOUND : error_copy(error, &cause);
    int status = read_extent(file, codec, identity, lsn, extent, error);
    env_close(file);
    return status;
}

struct packing {
    struct wal_source *log;
    const char *path; /* the name that the file is to get */
    struct env_file *file;
    struct block_codec *codec;
    uint8_t *extent, *earlier;
    bool rewriting;
};

/*
 * A crash between archiving a segment and releasing it leaves a file with the same bytes. Other
 * bytes come from a copy of the database's directory, whose history we must not replace.
 */
static int check_earlier(struct packing *packing, uint64_t lsn, redoubt_error *error)
{
    const struct wal_source *log = packing->log;
    int status = archive_read_extent(log->env, packing->codec, packing->path, &log->identity, lsn,
                                     packing->earlier, error);
    packing->rewriting = status != REDOUBT_NOT_FOUND;
    if (status == REDOUBT_OK &&
        memcmp(packing->extent, packing->earlier, log->identity.extent_size))
        return error_set(error, REDOUBT_EXISTS,
                         "%s exists and holds other records: does a copy of this database use the "
                         "same archive?",
                         packing->path);
    return status == REDOUBT_NOT_FOUND || status == REDOUBT_CORRUPT ? REDOUBT_OK : status;
}

static int pack_segment(struct packing *packing, uint64_t segment, redoubt_error *error)
{
    struct wal_source *log = packing->log;
    const struct wal_identity *identity = &log->identity;
    uint8_t header[WAL_IDENTITY_SIZE], entry[8];
    wal_identity_encode(header, ARCHIVE_MAGIC, identity, segment);
    TRY(env_write(packing->file, header, sizeof header, 0, ENV_UNSYNCED, error));
    uint64_t offset = index_offset(identity, identity->segment_size);
    for (uint64_t at = 0; at < identity->segment_size; at += identity->extent_size) {
        uint64_t lsn = segment * identity->segment_size + at;
        TRY(log->read(log, lsn, packing->extent, identity->extent_size, error));
        if (packing->rewriting)
            TRY(check_earlier(packing, lsn, error));
        store_u64(entry, offset);
        TRY(env_write(packing->file, entry, sizeof entry, index_offset(identity, at), ENV_UNSYNCED,
                      error));
        TRY(block_write(packing->codec, packing->file, identity->salt, &offset,
                        &(struct block){BLOCK_LOG, lsn, identity->extent_size}, packing->extent,
                        error));
    }
    failpoint(log->env, FP_MEDIA_ARCHIVE_BEFORE_PUBLISH);
    return REDOUBT_OK;
}

int archive_write_segment(struct wal_source *log, uint64_t segment, const char *dir,
                          redoubt_error *error)
{
    struct env *env = log->env;
    uint32_t size = log->identity.extent_size;
    char path[ENV_PATH_MAX];
    struct packing packing = {log, path, .rewriting = true};
    TRY(archive_path(path, dir, archive_name_of(&log->identity, segment), error));
    TRY(replacement_open(env, path, &packing.file, error));
    int status = block_codec_open(env, size, &packing.codec, error);
    if (status == REDOUBT_OK && !(packing.extent = env_alloc(env, 2 * (size_t)size)))
        status = error_no_memory(error);
    if (status == REDOUBT_OK) {
        packing.earlier = packing.extent + size;
        status = pack_segment(&packing, segment, error);
    }
    env_free(env, packing.extent);
    block_codec_close(packing.codec);
    return replacement_finish(packing.file, path, status, error);
}

int archive_write_marker(struct env *env, const struct wal_identity *identity, const char *dir,
                         redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    uint8_t header[WAL_IDENTITY_SIZE];
    TRY(archive_path(path, dir, archive_name_of(identity, ARCHIVE_MARKER), error));
    wal_identity_encode(header, ARCHIVE_MAGIC, identity, ARCHIVE_MARKER);
    return replace_file(env, path, bytes_of(header, sizeof header), error);
}
