#include "restart/media/pages/rebuild.h"

#include "restart/data_file.h"
#include "restart/media/log/stamp.h"

struct rebuilding {
    const struct media_job *job;
    struct replay *replay;
    uint64_t from_lsn, end_lsn;
};

static int redo(void *context, const struct lineage_record *at, redoubt_error *error)
{
    const struct rebuilding *rebuilding = context;
    if (at->frame.lsn == at->flush_lsn + WAL_FLUSH_HEADER_SIZE &&
        at->frame.lsn > rebuilding->from_lsn)
        media_progress(rebuilding->job, "replaying the log", at->frame.lsn - rebuilding->from_lsn,
                       rebuilding->end_lsn - rebuilding->from_lsn);
    return replay_record(rebuilding->replay, &at->record, error);
}

int rebuild_pages(const struct media_job *job, struct lineage *lineage, uint64_t from_lsn,
                  uint64_t end_lsn, struct replay *replay, redoubt_error *error)
{
    struct rebuilding rebuilding = {job, replay, from_lsn, end_lsn};
    TRY(lineage_walk(lineage, from_lsn, end_lsn, redo, &rebuilding, error));
    return replay_flush(replay, error);
}

int rebuild_fork(struct lineage *lineage, const struct cut *cut,
                 const struct wal_identity *timeline, const struct replay *replay,
                 const char *log_dir, redoubt_error *error)
{
    struct anchor anchor = {cut->checkpoint.begin_lsn, wal_next_flush(timeline, cut->end_lsn)};
    TRY(data_file_write_head(&replay->data, timeline, anchor, error));
    TRY(env_sync(replay->data.file, error));
    return stamp_segments(lineage, cut->checkpoint.keep_lsn, timeline, log_dir, error);
}
