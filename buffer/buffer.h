/*
 * The page cache: steal and no-force.
 *
 * 1. A pin keeps a frame on its page; a latch guards the bytes. buffer_fix() takes both.
 * 2. A hit takes no mutex: it walks the hash chain, pins, and checks that it got the right page.
 *    `mapping` guards changes to the chains, and is never held across I/O.
 * 3. A frame is reused only when it is unpinned, clean and not being written.
 * 4. A page reaches the data file only after the log is durable up to its LSN, and only in a batch
 *    (writeback.c). A batch only tries latches, so a thread that holds some may wait for one.
 * 5. A thread holds at most BUFFER_MAX_PINS, between buffer_enter() and buffer_leave(). A small
 *    cache admits only as many threads as it can serve, so a frame can always be found.
 * 6. After an instant restart a page may be behind the log. Whoever fixes it first catches it up.
 */
#ifndef BUFFER_BUFFER_H
#define BUFFER_BUFFER_H

#include "base/map.h"
#include "base/vector.h"
#include "buffer/doublewrite.h"
#include "wal/wal.h"

#define BUFFER_MAX_PINS 4
#define BUFFER_MIN_PAGES 16

struct frame {
    _Alignas(64) uint8_t *page;
    _Atomic uint32_t number; /* 0: unused, since page 0 is never cached */
    _Atomic uint32_t next;   /* in the hash chain: an index plus one */
    _Atomic uint32_t pins;
    struct latch latch;
    _Atomic uint64_t first_lsn; /* the oldest change that the disk lacks; 0: clean */
    _Atomic uint64_t last_lsn;
    uint64_t redo_lsn; /* the page is behind the log while its LSN is below this */
    _Atomic bool referenced, writing;
    bool loaded;
};

/* An entry of the dirty page table. */
struct dirty_page {
    uint64_t first_lsn, last_lsn;
    uint32_t number;
};

struct dirty_pages {
    struct dirty_page *items;
    size_t count, capacity;
};

struct buffer_config {
    uint64_t pages;
    uint32_t batch_pages;
    /* Checks the inside of a page whose checksum is right. NULL, or what is wrong. */
    const char *(*inspect)(const uint8_t *page, uint32_t page_size);
};

/* The pages that REDO has yet to bring up to date, and how to do that for one. */
struct buffer_backlog {
    const struct map *pages; /* number -> struct dirty_page */
    int (*catch_up)(void *context, struct frame *frame, redoubt_error *error);
    void *context;
};

struct buffer {
    struct env *env;
    struct wal *wal;
    struct page_file data;
    struct buffer_config config;
    struct frame *frames;
    uint32_t frame_count;
    uint8_t *memory;
    _Atomic uint32_t *buckets;
    uint32_t bucket_mask;
    uint32_t seats; /* threads admitted at once; 0: any number */

    _Alignas(64) _Atomic uint32_t seated;
    _Atomic uint32_t standing;

    _Alignas(64) struct mutex mapping;
    _Atomic uint32_t hand; /* of the clock */
    uint64_t evictions;
    struct buffer_backlog backlog;

    struct mutex batch_mutex; /* held for a whole batch, I/O included */
    struct doublewrite *doublewrite;
    uint8_t *batch;
    _Atomic uint64_t batches;
    struct worker cleaner;

    _Atomic uint64_t reads, writes;
    _Atomic uint32_t last_read;
};

enum buffer_mode {
    BUFFER_SHARED,
    BUFFER_EXCLUSIVE,
    BUFFER_FRESH, /* exclusive, for a page that has never existed: it comes as zeros */
    BUFFER_REDO,  /* exclusive, and as it is: it may be behind the log */
};

int buffer_open(struct wal *wal, const struct page_file *data, struct doublewrite *doublewrite,
                const struct buffer_config *config, struct buffer **opened, redoubt_error *error);
int buffer_start(struct buffer *buffer, redoubt_error *error);
void buffer_close(struct buffer *buffer); /* writes nothing; NULL is allowed */

/* Before any page is fixed; buffer_end_backlog() once every page in it is up to date. */
void buffer_set_backlog(struct buffer *buffer, const struct buffer_backlog *backlog);
void buffer_end_backlog(struct buffer *buffer);

void buffer_take_seat(struct buffer *buffer);
void buffer_give_seat(struct buffer *buffer);

static inline void buffer_enter(struct buffer *buffer)
{
    if (buffer->seats)
        buffer_take_seat(buffer);
}

static inline void buffer_leave(struct buffer *buffer)
{
    if (buffer->seats)
        buffer_give_seat(buffer);
}

/* *fixed is NULL after a failure. */
int buffer_fix(struct buffer *buffer, uint32_t number, enum buffer_mode mode, struct frame **fixed,
               redoubt_error *error);

/*
 * Hints, which never wait or read the disk. buffer_prefetch() starts loading a cached page's header
 * into the processor. buffer_peek() fixes it shared, as it is, if that is possible at once.
 */
void buffer_prefetch(const struct buffer *buffer, uint32_t number);
struct frame *buffer_peek(struct buffer *buffer, uint32_t number);

/* NULL is allowed. */
static inline void buffer_unfix(struct buffer *buffer, struct frame *frame)
{
    if (!frame)
        return;
    latch_unlock(buffer->env, &frame->latch);
    frame->pins--;
}

/* With the exclusive latch and, for a new record, the log's mutex. */
static inline void buffer_mark_dirty(struct frame *frame, uint64_t lsn)
{
    relaxed_store(&frame->last_lsn, lsn);
    if (!relaxed_load(&frame->first_lsn))
        frame->first_lsn = lsn;
}

/* Makes every page durable whose oldest unwritten change lies below `lsn`. */
int buffer_write_older(struct buffer *buffer, uint64_t lsn, redoubt_error *error);

/* Every page with changes that are not durable in the data file. Writers go on. */
int buffer_list_dirty(struct buffer *buffer, struct dirty_pages *pages, redoubt_error *error);

/* For eviction: writes a batch from the clock's hand, unless one ended since `batches_seen`. */
int buffer_write_for_room(struct buffer *buffer, uint64_t batches_seen, redoubt_error *error);

#endif
