#include "wal/source.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#define READ_AHEAD_EXTENTS 4

struct file_source {
    struct wal_source source;
    char *location;
    bool single;           /* `location` is the one segment, not a directory */
    struct env_file *file; /* the segment read last, or NULL */
    uint64_t segment;
};

struct listing {
    uint32_t timeline;
    bool any_timeline, found;
    uint64_t first, last;
};

void wal_segment_path(char path[ENV_PATH_MAX], const char *dir, uint32_t timeline, uint64_t segment)
{
    char name[WAL_NAME_SIZE];
    wal_segment_name(name, timeline, segment);
    int status = env_join_path(path, dir, name, NULL);
    ASSERT(status == REDOUBT_OK);
}

int wal_segment_check(const uint8_t *block, const char *path, const struct wal_identity *identity,
                      uint64_t segment, redoubt_error *error)
{
    struct wal_identity found;
    uint64_t number;
    int status = wal_identity_decode(block, WAL_SEGMENT_MAGIC, path, &found, &number, error);
    if (status == REDOUBT_NO_DATABASE)
        return error_set(error, REDOUBT_CORRUPT, "%s is damaged at offset 0: no segment header.",
                         path);
    TRY(status);
    if (found.database_id != identity->database_id || found.salt != identity->salt)
        return error_set(error, REDOUBT_CORRUPT, "%s belongs to another %s.", path,
                         found.database_id != identity->database_id ? "database" : "timeline");
    if (number != segment)
        return error_set(error, REDOUBT_CORRUPT,
                         "%s holds segment %" PRIu64 ", not segment %" PRIu64 ".", path, number,
                         segment);
    return REDOUBT_OK;
}

static void source_path(const struct wal_source *source, uint64_t segment, char path[ENV_PATH_MAX])
{
    const struct file_source *files = (const struct file_source *)source;
    if (files->single)
        snprintf(path, ENV_PATH_MAX, "%s", files->location);
    else
        wal_segment_path(path, files->location, source->identity.timeline, segment);
}

static void forget_segment(struct file_source *files)
{
    env_close(files->file);
    files->file = NULL;
}

static int open_segment(struct file_source *files, uint64_t segment, redoubt_error *error)
{
    struct wal_source *source = &files->source;
    if (files->single && segment != source->first_segment)
        return REDOUBT_NOT_FOUND;
    forget_segment(files);
    char path[ENV_PATH_MAX];
    source_path(source, segment, path);
    redoubt_error cause;
    if (env_open(source->env, path, ENV_READ, &files->file, &cause) != REDOUBT_OK)
        return cause.system_errno == ENOENT ? REDOUBT_NOT_FOUND : error_copy(error, &cause);
    uint8_t block[WAL_IDENTITY_SIZE];
    int status = env_read(files->file, block, sizeof block, 0, NULL, error);
    if (status == REDOUBT_OK)
        status = wal_segment_check(block, path, &source->identity, segment, error);
    if (status != REDOUBT_OK)
        forget_segment(files);
    files->segment = segment;
    return status;
}

static int source_read(struct wal_source *source, uint64_t lsn, void *data, size_t size,
                       redoubt_error *error)
{
    struct file_source *files = (struct file_source *)source;
    uint64_t segment = wal_segment_of(&source->identity, lsn);
    uint64_t offset = lsn % source->identity.segment_size;
    if (!files->file || files->segment != segment)
        TRY(open_segment(files, segment, error));
    if (size == WAL_MAX_EXTENT_SIZE)
        env_will_read(files->file, offset, READ_AHEAD_EXTENTS * size);
    return env_read(files->file, data, size, offset, NULL, error);
}

static bool note_name(void *context, const char *name)
{
    struct listing *listing = context;
    uint32_t timeline;
    uint64_t segment;
    if (!wal_segment_parse(name, &timeline, &segment))
        return true;
    if (listing->any_timeline && timeline > listing->timeline) {
        listing->timeline = timeline;
        listing->found = false;
    }
    if (timeline == listing->timeline) {
        listing->first = listing->found ? MIN(listing->first, segment) : segment;
        listing->last = listing->found ? MAX(listing->last, segment) : segment;
        listing->found = true;
    }
    return true;
}

static int list_segments(struct file_source *files, bool any_timeline, redoubt_error *error)
{
    struct wal_source *source = &files->source;
    struct listing listing = {source->identity.timeline, any_timeline};
    TRY(env_list(source->env, files->location, note_name, &listing, error));
    if (!listing.found)
        return error_set(error, REDOUBT_NO_DATABASE, "%s holds no log segments%s", files->location,
                         any_timeline ? "" : " of this database");
    source->identity.timeline = listing.timeline;
    source->first_segment = listing.first;
    source->last_segment = listing.last;
    return REDOUBT_OK;
}

static int source_refresh(struct wal_source *source, redoubt_error *error)
{
    struct file_source *files = (struct file_source *)source;
    forget_segment(files);
    return files->single ? REDOUBT_OK : list_segments(files, false, error);
}

static void source_close(struct wal_source *source)
{
    struct file_source *files = (struct file_source *)source;
    forget_segment(files);
    env_free(source->env, files->location);
    env_free(source->env, files);
}

void wal_source_close(struct wal_source *source)
{
    if (source)
        source->close(source);
}

/* Takes the identity from a segment's own header. */
static int adopt_identity(struct wal_source *source, uint64_t segment, uint64_t *number,
                          redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    uint8_t block[WAL_IDENTITY_SIZE];
    struct env_file *file;
    struct wal_identity identity;
    source_path(source, segment, path);
    TRY(env_open(source->env, path, ENV_READ, &file, error));
    int status = env_read(file, block, sizeof block, 0, NULL, error);
    env_close(file);
    TRY(status);
    TRY(wal_identity_decode(block, WAL_SEGMENT_MAGIC, path, &identity, number, error));
    source->identity = identity;
    return REDOUBT_OK;
}

static int survey(struct file_source *files, const struct wal_identity *identity,
                  redoubt_error *error)
{
    struct wal_source *source = &files->source;
    uint64_t number;
    if (files->single) {
        TRY(adopt_identity(source, 0, &number, error));
        source->first_segment = source->last_segment = number;
    } else if (identity) {
        source->identity = *identity;
        TRY(list_segments(files, false, error));
    } else {
        TRY(list_segments(files, true, error));
        if (adopt_identity(source, source->last_segment, &number, error) != REDOUBT_OK)
            TRY(adopt_identity(source, source->first_segment, &number, error));
    }
    if (source->last_segment >= WAL_MAX_LSN / source->identity.segment_size)
        return error_set(error, REDOUBT_CORRUPT, "%s has an impossible segment number.",
                         files->location);
    return REDOUBT_OK;
}

static int source_open(struct env *env, const char *location, bool single,
                       const struct wal_identity *identity, struct wal_source **source,
                       redoubt_error *error)
{
    *source = NULL;
    if (strlen(location) + WAL_NAME_SIZE + 2 > ENV_PATH_MAX)
        return error_set(error, REDOUBT_LIMIT, "the path %.200s... is too long", location);
    struct file_source *files = env_zalloc(env, sizeof *files);
    if (!files)
        return error_no_memory(error);
    files->source = (struct wal_source){.env = env,
                                        .read = source_read,
                                        .path = source_path,
                                        .refresh = source_refresh,
                                        .close = source_close};
    files->single = single;
    files->location = env_strdup(env, location);
    int status = files->location ? survey(files, identity, error) : error_no_memory(error);
    if (status == REDOUBT_OK)
        *source = &files->source;
    else
        source_close(&files->source);
    return status;
}

int wal_source_open_dir(struct env *env, const char *dir, const struct wal_identity *identity,
                        struct wal_source **source, redoubt_error *error)
{
    return source_open(env, dir, false, identity, source, error);
}

int wal_source_open_file(struct env *env, const char *path, struct wal_source **source,
                         redoubt_error *error)
{
    return source_open(env, path, true, NULL, source, error);
}
