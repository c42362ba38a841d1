#include "verify/log/filter.h"

_Static_assert(RECORD_TYPE_LIMIT <= 64, "a filter has one bit for each type");

void log_filter_init(struct log_filter *filter)
{
    *filter =
        (struct log_filter){.to_lsn = UINT64_MAX, .since_us = INT64_MIN, .until_us = INT64_MAX};
}

static bool has_number(const struct log_numbers *list, uint64_t number)
{
    for (size_t i = 0; i < list->count; i++)
        if (list->items[i] == number)
            return true;
    return list->count == 0;
}

static bool has_name(const struct log_names *list, redoubt_bytes name)
{
    for (size_t i = 0; i < list->count; i++)
        if (bytes_equal(list->items[i], name))
            return true;
    return list->count == 0;
}

static bool passes_pages(const struct log_filter *filter, const struct record *record)
{
    for (unsigned i = 0; i < record->page_count; i++)
        if (has_number(&filter->pages, record->pages[i].number))
            return true;
    return filter->pages.count == 0;
}

struct log_subject log_subject_of(const struct record *record)
{
    struct log_subject subject = {bytes_of("", 0), bytes_of("", 0)};
    struct record_row row;
    if (!record->page_count || !record_decode_row(record, &row) || row.root == GARBAGE_ROOT)
        return subject;
    const uint8_t *cell = row.before ? row.before : row.after;
    if (row.root == CATALOG_ROOT) {
        subject.table = cell ? cell_key(cell) : subject.table;
        subject.drops_table = record->type == RECORD_DELETE;
    } else {
        subject.table = row.table;
        subject.has_key = cell && row.table.size;
        subject.key = subject.has_key ? cell_key(cell) : subject.key;
    }
    return subject;
}

bool log_filter_passes(const struct log_filter *filter, const struct record *record)
{
    if (record->lsn < filter->from_lsn || record->lsn > filter->to_lsn ||
        (filter->types && !(filter->types >> record->type & 1)) ||
        !has_number(&filter->txns, record->txn) || !passes_pages(filter, record))
        return false;
    if (!filter->tables.count && !filter->keys.count)
        return true;
    struct log_subject subject = log_subject_of(record);
    return has_name(&filter->tables, subject.table) &&
           (!filter->keys.count || (subject.has_key && has_name(&filter->keys, subject.key)));
}

bool log_filter_passes_time(const struct log_filter *filter, int64_t time_us)
{
    return time_us >= filter->since_us && time_us <= filter->until_us;
}

bool log_filter_passes_fate(const struct log_filter *filter, const struct log_fate *fate)
{
    return (!filter->outcomes || filter->outcomes >> fate->outcome & 1) &&
           log_filter_passes_time(filter, fate->time_us);
}

bool log_filter_loses_keys(const struct log_filter *filter, const struct record *record)
{
    if (!filter->keys.count || record->type != RECORD_DELETE)
        return false;
    struct log_subject subject = log_subject_of(record);
    return subject.drops_table && has_name(&filter->tables, subject.table);
}
