#include "wal/segments.h"

#include <stdio.h>

#include "base/failpoint.h"

#define FILL_NAME "fill.tmp"

static void spare_name(char name[WAL_NAME_SIZE], unsigned slot)
{
    snprintf(name, WAL_NAME_SIZE, "spare-%u.tmp", slot);
}

/* The bit of the spare of that name, or 0. */
static unsigned spare_bit(const char *name)
{
    for (unsigned slot = 0; slot < WAL_MAX_SPARES && name[0] == 's'; slot++) {
        char spare[WAL_NAME_SIZE];
        spare_name(spare, slot);
        if (strcmp(name, spare) == 0)
            return 1u << slot;
    }
    return 0;
}

bool wal_segments_own_name(const char *name)
{
    uint32_t timeline;
    uint64_t segment;
    return strcmp(name, FILL_NAME) == 0 || spare_bit(name) ||
           wal_segment_parse(name, &timeline, &segment);
}

static bool note_spare(void *context, const char *name)
{
    ((struct wal_segments *)context)->spares |= spare_bit(name);
    return true;
}

int wal_segments_adopt(struct wal_segments *segments, redoubt_error *error)
{
    TRY(env_sync_dir(segments->env, segments->dir, error));
    return env_list(segments->env, segments->dir, note_spare, segments, error);
}

/* Real zeros, so that a commit's sync has no metadata to write. */
static int fill(const struct wal_segments *segments, struct env_file *file, redoubt_error *error)
{
    uint32_t size = segments->identity->extent_size;
    uint8_t *zeros = env_aligned(segments->env, size);
    if (!zeros)
        return error_no_memory(error);
    memset(zeros, 0, size);
    int status = REDOUBT_OK;
    for (uint64_t at = 0; at < segments->identity->segment_size && status == REDOUBT_OK; at += size)
        status = env_write(file, zeros, size, at, ENV_UNSYNCED, error);
    env_free(segments->env, zeros);
    return status;
}

/* Readies the file at `path`. If that fails it is removed, so a new attempt starts afresh. */
static int stamp(const struct wal_segments *segments, const char *path, bool recycled,
                 redoubt_error *error)
{
    struct env *env = segments->env;
    bool direct = segments->identity->sector_size == ENV_ALIGNMENT;
    uint32_t size = segments->identity->sector_size;
    struct env_file *file = NULL;
    uint8_t *header = env_aligned(env, size);
    int status = header ? REDOUBT_OK : error_no_memory(error);
    if (status == REDOUBT_OK && !recycled)
        status = env_unlink(env, path, error);
    if (status == REDOUBT_OK)
        status = env_open(env, path, ENV_CREATE | (direct ? ENV_DIRECT : 0), &file, error);
    if (status == REDOUBT_OK && !recycled)
        status = fill(segments, file, error);
    if (status == REDOUBT_OK) {
        memset(header, 0, size);
        wal_identity_encode(header, WAL_SEGMENT_MAGIC, segments->identity, segments->end);
        failpoint(env, recycled ? FP_WAL_SEGMENT_REUSE : FP_WAL_SEGMENT_AFTER_FILL);
        status = env_write(file, header, size, 0, ENV_UNSYNCED, error);
    }
    if (status == REDOUBT_OK)
        status = env_sync(file, error);
    env_close(file);
    env_free(env, header);
    if (status != REDOUBT_OK)
        (void)env_unlink(env, path, NULL);
    return status;
}

static int add_segment(struct wal_segments *segments, redoubt_error *error)
{
    char name[WAL_NAME_SIZE] = FILL_NAME, from[ENV_PATH_MAX], to[ENV_PATH_MAX];
    bool recycled = segments->spares != 0;
    if (recycled) {
        spare_name(name, (unsigned)__builtin_ctz(segments->spares));
        segments->spares &= segments->spares - 1;
    }
    TRY(env_join_path(from, segments->dir, name, error));
    TRY(stamp(segments, from, recycled, error));
    wal_segment_path(to, segments->dir, segments->identity->timeline, segments->end);
    segments->uncertain = true;
    TRY(env_rename(segments->env, from, to, error));
    failpoint(segments->env, FP_WAL_SEGMENT_AFTER_RENAME);
    TRY(env_sync_dir(segments->env, segments->dir, error));
    segments->uncertain = false;
    segments->end++;
    return REDOUBT_OK;
}

static int drop_segment(struct wal_segments *segments, redoubt_error *error)
{
    char name[WAL_NAME_SIZE], from[ENV_PATH_MAX], to[ENV_PATH_MAX];
    unsigned slot = (unsigned)__builtin_ctz(~segments->spares);
    enum env_kind kind;
    wal_segment_path(from, segments->dir, segments->identity->timeline, segments->first);
    segments->uncertain = true;
    TRY(env_kind(segments->env, from, &kind, error));
    if (kind == ENV_REGULAR && slot < segments->spare_limit) {
        spare_name(name, slot);
        TRY(env_join_path(to, segments->dir, name, error));
        TRY(env_rename(segments->env, from, to, error));
        failpoint(segments->env, FP_WAL_RELEASE_AFTER_RENAME);
        segments->spares |= 1u << slot;
    } else {
        TRY(env_unlink(segments->env, from, error));
        failpoint(segments->env, FP_WAL_RELEASE_UNLINK);
    }
    TRY(env_sync_dir(segments->env, segments->dir, error));
    segments->uncertain = false;
    segments->first++;
    return REDOUBT_OK;
}

/* Whoever comes after a failure may be the first to report it, so it gets the true cause. */
static int change(struct wal_segments *segments,
                  int (*step)(struct wal_segments *, redoubt_error *), redoubt_error *error)
{
    int status = step(segments, error);
    if (segments->uncertain)
        segments->failure = *error;
    return status;
}

static int refuse_if_uncertain(const struct wal_segments *segments, redoubt_error *error)
{
    return segments->uncertain ? error_nonzero(error_copy(error, &segments->failure)) : REDOUBT_OK;
}

int wal_segments_ensure(struct wal_segments *segments, uint64_t segment, bool *fatal,
                        redoubt_error *error)
{
    mutex_lock(segments->env, &segments->mutex);
    int status = refuse_if_uncertain(segments, error);
    while (status == REDOUBT_OK && segments->end <= segment)
        status = change(segments, add_segment, error);
    *fatal = segments->uncertain;
    mutex_unlock(segments->env, &segments->mutex);
    return status;
}

int wal_segments_release(struct wal_segments *segments, uint64_t segment, redoubt_error *error)
{
    mutex_lock(segments->env, &segments->mutex);
    int status = refuse_if_uncertain(segments, error);
    while (status == REDOUBT_OK && segments->first < segment)
        status = change(segments, drop_segment, error);
    mutex_unlock(segments->env, &segments->mutex);
    return status;
}
