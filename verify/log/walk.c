#include "verify/log/walk.h"

#include "base/vector.h"
#include "verify/log/scout.h"

#define WAITS_PER_FULL_LOOK 20 /* which, unlike a peek, also finds damage and recycling */

/* Something found in a stretch that is to be shown backwards. Its bytes are in `walk.held`. */
struct find {
    bool is_gap;
    size_t offset;
    uint64_t lsn;
    struct log_entry entry;
};

struct walk {
    const struct log_input *input;
    const struct log_query *query;
    const struct log_visitor *visitor;
    struct log_report *report;
    struct log_cursor cursor;
    bool scouting;
    struct scout scout;

    int64_t clock_us; /* the last time logged before the cursor, or 0 */
    bool searched;    /* the two below hold the result of wind_clock() */
    uint64_t found_lsn;
    int64_t found_us;

    VECTOR(struct find) finds;
    struct blob held;
    uint64_t lowest_lsn; /* of the records and gaps gathered */
};

/* Sets the clock for a cursor that is about to be placed at `lsn`, which never grows. */
static int wind_clock(struct walk *walk, uint64_t lsn, redoubt_error *error)
{
    if (!walk->searched || walk->found_lsn >= lsn) {
        walk->searched = true;
        walk->found_lsn = 0;
        walk->found_us = 0;
        for (uint64_t to = lsn, from; !walk->found_lsn && to > log_input_start(walk->input);
             to = from) {
            TRY(log_extent_before(walk->input, to, &from, error));
            TRY(log_cursor_seek(&walk->cursor, from, error));
            for (enum log_step step = LOG_GAP; step == LOG_GAP || step == LOG_RECORD;) {
                TRY(log_cursor_next(&walk->cursor, to, &step, error));
                if (step == LOG_RECORD && log_record_time(&walk->cursor.record, &walk->found_us))
                    walk->found_lsn = walk->cursor.record.lsn;
            }
        }
    }
    walk->clock_us = walk->found_us;
    return REDOUBT_OK;
}

static int place(struct walk *walk, uint64_t lsn, redoubt_error *error)
{
    if (log_filter_has_time(&walk->query->filter))
        TRY(wind_clock(walk, lsn, error));
    return log_cursor_seek(&walk->cursor, lsn, error);
}

/* Counts the cursor's record, and fills the entry if it passes. Otherwise entry->record is NULL. */
static int judge(struct walk *walk, struct log_entry *entry, redoubt_error *error)
{
    const struct log_filter *filter = &walk->query->filter;
    const struct record *record = &walk->cursor.record;
    struct log_report *report = walk->report;
    report->first_lsn = report->records++ ? MIN(report->first_lsn, record->lsn) : record->lsn;
    report->last_lsn = MAX(report->last_lsn, record->lsn);
    report->drops += log_filter_loses_keys(filter, record);
    log_record_time(record, &walk->clock_us);
    *entry = (struct log_entry){0};
    if (!log_filter_passes(filter, record))
        return REDOUBT_OK;
    bool passes = !filter->outcomes && log_filter_passes_time(filter, walk->clock_us);
    /* A forget record comes after its transaction's end, and stands alone. */
    if (walk->scouting && record->txn && record->type != RECORD_FORGET) {
        entry->has_fate = true;
        TRY(scout_ask(&walk->scout, record, &entry->fate, &entry->undone, error));
        if (!entry->fate.lsn && walk->scout.clock_lsn < record->lsn)
            entry->fate.time_us = walk->clock_us;
        passes = log_filter_passes_fate(filter, &entry->fate);
    }
    entry->record = passes ? record : NULL;
    return REDOUBT_OK;
}

/* These two return whether the walk goes on. */
static bool show_entry(struct walk *walk, const struct log_entry *entry)
{
    if (walk->visitor->record(walk->visitor->context, entry))
        return true;
    walk->report->ending = LOG_ENDS_VISITOR;
    return false;
}

static bool show_gap(struct walk *walk, const struct log_gap *gap)
{
    walk->visitor->gap(walk->visitor->context, gap);
    walk->report->damaged += !gap->recycled;
    if (gap->recycled || walk->query->keep_going)
        return true;
    walk->report->ending = LOG_ENDS_DAMAGED;
    return false;
}

static uint64_t range_stop(const struct walk *walk)
{
    return MIN(walk->query->filter.to_lsn, WAL_MAX_LSN) + 1;
}

static void note_ending(struct walk *walk, enum log_step step, uint64_t stop_lsn)
{
    static const enum log_ending endings[] = {[WAL_END_CLEAN] = LOG_ENDS_CLEAN,
                                              [WAL_END_TORN] = LOG_ENDS_TORN,
                                              [WAL_END_NO_SEGMENT] = LOG_ENDS_ELSEWHERE,
                                              [WAL_END_CORRUPT] = LOG_ENDS_DAMAGED};
    struct log_report *report = walk->report;
    report->end = walk->cursor.reader.end;
    if (step == LOG_STOP)
        report->ending = stop_lsn == range_stop(walk) ? LOG_ENDS_RANGE : LOG_ENDS_GROWING;
    else
        report->ending = walk->cursor.stuck ? LOG_ENDS_DAMAGED : endings[report->end.kind];
}

static bool await_more(struct walk *walk)
{
    const struct log_visitor *visitor = walk->visitor;
    if (!visitor->wait ||
        (walk->report->ending != LOG_ENDS_CLEAN && walk->report->ending != LOG_ENDS_TORN))
        return false;
    for (int waits = 0; waits < WAITS_PER_FULL_LOOK; waits++) {
        if (!visitor->wait(visitor->context)) {
            walk->report->ending = LOG_ENDS_VISITOR;
            return false;
        }
        if (log_cursor_has_news(&walk->cursor))
            break;
    }
    return true;
}

static int walk_forwards(struct walk *walk, uint64_t stop_lsn, redoubt_error *error)
{
    TRY(place(walk, walk->query->filter.from_lsn, error));
    for (bool more = true; more;) {
        enum log_step step;
        struct log_entry entry;
        TRY(log_cursor_next(&walk->cursor, stop_lsn, &step, error));
        if (step == LOG_RECORD) {
            TRY(judge(walk, &entry, error));
            more = !entry.record || show_entry(walk, &entry);
        } else if (step == LOG_GAP) {
            more = show_gap(walk, &walk->cursor.gap);
        } else {
            note_ending(walk, step, stop_lsn);
            more = await_more(walk);
        }
    }
    return REDOUBT_OK;
}

static int hold(struct walk *walk, struct find find, const void *data, size_t size,
                redoubt_error *error)
{
    find.offset = walk->held.count;
    return blob_append(NULL, &walk->held, data, size) && vector_push(NULL, &walk->finds, find)
               ? REDOUBT_OK
               : error_no_memory(error);
}

/* Reads [from_lsn, to_lsn) into walk->finds. *step is what ended that. */
static int gather(struct walk *walk, uint64_t from_lsn, uint64_t to_lsn, enum log_step *step,
                  redoubt_error *error)
{
    const struct log_cursor *cursor = &walk->cursor;
    walk->finds.count = walk->held.count = 0;
    if (walk->scouting)
        TRY(scout_step_back(&walk->scout, from_lsn, to_lsn, error));
    TRY(place(walk, from_lsn, error));
    for (;;) {
        struct find find = {0};
        TRY(log_cursor_next(&walk->cursor, to_lsn, step, error));
        if (*step == LOG_GAP) {
            walk->lowest_lsn = MIN(walk->lowest_lsn, cursor->gap.lsn);
            TRY(hold(walk, (struct find){.is_gap = true}, &cursor->gap, sizeof cursor->gap, error));
            continue;
        }
        if (*step != LOG_RECORD)
            return REDOUBT_OK;
        TRY(judge(walk, &find.entry, error));
        find.lsn = cursor->frame.lsn;
        walk->lowest_lsn = MIN(walk->lowest_lsn, find.lsn);
        if (find.entry.record)
            TRY(hold(walk, find,
                     (const uint8_t *)cursor->frame.payload.data - WAL_FRAME_HEADER_SIZE,
                     cursor->frame.size, error));
    }
}

static bool show_find(struct walk *walk, const struct find *find)
{
    const uint8_t *bytes = walk->held.items + find->offset;
    if (find->is_gap) {
        struct log_gap gap;
        memcpy(&gap, bytes, sizeof gap);
        return show_gap(walk, &gap);
    }
    struct wal_frame frame = wal_frame_at(bytes, find->lsn);
    struct record record;
    struct log_entry entry = find->entry;
    record_decode(&frame, &record);
    entry.record = &record;
    return show_entry(walk, &entry);
}

/* The log's start may have been recycled while we were on our way to it. */
static void account_for_start(struct walk *walk, uint64_t least_lsn)
{
    uint64_t start_lsn = log_input_start(walk->input);
    uint64_t reached_lsn = MIN(walk->lowest_lsn, start_lsn);
    if (wal_extent_start(&walk->input->source->identity, reached_lsn) > least_lsn)
        show_gap(walk, &(struct log_gap){true, least_lsn, reached_lsn});
}

static int walk_backwards(struct walk *walk, uint64_t stop_lsn, redoubt_error *error)
{
    uint64_t least_lsn = MAX(walk->query->filter.from_lsn, log_input_start(walk->input));
    uint64_t from_lsn, to_lsn = stop_lsn;
    do {
        enum log_step step;
        TRY(log_extent_before(walk->input, to_lsn, &from_lsn, error));
        from_lsn = MAX(from_lsn, least_lsn);
        TRY(gather(walk, from_lsn, to_lsn, &step, error));
        if (to_lsn == stop_lsn)
            note_ending(walk, step, stop_lsn);
        for (size_t i = walk->finds.count; i--;)
            if (!show_find(walk, &walk->finds.items[i]))
                return REDOUBT_OK;
        to_lsn = MIN(to_lsn, from_lsn);
    } while (to_lsn > MAX(least_lsn, log_input_start(walk->input)));
    account_for_start(walk, least_lsn);
    return REDOUBT_OK;
}

int log_walk(const struct log_input *input, const struct log_query *query,
             const struct log_visitor *visitor, struct log_report *report, redoubt_error *error)
{
    struct walk walk = {input, query, visitor, report, .lowest_lsn = UINT64_MAX};
    *report = (struct log_report){0};
    walk.scouting = query->fates || query->filter.outcomes || log_filter_has_time(&query->filter);
    /* Without a bound, a reader that is slower than the writer would never end. */
    uint64_t bound_lsn = input->live && !visitor->wait ? log_input_limit(input) : LOG_NO_STOP;
    uint64_t stop_lsn = MIN(range_stop(&walk), bound_lsn);
    int status = log_cursor_open(&walk.cursor, input, error);
    if (status == REDOUBT_OK && walk.scouting)
        status = scout_open(&walk.scout, input,
                            query->scout_capacity ? query->scout_capacity : SCOUT_CAPACITY,
                            bound_lsn, error);
    if (status == REDOUBT_OK)
        status = query->reverse ? walk_backwards(&walk, stop_lsn, error)
                                : walk_forwards(&walk, stop_lsn, error);
    scout_close(&walk.scout);
    log_cursor_close(&walk.cursor);
    vector_free(NULL, &walk.finds);
    vector_free(NULL, &walk.held);
    return status;
}
