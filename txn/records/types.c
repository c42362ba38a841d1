#include "txn/records/types.h"

#include "txn/records/checkpoint.h"

static void add_number(struct record_fields *fields, const char *name, uint64_t number)
{
    fields->items[fields->count++] = (struct record_field){name, FIELD_NUMBER, number};
}

static void add_bytes(struct record_fields *fields, const char *name, redoubt_bytes bytes)
{
    fields->items[fields->count++] = (struct record_field){name, FIELD_BYTES, 0, bytes};
}

/* The catalog's and the garbage tree's rows are about tables and pages, not about users' keys. */
static void describe_system_row(const struct record_row *row, struct record_fields *fields)
{
    const uint8_t *cell = row->after ? row->after : row->before;
    add_bytes(fields, "tree", redoubt_string(row->root == CATALOG_ROOT ? "catalog" : "garbage"));
    if (cell && cell_is_large(cell)) {
        add_number(fields, "first_page", cell_chain(cell).head);
    } else if (cell && cell_value(cell).size == 4) {
        add_bytes(fields, "table", cell_key(cell));
        add_number(fields, "root", load_u32(cell_value(cell).data));
    }
}

static void describe_value(const uint8_t *cell, bool before, struct record_fields *fields)
{
    if (cell && cell_is_large(cell)) {
        add_number(fields, before ? "before_size" : "after_size", cell_chain(cell).size);
        add_number(fields, before ? "before_page" : "after_page", cell_chain(cell).head);
    } else if (cell) {
        add_bytes(fields, before ? "before" : "after", cell_value(cell));
    }
}

static bool describe_row(const struct record *record, struct record_fields *fields)
{
    struct record_row row;
    if (!record_decode_row(record, &row))
        return false;
    if (row.root == CATALOG_ROOT || row.root == GARBAGE_ROOT) {
        describe_system_row(&row, fields);
    } else if (row.table.size) {
        add_bytes(fields, "table", row.table);
        if (row.before || row.after)
            add_bytes(fields, "key", cell_key(row.before ? row.before : row.after));
        describe_value(row.before, true, fields);
        describe_value(row.after, false, fields);
    }
    if (record->type == RECORD_CREATE)
        add_number(fields, "root", row.root);
    if (record->type == RECORD_OVERFLOW) {
        add_number(fields, "value_offset", row.extra);
        add_bytes(fields, "data", ops_filled_data(record->pages[record->page_count - 1].ops));
    }
    if (record->type == RECORD_COMPENSATION)
        add_number(fields, "undoes", row.extra);
    return true;
}

static bool describe_mark(const struct record *record, struct record_fields *fields)
{
    struct record_mark mark;
    if (!record_decode_mark(record, &mark))
        return false;
    fields->items[fields->count++] =
        (struct record_field){"time", FIELD_TIME, (uint64_t)mark.time_us};
    if (mark.gid.size)
        add_bytes(fields, "gid", mark.gid);
    if (mark.outcome != REDOUBT_IN_DOUBT)
        add_bytes(fields, "heuristic",
                  redoubt_string(mark.outcome == REDOUBT_HEURISTIC_COMMIT ? "commit" : "abort"));
    return true;
}

static bool describe_txns(const struct record *record, struct record_fields *fields)
{
    struct decoder in = decoder_of(record->body);
    struct txn_entry entry;
    uint64_t counts[CHAIN_ENDED + 1] = {0};
    while (checkpoint_decode_txn(&in, &entry))
        counts[entry.chain.phase]++;
    add_number(fields, "active", counts[CHAIN_ACTIVE]);
    add_number(fields, "prepared", counts[CHAIN_PREPARED]);
    add_number(fields, "remembered", counts[CHAIN_ENDED]);
    return !in.failed;
}

static bool describe_pages(const struct record *record, struct record_fields *fields)
{
    struct decoder in = decoder_of(record->body);
    struct dirty_page page;
    uint64_t count = 0;
    while (checkpoint_decode_page(&in, &page))
        count++;
    add_number(fields, "dirty_pages", count);
    return !in.failed;
}

static bool describe_summary(const struct record *record, struct record_fields *fields)
{
    struct checkpoint_summary summary;
    if (!checkpoint_decode_summary(record->body, &summary))
        return false;
    add_number(fields, "begin_lsn", summary.begin_lsn);
    add_number(fields, "redo_lsn", summary.redo_lsn);
    add_number(fields, "keep_lsn", summary.keep_lsn);
    add_number(fields, "next_txn", summary.next_txn);
    return true;
}

static const struct record_kind kinds[RECORD_TYPE_LIMIT] = {
    [RECORD_INSERT] = {"insert", ops_apply, btree_undo_row, describe_row},
    [RECORD_UPDATE] = {"update", ops_apply, btree_undo_row, describe_row},
    [RECORD_DELETE] = {"delete", ops_apply, btree_undo_row, describe_row},
    [RECORD_OVERFLOW] = {"overflow", ops_apply, btree_undo_overflow, describe_row},
    [RECORD_CREATE] = {"create", ops_apply, btree_undo_create, describe_row},
    [RECORD_COMPENSATION] = {"compensation", ops_apply, NULL, describe_row},
    [RECORD_SPLIT] = {"split", ops_apply, NULL, describe_row},
    [RECORD_GROW] = {"grow", ops_apply, NULL, describe_row},
    [RECORD_MERGE] = {"merge", ops_apply, NULL, describe_row},
    [RECORD_SHRINK] = {"shrink", ops_apply, NULL, describe_row},
    [RECORD_FREE] = {"free", ops_apply, NULL, describe_row},
    [RECORD_COMMIT] = {"commit", NULL, NULL, describe_mark},
    [RECORD_ABORT] = {"abort", NULL, NULL, describe_mark},
    [RECORD_PREPARE] = {"prepare", NULL, NULL, describe_mark},
    [RECORD_ROLLBACK] = {"rollback", NULL, NULL, describe_mark},
    [RECORD_FORGET] = {"forget", NULL, NULL, describe_mark},
    [RECORD_CHECKPOINT_BEGIN] = {"checkpoint", NULL, NULL, describe_mark},
    [RECORD_CHECKPOINT_TXNS] = {"checkpoint-txns", NULL, NULL, describe_txns},
    [RECORD_CHECKPOINT_PAGES] = {"checkpoint-pages", NULL, NULL, describe_pages},
    [RECORD_CHECKPOINT_END] = {"checkpoint-end", NULL, NULL, describe_summary},
    [RECORD_CLOSE] = {"close", NULL, NULL, describe_mark},
};

const struct record_kind *record_kind_of(unsigned type)
{
    return type < COUNT_OF(kinds) && kinds[type].name ? &kinds[type] : NULL;
}

const char *record_read(const struct wal_frame *frame, struct record *record)
{
    const struct record_kind *kind = record_kind_of(frame->type);
    if (!kind)
        return "unknown type of record";
    if (!record_decode(frame, record) || (record->page_count > 0) != (kind->redo != NULL))
        return "malformed record";
    return NULL;
}

const char *record_redo(const struct record *record, unsigned part, uint8_t *page,
                        uint32_t page_size)
{
    if (page_lsn(page) != record->pages[part].previous_lsn)
        return page_lsn(page)
                   ? "it is not a version that the log can bring up to date (a lost write)"
                   : "checksum mismatch";
    if (!kinds[record->type].redo(page, page_size, record->pages[part].ops))
        return "a log record does not fit it";
    page_set_lsn(page, record->lsn);
    return NULL;
}
