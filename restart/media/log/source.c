#include "restart/media/log/source.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/failpoint.h"
#include "restart/media/archive/files.h"

#define NO_EXTENT UINT64_MAX

struct log_source {
    struct wal_source source;
    const struct log_set *set;
    struct block_codec *codec;
    uint8_t *best, *other; /* an extent each */
    uint64_t best_lsn;     /* kept for reads of less than an extent, if it is archived */

    /* After log_source_open(). */
    struct log_set own_set;
    VECTOR(char *) paths;
    bool single; /* the one path is an archived segment */
};

/* Where the whole flushes at the start of an extent end. */
static uint64_t intact_end(const struct wal_identity *identity, const uint8_t *extent,
                           uint64_t extent_lsn)
{
    uint64_t lsn = wal_next_flush(identity, extent_lsn);
    struct wal_flush flush;
    while (lsn < extent_lsn + identity->extent_size &&
           !wal_flush_decode(identity, extent + (lsn - extent_lsn), lsn, &flush)) {
        uint64_t at = lsn + WAL_FLUSH_HEADER_SIZE, end = lsn + flush.size;
        uint32_t digest = 0;
        while (at < end && !wal_frame_check(identity, extent + (at - extent_lsn), end - at, at)) {
            digest = wal_digest_add(digest, load_u32(extent + (at - extent_lsn)));
            at += wal_frame_at(extent + (at - extent_lsn), at).size;
        }
        if (at != end || digest != flush.digest)
            break;
        lsn = wal_next_flush(identity, end);
    }
    return lsn;
}

/* The first flush below `end_lsn` that two intact copies do not share, or 0. */
static uint64_t first_difference(const struct log_source *logs, uint64_t extent_lsn,
                                 uint64_t end_lsn)
{
    const struct wal_identity *identity = &logs->source.identity;
    for (uint64_t lsn = wal_next_flush(identity, extent_lsn); lsn < end_lsn;) {
        const uint8_t *flush = logs->best + (lsn - extent_lsn);
        if (memcmp(flush, logs->other + (lsn - extent_lsn), WAL_FLUSH_HEADER_SIZE) != 0)
            return lsn;
        lsn = wal_next_flush(identity, lsn + load_u32(flush + 8));
    }
    return 0;
}

/* A recycled file gets a new header before anything else, so the header is read last. */
static int read_live(const struct wal_source *source, const char *path, uint64_t lsn,
                     uint8_t *extent, redoubt_error *error)
{
    const struct wal_identity *identity = &source->identity;
    uint8_t header[WAL_IDENTITY_SIZE];
    struct env_file *file;
    int status = env_open(source->env, path, ENV_READ, &file, error);
    if (status != REDOUBT_OK)
        return error->system_errno == ENOENT ? REDOUBT_NOT_FOUND : status;
    status =
        env_read(file, extent, identity->extent_size, lsn % identity->segment_size, NULL, error);
    if (status == REDOUBT_OK)
        status = env_read(file, header, sizeof header, 0, NULL, error);
    env_close(file);
    TRY(status);
    status = wal_segment_check(header, path, identity, wal_segment_of(identity, lsn), error);
    if (status == REDOUBT_OK)
        return status;
    enum env_kind kind;
    TRY(env_kind(source->env, path, &kind, error));
    if (kind != ENV_ABSENT)
        return status;
    failpoint(source->env, FP_MEDIA_LOG_RECYCLED);
    return REDOUBT_NOT_FOUND;
}

static bool holds_timeline(const struct wal_source *source, const struct holding *holding)
{
    return holding->identity.salt == source->identity.salt &&
           holding->identity.database_id == source->identity.database_id;
}

static void copy_path(const struct wal_source *source, const struct holding *holding,
                      uint64_t segment, char path[ENV_PATH_MAX])
{
    if (holding->archived) {
        int status =
            archive_path(path, holding->dir, archive_name_of(&source->identity, segment), NULL);
        ASSERT(status == REDOUBT_OK); /* the set left room */
    } else {
        wal_segment_path(path, holding->dir, source->identity.timeline, segment);
    }
}

/* The search for the best copy of one extent. */
struct choice {
    uint64_t lsn;
    const struct holding *best;
    redoubt_error failure; /* of a copy that could not be read */
};

static int consider(struct log_source *logs, const struct holding *holding, struct choice *choice,
                    redoubt_error *error)
{
    const struct wal_source *source = &logs->source;
    const struct wal_identity *identity = &source->identity;
    char path[ENV_PATH_MAX];
    redoubt_error cause;
    copy_path(source, holding, wal_segment_of(identity, choice->lsn), path);
    int status = holding->archived ? archive_read_extent(source->env, logs->codec, path, identity,
                                                         choice->lsn, logs->other, &cause)
                                   : read_live(source, path, choice->lsn, logs->other, &cause);
    if (status != REDOUBT_OK) {
        if (status != REDOUBT_NOT_FOUND)
            choice->failure = cause;
        return REDOUBT_OK;
    }
    if (choice->best) {
        uint64_t best_end = intact_end(identity, logs->best, choice->lsn);
        uint64_t end = intact_end(identity, logs->other, choice->lsn);
        uint64_t lsn = first_difference(
            logs, choice->lsn, MIN(MIN(best_end, end), choice->lsn + identity->extent_size));
        if (lsn)
            return error_set(error, REDOUBT_CORRUPT,
                             "%s and %s hold different records at LSN %" PRIu64
                             ": they come from two copies of the database.",
                             choice->best->dir, holding->dir, lsn);
        if (end <= best_end)
            return REDOUBT_OK;
    }
    uint8_t *read = logs->other;
    logs->other = logs->best;
    logs->best = read;
    choice->best = holding;
    return REDOUBT_OK;
}

static int load_best(struct log_source *logs, uint64_t lsn, redoubt_error *error)
{
    const struct wal_identity *identity = &logs->source.identity;
    struct choice choice = {lsn};
    /* A segment is archived before it goes, so one that we find gone is there by then. */
    for (int archived = 0; archived < 2; archived++)
        for (size_t i = 0; i < logs->set->holdings.count; i++) {
            const struct holding *holding = &logs->set->holdings.items[i];
            if (holding->archived == archived && holds_timeline(&logs->source, holding))
                TRY(consider(logs, holding, &choice, error));
        }
    /* A copy that cannot be read might have gone further than the others. */
    if (choice.failure.status != REDOUBT_OK &&
        (!choice.best || intact_end(identity, logs->best, lsn) < lsn + identity->extent_size))
        return error_nonzero(error_copy(error, &choice.failure));
    if (choice.best && choice.best->archived)
        logs->best_lsn = lsn;
    return choice.best ? REDOUBT_OK : REDOUBT_NOT_FOUND;
}

static int source_read(struct wal_source *source, uint64_t lsn, void *data, size_t size,
                       redoubt_error *error)
{
    struct log_source *logs = (struct log_source *)source;
    uint64_t start = wal_extent_start(&source->identity, lsn);
    if (logs->best_lsn != start) {
        logs->best_lsn = NO_EXTENT;
        if (!logs->single)
            TRY(load_best(logs, start, error));
        else if (wal_segment_of(&source->identity, lsn) != source->first_segment)
            return REDOUBT_NOT_FOUND;
        else
            TRY(archive_read_extent(source->env, logs->codec, logs->paths.items[0],
                                    &source->identity, start, logs->best, error));
    }
    memcpy(data, logs->best + (lsn - start), size);
    return REDOUBT_OK;
}

/* The holding whose range is nearest to the segment; on a tie, one that is not an archive. */
static void source_path(const struct wal_source *source, uint64_t segment, char path[ENV_PATH_MAX])
{
    const struct log_source *logs = (const struct log_source *)source;
    const struct holding *nearest = NULL;
    uint64_t least = UINT64_MAX;
    for (size_t i = 0; i < logs->set->holdings.count; i++) {
        const struct holding *holding = &logs->set->holdings.items[i];
        uint64_t distance = !holding->count            ? WAL_MAX_LSN
                            : segment < holding->first ? holding->first - segment
                            : segment > holding->last  ? segment - holding->last
                                                       : 0;
        if (holds_timeline(source, holding) && 2 * distance + holding->archived < least) {
            least = 2 * distance + holding->archived;
            nearest = holding;
        }
    }
    if (logs->single)
        snprintf(path, ENV_PATH_MAX, "%s", logs->paths.items[0]);
    else if (nearest)
        copy_path(source, nearest, segment, path);
    else
        wal_segment_name(path, source->identity.timeline, segment);
}

/* False if the set has no segment of the timeline. */
static bool find_range(struct log_source *logs)
{
    struct wal_source *source = &logs->source;
    bool found = false;
    for (size_t i = 0; i < logs->set->holdings.count; i++) {
        const struct holding *holding = &logs->set->holdings.items[i];
        if (!holding->count || !holds_timeline(source, holding))
            continue;
        source->first_segment = found ? MIN(source->first_segment, holding->first) : holding->first;
        source->last_segment = found ? MAX(source->last_segment, holding->last) : holding->last;
        found = true;
    }
    return found;
}

static int source_refresh(struct wal_source *source, redoubt_error *error)
{
    struct log_source *logs = (struct log_source *)source;
    if (logs->single || logs->set != &logs->own_set)
        return REDOUBT_OK;
    log_set_free(&logs->own_set);
    for (size_t i = 0; i < logs->paths.count; i++)
        TRY(log_set_add(&logs->own_set, logs->paths.items[i], error));
    find_range(logs);
    return REDOUBT_OK;
}

static void source_close(struct wal_source *source)
{
    struct log_source *logs = (struct log_source *)source;
    struct env *env = source->env;
    log_set_free(&logs->own_set);
    for (size_t i = 0; i < logs->paths.count; i++)
        env_free(env, logs->paths.items[i]);
    vector_free(env, &logs->paths);
    block_codec_close(logs->codec);
    env_free(env, logs->best);
    env_free(env, logs->other);
    env_free(env, logs);
}

static struct log_source *source_new(struct env *env)
{
    struct log_source *logs = env_zalloc(env, sizeof *logs);
    if (!logs)
        return NULL;
    logs->source = (struct wal_source){.env = env,
                                       .read = source_read,
                                       .path = source_path,
                                       .refresh = source_refresh,
                                       .close = source_close};
    logs->best_lsn = NO_EXTENT;
    logs->own_set.env = env;
    logs->set = &logs->own_set;
    return logs;
}

/* Once the identity is known, or `status` says why it is not. */
static int finish_opening(struct log_source *logs, int status, struct wal_source **source,
                          redoubt_error *error)
{
    struct env *env = logs->source.env;
    uint32_t size = logs->source.identity.extent_size;
    if (status == REDOUBT_OK)
        status = block_codec_open(env, size, &logs->codec, error);
    if (status == REDOUBT_OK &&
        (!(logs->best = env_alloc(env, size)) || !(logs->other = env_alloc(env, size))))
        status = error_no_memory(error);
    if (status == REDOUBT_OK)
        *source = &logs->source;
    else
        source_close(&logs->source);
    return status;
}

int log_source_of(const struct log_set *set, const struct wal_identity *identity,
                  struct wal_source **source, redoubt_error *error)
{
    struct log_source *logs = source_new(set->env);
    *source = NULL;
    if (!logs)
        return error_no_memory(error);
    logs->set = set;
    logs->source.identity = *identity;
    find_range(logs);
    return finish_opening(logs, REDOUBT_OK, source, error);
}

static int adopt_file(struct log_source *logs, redoubt_error *error)
{
    struct wal_source *source = &logs->source;
    const char *path = logs->paths.items[0];
    logs->single = true;
    TRY(archive_identify(source->env, path, ARCHIVE_MAGIC, &source->identity,
                         &source->first_segment, error));
    source->last_segment = source->first_segment;
    if (source->last_segment >= WAL_MAX_LSN / source->identity.segment_size)
        return error_set(error, REDOUBT_NO_DATABASE, "%s holds no log records", path);
    return REDOUBT_OK;
}

static int adopt_latest(struct log_source *logs, redoubt_error *error)
{
    const struct holding *latest = NULL;
    TRY(source_refresh(&logs->source, error));
    for (size_t i = 0; i < logs->set->holdings.count; i++) {
        const struct holding *holding = &logs->set->holdings.items[i];
        if (!holding->named || !holding->count)
            continue;
        if (latest && (holding->identity.database_id != latest->identity.database_id ||
                       (holding->identity.timeline == latest->identity.timeline &&
                        holding->identity.salt != latest->identity.salt)))
            return error_set(error, REDOUBT_INVALID,
                             "%s holds the logs of several databases: name one of those instead, "
                             "or a single segment",
                             holding->origin);
        if (!latest || holding->identity.timeline > latest->identity.timeline)
            latest = holding;
    }
    if (!latest)
        return error_set(error, REDOUBT_NO_DATABASE, "%s holds no log segments",
                         logs->paths.items[0]);
    logs->source.identity = latest->identity;
    find_range(logs);
    return REDOUBT_OK;
}

static int keep_paths(struct log_source *logs, const char *const *paths, size_t count,
                      redoubt_error *error)
{
    struct env *env = logs->source.env;
    if (!vector_reserve(env, &logs->paths, count))
        return error_no_memory(error);
    for (size_t i = 0; i < count; i++)
        if (!(logs->paths.items[logs->paths.count++] = env_strdup(env, paths[i])))
            return error_no_memory(error);
    return REDOUBT_OK;
}

int log_source_open(struct env *env, const char *const *paths, size_t count,
                    struct wal_source **source, redoubt_error *error)
{
    enum env_kind kind;
    *source = NULL;
    ASSERT(count > 0);
    TRY(env_kind(env, paths[0], &kind, error));
    bool single = count == 1 && kind == ENV_REGULAR;
    int status = single ? wal_source_open_file(env, paths[0], source, error) : REDOUBT_NO_DATABASE;
    if (status != REDOUBT_NO_DATABASE)
        return status;
    struct log_source *logs = source_new(env);
    if (!logs)
        return error_no_memory(error);
    status = keep_paths(logs, paths, count, error);
    if (status == REDOUBT_OK)
        status = single ? adopt_file(logs, error) : adopt_latest(logs, error);
    return finish_opening(logs, status, source, error);
}
