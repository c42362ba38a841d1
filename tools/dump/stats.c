/* --stats: records and bytes by type. */
#include <inttypes.h>

#include "tools/dump/dump.h"
#include "tools/dump/line.h"

struct count {
    uint64_t records, bytes;
};

struct counter {
    struct dump *dump;
    struct count types[RECORD_TYPE_LIMIT], total;
};

static bool count_record(void *context, const struct log_entry *entry)
{
    struct counter *counter = context;
    counter->types[entry->record->type].records++;
    counter->types[entry->record->type].bytes += entry->record->size;
    counter->total.records++;
    counter->total.bytes += entry->record->size;
    return dump_count(counter->dump);
}

static double percent(uint64_t part, uint64_t whole)
{
    return whole ? 100.0 * (double)part / (double)whole : 0;
}

static void print_row(const struct counter *counter, const char *name, struct count count)
{
    if (!counter->dump->json) {
        printf("%-16s %12" PRIu64 " %6.1f%% %14" PRIu64 " %6.1f%% %8" PRIu64 "\n", name,
               count.records, percent(count.records, counter->total.records), count.bytes,
               percent(count.bytes, counter->total.bytes), count.bytes / MAX(count.records, 1));
        return;
    }
    struct line line = line_begin(stdout, true);
    line_bytes(&line, "type", redoubt_string(name));
    line_number(&line, "records", count.records);
    line_number(&line, "bytes", count.bytes);
    line_end(&line);
}

int dump_stats(struct dump *dump, redoubt_error *error)
{
    struct counter counter = {dump};
    struct log_visitor visitor = {&counter, count_record, dump_gap};
    dump->query.fates = false;
    TRY(log_walk(&dump->input, &dump->query, &visitor, &dump->report, error));
    if (!dump->json)
        printf("%-16s %12s %7s %14s %7s %8s\n", "type", "records", "", "bytes", "", "average");
    for (unsigned type = 0; type < RECORD_TYPE_LIMIT; type++)
        if (counter.types[type].records)
            print_row(&counter, record_kind_of(type)->name, counter.types[type]);
    if (!dump->json)
        print_row(&counter, "total", counter.total);
    return REDOUBT_OK;
}
