#include "wal/reader.h"

#include <inttypes.h>

#include "base/failpoint.h"

#define NO_EXTENT UINT64_MAX
#define MAX_MISSING_SEGMENTS 65536 /* in a row, before the search for proof gives up */

static void go_to_flush(struct wal_reader *reader, uint64_t lsn)
{
    reader->next_flush_lsn = reader->flush_lsn = reader->flush_end_lsn = reader->frame_lsn = lsn;
}

int wal_reader_open(struct wal_reader *reader, struct wal_source *source, redoubt_error *error)
{
    const struct wal_identity *identity = &source->identity;
    *reader = (struct wal_reader){.source = source, .extent_lsn = NO_EXTENT};
    go_to_flush(reader, wal_next_flush(identity, source->first_segment * identity->segment_size));
    reader->extent = env_aligned(source->env, identity->extent_size);
    return reader->extent ? REDOUBT_OK : error_no_memory(error);
}

void wal_reader_close(struct wal_reader *reader)
{
    if (reader->extent)
        env_free(reader->source->env, reader->extent);
    reader->extent = NULL;
}

int wal_damage_in(const char *path, const struct wal_identity *identity, uint64_t lsn,
                  const char *check, redoubt_error *error)
{
    return error_set(error, REDOUBT_CORRUPT,
                     "%s is damaged at offset %" PRIu64 " (LSN %" PRIu64 "): %s.", path,
                     lsn % identity->segment_size, lsn, check);
}

int wal_damage(const struct wal_source *source, uint64_t lsn, const char *check,
               redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    source->path(source, wal_segment_of(&source->identity, lsn), path);
    return wal_damage_in(path, &source->identity, lsn, check, error);
}

static int load_extent(struct wal_reader *reader, uint64_t lsn, redoubt_error *error)
{
    struct wal_source *source = reader->source;
    uint64_t start = wal_extent_start(&source->identity, lsn);
    if (reader->extent_lsn == start)
        return REDOUBT_OK;
    reader->extent_lsn = NO_EXTENT;
    TRY(source->read(source, start, reader->extent, source->identity.extent_size, error));
    reader->extent_lsn = start;
    return REDOUBT_OK;
}

static const uint8_t *bytes_at(const struct wal_reader *reader, uint64_t lsn)
{
    return reader->extent + (lsn - reader->extent_lsn);
}

int wal_reader_seek(struct wal_reader *reader, uint64_t lsn, redoubt_error *error)
{
    const struct wal_identity *identity = &reader->source->identity;
    lsn = MIN(lsn, WAL_MAX_LSN);
    uint64_t first = wal_next_flush(identity, wal_extent_start(identity, lsn));
    reader->start_lsn = lsn;
    go_to_flush(reader, first);
    int status = load_extent(reader, lsn, error);
    if (status != REDOUBT_OK)
        return status == REDOUBT_NOT_FOUND ? REDOUBT_OK : status;
    /* Searching backwards passes over damage that lies before what was asked for. */
    for (uint64_t at = lsn - lsn % identity->sector_size; at >= first;
         at -= identity->sector_size) {
        struct wal_flush flush;
        if (!wal_flush_decode(identity, bytes_at(reader, at), at, &flush)) {
            go_to_flush(reader,
                        lsn < at + flush.size ? at : wal_next_flush(identity, at + flush.size));
            break;
        }
    }
    return REDOUBT_OK;
}

static bool fail_check(struct wal_reader *reader, enum wal_end_kind kind, uint64_t damage_lsn,
                       const char *check)
{
    reader->end = (struct wal_end){kind, reader->next_flush_lsn, damage_lsn, check, 0};
    return false;
}

/* Enters the next flush, whose extent is loaded, if it is whole. Otherwise fills reader->end. */
static bool enter_flush(struct wal_reader *reader)
{
    const struct wal_identity *identity = &reader->source->identity;
    uint64_t lsn = reader->next_flush_lsn, first = lsn + WAL_FLUSH_HEADER_SIZE;
    struct wal_flush flush;
    const char *check = wal_flush_decode(identity, bytes_at(reader, lsn), lsn, &flush);
    if (check) {
        bool trace =
            !wal_frame_check(identity, bytes_at(reader, first), identity->max_frame_size, first);
        return fail_check(reader, trace ? WAL_END_TORN : WAL_END_CLEAN, lsn, check);
    }
    uint32_t digest = 0;
    uint64_t end = lsn + flush.size;
    for (uint64_t at = first; at < end; at += wal_frame_at(bytes_at(reader, at), at).size) {
        if ((check = wal_frame_check(identity, bytes_at(reader, at), end - at, at)))
            return fail_check(reader, WAL_END_TORN, at, check);
        digest = wal_digest_add(digest, load_u32(bytes_at(reader, at)));
    }
    if (digest != flush.digest)
        return fail_check(reader, WAL_END_TORN, lsn, "records of different flushes");
    reader->flush_lsn = lsn;
    reader->flush_end_lsn = end;
    reader->frame_lsn = first;
    reader->next_flush_lsn = wal_next_flush(identity, end);
    return true;
}

/* REDOUBT_NOT_FOUND, with reader->end filled, if no whole flush is there. */
static int try_flush(struct wal_reader *reader, redoubt_error *error)
{
    int status = load_extent(reader, reader->next_flush_lsn, error);
    if (status == REDOUBT_OK)
        return enter_flush(reader) ? REDOUBT_OK : REDOUBT_NOT_FOUND;
    uint64_t segment_lsn =
        reader->next_flush_lsn - reader->next_flush_lsn % reader->source->identity.segment_size;
    if (status == REDOUBT_NOT_FOUND)
        fail_check(reader, WAL_END_NO_SEGMENT, segment_lsn, WAL_CHECK_MISSING);
    if (status == REDOUBT_CORRUPT)
        fail_check(reader, WAL_END_CORRUPT, segment_lsn, "bad segment header");
    return status;
}

/* The first flush header after `lsn` that shows it was durable, or 0. */
static int find_proof(struct wal_reader *reader, uint64_t lsn, uint64_t *proof_lsn,
                      redoubt_error *error)
{
    const struct wal_identity *identity = &reader->source->identity;
    uint64_t limit = (reader->source->last_segment + 1) * identity->segment_size;
    unsigned missing = 0;
    *proof_lsn = 0;
    for (uint64_t at = lsn + identity->sector_size; at < limit && missing < MAX_MISSING_SEGMENTS;) {
        int status = load_extent(reader, at, error);
        if (status == REDOUBT_NOT_FOUND ||
            (status == REDOUBT_CORRUPT && reader->end.kind == WAL_END_CORRUPT)) {
            at += identity->segment_size - at % identity->segment_size;
            missing++;
            continue;
        }
        TRY(status);
        struct wal_flush flush;
        if (!wal_flush_decode(identity, bytes_at(reader, at), at, &flush) &&
            flush.durable_lsn > lsn) {
            *proof_lsn = at;
            break;
        }
        at += identity->sector_size;
        missing = 0;
    }
    return REDOUBT_OK;
}

static int next_flush(struct wal_reader *reader, redoubt_error *error)
{
    int status = try_flush(reader, error);
    if (status != REDOUBT_NOT_FOUND && status != REDOUBT_CORRUPT)
        return status;
    uint64_t proof_lsn;
    status = find_proof(reader, reader->next_flush_lsn, &proof_lsn, error);
    reader->extent_lsn = NO_EXTENT;
    if (status == REDOUBT_CORRUPT)
        reader->end.kind = WAL_END_CORRUPT;
    TRY(status);
    if (!proof_lsn && reader->proven_lsn <= reader->next_flush_lsn &&
        reader->end.kind != WAL_END_CORRUPT)
        return REDOUBT_NOT_FOUND;

    /* A live writer may have finished this flush after we read it, and before the proof. */
    status = try_flush(reader, error);
    if (status != REDOUBT_NOT_FOUND && status != REDOUBT_CORRUPT)
        return status;
    failpoint(reader->source->env, FP_WAL_READER_CORRUPTION);
    reader->end.kind = WAL_END_CORRUPT;
    reader->end.resume_lsn = proof_lsn;
    if (status == REDOUBT_NOT_FOUND) {
        wal_damage(reader->source, reader->end.damage_lsn, reader->end.check, error);
        error_append(error, "\n%s that this part was durable, so it is not a torn tail.",
                     proof_lsn ? "Later records show" : "The data file shows");
    }
    return REDOUBT_CORRUPT;
}

int wal_reader_next(struct wal_reader *reader, struct wal_frame *frame, redoubt_error *error)
{
    do {
        while (reader->frame_lsn == reader->flush_end_lsn)
            TRY(next_flush(reader, error));
        *frame = wal_frame_at(bytes_at(reader, reader->frame_lsn), reader->frame_lsn);
        reader->frame_lsn += frame->size;
    } while (frame->lsn < reader->start_lsn);
    return REDOUBT_OK;
}

bool wal_reader_skip_damage(struct wal_reader *reader)
{
    if (reader->end.kind != WAL_END_CORRUPT || !reader->end.resume_lsn)
        return false;
    go_to_flush(reader, reader->end.resume_lsn);
    return true;
}
