/*
 * The log writer, with group commit. Payloads are opaque here.
 *
 * 1. Frames are copied into a ring of extents in memory, at their LSN modulo its size.
 * 2. One flush is in flight at a time. Whoever needs one and finds none under way leads it, for
 *    everything appended so far; the others sleep until it ends.
 * 3. The frame at L is durable exactly when L < durable_lsn.
 * 4. The first failure is kept for good. Every waiter gets it, and nothing is written after it.
 * 5. The segment that follows a flush exists before that flush is written, so a missing segment is
 *    never mistaken for the end of the log.
 *
 * `error` must not be NULL here or in the layers above, up to the public API.
 */
#ifndef WAL_WAL_H
#define WAL_WAL_H

#include "wal/gather.h"
#include "wal/reader.h"
#include "wal/segments.h"

struct wal_config {
    enum env_durability durability;
    uint32_t ring_extents;
    unsigned spare_limit; /* old segments kept for reuse */
};

struct wal {
    struct env *env;
    struct wal_identity identity;
    char *dir;
    enum env_durability durability;
    uint8_t *ring;
    uint64_t ring_size;
    uint64_t resume_lsn; /* where this handle's first flush starts */

    _Alignas(64) struct mutex mutex;
    uint64_t open_lsn;         /* the start of the flush that is being filled */
    uint32_t open_digest;      /* of its frames so far */
    _Atomic uint64_t end_lsn;  /* where the next frame goes */
    _Atomic uint64_t last_lsn; /* the latest frame, or 0 */
    bool flushing;
    uint64_t flushing_end_lsn; /* what durable_lsn will be after it */
    _Atomic uint64_t flushes;  /* begun */
    /* Flush N wakes group N % 2, so that those who need the next one sleep on. */
    struct {
        _Atomic uint32_t word;
        bool sleepers;
    } groups[2];
    struct wal_gathering gathering;
    _Atomic int event; /* an eventfd, or -1 */

    _Alignas(64) _Atomic uint64_t durable_lsn;
    _Atomic bool failed;
    redoubt_error failure;
    void (*on_failure)(void *context); /* optional; set it before wal_start() */
    void *failure_context;

    struct env_file *file; /* the leader's */
    uint64_t file_segment;
    struct wal_segments segments;

    struct worker writer, preparer;
    _Atomic uint64_t wanted_lsn; /* the writer is to make this frame durable */
    _Atomic bool wanted_soon;    /* or everything, after a pause */

    /* Kicked by the flush that passes alarm_lsn. Set `alarm` before wal_start(). */
    struct worker *alarm;
    _Atomic uint64_t alarm_lsn;
};

/* Makes the first segment of a new log in `dir`. *end is where to open it. */
int wal_create(struct env *env, const char *dir, const struct wal_identity *identity,
               uint64_t segment, struct wal_end *end, redoubt_error *error);

/* Before reading a log to resume it: makes what its tail shows and what the device holds agree. */
int wal_settle(struct wal_source *source, redoubt_error *error);

/* Resumes at `end`, where a reader of `source` (the directory `dir`) stopped. Cuts a torn tail. */
int wal_open(const struct wal_source *source, const char *dir, const struct wal_end *end,
             const struct wal_config *config, struct wal **opened, redoubt_error *error);

/* Starts the background threads. Without them the log still works, all in its callers. */
int wal_start(struct wal *wal, redoubt_error *error);

/* Stops the threads and frees. It writes nothing. NULL is allowed. */
void wal_close(struct wal *wal);

/*
 * Appends the `size` bytes at `frame`, whose first WAL_FRAME_HEADER_SIZE are filled here. On
 * success it returns holding the log's mutex, so that the caller's bookkeeping and the LSN appear
 * at one instant; call wal_unlock() next.
 */
int wal_append(struct wal *wal, uint8_t type, uint8_t *frame, uint32_t size, uint64_t *lsn,
               redoubt_error *error);

static inline void wal_lock(struct wal *wal)
{
    mutex_lock(wal->env, &wal->mutex);
}

static inline void wal_unlock(struct wal *wal)
{
    mutex_unlock(wal->env, &wal->mutex);
}

static inline bool wal_is_durable(const struct wal *wal, uint64_t lsn)
{
    return lsn < wal->durable_lsn;
}

/* Returns when the frame at `lsn` is durable. */
int wal_force(struct wal *wal, uint64_t lsn, redoubt_error *error);

/* Ask the background writer for the same: now, or for everything within some milliseconds. */
void wal_request(struct wal *wal, uint64_t lsn);
void wal_request_soon(struct wal *wal);

/* An eventfd that is signalled after every flush and on failure. */
int wal_event(struct wal *wal, int *event, redoubt_error *error);

/* Lets go of the segments that lie wholly below `lsn`. */
int wal_release(struct wal *wal, uint64_t lsn, redoubt_error *error);

/* Fails the log, and with it the whole handle, for good. *error becomes the kept failure. */
int wal_fail(struct wal *wal, redoubt_error *error);

static inline int wal_check(const struct wal *wal, redoubt_error *error)
{
    return wal->failed ? error_nonzero(error_copy(error, &wal->failure)) : REDOUBT_OK;
}

#endif
