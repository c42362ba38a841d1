#include "restart/media/log/stamp.h"

#include <inttypes.h>

#include "wal/wal.h"

struct stamper {
    const struct stamping *stamping;
    uint8_t *extent;
    uint64_t flush_lsn, end_lsn; /* of the open flush; 0: none yet */
    uint32_t digest;
};

static uint8_t *bytes_at(const struct stamper *stamper, uint64_t lsn)
{
    return stamper->extent + lsn % stamper->stamping->identity->extent_size;
}

static void open_flush(struct stamper *stamper, uint64_t lsn)
{
    stamper->flush_lsn = lsn;
    stamper->end_lsn = lsn + WAL_FLUSH_HEADER_SIZE;
    stamper->digest = 0;
}

/* Ends the open flush and opens the next. An extent goes out when it is full, or `last`. */
static int close_flush(struct stamper *stamper, bool last, redoubt_error *error)
{
    const struct stamping *stamping = stamper->stamping;
    const struct wal_identity *identity = stamping->identity;
    uint64_t lsn = stamper->flush_lsn, extent_lsn = wal_extent_start(identity, lsn);
    wal_flush_encode(identity, bytes_at(stamper, lsn), lsn,
                     &(struct wal_flush){(uint32_t)(stamper->end_lsn - lsn), stamper->digest, lsn});
    open_flush(stamper, wal_next_flush(identity, stamper->end_lsn));
    if (!last && wal_extent_start(identity, stamper->flush_lsn) == extent_lsn)
        return REDOUBT_OK;
    TRY(stamping->emit(stamping->context, extent_lsn, stamper->extent, error));
    memset(stamper->extent, 0, identity->extent_size);
    return REDOUBT_OK;
}

static int stamp_record(void *context, const struct lineage_record *at, redoubt_error *error)
{
    struct stamper *stamper = context;
    const struct stamping *stamping = stamper->stamping;
    const struct wal_frame *frame = &at->frame;
    if (!stamper->flush_lsn)
        open_flush(stamper, wal_next_flush(stamping->identity,
                                           at->flush_lsn - at->flush_lsn % stamping->unit));
    while (stamper->flush_lsn < at->flush_lsn)
        TRY(close_flush(stamper, false, error));
    if (stamper->end_lsn != frame->lsn)
        return error_set(error, REDOUBT_CORRUPT,
                         "the record at LSN %" PRIu64 " does not follow the one before it.",
                         frame->lsn);
    uint8_t *to = bytes_at(stamper, frame->lsn);
    encode_raw(to + WAL_FRAME_HEADER_SIZE, frame->payload);
    uint32_t crc = wal_frame_prepare(to, frame->size, frame->type) ^
                   wal_binding(stamping->identity, frame->lsn);
    store_u32(to, crc);
    stamper->digest = wal_digest_add(stamper->digest, crc);
    stamper->end_lsn += frame->size;
    if (stamping->observe)
        stamping->observe(stamping->context, &at->record);
    return REDOUBT_OK;
}

int stamp_extents(struct lineage *lineage, uint64_t from_lsn, uint64_t end_lsn,
                  const struct stamping *stamping, redoubt_error *error)
{
    struct env *env = lineage->set.env;
    struct stamper stamper = {stamping, env_zalloc(env, stamping->identity->extent_size)};
    if (!stamper.extent)
        return error_no_memory(error);
    int status = lineage_walk(lineage, from_lsn, end_lsn, stamp_record, &stamper, error);
    if (status == REDOUBT_OK)
        status = close_flush(&stamper, true, error);
    env_free(env, stamper.extent);
    return status;
}

struct segment_writer {
    struct env *env;
    const struct wal_identity *identity;
    const char *dir;
    struct env_file *file;
    uint64_t segment;
};

static int next_segment(struct segment_writer *writer, uint64_t segment, redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    struct wal_end end;
    if (writer->file)
        TRY(env_sync(writer->file, error));
    env_close(writer->file);
    writer->file = NULL;
    writer->segment = segment;
    TRY(wal_create(writer->env, writer->dir, writer->identity, segment, &end, error));
    wal_segment_path(path, writer->dir, writer->identity->timeline, segment);
    return env_open(writer->env, path, ENV_WRITE, &writer->file, error);
}

static int write_extent(void *context, uint64_t lsn, const uint8_t *extent, redoubt_error *error)
{
    struct segment_writer *writer = context;
    const struct wal_identity *identity = writer->identity;
    uint64_t offset = lsn % identity->segment_size;
    uint32_t header_size = offset ? 0 : identity->sector_size;
    if (offset == 0)
        TRY(next_segment(writer, wal_segment_of(identity, lsn), error));
    return env_write(writer->file, extent + header_size, identity->extent_size - header_size,
                     offset + header_size, ENV_UNSYNCED, error);
}

int stamp_segments(struct lineage *lineage, uint64_t from_lsn, const struct wal_identity *timeline,
                   const char *dir, redoubt_error *error)
{
    struct segment_writer writer = {lineage->set.env, timeline, dir};
    struct stamping stamping = {timeline, timeline->segment_size, write_extent, NULL, &writer};
    uint64_t last = wal_segment_of(timeline, wal_next_flush(timeline, timeline->fork_lsn));
    int status = stamp_extents(lineage, from_lsn, timeline->fork_lsn, &stamping, error);
    if (status == REDOUBT_OK && writer.segment < last)
        status = next_segment(&writer, last, error);
    if (status == REDOUBT_OK)
        status = env_sync(writer.file, error);
    env_close(writer.file);
    return status;
}
