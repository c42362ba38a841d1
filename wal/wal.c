/* Creating, resuming and closing a log, and its background threads. */
#include "wal/wal.h"

#include "base/failpoint.h"
#include "base/text/units.h"

#define SOON_NS (10 * MILLISECOND_NS)

int wal_create(struct env *env, const char *dir, const struct wal_identity *identity,
               uint64_t segment, struct wal_end *end, redoubt_error *error)
{
    struct wal_segments segments = {env, identity, dir, .first = segment, .end = segment};
    bool fatal;
    *end = (struct wal_end){.lsn = wal_next_flush(identity, segment * identity->segment_size)};
    if (strlen(dir) + WAL_NAME_SIZE + 2 > ENV_PATH_MAX)
        return error_set(error, REDOUBT_LIMIT, "the path %.200s... is too long", dir);
    return wal_segments_ensure(&segments, segment, &fatal, error);
}

/* Settles a segment and tells whether it starts with a flush. A missing one ends the search too. */
static int settle_segment(struct wal_source *source, uint64_t segment, bool *done,
                          redoubt_error *error)
{
    const struct wal_identity *identity = &source->identity;
    char path[ENV_PATH_MAX];
    enum env_kind kind;
    source->path(source, segment, path);
    TRY(env_kind(source->env, path, &kind, error));
    *done = true;
    if (kind == ENV_ABSENT)
        return REDOUBT_OK;
    struct env_file *file;
    uint8_t header[WAL_FLUSH_HEADER_SIZE];
    struct wal_flush flush;
    TRY(env_open(source->env, path, ENV_WRITE, &file, error));
    int status = env_settle(file, error);
    if (status == REDOUBT_OK)
        status = env_read(file, header, sizeof header, identity->sector_size, NULL, error);
    env_close(file);
    TRY(status);
    *done = !wal_flush_decode(identity, header,
                              wal_next_flush(identity, segment * identity->segment_size), &flush);
    return REDOUBT_OK;
}

/* A flush is written only after all before it are durable, so older segments need nothing. */
int wal_settle(struct wal_source *source, redoubt_error *error)
{
    bool done = false;
    for (uint64_t end = source->last_segment + 1; end > source->first_segment && !done; end--)
        TRY(settle_segment(source, end - 1, &done, error));
    return REDOUBT_OK;
}

/*
 * A later flush at this place could happen to supply the sectors that the torn one lacks. Without
 * its header it can never come back.
 */
static int erase_torn_flush(struct wal *wal, uint64_t lsn, redoubt_error *error)
{
    const struct wal_identity *identity = &wal->identity;
    char path[ENV_PATH_MAX];
    struct env_file *file;
    wal_segment_path(path, wal->dir, identity->timeline, wal_segment_of(identity, lsn));
    TRY(env_open(wal->env, path, ENV_WRITE, &file, error));
    memset(wal->ring, 0, identity->sector_size);
    int status = env_write(file, wal->ring, identity->sector_size, lsn % identity->segment_size,
                           ENV_THEN_SYNC, error);
    env_close(file);
    return status;
}

int wal_open(const struct wal_source *source, const char *dir, const struct wal_end *end,
             const struct wal_config *config, struct wal **opened, redoubt_error *error)
{
    struct env *env = source->env;
    ASSERT(end->kind == WAL_END_CLEAN || end->kind == WAL_END_TORN);
    struct wal *wal = *opened = env_zalloc(env, sizeof *wal);
    if (!wal)
        return error_no_memory(error);
    wal->env = env;
    wal->identity = source->identity;
    wal->durability = config->durability;
    wal->ring_size = (uint64_t)config->ring_extents * wal->identity.extent_size;
    wal->resume_lsn = wal->open_lsn = end->lsn;
    wal->durable_lsn = end->lsn;
    wal->end_lsn = end->lsn + WAL_FLUSH_HEADER_SIZE;
    wal->event = -1;
    wal->alarm_lsn = UINT64_MAX;
    wal->dir = env_strdup(env, dir);
    wal->ring = env_aligned(env, wal->ring_size);
    wal->segments = (struct wal_segments){
        env, &wal->identity, wal->dir, MIN(config->spare_limit, WAL_MAX_SPARES),
        .first = source->first_segment,
        /* Any later one holds nothing, and is made again when it is due. */
        .end = wal_segment_of(&wal->identity, end->lsn) + 1};
    if (source->last_segment == wal->segments.end)
        wal->segments.end++;
    int status =
        wal->dir && wal->ring ? wal_segments_adopt(&wal->segments, error) : error_no_memory(error);
    if (status == REDOUBT_OK && end->kind == WAL_END_TORN) {
        failpoint(env, FP_WAL_RESUME_TORN_TAIL);
        status = erase_torn_flush(wal, end->lsn, error);
    }
    if (status != REDOUBT_OK) {
        wal_close(wal);
        *opened = NULL;
    }
    return status;
}

static void run_writer(void *argument)
{
    struct wal *wal = argument;
    uint64_t timeout_ns = ENV_FOREVER, deadline_ns = 0;
    while (worker_idle(wal->env, &wal->writer, timeout_ns)) {
        uint64_t lsn = wal->wanted_lsn;
        timeout_ns = ENV_FOREVER;
        if (wal->wanted_soon) {
            uint64_t now_ns = env_now_ns(wal->env);
            deadline_ns = deadline_ns ? deadline_ns : now_ns + SOON_NS;
            if (now_ns < deadline_ns) {
                timeout_ns = deadline_ns - now_ns;
            } else {
                deadline_ns = 0;
                wal->wanted_soon = false;
                lsn = wal->last_lsn;
            }
        }
        if (wal_is_durable(wal, lsn))
            continue;
        redoubt_error error;
        failpoint(wal->env, FP_WAL_FLUSH_BACKGROUND);
        if (wal_force(wal, lsn, &error) != REDOUBT_OK)
            return;
    }
}

void wal_request(struct wal *wal, uint64_t lsn)
{
    uint64_t wanted = wal->wanted_lsn;
    while (wanted < lsn && !atomic_compare_exchange_weak(&wal->wanted_lsn, &wanted, lsn))
        ;
    worker_kick(wal->env, &wal->writer);
}

void wal_request_soon(struct wal *wal)
{
    if (!wal->wanted_soon && !atomic_exchange(&wal->wanted_soon, true))
        worker_kick(wal->env, &wal->writer);
}

/* A full disk need not stop the handle here: the flush that needs the segment tries again. */
static void run_preparer(void *argument)
{
    struct wal *wal = argument;
    while (worker_idle(wal->env, &wal->preparer, ENV_FOREVER) && !wal->failed) {
        redoubt_error error;
        bool fatal;
        uint64_t next = wal_segment_of(&wal->identity, wal->durable_lsn) + 1;
        if (wal_segments_ensure(&wal->segments, next, &fatal, &error) != REDOUBT_OK && fatal)
            wal_fail(wal, &error);
    }
}

int wal_start(struct wal *wal, redoubt_error *error)
{
    TRY(env_spawn(wal->env, "redoubt-log", run_writer, wal, &wal->writer.thread, error));
    return env_spawn(wal->env, "redoubt-segment", run_preparer, wal, &wal->preparer.thread, error);
}

int wal_release(struct wal *wal, uint64_t lsn, redoubt_error *error)
{
    TRY(wal_check(wal, error));
    int status = wal_segments_release(&wal->segments, wal_segment_of(&wal->identity, lsn), error);
    return status == REDOUBT_OK ? status : wal_fail(wal, error);
}

int wal_event(struct wal *wal, int *event, redoubt_error *error)
{
    const struct env_ops *ops = wal->env->ops;
    if (!ops->event_open)
        return error_set(error, REDOUBT_INVALID, "%s has no file descriptors", wal->env->name);
    wal_lock(wal);
    *event = wal->event >= 0 ? wal->event : ops->event_open(wal->env);
    wal->event = MAX(*event, -1);
    wal_unlock(wal);
    if (*event < 0)
        return error_system(error, -*event, "cannot create an eventfd");
    ops->event_signal(wal->env, *event); /* for flushes that ended before it existed */
    return REDOUBT_OK;
}

void wal_close(struct wal *wal)
{
    if (!wal)
        return;
    struct env *env = wal->env;
    worker_stop(env, &wal->writer);
    worker_stop(env, &wal->preparer);
    if (wal->event >= 0)
        env->ops->event_close(env, wal->event);
    env_close(wal->file);
    env_free(env, wal->ring);
    env_free(env, wal->dir);
    env_free(env, wal);
}
