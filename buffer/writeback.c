/*
 * Writing dirty pages, in batches: copy, force the log, doublewrite, write in place, sync.
 *
 * A frame counts as clean from the moment it is copied, so that a change made during the write
 * dirties it anew. `writing` keeps it in the cache until the sync, and the batch mutex keeps a
 * checkpoint from seeing it as clean before then.
 */
#include "buffer/buffer.h"

#include <stdlib.h>

#include "base/failpoint.h"

#define MAX_PASSES 100 /* over pages whose latches are busy whenever we try */

struct batch {
    struct frame *frames[DOUBLEWRITE_MAX_PAGES];
    uint32_t count;
    struct frame *busy; /* one that was passed over */
};

struct selection {
    uint32_t start, span;    /* of the frames to look at, wrapping round */
    uint64_t below_lsn;      /* only pages first dirtied below this */
    bool idle, unreferenced; /* only pages that are unpinned; that the clock would evict */
};

/* Takes frames off the front of `selection` until the batch is full. */
static void select_frames(struct buffer *buffer, struct selection *selection, struct batch *batch)
{
    batch->count = 0;
    for (; selection->span && batch->count < buffer->config.batch_pages; selection->span--) {
        struct frame *frame = &buffer->frames[selection->start];
        uint64_t first_lsn = frame->first_lsn;
        selection->start = (selection->start + 1) % buffer->frame_count;
        if (first_lsn && first_lsn < selection->below_lsn &&
            !(selection->idle && relaxed_load(&frame->pins)) &&
            !(selection->unreferenced && relaxed_load(&frame->referenced)))
            batch->frames[batch->count++] = frame;
    }
}

static int by_page_number(const void *a, const void *b)
{
    uint32_t left = (*(struct frame *const *)a)->number,
             right = (*(struct frame *const *)b)->number;
    return (left > right) - (left < right);
}

/* Returns the highest LSN among the copies. */
static uint64_t copy_frames(struct buffer *buffer, struct batch *batch)
{
    uint32_t selected = batch->count, size = buffer->data.page_size;
    uint64_t lsn = 0;
    qsort(batch->frames, selected, sizeof *batch->frames, by_page_number);
    batch->count = 0;
    for (uint32_t i = 0; i < selected; i++) {
        struct frame *frame = batch->frames[i];
        if (!latch_try(&frame->latch, false)) {
            failpoint(buffer->env, FP_BUFFER_WRITE_LATCH_BUSY);
            batch->busy = frame;
            continue;
        }
        uint8_t *copy = memcpy(buffer->batch + (size_t)batch->count * size, frame->page, size);
        frame->writing = true;
        frame->first_lsn = 0;
        latch_unlock(buffer->env, &frame->latch);
        page_seal(&buffer->data, copy, frame->number);
        lsn = MAX(lsn, page_lsn(copy));
        batch->frames[batch->count++] = frame;
    }
    return lsn;
}

static int write_in_place(struct buffer *buffer, const struct batch *batch, redoubt_error *error)
{
    struct env_write writes[DOUBLEWRITE_MAX_PAGES];
    size_t count = 0, size = buffer->data.page_size;
    for (uint32_t i = 0; i < batch->count; i++) {
        uint64_t offset = page_offset(&buffer->data, batch->frames[i]->number);
        if (count && writes[count - 1].offset + writes[count - 1].size == offset)
            writes[count - 1].size += size;
        else
            writes[count++] = (struct env_write){buffer->batch + i * size, size, offset, 0};
    }
    return env_write_batch(buffer->data.file, writes, count, error);
}

static int write_copies(struct buffer *buffer, const struct batch *batch, uint64_t lsn,
                        redoubt_error *error)
{
    struct env *env = buffer->env;
    failpoint(env, FP_BUFFER_WRITE_BEFORE_LOG_FORCE);
    TRY(wal_force(buffer->wal, lsn, error));
    failpoint(env, FP_BUFFER_WRITE_BEFORE_DOUBLEWRITE);
    TRY(doublewrite_stage(buffer->doublewrite, &buffer->data, buffer->batch, batch->count,
                          buffer->wal->durable_lsn, error));
    failpoint(env, FP_BUFFER_WRITE_AFTER_DOUBLEWRITE);
    TRY(write_in_place(buffer, batch, error));
    failpoint(env, FP_BUFFER_WRITE_BEFORE_SYNC);
    TRY(env_sync(buffer->data.file, error));
    failpoint(env, FP_BUFFER_WRITE_AFTER_SYNC);
    return REDOUBT_OK;
}

/* With the batch mutex. After a failure the frames stay `writing`, and so stay in the cache. */
static int write_batch(struct buffer *buffer, struct batch *batch, redoubt_error *error)
{
    TRY(wal_check(buffer->wal, error));
    uint64_t lsn = copy_frames(buffer, batch);
    if (batch->count == 0)
        return REDOUBT_OK;
    if (write_copies(buffer, batch, lsn, error) != REDOUBT_OK)
        return wal_fail(buffer->wal, error);
    for (uint32_t i = 0; i < batch->count; i++)
        batch->frames[i]->writing = false;
    relaxed_add(&buffer->writes, batch->count);
    buffer->batches++;
    return REDOUBT_OK;
}

int buffer_write_for_room(struct buffer *buffer, uint64_t batches_seen, redoubt_error *error)
{
    int status = REDOUBT_OK;
    mutex_lock(buffer->env, &buffer->batch_mutex);
    if (buffer->batches == batches_seen) {
        struct selection selection = {buffer->hand, buffer->frame_count, UINT64_MAX, .idle = true};
        struct batch batch;
        select_frames(buffer, &selection, &batch);
        status = write_batch(buffer, &batch, error);
    }
    mutex_unlock(buffer->env, &buffer->batch_mutex);
    return status;
}

/* Holding no mutex, since the latch's owner may be waiting for a batch. */
static void await_latch(struct buffer *buffer, struct frame *frame)
{
    buffer_enter(buffer);
    frame->pins++;
    latch_lock(buffer->env, &frame->latch, false);
    buffer_unfix(buffer, frame);
    buffer_leave(buffer);
}

int buffer_write_older(struct buffer *buffer, uint64_t lsn, redoubt_error *error)
{
    for (unsigned pass = 0; pass < MAX_PASSES; pass++) {
        struct selection selection = {0, buffer->frame_count, lsn};
        struct batch batch;
        batch.busy = NULL;
        while (selection.span) {
            mutex_lock(buffer->env, &buffer->batch_mutex);
            select_frames(buffer, &selection, &batch);
            int status = write_batch(buffer, &batch, error);
            mutex_unlock(buffer->env, &buffer->batch_mutex);
            TRY(status);
        }
        if (!batch.busy)
            break;
        await_latch(buffer, batch.busy);
    }
    return REDOUBT_OK;
}

int buffer_list_dirty(struct buffer *buffer, struct dirty_pages *pages, redoubt_error *error)
{
    mutex_lock(buffer->env, &buffer->batch_mutex);
    int status = wal_check(buffer->wal, error);
    for (uint32_t i = 0; i < buffer->frame_count && status == REDOUBT_OK; i++) {
        struct frame *frame = &buffer->frames[i];
        uint64_t first_lsn = frame->first_lsn;
        if (first_lsn &&
            !vector_push(buffer->env, pages,
                         (struct dirty_page){first_lsn, frame->last_lsn, frame->number}))
            status = error_no_memory(error);
    }
    mutex_unlock(buffer->env, &buffer->batch_mutex);
    return status;
}

/* Keeps the frames ahead of the clock's hand clean, in batches large enough to be worth a sync. */
static void run_cleaner(void *argument)
{
    struct buffer *buffer = argument;
    uint32_t span = MIN(buffer->frame_count / 2, 16 * buffer->config.batch_pages);
    uint32_t worthwhile = MIN(buffer->config.batch_pages, span / 2) / 2 + 1;
    while (worker_idle(buffer->env, &buffer->cleaner, ENV_FOREVER)) {
        redoubt_error error;
        struct batch batch;
        mutex_lock(buffer->env, &buffer->batch_mutex);
        struct selection selection = {buffer->hand, span, UINT64_MAX, true, true};
        select_frames(buffer, &selection, &batch);
        int status = batch.count >= worthwhile ? write_batch(buffer, &batch, &error) : REDOUBT_OK;
        mutex_unlock(buffer->env, &buffer->batch_mutex);
        if (status != REDOUBT_OK)
            return;
        if (batch.count == buffer->config.batch_pages)
            worker_kick(buffer->env, &buffer->cleaner);
    }
}

int buffer_start(struct buffer *buffer, redoubt_error *error)
{
    return env_spawn(buffer->env, "redoubt-cleaner", run_cleaner, buffer, &buffer->cleaner.thread,
                     error);
}
