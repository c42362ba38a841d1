/*
 * A dump's pages hold changes up to its consistent_lsn, so no restore stops before that. An earlier
 * target is still met if nothing committed or voted in between, since the rest is undone.
 */
#include "restart/media/log/cut.h"

#include <inttypes.h>

#include "base/text/timestamp.h"

struct search {
    struct media_job *job;
    const struct manifest *manifest;
    struct cut *cut;
    uint64_t horizon_lsn; /* about where the log ends, for progress */
    bool passed;          /* a record beyond the target was seen */
    bool too_early;       /* the dump holds a commit or a vote beyond the target */
    bool reached;
    bool saw_target;   /* a record of that transaction, or one from before that time */
    uint64_t vote_lsn; /* the latest prepare */
    int64_t latest_us; /* of any record kept */
};

static bool time_of(const struct record *record, int64_t *time_us)
{
    struct record_mark mark;
    bool timed = (record->type >= RECORD_COMMIT && record->type <= RECORD_CHECKPOINT_BEGIN) ||
                 record->type == RECORD_CLOSE;
    if (!timed || !record_decode_mark(record, &mark))
        return false;
    *time_us = mark.time_us;
    return true;
}

void cut_account(struct media_report *report, const struct record *record)
{
    struct checkpoint_summary summary;
    int64_t time_us;
    report->last_lsn = record->lsn;
    report->end_lsn = record->lsn + record->size;
    if (record->type == RECORD_COMMIT && time_of(record, &time_us)) {
        report->last_commit_lsn = record->lsn;
        report->last_commit_time_us = (uint64_t)time_us;
    }
    if (record->type == RECORD_CHECKPOINT_END && checkpoint_decode_summary(record->body, &summary))
        report->last_commit_lsn = MAX(report->last_commit_lsn, summary.last_commit_lsn);
}

static bool is_beyond(struct search *search, const struct lineage_record *at)
{
    const struct media_job *job = search->job;
    const struct record *record = &at->record;
    int64_t time_us;
    switch (job->target) {
    case MEDIA_UNTIL_LSN:
        return record->lsn > job->target_value;
    case MEDIA_UNTIL_TIME:
        if (!time_of(record, &time_us))
            return false;
        search->saw_target |= time_us <= (int64_t)job->target_value;
        return time_us > (int64_t)job->target_value;
    case MEDIA_BEFORE_TXN:
        if (!record->txn || record->txn != job->target_value)
            return false;
        search->saw_target = true;
        return record->type == RECORD_COMMIT || record->type == RECORD_ABORT;
    default:
        return at->leg->identity.salt == job->ceiling_salt && job->ceiling_lsn &&
               record->lsn >= job->ceiling_lsn;
    }
}

static void note_checkpoint(struct search *search, const struct record *record)
{
    const struct media_job *job = search->job;
    struct checkpoint_summary summary;
    if (!checkpoint_decode_summary(record->body, &summary) || summary.begin_lsn >= record->lsn ||
        summary.keep_lsn < search->manifest->start_lsn)
        return;
    search->cut->checkpoint = summary;
    /* It speaks for the commits from before the dump's log. */
    if (summary.begin_lsn == search->manifest->checkpoint_lsn && summary.last_commit_lsn)
        search->too_early |=
            (job->target == MEDIA_UNTIL_LSN && summary.last_commit_lsn > job->target_value) ||
            (job->target == MEDIA_UNTIL_TIME && !search->saw_target);
}

/* Stopping without a look at what follows lets a target lie just before damage. */
static bool is_last_wanted(const struct search *search, const struct lineage_record *at)
{
    uint64_t end_lsn = at->frame.lsn + at->frame.size;
    uint64_t next_lsn = end_lsn == at->flush_end_lsn
                            ? wal_next_flush(&at->leg->identity, end_lsn) + WAL_FLUSH_HEADER_SIZE
                            : end_lsn;
    return search->passed ||
           (search->job->target == MEDIA_UNTIL_LSN && next_lsn > search->job->target_value);
}

static int consider(void *context, const struct lineage_record *at, redoubt_error *error)
{
    (void)error;
    struct search *search = context;
    struct media_report *report = &search->job->report;
    const struct record *record = &at->record;
    bool needed = record->lsn <= search->manifest->consistent_lsn;
    search->passed |= is_beyond(search, at);
    if ((search->reached = search->passed && !needed))
        return REDOUBT_NOT_FOUND;
    search->too_early |=
        search->passed && (record->type == RECORD_COMMIT || record->type == RECORD_PREPARE);
    if (record->type == RECORD_CHECKPOINT_END)
        note_checkpoint(search, record);
    if (record->type == RECORD_PREPARE)
        search->vote_lsn = record->lsn;
    time_of(record, &search->latest_us);
    cut_account(report, record);
    report->commits += record->type == RECORD_COMMIT && record->lsn >= search->manifest->end_lsn;
    search->cut->end_lsn = report->end_lsn;
    search->cut->timeline = at->leg->identity;
    if (report->end_lsn == at->flush_end_lsn)
        media_progress(search->job, "reading the log", record->lsn - search->manifest->start_lsn,
                       MAX(search->horizon_lsn, report->end_lsn) - search->manifest->start_lsn);
    search->reached = record->lsn >= search->manifest->consistent_lsn &&
                      (search->too_early || is_last_wanted(search, at));
    return search->reached ? REDOUBT_NOT_FOUND : REDOUBT_OK;
}

/* Completes the error with the point where the search stands. */
static void name_point(const struct search *search, const char *which, redoubt_error *error)
{
    const struct media_report *report = &search->job->report;
    uint64_t lsn = MAX(report->last_commit_lsn, search->vote_lsn);
    char time[TIMESTAMP_SIZE];
    bool timed = lsn == report->last_commit_lsn && report->last_commit_time_us;
    lsn = lsn ? lsn : report->last_lsn;
    timestamp_format(time, timed ? (int64_t)report->last_commit_time_us : search->latest_us);
    error_append(error,
                 "\nThe %s point that can be reached is LSN %" PRIu64 " (%s%s). To restore to it, "
                 "add: --until-lsn %" PRIu64,
                 which, lsn, timed ? "" : "by ", time, lsn);
}

/* The log ended first. REDOUBT_OK if its end is as good as the target. */
static int judge_shortfall(const struct search *search, enum media_stop stop, redoubt_error *error)
{
    const struct media_job *job = search->job;
    const char *what = stop == MEDIA_STOP_DUMP_END      ? "no log was given, and the dump"
                       : stop == MEDIA_STOP_ARCHIVE_END ? "the archive"
                                                        : "the log";
    int64_t known_us = stop == MEDIA_STOP_DUMP_END || stop == MEDIA_STOP_ARCHIVE_END
                           ? (int64_t)search->manifest->created_us
                           : env_wall_us(job->config.env);
    char time[TIMESTAMP_SIZE];
    if (job->target == MEDIA_UNTIL_LSN)
        return error_set(error, REDOUBT_INVALID,
                         "LSN %" PRIu64 " cannot be reached: %s ends before it.", job->target_value,
                         what);
    if (job->target == MEDIA_UNTIL_TIME && (int64_t)job->target_value > known_us)
        return error_set(error, REDOUBT_INVALID, "%s cannot be reached: %s ends before it.",
                         timestamp_format(time, (int64_t)job->target_value), what);
    if (job->target == MEDIA_BEFORE_TXN && !search->saw_target)
        return error_set(error, REDOUBT_INVALID,
                         "transaction %" PRIu64 " cannot be reached: %s has no record of it. It "
                         "may have ended before the dump, or written nothing.",
                         job->target_value, what);
    return REDOUBT_OK;
}

static uint64_t horizon_of(const struct lineage *lineage)
{
    const struct wal_identity *tip = &lineage->legs.items[lineage->legs.count - 1].identity;
    uint64_t lsn = lineage->dump->manifest.end_lsn;
    for (size_t i = 0; i < lineage->set.holdings.count; i++)
        if (lineage->set.holdings.items[i].identity.salt == tip->salt)
            lsn = MAX(lsn, (lineage->set.holdings.items[i].last + 1) * tip->segment_size);
    return lsn;
}

int cut_find(struct lineage *lineage, struct media_job *job, struct cut *cut, redoubt_error *error)
{
    const struct dump *dump = lineage->dump;
    struct search search = {job, &dump->manifest, cut, horizon_of(lineage)};
    *cut = (struct cut){0};
    int status =
        lineage_walk(lineage, dump->manifest.start_lsn, LINEAGE_OPEN_END, consider, &search, error);
    bool consistent = cut->end_lsn > dump->manifest.consistent_lsn && cut->checkpoint.begin_lsn;
    if (status == REDOUBT_OK && !consistent)
        return error_set(error, REDOUBT_CORRUPT,
                         "%s is damaged: its log does not make its pages consistent.",
                         dump->file->path);
    if (status == REDOUBT_OK && search.too_early) {
        error_format(error, REDOUBT_INVALID,
                     "the target cannot be reached: it lies before the dump %s, which already "
                     "holds later commits. Use an older dump.",
                     dump->file->path);
        name_point(&search, "earliest", error);
        return REDOUBT_INVALID;
    }
    job->report.stop = search.reached ? MEDIA_STOP_TARGET : lineage->stop;
    if (status == REDOUBT_OK && !search.reached)
        status = judge_shortfall(&search, lineage->stop, error);
    if (consistent && (status == REDOUBT_CORRUPT || status == REDOUBT_INVALID))
        name_point(&search, "last", error);
    return status;
}
