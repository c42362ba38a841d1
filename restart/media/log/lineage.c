#include "restart/media/log/lineage.h"

#include <errno.h>
#include <inttypes.h>

#include "restart/media/log/source.h"
#include "txn/records/types.h"

struct walk {
    struct lineage *lineage;
    lineage_visitor *visit;
    void *context;
    uint64_t position, end_lsn;
    uint64_t last_lsn;   /* the latest record, or 0 */
    uint32_t last_print; /* of that record, if it ended a leg */
    bool joined;         /* this leg has shown that it goes on from the one before */
    bool stopped;
    struct wal_reader reader;
};

/* What the set holds of one timeline. */
struct stock {
    bool has_tail;         /* a log directory, whose last segment must be there */
    uint64_t archived_lsn; /* all below this was durable, since it was archived */
};

static struct stock stock_of(const struct log_set *set, const struct wal_identity *identity)
{
    struct stock stock = {0};
    for (size_t i = 0; i < set->holdings.count; i++) {
        const struct holding *holding = &set->holdings.items[i];
        if (holding->identity.salt != identity->salt)
            continue;
        stock.has_tail |= !holding->archived || !holding->named;
        if (holding->archived && holding->count)
            stock.archived_lsn =
                MAX(stock.archived_lsn, (holding->last + 1) * identity->segment_size);
    }
    return stock;
}

static uint32_t fingerprint(const struct wal_frame *frame)
{
    return hash_crc32(frame->type, frame->payload.data, frame->payload.size);
}

static int diverges(const struct walk *walk, uint64_t lsn, redoubt_error *error)
{
    const struct wal_source *source = walk->reader.source;
    char path[ENV_PATH_MAX];
    source->path(source, wal_segment_of(&source->identity, lsn), path);
    return error_set(error, REDOUBT_INVALID,
                     "%s is of another history: near LSN %" PRIu64 " it differs from the dump or "
                     "from the other logs. Does it come from a copy of the database?",
                     path, lsn);
}

/* Invariant 1. The record may be missing or damaged here, since it is not needed from here. */
static int join(struct walk *walk, redoubt_error *error)
{
    struct wal_frame frame;
    int status = wal_reader_seek(&walk->reader, walk->last_lsn, error);
    if (status == REDOUBT_OK)
        status = wal_reader_next(&walk->reader, &frame, error);
    walk->joined = status == REDOUBT_OK;
    if (walk->joined && (frame.lsn != walk->last_lsn || fingerprint(&frame) != walk->last_print))
        return diverges(walk, walk->last_lsn, error);
    if (status != REDOUBT_OK && status != REDOUBT_NOT_FOUND && status != REDOUBT_CORRUPT)
        return status;
    return wal_reader_seek(&walk->reader,
                           wal_next_flush(&walk->reader.source->identity, walk->position), error);
}

static int gap(const struct walk *walk, redoubt_error *error)
{
    const struct wal_source *source = walk->reader.source;
    const struct log_set *set = &walk->lineage->set;
    uint64_t segment = wal_segment_of(&source->identity, walk->reader.end.lsn);
    char name[WAL_NAME_SIZE];
    wal_segment_name(name, source->identity.timeline, segment);
    error_format(error, REDOUBT_CORRUPT, "the log has a gap at LSN %" PRIu64 ": ",
                 MAX(walk->reader.end.lsn, walk->position));
    if (log_set_timeline(set, source->identity.salt))
        error_append(error, "segment %s is missing, also from any archive.", name);
    else
        error_append(error, "the log of timeline %" PRIu32 " is needed too, and was not given.",
                     source->identity.timeline);
    if (set->trouble.status != REDOUBT_OK)
        error_append(error, "\nIt may be in an archive that could not be read: %s",
                     set->trouble.message);
    return REDOUBT_CORRUPT;
}

/* Segments never shrink, so what a short one lacks is unknown, though it reads as zeros. */
static int check_not_cut(const struct walk *walk, redoubt_error *error)
{
    const struct wal_source *source = walk->reader.source;
    const struct wal_identity *identity = &source->identity;
    uint64_t lsn = walk->reader.end.lsn, size;
    char path[ENV_PATH_MAX];
    struct env_file *file;
    source->path(source, wal_segment_of(identity, lsn), path);
    int status = env_open(source->env, path, ENV_READ, &file, error);
    if (status != REDOUBT_OK)
        return error->system_errno == ENOENT ? REDOUBT_OK : status; /* recycled just now */
    status = env_size(file, &size, error);
    env_close(file);
    TRY(status);
    uint64_t needed = walk->reader.end.kind == WAL_END_CLEAN
                          ? lsn % identity->segment_size + identity->sector_size
                          : identity->segment_size;
    return size < needed ? wal_damage(source, lsn, "the file is cut short", error) : REDOUBT_OK;
}

/* The reader found no more, with `status`. REDOUBT_OK if that is the end of the history. */
static int judge_end(struct walk *walk, const struct leg *leg, int status, redoubt_error *error)
{
    const struct wal_reader *reader = &walk->reader;
    const struct wal_source *source = reader->source;
    struct stock stock = stock_of(&walk->lineage->set, &leg->identity);
    uint64_t wanted_lsn = MIN(leg->end_lsn, walk->end_lsn);
    bool missing = reader->end.check && strcmp(reader->end.check, WAL_CHECK_MISSING) == 0;
    bool beyond = wal_segment_of(&leg->identity, reader->end.lsn) > source->last_segment;
    if (status != REDOUBT_NOT_FOUND)
        return status == REDOUBT_CORRUPT && missing ? gap(walk, error) : status;
    if (missing && !stock.has_tail && wanted_lsn == LINEAGE_OPEN_END &&
        (beyond || !stock.archived_lsn)) {
        walk->lineage->stop = MEDIA_STOP_ARCHIVE_END;
        return REDOUBT_OK;
    }
    if (missing && (walk->joined || !beyond))
        return gap(walk, error);
    if (!walk->joined || wanted_lsn != LINEAGE_OPEN_END)
        return error_set(error, REDOUBT_CORRUPT,
                         "the log of timeline %" PRIu32 " ends too early: it went on at least to "
                         "LSN %" PRIu64 ". Is it an old copy?",
                         leg->identity.timeline, walk->joined ? wanted_lsn : walk->position);
    walk->lineage->stop =
        reader->end.kind == WAL_END_TORN ? MEDIA_STOP_TORN_TAIL : MEDIA_STOP_LOG_END;
    return check_not_cut(walk, error);
}

static int read_leg(struct walk *walk, const struct leg *leg, redoubt_error *error)
{
    struct wal_reader *reader = &walk->reader;
    uint64_t end_lsn = MIN(leg->end_lsn, walk->end_lsn);
    walk->joined = true;
    int status =
        walk->last_lsn ? join(walk, error) : wal_reader_seek(reader, walk->position, error);
    TRY(status);
    if (!walk->last_lsn)
        reader->start_lsn = 0; /* the whole flush */
    while (walk->position < end_lsn) {
        struct lineage_record at;
        if ((status = wal_reader_next(reader, &at.frame, error)) != REDOUBT_OK)
            return judge_end(walk, leg, status, error);
        const char *problem = record_read(&at.frame, &at.record);
        if (problem)
            return wal_damage(reader->source, at.frame.lsn, problem, error);
        if (at.frame.lsn + at.frame.size > end_lsn)
            return diverges(walk, at.frame.lsn, error);
        at.leg = leg;
        at.flush_lsn = reader->flush_lsn;
        at.flush_end_lsn = reader->flush_end_lsn;
        walk->joined = true;
        walk->last_lsn = at.frame.lsn;
        walk->position = at.frame.lsn + at.frame.size;
        if (walk->position == leg->end_lsn)
            walk->last_print = fingerprint(&at.frame);
        status = walk->visit(walk->context, &at, error);
        if ((walk->stopped = status == REDOUBT_NOT_FOUND))
            break;
        TRY(status);
    }
    return REDOUBT_OK;
}

static int walk_leg(struct walk *walk, const struct leg *leg, redoubt_error *error)
{
    struct lineage *lineage = walk->lineage;
    struct wal_source *source;
    TRY(leg->in_dump ? dump_log_source(lineage->dump, &source, error)
                     : log_source_of(&lineage->set, &leg->identity, &source, error));
    int status = wal_reader_open(&walk->reader, source, error);
    if (!leg->in_dump)
        walk->reader.proven_lsn = MAX(stock_of(&lineage->set, &leg->identity).archived_lsn,
                                      leg->end_lsn == LINEAGE_OPEN_END ? lineage->proven_lsn : 0);
    if (status == REDOUBT_OK)
        status = read_leg(walk, leg, error);
    wal_reader_close(&walk->reader);
    wal_source_close(source);
    return status;
}

int lineage_walk(struct lineage *lineage, uint64_t from_lsn, uint64_t end_lsn,
                 lineage_visitor *visit, void *context, redoubt_error *error)
{
    struct walk walk = {lineage, visit, context, from_lsn, end_lsn};
    lineage->stop = MEDIA_STOP_DUMP_END;
    for (size_t i = 0; i < lineage->legs.count && !walk.stopped && walk.position < end_lsn; i++)
        if (walk.position < lineage->legs.items[i].end_lsn)
            TRY(walk_leg(&walk, &lineage->legs.items[i], error));
    return REDOUBT_OK;
}

int lineage_of_timeline(struct lineage *lineage, const struct wal_identity *identity,
                        redoubt_error *error)
{
    return vector_push(lineage->set.env, &lineage->legs, (struct leg){*identity, LINEAGE_OPEN_END})
               ? REDOUBT_OK
               : error_no_memory(error);
}

static int settle_segment(struct env *env, const struct holding *holding, uint64_t segment,
                          redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    struct env_file *file;
    wal_segment_path(path, holding->dir, holding->identity.timeline, segment);
    int status = env_open(env, path, ENV_READ, &file, error);
    if (status == REDOUBT_OK)
        status = env_settle(file, error);
    env_close(file);
    /* One that is gone was released, and a medium that cannot be written has nothing to lose. */
    int cause = status == REDOUBT_OK ? 0 : error->system_errno;
    return cause == ENOENT || cause == EROFS || cause == EINVAL ? REDOUBT_OK : status;
}

int lineage_settle(const struct lineage *lineage, const struct wal_identity *timeline,
                   redoubt_error *error)
{
    for (size_t i = 0; i < lineage->set.holdings.count; i++) {
        const struct holding *holding = &lineage->set.holdings.items[i];
        if (holding->archived || holding->identity.salt != timeline->salt)
            continue;
        /* The last ones may be empty still, and the next may have been made since the listing. */
        for (uint64_t segment = holding->last - MIN(holding->last - holding->first, 2);
             segment <= holding->last + 1; segment++)
            TRY(settle_segment(lineage->set.env, holding, segment, error));
    }
    return REDOUBT_OK;
}

struct wal_identity lineage_fork(const struct lineage *lineage, const struct wal_identity *parent,
                                 uint64_t fork_lsn)
{
    struct wal_identity child = *parent;
    for (size_t i = 0; i < lineage->set.holdings.count; i++) {
        const struct wal_identity *seen = &lineage->set.holdings.items[i].identity;
        if (seen->database_id == parent->database_id)
            child.timeline = MAX(child.timeline, seen->timeline);
    }
    child.timeline += child.timeline < UINT32_MAX;
    child.salt = env_random(lineage->set.env);
    child.parent_salt = parent->salt;
    child.fork_lsn = fork_lsn;
    return child;
}

void lineage_free(struct lineage *lineage)
{
    vector_free(lineage->set.env, &lineage->legs);
    log_set_free(&lineage->set);
}
