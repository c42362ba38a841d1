#include "wal/lookup.h"

#include <errno.h>

#include "base/failpoint.h"

int wal_damaged_at(const struct wal *wal, uint64_t lsn, const char *check, redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    wal_segment_path(path, wal->dir, wal->identity.timeline, wal_segment_of(&wal->identity, lsn));
    return wal_damage_in(path, &wal->identity, lsn, check, error);
}

static uint64_t frame_limit(const struct wal_identity *identity, uint64_t lsn)
{
    return MIN(lsn + identity->max_frame_size,
               wal_extent_start(identity, lsn) + identity->extent_size);
}

/* Copies the frame out of the ring, if it is still there. */
static bool fetch_from_ring(struct wal_lookup *lookup, uint64_t lsn)
{
    struct wal *wal = lookup->wal;
    const struct wal_identity *identity = &wal->identity;
    if (lsn < wal->resume_lsn)
        return false;
    wal_lock(wal);
    bool present = lsn <= relaxed_load(&wal->last_lsn) &&
                   (!wal_is_durable(wal, lsn) || wal_extent_start(identity, lsn) + wal->ring_size >
                                                     wal_extent_start(identity, wal->open_lsn));
    if (present) {
        const uint8_t *at = wal->ring + lsn % wal->ring_size;
        uint64_t size = frame_limit(identity, lsn) - lsn;
        if (size >= WAL_FRAME_HEADER_SIZE)
            size = MIN(size, wal_frame_at(at, lsn).size);
        memcpy(lookup->window, at, size);
        lookup->window_lsn = lsn;
        lookup->window_end_lsn = lsn + size;
    }
    wal_unlock(wal);
    return present;
}

static int fetch_from_file(struct wal_lookup *lookup, uint64_t lsn, redoubt_error *error)
{
    struct wal *wal = lookup->wal;
    const struct wal_identity *identity = &wal->identity;
    uint64_t segment = wal_segment_of(identity, lsn);
    failpoint(wal->env, FP_WAL_READ_FROM_FILE);
    if (!lookup->file || lookup->segment != segment) {
        char path[ENV_PATH_MAX];
        wal_segment_path(path, wal->dir, identity->timeline, segment);
        env_close(lookup->file);
        lookup->segment = segment;
        if (env_open(wal->env, path, ENV_READ, &lookup->file, error) != REDOUBT_OK)
            return error->system_errno == ENOENT
                       ? wal_damaged_at(wal, lsn, "the file is missing", error)
                       : error_nonzero(error->status);
    }
    uint64_t from = lsn - MIN(lookup->behind, lsn % identity->segment_size);
    uint64_t to = frame_limit(identity, lsn);
    uint64_t extent = wal_extent_start(identity, from) % identity->segment_size;
    /* The system does not read ahead backwards. */
    if (lookup->behind && extent && from < wal_extent_start(identity, lookup->window_lsn))
        env_will_read(lookup->file, extent - identity->extent_size, 2 * identity->extent_size);
    lookup->window_lsn = lookup->window_end_lsn = from;
    TRY(env_read(lookup->file, lookup->window, to - from, from % identity->segment_size, NULL,
                 error));
    lookup->window_end_lsn = to;
    return REDOUBT_OK;
}

static const char *check_in_window(const struct wal_lookup *lookup, uint64_t lsn)
{
    if (lsn < lookup->window_lsn || lsn >= lookup->window_end_lsn)
        return "no such record";
    return wal_frame_check(&lookup->wal->identity, lookup->window + (lsn - lookup->window_lsn),
                           lookup->window_end_lsn - lsn, lsn);
}

int wal_lookup_read(struct wal_lookup *lookup, uint64_t lsn, struct wal_frame *frame,
                    redoubt_error *error)
{
    struct wal *wal = lookup->wal;
    if (!lookup->window)
        lookup->window = env_alloc(wal->env, (size_t)lookup->behind + wal->identity.max_frame_size);
    if (!lookup->window)
        return error_no_memory(error);
    if (check_in_window(lookup, lsn)) {
        if (!fetch_from_ring(lookup, lsn))
            TRY(fetch_from_file(lookup, lsn, error));
        const char *check = check_in_window(lookup, lsn);
        if (check)
            return error_nonzero(wal_damaged_at(wal, lsn, check, error));
    }
    *frame = wal_frame_at(lookup->window + (lsn - lookup->window_lsn), lsn);
    return REDOUBT_OK;
}

void wal_lookup_close(struct wal_lookup *lookup)
{
    env_close(lookup->file);
    env_free(lookup->wal->env, lookup->window);
    *lookup = (struct wal_lookup){lookup->wal, lookup->behind};
}
