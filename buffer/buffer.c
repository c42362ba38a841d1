/* Finding, loading and evicting pages. buffer.h has the invariants. */
#include "buffer/buffer.h"

#include "base/failpoint.h"
#include "base/text/units.h"

#define CLAIMED 0x80000000u   /* in `pins`, while a frame changes its page */
#define UNSEATED_PAGES 16384u /* enough for more threads than a process would run */
#define READ_BEHIND_PAGES 128u
#define MAX_UNLOCKED_STEPS 16 /* a chain may change under a reader, so its walk is bounded */

int buffer_open(struct wal *wal, const struct page_file *data, struct doublewrite *doublewrite,
                const struct buffer_config *config, struct buffer **opened, redoubt_error *error)
{
    struct env *env = wal->env;
    ASSERT(config->pages >= BUFFER_MIN_PAGES && config->pages <= 1u << 30);
    ASSERT(config->batch_pages >= 1 && config->batch_pages <= DOUBLEWRITE_MAX_PAGES);
    struct buffer *buffer = *opened = env_zalloc(env, sizeof *buffer);
    if (!buffer)
        return error_no_memory(error);
    buffer->env = env;
    buffer->wal = wal;
    buffer->data = *data;
    buffer->config = *config;
    buffer->doublewrite = doublewrite;
    uint32_t count = buffer->frame_count = (uint32_t)config->pages;
    buffer->seats = count < UNSEATED_PAGES ? count / BUFFER_MAX_PINS : 0;
    buffer->bucket_mask = UINT32_MAX >> __builtin_clz(count);
    buffer->memory = env_aligned(env, (size_t)count * data->page_size);
    if (buffer->memory) {
        buffer->frames = env_zalloc(env, count * sizeof *buffer->frames);
        buffer->buckets =
            env_zalloc(env, (buffer->bucket_mask + (size_t)1) * sizeof *buffer->buckets);
        buffer->batch = env_aligned(env, (size_t)config->batch_pages * data->page_size);
    }
    if (!buffer->frames || !buffer->buckets || !buffer->batch) {
        buffer_close(buffer);
        *opened = NULL;
        return error_set(error, REDOUBT_NO_MEMORY, "out of memory for a cache of %u pages", count);
    }
    for (size_t i = 0; i < count; i++)
        buffer->frames[i].page = buffer->memory + i * data->page_size;
    return REDOUBT_OK;
}

void buffer_close(struct buffer *buffer)
{
    if (!buffer)
        return;
    struct env *env = buffer->env;
    worker_stop(env, &buffer->cleaner);
    env_free(env, buffer->batch);
    env_free(env, buffer->memory);
    env_free(env, (void *)buffer->buckets);
    env_free(env, buffer->frames);
    env_free(env, buffer);
}

void buffer_set_backlog(struct buffer *buffer, const struct buffer_backlog *backlog)
{
    buffer->backlog = *backlog;
}

void buffer_end_backlog(struct buffer *buffer)
{
    mutex_lock(buffer->env, &buffer->mapping);
    buffer->backlog.pages = NULL;
    mutex_unlock(buffer->env, &buffer->mapping);
}

void buffer_take_seat(struct buffer *buffer)
{
    for (uint32_t seated = buffer->seated;; seated = buffer->seated) {
        if (seated < buffer->seats) {
            if (atomic_compare_exchange_strong(&buffer->seated, &seated, seated + 1))
                return;
            continue;
        }
        buffer->standing++;
        buffer->env->ops->wait(buffer->env, &buffer->seated, seated, ENV_FOREVER);
        buffer->standing--;
    }
}

void buffer_give_seat(struct buffer *buffer)
{
    buffer->seated--;
    if (buffer->standing)
        buffer->env->ops->wake(buffer->env, &buffer->seated, 1);
}

static _Atomic uint32_t *bucket_of(const struct buffer *buffer, uint32_t number)
{
    return &buffer->buckets[(number ^ number >> 15) & buffer->bucket_mask];
}

/* The page's header and slots too, while the frame is still on its way from memory. */
static void prefetch_frame(const struct buffer *buffer, uint32_t link)
{
    const uint8_t *page = buffer->memory + (size_t)(link - 1) * buffer->data.page_size;
    __builtin_prefetch(&buffer->frames[link - 1]);
    __builtin_prefetch(page);
    __builtin_prefetch(page + 64);
}

void buffer_prefetch(const struct buffer *buffer, uint32_t number)
{
    uint32_t link = relaxed_load(bucket_of(buffer, number));
    if (link)
        prefetch_frame(buffer, link);
}

static struct frame *find_and_pin(struct buffer *buffer, uint32_t number, uint32_t max_steps)
{
    uint32_t link = relaxed_load(bucket_of(buffer, number));
    for (; link && max_steps; max_steps--) {
        struct frame *frame = &buffer->frames[link - 1];
        prefetch_frame(buffer, link);
        if (relaxed_load(&frame->number) == number) {
            if (!(frame->pins++ & CLAIMED) && frame->number == number)
                return frame;
            frame->pins--;
            break;
        }
        link = relaxed_load(&frame->next);
    }
    return NULL;
}

struct frame *buffer_peek(struct buffer *buffer, uint32_t number)
{
    struct frame *frame = find_and_pin(buffer, number, MAX_UNLOCKED_STEPS);
    if (frame && !latch_try(&frame->latch, false)) {
        frame->pins--;
        return NULL;
    }
    if (frame && !frame->loaded) {
        buffer_unfix(buffer, frame);
        return NULL;
    }
    return frame;
}

static bool is_dirty(const struct frame *frame)
{
    return frame->first_lsn || frame->writing; /* in this order: a batch sets `writing` first */
}

/* The clock. If it gives up, it leaves the hand where a batch should be written. */
static struct frame *claim_victim(struct buffer *buffer, uint32_t *dirty)
{
    uint32_t hand = relaxed_load(&buffer->hand);
    *dirty = 0;
    for (uint32_t step = 0; step < 2 * buffer->frame_count; step++) {
        struct frame *frame = &buffer->frames[hand];
        uint32_t unpinned = 0;
        hand = hand + 1 == buffer->frame_count ? 0 : hand + 1;
        if (relaxed_load(&frame->pins))
            continue;
        if (relaxed_load(&frame->referenced)) {
            relaxed_store(&frame->referenced, false);
        } else if (is_dirty(frame)) {
            if (++*dirty > 4 * buffer->config.batch_pages)
                break;
        } else if (atomic_compare_exchange_strong(&frame->pins, &unpinned, CLAIMED)) {
            if (!is_dirty(frame)) {
                relaxed_store(&buffer->hand, hand);
                return frame;
            }
            frame->pins -= CLAIMED;
        }
    }
    return NULL;
}

/* Moves a claimed frame to another page, and pins it. */
static void reassign(struct buffer *buffer, struct frame *frame, uint32_t number)
{
    uint32_t self = (uint32_t)(frame - buffer->frames) + 1;
    if (frame->number) {
        _Atomic uint32_t *link = bucket_of(buffer, frame->number);
        while (relaxed_load(link) != self)
            link = &buffer->frames[relaxed_load(link) - 1].next;
        relaxed_store(link, relaxed_load(&frame->next));
        if (++buffer->evictions % (buffer->config.batch_pages / 4 + 1) == 0)
            worker_kick(buffer->env, &buffer->cleaner);
    }
    const struct map *backlog = buffer->backlog.pages;
    const struct dirty_page *behind = backlog ? map_find(backlog, number) : NULL;
    frame->redo_lsn = behind ? behind->last_lsn : 0;
    frame->loaded = false;
    frame->number = number;
    relaxed_store(&frame->next, relaxed_load(bucket_of(buffer, number)));
    relaxed_store(bucket_of(buffer, number), self);
    frame->pins -= CLAIMED - 1;
}

static int pin_slowly(struct buffer *buffer, uint32_t number, struct frame **frame,
                      redoubt_error *error)
{
    for (;;) {
        uint64_t batches = buffer->batches;
        uint32_t dirty = 0;
        mutex_lock(buffer->env, &buffer->mapping);
        bool raced = (*frame = find_and_pin(buffer, number, UINT32_MAX)) != NULL;
        if (!raced && (*frame = claim_victim(buffer, &dirty)))
            reassign(buffer, *frame, number);
        mutex_unlock(buffer->env, &buffer->mapping);
        if (raced)
            failpoint(buffer->env, FP_BUFFER_LOAD_RACED);
        if (*frame)
            return REDOUBT_OK;
        if (dirty) {
            failpoint(buffer->env, FP_BUFFER_EVICT_FOREGROUND_WRITE);
            TRY(buffer_write_for_room(buffer, batches, error));
        } else {
            /* Only pins that last a moment can cause this: see invariant 5. */
            env_sleep(buffer->env, 50 * MICROSECOND_NS);
        }
    }
}

/* The system reads ahead for ascending pages only, and UNDO and backward scans descend. */
static void read_behind(struct buffer *buffer, uint32_t number)
{
    uint32_t last = atomic_exchange_explicit(&buffer->last_read, number, memory_order_relaxed);
    uint32_t run = number / READ_BEHIND_PAGES;
    if (run >= 1 && last / READ_BEHIND_PAGES == run + 1 && last - number <= 8)
        env_will_read(buffer->data.file, page_offset(&buffer->data, (run - 1) * READ_BEHIND_PAGES),
                      page_offset(&buffer->data, 2 * READ_BEHIND_PAGES));
}

static int load(struct buffer *buffer, struct frame *frame, redoubt_error *error)
{
    const struct page_file *data = &buffer->data;
    uint32_t number = frame->number;
    read_behind(buffer, number);
    TRY(env_read(data->file, frame->page, data->page_size, page_offset(data, number), NULL, error));
    relaxed_add(&buffer->reads, 1);
    const char *problem = page_check(data, frame->page, number);
    if (problem && frame->redo_lsn) {
        /* It may never have been written. REDO then starts from nothing, or finds that it cannot.
         */
        memset(frame->page, 0, data->page_size);
        return REDOUBT_OK;
    }
    if (!problem && !wal_is_durable(buffer->wal, page_lsn(frame->page)))
        problem = "the page is ahead of the log";
    if (!problem)
        problem = buffer->config.inspect(frame->page, data->page_size);
    if (!problem)
        return REDOUBT_OK;
    failpoint(buffer->env, FP_BUFFER_LOAD_DAMAGED);
    return page_damage(data, number, problem, error);
}

static bool is_ready(const struct frame *frame)
{
    return frame->loaded && page_lsn(frame->page) >= frame->redo_lsn;
}

/* With the exclusive latch. After a failure the next thread to come tries for itself. */
static int make_ready(struct buffer *buffer, struct frame *frame, enum buffer_mode mode,
                      redoubt_error *error)
{
    if (mode == BUFFER_FRESH)
        memset(frame->page, 0, buffer->data.page_size);
    else if (!frame->loaded)
        TRY(load(buffer, frame, error));
    frame->loaded = true;
    if (mode == BUFFER_REDO || is_ready(frame))
        return REDOUBT_OK;
    return buffer->backlog.catch_up(buffer->backlog.context, frame, error);
}

int buffer_fix(struct buffer *buffer, uint32_t number, enum buffer_mode mode, struct frame **fixed,
               redoubt_error *error)
{
    struct env *env = buffer->env;
    ASSERT(number != 0);
    *fixed = NULL;
    struct frame *frame = find_and_pin(buffer, number, MAX_UNLOCKED_STEPS);
    if (!frame)
        TRY(pin_slowly(buffer, number, &frame, error));
    if (!relaxed_load(&frame->referenced))
        relaxed_store(&frame->referenced, true);
    latch_lock(env, &frame->latch, mode != BUFFER_SHARED);
    if (!is_ready(frame) || mode == BUFFER_FRESH) {
        if (mode == BUFFER_SHARED) {
            latch_unlock(env, &frame->latch);
            latch_lock(env, &frame->latch, true);
        }
        int status = make_ready(buffer, frame, mode, error);
        if (status != REDOUBT_OK) {
            buffer_unfix(buffer, frame);
            return status;
        }
        if (mode == BUFFER_SHARED) {
            latch_unlock(env, &frame->latch);
            latch_lock(env, &frame->latch, false);
        }
    }
    *fixed = frame;
    return REDOUBT_OK;
}
