/*
 * The engine's reader, for a log that may be damaged and may be changing: it yields records, and
 * accounts for every stretch between them that it cannot read.
 *
 * 1. A segment that was recycled under the cursor is a gap, never damage.
 * 2. After a gap the cursor stands at the next thing that can be read, if there is one.
 */
#ifndef VERIFY_LOG_CURSOR_H
#define VERIFY_LOG_CURSOR_H

#include "txn/records/types.h"
#include "verify/log/input.h"
#include "wal/reader.h"

#define LOG_NO_STOP UINT64_MAX

struct log_gap {
    bool recycled;
    uint64_t lsn;
    uint64_t resume_lsn; /* 0: nothing after it can be read */
    redoubt_error damage;
};

enum log_step {
    LOG_RECORD, /* see `frame` and `record`, which live until the next call */
    LOG_GAP,    /* see `gap` */
    LOG_STOP,   /* the stop that was asked for */
    LOG_END,    /* see reader.end. Calling again looks again. */
};

struct log_cursor {
    const struct log_input *input;
    struct wal_reader reader;
    uint64_t start_lsn;
    bool stuck; /* at damage that has been reported and cannot be passed */

    struct wal_frame frame;
    struct record record;
    struct log_gap gap;
};

/* A new cursor must be placed with log_cursor_seek(). */
int log_cursor_open(struct log_cursor *cursor, const struct log_input *input, redoubt_error *error);
void log_cursor_close(struct log_cursor *cursor);

/* Any LSN will do, also one before the log's start or past its end. */
int log_cursor_seek(struct log_cursor *cursor, uint64_t lsn, redoubt_error *error);

/* Yields nothing at or after `stop_lsn`. After LOG_STOP the cursor must be placed again. */
int log_cursor_next(struct log_cursor *cursor, uint64_t stop_lsn, enum log_step *step,
                    redoubt_error *error);

/* After LOG_END: whether a flush has begun there since. It costs one small read. */
bool log_cursor_has_news(const struct log_cursor *cursor);

/* The start of the last extent below `lsn` that opens with a flush, or else of the log. */
int log_extent_before(const struct log_input *input, uint64_t lsn, uint64_t *extent_lsn,
                      redoubt_error *error);

/* Whether the record carries a time. */
bool log_record_time(const struct record *record, int64_t *time_us);

#endif
