#include "verify/log/cursor.h"

#define MAX_MISSING_SEGMENTS 65536 /* in a row, before a search backwards gives up */

int log_cursor_open(struct log_cursor *cursor, const struct log_input *input, redoubt_error *error)
{
    *cursor = (struct log_cursor){.input = input};
    TRY(wal_reader_open(&cursor->reader, input->source, error));
    cursor->reader.proven_lsn = input->proven_lsn;
    return REDOUBT_OK;
}

void log_cursor_close(struct log_cursor *cursor)
{
    wal_reader_close(&cursor->reader);
}

static int peek_flush(struct wal_source *source, uint64_t lsn, bool *present, redoubt_error *error)
{
    uint8_t header[WAL_FLUSH_HEADER_SIZE];
    struct wal_flush flush;
    *present = false;
    TRY(source->read(source, lsn, header, sizeof header, error));
    *present = !wal_flush_decode(&source->identity, header, lsn, &flush);
    return REDOUBT_OK;
}

bool log_cursor_has_news(const struct log_cursor *cursor)
{
    bool present;
    redoubt_error ignored;
    return peek_flush(cursor->input->source, cursor->reader.end.lsn, &present, &ignored) || present;
}

int log_extent_before(const struct log_input *input, uint64_t lsn, uint64_t *extent_lsn,
                      redoubt_error *error)
{
    const struct wal_identity *identity = &input->source->identity;
    uint64_t start_lsn = log_input_start(input), at = MIN(lsn, log_input_limit(input));
    for (unsigned missing = 0; at > start_lsn && missing < MAX_MISSING_SEGMENTS;) {
        bool present;
        *extent_lsn = at = wal_extent_start(identity, at - 1);
        int status = peek_flush(input->source, wal_next_flush(identity, at), &present, error);
        if (present)
            return REDOUBT_OK;
        if (status == REDOUBT_NOT_FOUND || status == REDOUBT_CORRUPT) {
            at -= at % identity->segment_size;
            missing++;
        } else {
            TRY(status);
        }
    }
    *extent_lsn = start_lsn;
    return REDOUBT_OK;
}

/* A bad segment header is left for the next read to find and to report. */
static int go_to_extent(struct log_cursor *cursor, uint64_t extent_lsn, redoubt_error *error)
{
    cursor->stuck = false;
    int status = wal_reader_seek(&cursor->reader, extent_lsn, error);
    return status == REDOUBT_CORRUPT ? REDOUBT_OK : status;
}

int log_cursor_seek(struct log_cursor *cursor, uint64_t lsn, redoubt_error *error)
{
    uint64_t extent_lsn;
    cursor->start_lsn = MIN(lsn, WAL_MAX_LSN);
    TRY(log_extent_before(cursor->input, cursor->start_lsn + 1, &extent_lsn, error));
    return go_to_extent(cursor, extent_lsn, error);
}

static enum log_step take_record(struct log_cursor *cursor)
{
    struct record_fields fields;
    fields.count = 0;
    const char *problem = record_read(&cursor->frame, &cursor->record);
    if (!problem && !record_kind_of(cursor->frame.type)->describe(&cursor->record, &fields))
        problem = "malformed record";
    if (!problem)
        return LOG_RECORD;
    cursor->gap =
        (struct log_gap){false, cursor->frame.lsn, cursor->frame.lsn + cursor->frame.size};
    wal_damage(cursor->input->source, cursor->frame.lsn, problem, &cursor->gap.damage);
    return LOG_GAP;
}

/*
 * Where the log resumes if the segment with `lsn` has been recycled, or else 0. A segment that is
 * still there after a refresh was in place all along, so what the reader found in it is true.
 */
static uint64_t after_recycling(const struct log_input *input, uint64_t lsn)
{
    bool present;
    redoubt_error ignored;
    if (lsn < log_input_start(input))
        return log_input_start(input);
    bool gone = input->single && lsn < log_input_limit(input) &&
                peek_flush(input->source, lsn, &present, &ignored) == REDOUBT_NOT_FOUND;
    return gone ? log_input_limit(input) : 0;
}

static int explain_failure(struct log_cursor *cursor, int status, enum log_step *step,
                           redoubt_error *error)
{
    const struct log_input *input = cursor->input;
    const struct wal_end *end = &cursor->reader.end;
    struct log_gap *gap = &cursor->gap;
    *gap = (struct log_gap){.lsn = end->lsn};
    if (status == REDOUBT_CORRUPT)
        gap->damage = *error;
    TRY(input->source->refresh(input->source, error));
    *step = LOG_GAP;
    gap->resume_lsn = after_recycling(input, end->lsn);
    if (gap->resume_lsn) {
        gap->recycled = true;
        return go_to_extent(cursor, gap->resume_lsn, error);
    }
    if (status == REDOUBT_CORRUPT && wal_reader_skip_damage(&cursor->reader)) {
        gap->resume_lsn = end->resume_lsn;
    } else if (status == REDOUBT_CORRUPT) {
        cursor->stuck = true;
    } else if (end->kind == WAL_END_NO_SEGMENT && !input->excerpt) {
        /* The writer makes the next segment before it fills the last. */
        wal_damage(input->source, end->damage_lsn, end->check, &gap->damage);
        cursor->stuck = true;
    } else {
        *step = LOG_END;
    }
    return REDOUBT_OK;
}

static bool before_start(const struct log_cursor *cursor)
{
    return cursor->gap.resume_lsn && cursor->gap.resume_lsn <= cursor->start_lsn;
}

int log_cursor_next(struct log_cursor *cursor, uint64_t stop_lsn, enum log_step *step,
                    redoubt_error *error)
{
    struct wal_reader *reader = &cursor->reader;
    for (;;) {
        bool between_flushes = reader->frame_lsn == reader->flush_end_lsn;
        *step = cursor->stuck ? LOG_END : LOG_STOP;
        if (cursor->stuck ||
            (between_flushes ? reader->next_flush_lsn : reader->frame_lsn) >= stop_lsn)
            return REDOUBT_OK;
        int status = wal_reader_next(reader, &cursor->frame, error);
        if (status == REDOUBT_NOT_FOUND || status == REDOUBT_CORRUPT) {
            TRY(explain_failure(cursor, status, step, error));
            if (*step == LOG_END || !before_start(cursor))
                return REDOUBT_OK;
            continue;
        }
        TRY(status);
        if (cursor->frame.lsn >= stop_lsn)
            return REDOUBT_OK;
        if (cursor->frame.lsn >= cursor->start_lsn) {
            *step = take_record(cursor);
            return REDOUBT_OK;
        }
    }
}

bool log_record_time(const struct record *record, int64_t *time_us)
{
    struct record_mark mark;
    bool timed = (record->type >= RECORD_COMMIT && record->type <= RECORD_FORGET) ||
                 record->type == RECORD_CHECKPOINT_BEGIN || record->type == RECORD_CLOSE;
    if (!timed || !record_decode_mark(record, &mark))
        return false;
    *time_us = mark.time_us;
    return true;
}
