/* Appending and group commit. wal.h has the invariants. */
#include "wal/wal.h"

#include "base/failpoint.h"

static uint8_t *ring_at(const struct wal *wal, uint64_t lsn)
{
    return wal->ring + lsn % wal->ring_size;
}

/* Ends the open flush and opens the next. Its size and digest wait in its header's place. */
static void seal(struct wal *wal)
{
    uint64_t end_lsn = relaxed_load(&wal->end_lsn);
    uint8_t *flush = ring_at(wal, wal->open_lsn);
    uint32_t size = (uint32_t)(end_lsn - wal->open_lsn);
    store_u32(flush, size);
    store_u32(flush + 4, wal->open_digest);
    memset(flush + size, 0, wal_sector_end(&wal->identity, end_lsn) - end_lsn);
    wal->open_lsn = wal_next_flush(&wal->identity, end_lsn);
    wal->open_digest = 0;
    relaxed_store(&wal->end_lsn, wal->open_lsn + WAL_FLUSH_HEADER_SIZE);
}

/* With the mutex, which is released on failure: waits until `size` bytes fit at end_lsn. */
static int make_room(struct wal *wal, uint32_t size, redoubt_error *error)
{
    const struct wal_identity *identity = &wal->identity;
    for (;;) {
        if (wal->failed) {
            wal_unlock(wal);
            return error_nonzero(wal_check(wal, error));
        }
        uint64_t extent_lsn = wal_extent_start(identity, wal->open_lsn);
        uint64_t durable_lsn = wal->durable_lsn;
        if (relaxed_load(&wal->end_lsn) + size > extent_lsn + identity->extent_size) {
            seal(wal);
            wal_request(wal, relaxed_load(&wal->last_lsn));
            failpoint(wal->env, FP_WAL_APPEND_EXTENT_FULL);
        } else if (extent_lsn >= wal_extent_start(identity, durable_lsn) + wal->ring_size) {
            wal_unlock(wal);
            failpoint(wal->env, FP_WAL_APPEND_RING_FULL);
            TRY(wal_force(wal, durable_lsn, error));
            wal_lock(wal);
        } else {
            return REDOUBT_OK;
        }
    }
}

int wal_append(struct wal *wal, uint8_t type, uint8_t *frame, uint32_t size, uint64_t *lsn,
               redoubt_error *error)
{
    ASSERT(size <= wal->identity.max_frame_size);
    uint32_t crc = wal_frame_prepare(frame, size, type);
    wal_lock(wal);
    TRY(make_room(wal, size, error));
    *lsn = relaxed_load(&wal->end_lsn);
    crc ^= wal_binding(&wal->identity, *lsn);
    store_u32(memcpy(ring_at(wal, *lsn), frame, size), crc);
    wal->open_digest = wal_digest_add(wal->open_digest, crc);
    relaxed_store(&wal->last_lsn, *lsn);
    relaxed_store(&wal->end_lsn, *lsn + size);
    return REDOUBT_OK;
}

static int open_segment(struct wal *wal, uint64_t segment, redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    bool direct = wal->durability == ENV_DSYNC && wal->identity.sector_size == ENV_ALIGNMENT;
    env_close(wal->file);
    wal->file_segment = segment;
    wal_segment_path(path, wal->dir, wal->identity.timeline, segment);
    return env_open(wal->env, path, ENV_WRITE | (direct ? ENV_DIRECT : 0), &wal->file, error);
}

static int write_flush(struct wal *wal, uint64_t lsn, uint64_t next_lsn, redoubt_error *error)
{
    const struct wal_identity *identity = &wal->identity;
    uint64_t segment = wal_segment_of(identity, lsn), offset = lsn % identity->segment_size;
    if (wal_segment_of(identity, next_lsn) >= wal->segments.end) {
        bool fatal;
        failpoint(wal->env, FP_WAL_SEGMENT_NOT_READY);
        TRY(wal_segments_ensure(&wal->segments, segment + 1, &fatal, error));
    }
    if (!wal->file || wal->file_segment != segment)
        TRY(open_segment(wal, segment, error));

    uint8_t *data = ring_at(wal, lsn);
    struct wal_flush flush = {load_u32(data), load_u32(data + 4), .durable_lsn = lsn};
    wal_flush_encode(identity, data, lsn, &flush);
    failpoint(wal->env, FP_WAL_FLUSH_BEFORE_WRITE);
    TRY(env_write(wal->file, data, wal_sector_end(identity, flush.size), offset, wal->durability,
                  error));
    failpoint(wal->env, FP_WAL_FLUSH_AFTER_WRITE);
    return REDOUBT_OK;
}

static void signal_event(struct wal *wal)
{
    if (wal->event >= 0)
        wal->env->ops->event_signal(wal->env, wal->event);
}

/* With the mutex: whether the group has sleepers, who must then be woken. */
static bool stir(struct wal *wal, uint64_t group)
{
    if (wal->groups[group % 2].sleepers)
        wal->groups[group % 2].word++;
    return wal->groups[group % 2].sleepers;
}

/* Work that the log's growth from `lsn` to `next_lsn` makes due. */
static void kick_workers(struct wal *wal, uint64_t lsn, uint64_t next_lsn)
{
    uint64_t quarter = wal->identity.segment_size / 4;
    if ((lsn / quarter != next_lsn / quarter || lsn == wal->resume_lsn) && next_lsn / quarter % 4)
        worker_kick(wal->env, &wal->preparer);
    if (next_lsn > wal->alarm_lsn)
        worker_kick(wal->env, wal->alarm);
}

/* Writes the oldest flush that is not durable. Takes over the mutex, and releases it. */
static int lead_flush(struct wal *wal, redoubt_error *error)
{
    uint64_t lsn = wal->durable_lsn;
    uint64_t group = ++wal->flushes;
    wal->flushing = true;
    if (lsn == wal->open_lsn && gather_is_worthwhile(&wal->gathering)) {
        wal->flushing_end_lsn = UINT64_MAX;
        wal_unlock(wal);
        failpoint(wal->env, FP_WAL_FLUSH_GATHER);
        gather_wait(&wal->gathering, wal->env);
        wal_lock(wal);
        if (wal->failed) {
            wal_unlock(wal);
            return error_nonzero(wal_check(wal, error));
        }
    }
    if (lsn == wal->open_lsn)
        seal(wal);
    gather_depart(&wal->gathering, wal->env);
    uint64_t next_lsn = wal_next_flush(&wal->identity, lsn + load_u32(ring_at(wal, lsn)));
    wal->flushing_end_lsn = next_lsn;
    wal_unlock(wal);

    if (write_flush(wal, lsn, next_lsn, error) != REDOUBT_OK) {
        failpoint(wal->env, FP_WAL_FLUSH_FAILED);
        return wal_fail(wal, error);
    }

    wal_lock(wal);
    wal->durable_lsn = next_lsn;
    wal->flushing = false;
    gather_return(&wal->gathering, wal->env);
    bool followers = stir(wal, group), successors = stir(wal, group + 1);
    wal->groups[group % 2].sleepers = false;
    wal_unlock(wal);
    if (successors)
        wal->env->ops->wake(wal->env, &wal->groups[(group + 1) % 2].word, 1);
    if (followers)
        wal->env->ops->wake(wal->env, &wal->groups[group % 2].word, INT_MAX);
    signal_event(wal);
    kick_workers(wal, lsn, next_lsn);
    return REDOUBT_OK;
}

/* Sleeps until the flush under way, or the next, has ended. Releases the mutex. */
static void follow_flush(struct wal *wal, uint64_t lsn)
{
    uint64_t group = (wal->flushes + (lsn >= wal->flushing_end_lsn)) % 2;
    uint32_t word = wal->groups[group].word;
    wal->groups[group].sleepers = true;
    wal_unlock(wal);
    failpoint(wal->env, FP_WAL_FLUSH_FOLLOWER);
    wal->env->ops->wait(wal->env, &wal->groups[group].word, word, ENV_FOREVER);
}

int wal_force(struct wal *wal, uint64_t lsn, redoubt_error *error)
{
    for (bool first = true; !wal_is_durable(wal, lsn); first = false) {
        TRY(wal_check(wal, error));
        wal_lock(wal);
        if (first && lsn >= wal->open_lsn)
            gather_arrive(&wal->gathering);
        ASSERT(wal_is_durable(wal, lsn) || lsn <= relaxed_load(&wal->last_lsn));
        if (wal_is_durable(wal, lsn) || wal->failed)
            wal_unlock(wal);
        else if (wal->flushing)
            follow_flush(wal, lsn);
        else
            TRY(lead_flush(wal, error));
    }
    return REDOUBT_OK;
}

int wal_fail(struct wal *wal, redoubt_error *error)
{
    wal_lock(wal);
    bool first = !wal->failed;
    if (first) {
        wal->failure = *error;
        if (error->status != REDOUBT_CORRUPT)
            error_append(&wal->failure, "\nThe database has stopped, and nothing that was "
                                        "acknowledged is lost. Fix the cause and open it again.");
        wal->failed = true;
    }
    wal->groups[0].word++;
    wal->groups[1].word++;
    wal_unlock(wal);
    wal->env->ops->wake(wal->env, &wal->groups[0].word, INT_MAX);
    wal->env->ops->wake(wal->env, &wal->groups[1].word, INT_MAX);
    signal_event(wal);
    if (first && wal->on_failure)
        wal->on_failure(wal->failure_context);
    return error_nonzero(wal_check(wal, error));
}
