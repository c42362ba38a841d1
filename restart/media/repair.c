/*
 * Rebuilding single pages in place, in two passes over the dump and the history.
 *
 * 1. The first learns of every version that each page has had. A page is damaged if the file lacks
 *    a version that REDO would not supply. That covers bad checksums, lost writes and truncation,
 *    and passes over pages that a crash left unwritten.
 * 2. The second rebuilds those pages up to the log's end in a sparse scratch file. They are then
 *    copied in: a crash leaves each one repaired or still damaged.
 */
#include "restart/media/media.h"

#include <errno.h>
#include <inttypes.h>

#include "base/failpoint.h"
#include "btree/store.h"
#include "restart/analysis.h"
#include "restart/media/files/staging.h"
#include "restart/media/pages/rebuild.h"
#include "restart/media/pages/view.h"

struct repair {
    struct media_job *job;
    struct env *env;
    struct data_view view;
    bool bad_header;
    uint32_t bad_anchors; /* a bit for each one's page */
    struct wal_source *log;
    struct analysis analysis;
    struct dump dump;
    struct lineage lineage;
    struct cut cut;
    uint64_t *versions; /* each page's LSN in the file; 0 if it is unreadable */
    uint32_t file_pages;
    struct map damaged;
    struct staging staging;
    struct replay replay;
};

/* If the data file's own header is lost, the log's will do. */
static int open_database(struct repair *repair, const char *dir, redoubt_error *error)
{
    struct data_view *view = &repair->view;
    char log_dir[ENV_PATH_MAX];
    int status = data_view_open(view, repair->env, dir, true, error);
    repair->bad_header =
        view->data.file && (status == REDOUBT_CORRUPT || status == REDOUBT_NO_DATABASE);
    if (!repair->bad_header)
        TRY(status);
    TRY(env_join_path(log_dir, dir, LOG_NAME, error));
    TRY(wal_source_open_dir(repair->env, log_dir, repair->bad_header ? NULL : &view->identity,
                            &repair->log, error));
    view->identity = repair->log->identity;
    view->data.page_size = view->identity.max_frame_size / 2;
    view->data.database_id = view->identity.database_id;
    return wal_settle(repair->log, error);
}

static int read_log(struct repair *repair, const char *dump, redoubt_error *error)
{
    struct data_view *view = &repair->view;
    struct media_job whole = {repair->job->config, .observe = repair->job->observe,
                              .context = repair->job->context};
    uint32_t bad_page = 0;
    int status =
        data_file_read_anchor(&view->data, &view->identity, &view->anchor, &bad_page, error);
    if (status != REDOUBT_CORRUPT)
        TRY(status);
    repair->bad_anchors = status == REDOUBT_CORRUPT ? 1u << 1 | 1u << 2 : (1u << bad_page) & ~1u;
    TRY(doublewrite_peek(repair->env, view->dir, view->identity.salt, &view->proven_lsn, error));
    repair->lineage.proven_lsn = MAX(view->proven_lsn, view->anchor.durable_lsn);
    TRY(dump_open(&repair->dump, repair->env, dump, error));
    TRY(log_set_add(&repair->lineage.set, view->dir, error));
    TRY(lineage_route(&repair->lineage, repair->job, &repair->dump, &view->identity, error));
    if ((status = cut_find(&repair->lineage, &whole, &repair->cut, error)) != REDOUBT_OK) {
        error_prefix(error, "a repair needs all the log since the dump, so restore instead");
        return status;
    }
    repair->job->report = whole.report;
    if (!view->anchor.checkpoint_lsn)
        view->anchor.checkpoint_lsn = repair->cut.checkpoint.begin_lsn;
    return analysis_run(repair->log, view->anchor.checkpoint_lsn, repair->lineage.proven_lsn,
                        &whole.config, &repair->analysis, error);
}

static int read_versions(struct repair *repair, redoubt_error *error)
{
    const struct page_file *data = &repair->view.data;
    uint64_t size;
    TRY(env_size(data->file, &size, error));
    repair->file_pages = (uint32_t)MIN(size / data->page_size, UINT32_MAX);
    if (!(repair->versions =
              env_zalloc(repair->env, (repair->file_pages + 1ul) * sizeof(uint64_t))))
        return error_no_memory(error);
    for (uint32_t number = SPACE_PAGE; number < repair->file_pages; number++) {
        uint8_t page[PAGE_MAX_SIZE];
        int status =
            env_read(data->file, page, data->page_size, page_offset(data, number), NULL, error);
        if (status != REDOUBT_OK && error->system_errno != EIO) /* a write remaps a bad sector */
            return status;
        if (status != REDOUBT_OK || page_check(data, page, number) ||
            node_inspect(page, data->page_size))
            continue;
        if (page_lsn(page) >= repair->cut.end_lsn)
            return error_set(error, REDOUBT_CORRUPT,
                             "page %" PRIu32 " of %s is ahead of the log, so the log has lost its "
                             "end. Nothing was changed.\nRestore from the dump instead.",
                             number, data->file->path);
        repair->versions[number] = page_lsn(page);
        if (number % 256 == 0)
            media_progress(repair->job, "checking pages", number, repair->file_pages);
    }
    return REDOUBT_OK;
}

static int note_version(struct repair *repair, uint32_t number, uint64_t lsn, redoubt_error *error)
{
    if (number < SPACE_PAGE || lsn <= (number < repair->file_pages ? repair->versions[number] : 0))
        return REDOUBT_OK;
    const struct dirty_page *dirty = map_find(&repair->analysis.pages, number);
    /* From an anchor older than the dump, we would not see which version REDO starts from. */
    if (dirty && lsn >= dirty->first_lsn && dirty->first_lsn >= repair->dump.manifest.start_lsn)
        return REDOUBT_OK;
    return map_insert(&repair->damaged, number) ? REDOUBT_OK : error_no_memory(error);
}

static int note_pages(void *context, uint32_t first, uint32_t count, const uint8_t *pages,
                      redoubt_error *error)
{
    struct repair *repair = context;
    for (uint32_t i = 0; i < count; i++)
        TRY(note_version(repair, first + i, page_lsn(pages + (size_t)i * repair->dump.page_size),
                         error));
    media_progress(repair->job, "reading the dump", first + count, repair->dump.manifest.pages);
    return REDOUBT_OK;
}

static int note_record(void *context, const struct lineage_record *at, redoubt_error *error)
{
    for (unsigned part = 0; part < at->record.page_count; part++) {
        const struct record_page *page = &at->record.pages[part];
        TRY(note_version(context, page->number, page->previous_lsn, error));
        TRY(note_version(context, page->number, at->record.lsn, error));
    }
    return REDOUBT_OK;
}

static void tell_repaired(struct repair *repair, uint32_t number)
{
    repair->job->report.repaired++;
    media_tell(repair->job, (redoubt_media_event){REDOUBT_MEDIA_REPAIRED, .number = number});
}

static int copy_in(struct repair *repair, redoubt_error *error)
{
    const struct page_file *data = &repair->view.data;
    for (uint32_t number = SPACE_PAGE; number < repair->replay.pages; number++) {
        uint8_t page[PAGE_MAX_SIZE];
        if (!map_find(&repair->damaged, number))
            continue;
        TRY(env_read(repair->replay.data.file, page, data->page_size, page_offset(data, number),
                     NULL, error));
        if (page_check(data, page, number))
            return error_set(error, REDOUBT_CORRUPT,
                             "neither the dump nor the log holds page %" PRIu32 ".", number);
        TRY(env_write(data->file, page, data->page_size, page_offset(data, number), ENV_UNSYNCED,
                      error));
        tell_repaired(repair, number);
        failpoint(repair->env, FP_MEDIA_REPAIR_AFTER_PAGE);
    }
    return REDOUBT_OK;
}

static int rebuild_damaged(struct repair *repair, redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    TRY(staging_open(&repair->staging, repair->env, repair->view.dir, error));
    TRY(env_join_path(path, repair->staging.path, "pages", error));
    TRY(replay_open(&repair->replay, repair->env, path, &repair->view.identity,
                    repair->job->config.cache_size, error));
    repair->replay.only = &repair->damaged;
    TRY(dump_read_pages(&repair->dump, replay_add_pages, &repair->replay, error));
    TRY(rebuild_pages(repair->job, &repair->lineage, repair->dump.manifest.start_lsn,
                      repair->cut.end_lsn, &repair->replay, error));
    return copy_in(repair, error);
}

/* Rebuilt pages depend on the whole log, so its end must no longer pass for a torn tail. */
static int rewrite_head(struct repair *repair, redoubt_error *error)
{
    struct data_view *view = &repair->view;
    uint32_t bad_pages = repair->bad_anchors | repair->bad_header;
    view->anchor.durable_lsn = wal_next_flush(&view->identity, repair->cut.end_lsn);
    if (bad_pages || repair->damaged.count)
        TRY((repair->bad_header ? data_file_write_head : data_file_write_anchor)(
            &view->data, &view->identity, view->anchor, error));
    if (repair->bad_header)
        TRY(env_sync(view->data.file, error));
    for (uint32_t number = 0; number < SPACE_PAGE; number++)
        if (bad_pages >> number & 1)
            tell_repaired(repair, number);
    return REDOUBT_OK;
}

static int run(struct repair *repair, const char *dir, const char *dump, redoubt_error *error)
{
    TRY(open_database(repair, dir, error));
    TRY(read_log(repair, dump, error));
    TRY(read_versions(repair, error));
    TRY(dump_read_pages(&repair->dump, note_pages, repair, error));
    TRY(lineage_walk(&repair->lineage, repair->dump.manifest.start_lsn, repair->cut.end_lsn,
                     note_record, repair, error));
    repair->job->report.pages = repair->file_pages;
    TRY(rewrite_head(repair, error));
    if (repair->damaged.count)
        TRY(rebuild_damaged(repair, error));
    return env_sync(repair->view.data.file, error);
}

int media_repair(struct media_job *job, const char *dir, const char *dump, redoubt_error *error)
{
    struct env *env = job->config.env;
    struct repair repair = {job, env, .lineage = {{env}}, .damaged = map_of(env, sizeof(uint64_t))};
    job->report = (struct media_report){0};
    int status = run(&repair, dir, dump, error);
    replay_close(&repair.replay);
    staging_close(&repair.staging);
    map_free(&repair.damaged);
    env_free(env, repair.versions);
    lineage_free(&repair.lineage);
    dump_close(&repair.dump);
    analysis_free(&repair.analysis);
    wal_source_close(repair.log);
    data_view_close(&repair.view);
    return status;
}
