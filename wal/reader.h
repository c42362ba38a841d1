/*
 * The one reader of a log, for restart, restore and the tools. Its memory is one extent.
 *
 * 1. It yields a frame only after checking the whole flush that holds it.
 * 2. Where no whole flush follows, it searches the rest of the log for proof that one was durable.
 *    With proof that is corruption; without, it is the end.
 * 3. A read error or a failed allocation is an error, never the end.
 */
#ifndef WAL_READER_H
#define WAL_READER_H

#include "wal/source.h"

enum wal_end_kind {
    WAL_END_CLEAN,      /* no trace of another flush */
    WAL_END_TORN,       /* part of one, which nothing shows to have been durable */
    WAL_END_NO_SEGMENT, /* the source lacks the segment where the log goes on */
    WAL_END_CORRUPT,
};

#define WAL_CHECK_MISSING "the file is missing"

/* Why the reader last stopped. */
struct wal_end {
    enum wal_end_kind kind;
    uint64_t lsn;        /* where the flush that it wanted starts */
    uint64_t damage_lsn; /* where `check` failed */
    const char *check;
    uint64_t resume_lsn; /* after corruption: the later flush that proved it, or 0 */
};

struct wal_reader {
    struct wal_source *source;
    /* Set by a caller that knows from elsewhere that the log was durable below this. */
    uint64_t proven_lsn;
    struct wal_end end;
    uint64_t flush_lsn, flush_end_lsn; /* the flush of the frame yielded last */

    uint8_t *extent;
    uint64_t extent_lsn; /* which one that is; UINT64_MAX: none */
    uint64_t start_lsn, frame_lsn, next_flush_lsn;
};

int wal_reader_open(struct wal_reader *reader, struct wal_source *source, redoubt_error *error);
void wal_reader_close(struct wal_reader *reader);

/* The next frame will be the first at or after `lsn`. A new reader is at the source's start. */
int wal_reader_seek(struct wal_reader *reader, uint64_t lsn, redoubt_error *error);

/*
 * REDOUBT_NOT_FOUND at the end and REDOUBT_CORRUPT at corruption; `end` then says more. Calling
 * again looks again. The frame lives until the next call.
 */
int wal_reader_next(struct wal_reader *reader, struct wal_frame *frame, redoubt_error *error);

/* After REDOUBT_CORRUPT: moves to the next flush that can be found. False if there is none. */
bool wal_reader_skip_damage(struct wal_reader *reader);

/* "FILE is damaged at offset N (LSN L): check." Returns REDOUBT_CORRUPT. */
int wal_damage(const struct wal_source *source, uint64_t lsn, const char *check,
               redoubt_error *error);
int wal_damage_in(const char *path, const struct wal_identity *identity, uint64_t lsn,
                  const char *check, redoubt_error *error);

#endif
