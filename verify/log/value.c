#include "verify/log/value.h"

#include "btree/records/ops.h"

static bool find_in_extent(const struct value_reader *reader, uint64_t lsn, struct record *record)
{
    uint64_t offset = lsn - reader->extent_lsn;
    if (lsn < reader->extent_lsn || offset >= reader->extent.count ||
        wal_frame_check(&reader->source->identity, reader->extent.items + offset,
                        reader->extent.count - offset, lsn))
        return false;
    struct wal_frame frame = wal_frame_at(reader->extent.items + offset, lsn);
    return !record_read(&frame, record);
}

static bool read_record(struct value_reader *reader, uint64_t lsn, struct record *record)
{
    struct wal_source *source = reader->source;
    size_t size = source->identity.extent_size;
    redoubt_error ignored; /* the walk itself reports what cannot be read */
    if (find_in_extent(reader, lsn, record))
        return true;
    reader->extent.count = 0;
    reader->extent_lsn = wal_extent_start(&source->identity, lsn);
    if (!vector_reserve(NULL, &reader->extent, size) ||
        source->read(source, reader->extent_lsn, reader->extent.items, size, &ignored))
        return false;
    reader->extent.count = size;
    return find_in_extent(reader, lsn, record);
}

/* A value is logged from its tail, just before its key, so the undo chain yields it in order. */
redoubt_bytes value_reader_read(struct value_reader *reader, const struct record *record,
                                size_t limit)
{
    struct blob *value = &reader->value;
    struct record_row row;
    value->count = 0;
    if ((record->type != RECORD_INSERT && record->type != RECORD_UPDATE) ||
        !record_decode_row(record, &row) || !row.table.size || !cell_is_large(row.after))
        return blob_bytes(value);
    limit = MIN(limit, MIN(cell_chain(row.after).size, REDOUBT_MAX_VALUE_SIZE));
    struct record part;
    for (uint64_t lsn = record->undo_next; lsn && value->count < limit; lsn = part.undo_next) {
        if (!read_record(reader, lsn, &part) || part.type != RECORD_OVERFLOW ||
            part.txn != record->txn || !record_decode_row(&part, &row) || row.extra != value->count)
            break;
        redoubt_bytes data = ops_filled_data(part.pages[part.page_count - 1].ops);
        if (!data.size ||
            !blob_append(NULL, value, data.data, MIN(data.size, limit - value->count)))
            break;
    }
    return blob_bytes(value);
}

void value_reader_close(struct value_reader *reader)
{
    vector_free(NULL, &reader->value);
    vector_free(NULL, &reader->extent);
}
