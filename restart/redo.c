/* REDO: in the log's order for all pages, or along its own chain for one. */
#include <stdlib.h>

#include "base/failpoint.h"
#include "restart/engine.h"
#include "txn/records/types.h"

#define WINDOW_RECORDS 16
/* More would only push the first out of the system's cache. */
#define MAX_READ_AHEAD_PAGES 131072u
#define MAX_GAP_PAGES 4u

static int apply(struct engine *engine, const struct record *record, unsigned part,
                 struct frame *frame, redoubt_error *error)
{
    const char *problem = record_redo(record, part, frame->page, engine->store.page_size);
    if (problem) {
        page_describe_damage(&engine->data, frame->number, problem, error);
        return wal_fail(engine->store.wal, error);
    }
    buffer_mark_dirty(frame, record->lsn);
    return REDOUBT_OK;
}

static void count_redone(struct engine *engine, const struct record *record)
{
    relaxed_add(&engine->restart.report.redone, 1);
    if (engine->config.observe)
        engine->config.observe(engine->config.observe_context, PASS_REDO, record);
}

static int redo_record(struct engine *engine, const struct record *record, redoubt_error *error)
{
    struct buffer *buffer = engine->store.buffer;
    bool applied = false;
    for (unsigned part = 0; part < record->page_count; part++) {
        uint32_t number = record->pages[part].number;
        const struct dirty_page *dirty = map_find(&engine->restart.analysis.pages, number);
        if (!dirty || record->lsn < dirty->first_lsn)
            continue;
        struct frame *frame;
        buffer_enter(buffer);
        int status = buffer_fix(buffer, number, BUFFER_REDO, &frame, error);
        if (status == REDOUBT_OK && page_lsn(frame->page) < record->lsn) {
            status = apply(engine, record, part, frame, error);
            applied = true;
        }
        buffer_unfix(buffer, frame);
        buffer_leave(buffer);
        TRY(status);
    }
    if (applied) {
        count_redone(engine, record);
        failpoint(engine->env, FP_RESTART_REDO_AFTER_RECORD);
    }
    return REDOUBT_OK;
}

/* Overlaps the cache misses of several records: first their pages' slots, then their cells. */
static void prefetch_cells(struct buffer *buffer, const struct record *records, size_t count)
{
    for (const struct record *record = records; record < records + count; record++) {
        struct frame *frame =
            record->page_count ? buffer_peek(buffer, record->pages->number) : NULL;
        if (frame)
            ops_prefetch(frame->page, record->pages->ops);
        buffer_unfix(buffer, frame);
    }
}

/* Redoes the next few records. They come from one flush, so that all stay in the reader's memory.
 */
static int redo_window(struct engine *engine, struct wal_reader *reader, redoubt_error *error)
{
    struct record records[WINDOW_RECORDS];
    size_t count = 0;
    do {
        TRY(analysis_next_record(reader, &records[count], error));
        if (records[count].page_count)
            buffer_prefetch(engine->store.buffer, records[count].pages->number);
    } while (++count < WINDOW_RECORDS && reader->frame_lsn < reader->flush_end_lsn);
    prefetch_cells(engine->store.buffer, records, count);
    for (size_t i = 0; i < count; i++)
        TRY(redo_record(engine, &records[i], error));
    return REDOUBT_OK;
}

static int redo_from(struct engine *engine, struct wal_reader *reader, redoubt_error *error)
{
    const struct analysis *analysis = &engine->restart.analysis;
    reader->proven_lsn = analysis->end.lsn;
    TRY(wal_reader_seek(reader, analysis->redo_lsn, error));
    /* What follows the end is being written by this handle. */
    while (reader->frame_lsn < reader->flush_end_lsn || reader->next_flush_lsn < analysis->end.lsn)
        TRY(redo_window(engine, reader, error));
    return REDOUBT_OK;
}

static int by_number(const void *a, const void *b)
{
    uint32_t left = *(const uint32_t *)a, right = *(const uint32_t *)b;
    return (left > right) - (left < right);
}

/* Asks the system for the pages that REDO will visit in random order, in the order of the file. */
static void read_ahead(struct engine *engine)
{
    const struct map *pages = &engine->restart.analysis.pages;
    uint32_t *numbers = env_alloc(engine->env, pages->count * sizeof *numbers);
    if (!numbers)
        return;
    size_t count = 0, position = 0;
    for (uint64_t number; map_next(pages, &position, &number);)
        numbers[count++] = (uint32_t)number;
    qsort(numbers, count, sizeof *numbers, by_number);
    count = MIN(count, MAX_READ_AHEAD_PAGES);
    for (size_t first = 0, last = 0; first < count; first = ++last) {
        while (last + 1 < count && numbers[last + 1] - numbers[last] <= MAX_GAP_PAGES)
            last++;
        env_will_read(engine->data.file, page_offset(&engine->data, numbers[first]),
                      page_offset(&engine->data, numbers[last] - numbers[first] + 1));
    }
    env_free(engine->env, numbers);
}

int redo_all(struct engine *engine, redoubt_error *error)
{
    if (engine->restart.analysis.pages.count == 0)
        return REDOUBT_OK;
    read_ahead(engine);
    struct wal_reader reader;
    TRY(wal_reader_open(&reader, engine->source, error));
    int status = redo_from(engine, &reader, error);
    wal_reader_close(&reader);
    return status == REDOUBT_NOT_FOUND
               ? wal_damage(engine->source, reader.end.damage_lsn, reader.end.check, error)
               : status;
}

static int read_part(struct wal_lookup *lookup, uint64_t lsn, uint32_t number,
                     struct record *record, unsigned *part, redoubt_error *error)
{
    struct wal_frame frame;
    TRY(wal_lookup_read(lookup, lsn, &frame, error));
    if (!record_read(&frame, record))
        for (*part = 0; *part < record->page_count; ++*part)
            if (record->pages[*part].number == number)
                return REDOUBT_OK;
    return error_nonzero(
        wal_damaged_at(lookup->wal, lsn, "not the record that REDO expected", error));
}

struct lsn_list {
    uint64_t *items;
    size_t count, capacity;
};

static int follow_chain(struct engine *engine, struct frame *frame, struct wal_lookup *lookup,
                        struct lsn_list *chain, redoubt_error *error)
{
    struct record record;
    unsigned part;
    /* If the page is older still, apply() reports it when the first record does not fit. */
    uint64_t floor_lsn = MAX(page_lsn(frame->page) + 1, engine->restart.report.redo_lsn);
    for (uint64_t lsn = frame->redo_lsn; lsn >= floor_lsn; lsn = record.pages[part].previous_lsn) {
        TRY(read_part(lookup, lsn, frame->number, &record, &part, error));
        if (!vector_push(engine->env, chain, lsn))
            return error_no_memory(error);
    }
    while (chain->count) {
        TRY(read_part(lookup, chain->items[--chain->count], frame->number, &record, &part, error));
        TRY(apply(engine, &record, part, frame, error));
        count_redone(engine, &record);
    }
    return REDOUBT_OK;
}

int redo_one_page(void *context, struct frame *frame, redoubt_error *error)
{
    struct engine *engine = context;
    struct wal_lookup lookup = {engine->store.wal};
    struct lsn_list chain = {0};
    TRY(wal_check(lookup.wal, error));
    failpoint(engine->env, FP_RESTART_REDO_ON_DEMAND);
    int status = follow_chain(engine, frame, &lookup, &chain, error);
    vector_free(engine->env, &chain);
    wal_lookup_close(&lookup);
    return status;
}
