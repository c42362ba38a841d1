/* Choosing the line of history that leads from a dump through the logs that were given. */
#include "restart/media/log/lineage.h"

#include <inttypes.h>

#include "base/text/escape.h"
#include "restart/media/pages/view.h"

static bool same_database(const struct wal_identity *a, const struct wal_identity *b)
{
    return a->database_id == b->database_id && a->segment_size == b->segment_size &&
           a->extent_size == b->extent_size && a->sector_size == b->sector_size &&
           a->max_frame_size == b->max_frame_size;
}

/* Timelines' numbers fall along the way, so no chain of parents is endless. */
static const struct wal_identity *parent_of(const struct lineage *lineage,
                                            const struct wal_identity *child)
{
    const struct wal_identity *own = &lineage->dump->identity;
    const struct wal_identity *parent =
        child->parent_salt == own->salt ? own : log_set_timeline(&lineage->set, child->parent_salt);
    return parent && parent->timeline < child->timeline ? parent : NULL;
}

/* REDOUBT_OK if a restore of the dump can go on into `timeline`, which `origin` holds. */
static int check_descent(const struct lineage *lineage, const struct wal_identity *timeline,
                         const char *origin, redoubt_error *error)
{
    const struct dump *dump = lineage->dump;
    uint32_t number = timeline->timeline;
    for (const struct wal_identity *at = timeline; at; at = parent_of(lineage, at)) {
        if (!same_database(at, &dump->identity))
            return error_set(error, REDOUBT_INVALID,
                             "%s belongs to another database than the dump %s.", origin,
                             dump->file->path);
        if (at->salt == dump->identity.salt)
            return REDOUBT_OK;
        if (at->fork_lsn <= dump->manifest.consistent_lsn && parent_of(lineage, at))
            return error_set(error, REDOUBT_INVALID,
                             "%s is of timeline %" PRIu32 ", which forked at LSN %" PRIu64
                             ", before the dump %s was taken. It needs an older dump.",
                             origin, at->timeline, at->fork_lsn, dump->file->path);
    }
    return error_set(error, REDOUBT_INVALID,
                     "%s is of timeline %" PRIu32 ", which does not go on from the dump %s "
                     "(timeline %" PRIu32 "). If it does, give the logs of the timelines between "
                     "them too.",
                     origin, number, dump->file->path, dump->identity.timeline);
}

static bool is_on_line(const struct lineage *lineage, const struct wal_identity *tip,
                       const struct wal_identity *timeline)
{
    for (const struct wal_identity *at = tip; at; at = parent_of(lineage, at))
        if (at->salt == timeline->salt)
            return true;
    return false;
}

/* Whether the user pointed at it. A log directory that lost its segments stands for its archive. */
static bool is_meant(const struct lineage *lineage, const struct holding *holding)
{
    for (size_t i = 0; i < lineage->set.holdings.count && !holding->named; i++)
        if (lineage->set.holdings.items[i].origin == holding->origin &&
            lineage->set.holdings.items[i].named)
            return false;
    return true;
}

static bool is_candidate(const struct lineage *lineage, const struct media_job *job,
                         const struct holding *holding, bool meant)
{
    return (!job->timeline || holding->identity.timeline == job->timeline) &&
           is_meant(lineage, holding) == meant &&
           check_descent(lineage, &holding->identity, holding->origin, NULL) == REDOUBT_OK;
}

/* Leaves *tip alone if there is no candidate. Of two with the number asked for, the last wins. */
static int choose_tip(const struct lineage *lineage, const struct media_job *job, bool meant,
                      const struct wal_identity **tip, redoubt_error *error)
{
    const struct holding *holdings = lineage->set.holdings.items, *latest = NULL;
    for (size_t i = 0; i < lineage->set.holdings.count; i++)
        if ((!latest || holdings[i].identity.timeline >= latest->identity.timeline) &&
            is_candidate(lineage, job, &holdings[i], meant))
            latest = &holdings[i];
    if (!latest)
        return REDOUBT_OK;
    for (size_t i = 0; i < lineage->set.holdings.count; i++)
        if (!is_on_line(lineage, &latest->identity, &holdings[i].identity) &&
            (!job->timeline || holdings[i].origin == latest->origin) &&
            is_candidate(lineage, job, &holdings[i], meant))
            return error_set(error, REDOUBT_INVALID,
                             "the logs branch: timeline %" PRIu32 " in %s and timeline %" PRIu32
                             " in %s are separate histories. Give the log of only one%s.",
                             holdings[i].identity.timeline, holdings[i].dir,
                             latest->identity.timeline, latest->dir,
                             job->timeline ? "" : ", or choose with --timeline");
    *tip = &latest->identity;
    return REDOUBT_OK;
}

/* A log from before the dump's timeline does no harm beside one that is of use. */
static int check_origin(const struct lineage *lineage, const struct wal_identity *tip,
                        const char *origin, bool any_timeline, redoubt_error *error)
{
    const struct wal_identity *own = &lineage->dump->identity;
    const struct holding *closest = NULL;
    for (size_t i = 0; i < lineage->set.holdings.count; i++) {
        const struct holding *holding = &lineage->set.holdings.items[i];
        if (holding->origin != origin || !is_meant(lineage, holding))
            continue;
        bool ours = same_database(&holding->identity, own);
        if (tip && ours &&
            (any_timeline || holding->identity.timeline < own->timeline ||
             is_on_line(lineage, tip, &holding->identity)))
            return REDOUBT_OK;
        if (!closest || ours)
            closest = holding;
    }
    if (!closest && lineage->set.trouble.status != REDOUBT_OK)
        return error_nonzero(error_copy(error, &lineage->set.trouble));
    if (!closest)
        return error_set(error, REDOUBT_NO_DATABASE, "%s holds no log, archived or not.", origin);
    return check_descent(lineage, &closest->identity, origin, error);
}

static int lay_legs(struct lineage *lineage, const struct wal_identity *tip, redoubt_error *error)
{
    const struct dump *dump = lineage->dump;
    size_t count = tip ? 2 : 1;
    for (const struct wal_identity *at = tip; at && at->salt != dump->identity.salt; count++)
        at = parent_of(lineage, at);
    if (!vector_reserve(lineage->set.env, &lineage->legs, count))
        return error_no_memory(error);
    lineage->legs.count = count;
    uint64_t end_lsn = LINEAGE_OPEN_END;
    for (const struct wal_identity *at = tip; at && --count; at = parent_of(lineage, at)) {
        lineage->legs.items[count] = (struct leg){*at, end_lsn};
        if (count > 1)
            end_lsn = MIN(end_lsn, at->fork_lsn);
    }
    lineage->legs.items[0] =
        (struct leg){dump->identity, MIN(end_lsn, dump->manifest.end_lsn), true};
    return REDOUBT_OK;
}

/*
 * A data file that survived tells damage at the log's end from a torn tail. It may be missing or
 * damaged, but one that could not be read may hold the proof, so that is a failure.
 */
static int take_proof(struct lineage *lineage, const struct wal_identity *tip, const char *origin,
                      redoubt_error *error)
{
    struct data_view view;
    int status = data_view_open(&view, lineage->set.env, origin, false, error);
    if (status == REDOUBT_OK && view.identity.salt == tip->salt &&
        (status = data_view_read_anchor(&view, error)) == REDOUBT_OK)
        lineage->proven_lsn = MAX(lineage->proven_lsn, view.proven_lsn);
    data_view_close(&view);
    if (status == REDOUBT_IO)
        error_append(error,
                     "\nTo do without the data file, give only the log directory: --log %s/%s",
                     escape_operand(origin).text, LOG_NAME);
    return status == REDOUBT_NO_DATABASE || status == REDOUBT_CORRUPT ? REDOUBT_OK : status;
}

int lineage_route(struct lineage *lineage, const struct media_job *job, struct dump *dump,
                  const struct wal_identity *tip, redoubt_error *error)
{
    bool chosen = tip || job->timeline;
    lineage->dump = dump;
    for (size_t i = 0; i < job->log_count; i++)
        TRY(log_set_add(&lineage->set, job->logs[i], error));
    if (tip)
        TRY(check_descent(lineage, tip, "the data file", error));
    else
        TRY(choose_tip(lineage, job, true, &tip, error));
    if (!tip && job->timeline)
        TRY(choose_tip(lineage, job, false, &tip, error));
    for (size_t i = 0; i < job->log_count; i++)
        TRY(check_origin(lineage, tip, job->logs[i], chosen, error));
    if (!tip && job->timeline && (job->log_count || job->timeline != dump->identity.timeline))
        return error_set(error, REDOUBT_INVALID,
                         "the logs hold no timeline %" PRIu64 " that goes on from the dump %s.",
                         job->timeline, dump->file->path);
    for (size_t i = 0; i < job->log_count && tip; i++)
        TRY(take_proof(lineage, tip, job->logs[i], error));
    if (tip)
        TRY(lineage_settle(lineage, tip, error));
    return lay_legs(lineage, tip, error);
}
