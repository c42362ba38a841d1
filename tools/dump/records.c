/* The plain view: a line for each record. */
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/text/units.h"
#include "tools/dump/dump.h"
#include "tools/dump/line.h"
#include "txn/records/checkpoint.h"
#include "verify/log/value.h"

#define TEXT_VALUE_SIZE 100
#define JSON_VALUE_SIZE (64 * KIB)

struct printer {
    struct dump *dump;
    size_t value_limit;
    struct value_reader values;
    char directory[ENV_PATH_MAX]; /* the working one; empty if paths are to stay as given */
    char file[2 * ENV_PATH_MAX];
    uint64_t segment; /* that `file` holds */
};

static void put_place(struct printer *printer, struct line *line, const struct record *record)
{
    const struct wal_source *source = printer->dump->input.source;
    uint64_t segment = wal_segment_of(&source->identity, record->lsn);
    if (!printer->file[0] || segment != printer->segment) {
        char path[ENV_PATH_MAX];
        source->path(source, segment, path);
        bool prefixed = path[0] != '/' && printer->directory[0];
        snprintf(printer->file, sizeof printer->file, "%s%s%s", prefixed ? printer->directory : "",
                 prefixed ? "/" : "", path);
        printer->segment = segment;
    }
    line_bytes(line, "file", redoubt_string(printer->file));
    line_number(line, "offset", record->lsn % source->identity.segment_size);
    line_number(line, "length", record->size);
}

static void put_value(const struct printer *printer, struct line *line, const char *name,
                      redoubt_bytes value)
{
    char size_name[32];
    if (value.size <= printer->value_limit) {
        line_bytes(line, name, value);
        return;
    }
    snprintf(size_name, sizeof size_name, "%s_size", name);
    line_excerpt(line, name, bytes_of(value.data, printer->value_limit));
    line_number(line, size_name, value.size);
}

static void put_large_value(struct printer *printer, struct line *line, const struct record *record,
                            uint64_t size)
{
    redoubt_bytes value = value_reader_read(&printer->values, record, printer->value_limit);
    if (value.size == size)
        line_bytes(line, "after", value);
    else if (value.size)
        line_excerpt(line, "after", value);
}

static bool is_value(const char *name)
{
    return !strcmp(name, "after") || !strcmp(name, "before") || !strcmp(name, "data");
}

static void put_fields(struct printer *printer, struct line *line, const struct record *record)
{
    struct record_fields fields;
    fields.count = 0;
    record_kind_of(record->type)->describe(record, &fields);
    for (const struct record_field *field = fields.items; field < fields.items + fields.count;
         field++) {
        if (strcmp(field->name, "after_size") == 0)
            put_large_value(printer, line, record, field->number);
        if (field->kind == FIELD_NUMBER)
            line_number(line, field->name, field->number);
        else if (field->kind == FIELD_TIME)
            line_time(line, field->name, (int64_t)field->number);
        else if (is_value(field->name))
            put_value(printer, line, field->name, field->bytes);
        else
            line_bytes(line, field->name, field->bytes);
    }
}

static void put_pages(struct line *line, const struct record *record, bool previous)
{
    if (!record->page_count)
        return;
    line_begin_list(line, previous ? "previous_lsns" : "pages");
    for (const struct record_page *page = record->pages; page < record->pages + record->page_count;
         page++)
        line_number(line, NULL, previous ? page->previous_lsn : page->number);
    line_end_list(line);
}

static void put_fate(struct line *line, const struct log_entry *entry)
{
    line_bytes(line, "outcome", redoubt_string(log_outcome_names[entry->fate.outcome]));
    if (entry->fate.lsn) {
        line_time(line, "outcome_time", entry->fate.time_us);
        line_number(line, "outcome_lsn", entry->fate.lsn);
    }
    if (entry->undone)
        line_flag(line, "undone");
}

static void put_checkpoint_txns(struct line *line, struct decoder in)
{
    static const char *const phases[] = {"active", "prepared", "remembered"};
    line_begin_table(line, "transactions");
    for (struct txn_entry entry; checkpoint_decode_txn(&in, &entry);) {
        line_begin_row(line);
        line_number(line, "txn", entry.chain.txn);
        line_bytes(line, "state", redoubt_string(phases[entry.chain.phase]));
        line_number(line, "first_lsn", entry.chain.first_lsn);
        line_number(line, "undo_next", entry.chain.undo_next);
        if (entry.gid.size) {
            line_bytes(line, "gid", entry.gid);
            line_time(line, "prepared_at", entry.prepared_at_us);
        }
        line_end_row(line);
    }
    line_end_table(line);
}

static void put_checkpoint_pages(struct line *line, struct decoder in)
{
    line_begin_table(line, "dirty");
    for (struct dirty_page page; checkpoint_decode_page(&in, &page);) {
        line_begin_row(line);
        line_number(line, "page", page.number);
        line_number(line, "first_lsn", page.first_lsn);
        line_number(line, "last_lsn", page.last_lsn);
        line_end_row(line);
    }
    line_end_table(line);
}

static void put_details(struct printer *printer, struct line *line, const struct record *record)
{
    if (record->txn)
        line_number(line, "undo_next", record->undo_next);
    put_pages(line, record, true);
    if (!line->is_json)
        put_place(printer, line, record);
    if (record->type == RECORD_CHECKPOINT_TXNS)
        put_checkpoint_txns(line, decoder_of(record->body));
    if (record->type == RECORD_CHECKPOINT_PAGES)
        put_checkpoint_pages(line, decoder_of(record->body));
}

static bool print_record(void *context, const struct log_entry *entry)
{
    struct printer *printer = context;
    const struct record *record = entry->record;
    const char *type = record_kind_of(record->type)->name;
    struct line line = line_begin(stdout, printer->dump->json);
    if (line.is_json) {
        line_number(&line, "lsn", record->lsn);
        line_bytes(&line, "type", redoubt_string(type));
        line_number(&line, "txn", record->txn);
        put_place(printer, &line, record);
    } else {
        printf("%10" PRIu64 "  %-12s", record->lsn, type);
        if (record->txn)
            line_number(&line, "txn", record->txn);
    }
    put_fields(printer, &line, record);
    put_pages(&line, record, false);
    if (entry->has_fate)
        put_fate(&line, entry);
    if (printer->dump->verbose)
        put_details(printer, &line, record);
    line_end(&line);
    return dump_count(printer->dump);
}

int dump_records(struct dump *dump, redoubt_error *error)
{
    struct printer printer = {dump, dump->full   ? SIZE_MAX
                                    : dump->json ? JSON_VALUE_SIZE
                                                 : TEXT_VALUE_SIZE};
    printer.values.source = dump->input.source;
    /* A script that reads the JSON may stand in another directory. */
    if (!dump->json || !getcwd(printer.directory, sizeof printer.directory))
        printer.directory[0] = '\0';
    struct log_visitor visitor = {&printer, print_record, dump_gap,
                                  dump->follow ? dump_wait : NULL};
    int status = log_walk(&dump->input, &dump->query, &visitor, &dump->report, error);
    value_reader_close(&printer.values);
    return status;
}
