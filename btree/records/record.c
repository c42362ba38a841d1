#include "btree/records/record.h"

#include "btree/records/ops.h"

static void decode_page(struct decoder *in, uint64_t lsn, struct record_page *page)
{
    page->number = decode_varint32(in);
    page->previous_lsn = decode_varint(in);
    redoubt_bytes size = decode_raw(in, 2);
    page->ops = decode_raw(in, size.size ? load_u16(size.data) : 0);
    in->failed |= page->number == 0 || page->previous_lsn >= lsn;
}

bool record_decode(const struct wal_frame *frame, struct record *record)
{
    struct decoder in = decoder_of(frame->payload);
    record->lsn = frame->lsn;
    record->size = frame->size;
    record->type = (enum record_type)frame->type;
    record->txn = decode_varint(&in);
    record->undo_next = record->txn ? decode_varint(&in) : 0;
    record->group = record->txn ? decode_varint32(&in) : TABLE_GROUPS;
    record->page_count = decode_varint32(&in);
    if (record->page_count > RECORD_MAX_PAGES) {
        record->page_count = 0;
        in.failed = true;
    }
    for (unsigned i = 0; i < record->page_count; i++)
        decode_page(&in, frame->lsn, &record->pages[i]);
    record->body = decode_raw(&in, decoder_left(&in));
    return !in.failed && record->group <= TABLE_GROUPS && record->undo_next < record->lsn &&
           record->txn < WAL_MAX_LSN;
}

bool record_decode_row(const struct record *record, struct record_row *row)
{
    struct decoder in = decoder_of(record->body);
    row->root = decode_varint32(&in);
    row->table = decode_sized(&in);
    struct decoder before = decoder_of(decode_sized(&in));
    row->before = decoder_left(&before) ? cell_decode(&before, PAGE_MAX_SIZE) : NULL;
    row->after = record->page_count == 1 ? ops_stored_cell(record->pages[0].ops) : NULL;
    row->extra = decoder_left(&in) ? decode_varint(&in) : 0;
    bool needs_before = record->type == RECORD_UPDATE || record->type == RECORD_DELETE;
    bool needs_after = record->type == RECORD_UPDATE || record->type == RECORD_INSERT;
    return !in.failed && !before.failed && record->page_count > 0 &&
           row->table.size <= REDOUBT_MAX_TABLE_NAME_SIZE && (row->before || !needs_before) &&
           (row->after || !needs_after);
}

bool record_decode_mark(const struct record *record, struct record_mark *mark)
{
    struct decoder in = decoder_of(record->body);
    mark->time_us = (int64_t)decode_varint(&in);
    uint64_t outcome = decoder_left(&in) ? decode_varint(&in) : REDOUBT_IN_DOUBT;
    mark->outcome = (enum redoubt_outcome)MIN(outcome, REDOUBT_HEURISTIC_ABORT);
    mark->gid = decoder_left(&in) ? decode_sized(&in) : bytes_of("", 0);
    return !in.failed && outcome == mark->outcome && mark->gid.size <= REDOUBT_MAX_GID_SIZE;
}

void chain_advance(struct log_chain *chain, const struct record *record)
{
    struct record_mark mark;
    if (!chain->first_lsn)
        chain->first_lsn = record->lsn;
    if (record->group < TABLE_GROUPS)
        chain->groups |= UINT64_C(1) << record->group;
    switch (record->type) {
    case RECORD_COMPENSATION:
        chain->undo_next = record->undo_next;
        break;
    case RECORD_PREPARE:
        chain->phase = CHAIN_PREPARED;
        break;
    case RECORD_COMMIT:
    case RECORD_ROLLBACK:
        record_decode_mark(record, &mark);
        chain->outcome = mark.outcome;
        chain->phase = record->type == RECORD_COMMIT ? CHAIN_ENDED : CHAIN_ACTIVE;
        break;
    case RECORD_FORGET:
        chain->outcome = REDOUBT_IN_DOUBT;
        chain->phase = CHAIN_ENDED;
        break;
    case RECORD_ABORT:
        chain->phase = CHAIN_ENDED;
        break;
    default:
        if (record_is_undoable(record->type))
            chain->undo_next = record->lsn;
    }
}
