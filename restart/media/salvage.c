/*
 * Salvage is a restore whose dump is the database itself, up to the damage in its log.
 *
 * 1. It keeps the last stretch of intact log that holds a checkpoint and all that this needs.
 * 2. No page may hold a change from beyond the cut, since nothing could undo it.
 * 3. The result is a new timeline in a new data file, so what was given up never comes back, and
 *    neither do the old anchors' and doublewrite headers' claims about the log.
 * 4. The old segments are set aside, oldest first, and the data file is replaced last. Before that
 *    the database is refused as it was, and salvage can start over.
 */
#include "restart/media/media.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/failpoint.h"
#include "restart/analysis.h"
#include "restart/create.h"
#include "restart/media/archive/files.h"
#include "restart/media/archive/setting.h"
#include "restart/media/files/staging.h"
#include "restart/media/log/source.h"
#include "restart/media/pages/rebuild.h"
#include "restart/media/pages/view.h"

struct salvage {
    struct media_job *job;
    struct env *env;
    char log_dir[ENV_PATH_MAX];
    struct data_view view;
    struct lineage lineage;
    struct wal_source *source;
    struct wal_reader reader;
    struct cut cut;
    struct staging staging;
    struct replay replay;
};

/* Log without damage in it. */
struct stretch {
    uint64_t first_lsn, end_lsn;
    struct checkpoint_summary checkpoint; /* the last that needs nothing earlier */
    bool has_anchor;                      /* the data file's checkpoint is such a one */
};

/* As analysis_next_record(), for which a missing segment is the end. */
static int next_record(struct salvage *salvage, struct record *record, redoubt_error *error)
{
    const struct wal_end *end = &salvage->reader.end;
    int status = analysis_next_record(&salvage->reader, record, error);
    return status == REDOUBT_NOT_FOUND && end->kind == WAL_END_NO_SEGMENT
               ? error_nonzero(wal_damage(salvage->source, end->damage_lsn, end->check, error))
               : status;
}

/* After REDOUBT_CORRUPT: whether more can be read. A malformed record is already behind us. */
static bool pass_damage(struct wal_reader *reader)
{
    bool more = reader->end.kind == WAL_END_CLEAN || wal_reader_skip_damage(reader);
    reader->end = (struct wal_end){WAL_END_CLEAN};
    return more;
}

static int read_stretch(struct salvage *salvage, struct stretch *stretch, redoubt_error *error)
{
    *stretch = (struct stretch){0};
    for (;;) {
        struct record record;
        struct checkpoint_summary summary;
        TRY(next_record(salvage, &record, error));
        stretch->first_lsn = stretch->first_lsn ? stretch->first_lsn : record.lsn;
        stretch->end_lsn = record.lsn + record.size;
        if (record.type == RECORD_CHECKPOINT_END &&
            checkpoint_decode_summary(record.body, &summary) &&
            summary.keep_lsn >= stretch->first_lsn) {
            stretch->checkpoint = summary;
            stretch->has_anchor |= summary.begin_lsn == salvage->view.anchor.checkpoint_lsn;
        }
    }
}

static int open_log(struct salvage *salvage, redoubt_error *error)
{
    const struct wal_identity *identity = &salvage->view.identity;
    struct log_set *set = &salvage->lineage.set;
    uint64_t first = UINT64_MAX;
    TRY(log_set_add(set, salvage->view.dir, error));
    for (size_t i = 0; i < set->holdings.count; i++)
        if (!set->holdings.items[i].archived &&
            set->holdings.items[i].identity.salt == identity->salt)
            first = MIN(first, set->holdings.items[i].first);
    if (first == UINT64_MAX)
        return error_set(error, REDOUBT_CORRUPT, "%s holds none of the log.", salvage->log_dir);
    TRY(lineage_of_timeline(&salvage->lineage, identity, error));
    TRY(log_source_of(set, identity, &salvage->source, error));
    salvage->source->first_segment = first;
    TRY(wal_reader_open(&salvage->reader, salvage->source, error));
    salvage->reader.proven_lsn = salvage->view.proven_lsn;
    return REDOUBT_OK;
}

/* Invariant 1. REDOUBT_NOT_FOUND if restart has all the log that it needs. */
static int find_cut(struct salvage *salvage, redoubt_error *error)
{
    redoubt_error *damage = &salvage->job->report.warning;
    int status;
    do {
        struct stretch stretch;
        status = read_stretch(salvage, &stretch, error);
        if (status == REDOUBT_NOT_FOUND ? stretch.has_anchor : status != REDOUBT_CORRUPT)
            return status;
        if (stretch.checkpoint.begin_lsn)
            salvage->cut =
                (struct cut){stretch.end_lsn, salvage->view.identity, stretch.checkpoint};
        if (status == REDOUBT_CORRUPT && (stretch.checkpoint.begin_lsn || !salvage->cut.end_lsn))
            error_format(damage, status, "%.*s", (int)strcspn(error->message, "\n"),
                         error->message);
    } while (status == REDOUBT_CORRUPT && pass_damage(&salvage->reader));
    if (!salvage->cut.end_lsn)
        return error_set(error, REDOUBT_CORRUPT,
                         "no checkpoint survives with the log that it needs. %s", damage->message);
    return REDOUBT_OK;
}

static int add_pages(void *context, uint32_t first, uint32_t count, const uint8_t *pages,
                     redoubt_error *error)
{
    struct salvage *salvage = context;
    const struct data_view *view = &salvage->view;
    if (view->newest_lsn >= salvage->cut.end_lsn)
        return error_set(error, REDOUBT_CORRUPT,
                         "page %" PRIu32 " already holds the change at LSN %" PRIu64
                         ", and the log is intact only below LSN %" PRIu64
                         ", so no consistent state is left. %s",
                         view->newest_page, view->newest_lsn, salvage->cut.end_lsn,
                         salvage->job->report.warning.message);
    media_progress(salvage->job, "copying pages", first + count, view->pages);
    return replay_add_pages(&salvage->replay, first, count, pages, error);
}

static int note_kept(void *context, const struct lineage_record *at, redoubt_error *error)
{
    (void)error;
    struct salvage *salvage = context;
    data_view_note_record(&salvage->view, &at->record);
    cut_account(&salvage->job->report, &at->record);
    return REDOUBT_OK;
}

static int rebuild(struct salvage *salvage, redoubt_error *error)
{
    const struct cut *cut = &salvage->cut;
    char path[ENV_PATH_MAX];
    TRY(staging_open(&salvage->staging, salvage->env, salvage->view.dir, error));
    TRY(env_join_path(path, salvage->staging.path, DATA_NAME, error));
    TRY(replay_open(&salvage->replay, salvage->env, path, &cut->timeline,
                    salvage->job->config.cache_size, error));
    TRY(env_lock(salvage->replay.data.file, true, 0, error));
    TRY(data_view_read_pages(&salvage->view, add_pages, salvage, error));
    TRY(lineage_walk(&salvage->lineage, cut->checkpoint.keep_lsn, cut->end_lsn, note_kept, salvage,
                     error));
    TRY(data_view_check_unreadable(&salvage->view, error));
    return rebuild_pages(salvage->job, &salvage->lineage, cut->checkpoint.keep_lsn, cut->end_lsn,
                         &salvage->replay, error);
}

static int tell_given_up(struct salvage *salvage, redoubt_error *error)
{
    TRY(wal_reader_seek(&salvage->reader, salvage->job->report.last_lsn, error));
    salvage->reader.end = (struct wal_end){WAL_END_CLEAN};
    for (;;) {
        struct record record;
        struct record_mark mark;
        int status = next_record(salvage, &record, error);
        if (status == REDOUBT_NOT_FOUND ||
            (status == REDOUBT_CORRUPT && !pass_damage(&salvage->reader)))
            return REDOUBT_OK;
        if (status == REDOUBT_CORRUPT)
            continue;
        TRY(status);
        if (record.type != RECORD_COMMIT || record.lsn < salvage->cut.end_lsn ||
            !record_decode_mark(&record, &mark))
            continue;
        salvage->job->report.given_up++;
        media_tell(salvage->job, (redoubt_media_event){REDOUBT_MEDIA_GIVEN_UP, .number = record.txn,
                                                       .lsn = record.lsn, .time_us = mark.time_us});
    }
}

static int aside_path(const struct salvage *salvage, uint32_t timeline, char path[ENV_PATH_MAX],
                      redoubt_error *error)
{
    char name[WAL_NAME_SIZE];
    snprintf(name, sizeof name, SALVAGED_PREFIX "%04" PRIu32, timeline);
    return env_join_path(path, salvage->log_dir, name, error);
}

struct oldest {
    uint32_t below_timeline, timeline;
    uint64_t segment;
    bool found;
};

static bool note_oldest(void *context, const char *name)
{
    struct oldest *oldest = context;
    uint32_t timeline;
    uint64_t segment;
    if (wal_segment_parse(name, &timeline, &segment) && timeline < oldest->below_timeline &&
        (!oldest->found || segment < oldest->segment))
        *oldest = (struct oldest){oldest->below_timeline, timeline, segment, true};
    return true;
}

/* Invariant 4. It takes along what an interrupted salvage had begun. */
static int set_aside(struct salvage *salvage, uint32_t below_timeline, redoubt_error *error)
{
    for (;;) {
        struct oldest oldest = {below_timeline};
        char aside[ENV_PATH_MAX], name[WAL_NAME_SIZE];
        TRY(env_list(salvage->env, salvage->log_dir, note_oldest, &oldest, error));
        if (!oldest.found)
            return REDOUBT_OK;
        TRY(aside_path(salvage, oldest.timeline, aside, error));
        TRY(create_directory(salvage->env, aside, error));
        wal_segment_name(name, oldest.timeline, oldest.segment);
        TRY(staging_move(salvage->env, salvage->log_dir, aside, name, error));
        failpoint(salvage->env, FP_MEDIA_SALVAGE_AFTER_SEGMENT);
    }
}

/* The engine reports an archive that cannot be written, so a failure here can pass. */
static void mark_archive(const struct salvage *salvage, const struct wal_identity *timeline)
{
    struct archive_setting setting;
    char dir[ENV_PATH_MAX];
    redoubt_error ignored;
    if (setting_read(salvage->env, salvage->log_dir, &setting, &ignored) == REDOUBT_OK &&
        setting.on && setting_resolve(dir, salvage->log_dir, setting.dirs, &ignored) == REDOUBT_OK)
        (void)archive_write_marker(salvage->env, timeline, dir, &ignored);
}

static int switch_over(struct salvage *salvage, redoubt_error *error)
{
    struct media_report *report = &salvage->job->report;
    const struct cut *cut = &salvage->cut;
    struct wal_identity timeline = lineage_fork(&salvage->lineage, &cut->timeline, cut->end_lsn);
    TRY(aside_path(salvage, cut->timeline.timeline, report->place, error));
    TRY(rebuild_fork(&salvage->lineage, cut, &timeline, &salvage->replay, salvage->log_dir, error));
    TRY(tell_given_up(salvage, error));
    TRY(set_aside(salvage, timeline.timeline, error));
    report->timeline = timeline.timeline;
    report->parent_timeline = cut->timeline.timeline;
    TRY(staging_move(salvage->env, salvage->staging.path, salvage->view.dir, DATA_NAME, error));
    mark_archive(salvage, &timeline);
    report->cut_lsn = cut->end_lsn;
    return REDOUBT_OK;
}

static int run(struct salvage *salvage, const char *dir, redoubt_error *error)
{
    TRY(env_join_path(salvage->log_dir, dir, LOG_NAME, error));
    int status = data_view_open(&salvage->view, salvage->env, dir, true, error);
    if (status == REDOUBT_OK)
        status = data_view_read_anchor(&salvage->view, error);
    if (status != REDOUBT_OK)
        return status == REDOUBT_CORRUPT ? REDOUBT_NOT_FOUND : status;
    if ((status = open_log(salvage, error)) == REDOUBT_OK &&
        (status = find_cut(salvage, error)) == REDOUBT_OK)
        status = rebuild(salvage, error);
    if (status == REDOUBT_CORRUPT) {
        error_prefix(error, "%s cannot be salvaged", dir);
        error_append(error, "\nNothing was changed. Restore from a dump.");
    }
    return status == REDOUBT_OK ? switch_over(salvage, error) : status;
}

int media_salvage(struct media_job *job, const char *dir, redoubt_error *error)
{
    struct env *env = job->config.env;
    struct salvage salvage = {job, env, .lineage = {{env}}};
    redoubt_error cause;
    job->report = (struct media_report){0};
    int status = run(&salvage, dir, &cause);
    if (status != REDOUBT_OK && status != REDOUBT_NOT_FOUND)
        error_copy(error, &cause);
    replay_close(&salvage.replay);
    staging_close(&salvage.staging);
    wal_reader_close(&salvage.reader);
    wal_source_close(salvage.source);
    lineage_free(&salvage.lineage);
    data_view_close(&salvage.view);
    return status;
}
