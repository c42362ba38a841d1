#include "verify/log/value.h"

#include "btree/ops.h"

static bool read_record(struct wal_source *source, uint64_t lsn, uint8_t bytes[WAL_MAX_FRAME_SIZE],
                        struct record *record)
{
    const struct wal_identity *identity = &source->identity;
    size_t room = MIN(identity->max_frame_size,
                      wal_extent_start(identity, lsn) + identity->extent_size - lsn);
    redoubt_error ignored; /* the walk itself reports what cannot be read */
    if (source->read(source, lsn, bytes, room, &ignored) != REDOUBT_OK ||
        wal_frame_check(identity, bytes, room, lsn))
        return false;
    struct wal_frame frame = wal_frame_at(bytes, lsn);
    return !record_read(&frame, record);
}

/* A value is logged from its tail, just before its key, so the undo chain yields it in order. */
void log_large_value(const struct log_input *input, const struct record *record, size_t limit,
                     struct blob *value)
{
    struct record_row row;
    value->count = 0;
    if ((record->type != RECORD_INSERT && record->type != RECORD_UPDATE) ||
        !record_decode_row(record, &row) || !row.table.size || !cell_is_large(row.after))
        return;
    limit = MIN(limit, MIN(cell_chain(row.after).size, REDOUBT_MAX_VALUE_SIZE));
    for (uint64_t lsn = record->undo_next; lsn && value->count < limit;) {
        uint8_t bytes[WAL_MAX_FRAME_SIZE];
        struct record part;
        if (!read_record(input->source, lsn, bytes, &part) || part.type != RECORD_OVERFLOW ||
            part.txn != record->txn || !record_decode_row(&part, &row) || row.extra != value->count)
            return;
        redoubt_bytes data = ops_filled_data(part.pages[part.page_count - 1].ops);
        if (!data.size ||
            !blob_append(NULL, value, data.data, MIN(data.size, limit - value->count)))
            return;
        lsn = part.undo_next;
    }
}
