#include "restart/media/pages/view.h"

#include "base/failpoint.h"
#include "btree/store.h"
#include "restart/create.h"
#include "wal/source.h"

#define MAX_READS 100             /* of one page, each after another batch was written */
#define MAX_UNREADABLE (1u << 22) /* far more than a checkpoint leaves unwritten */
#define FEW_ABSENT 16384 /* pages past the end of the file: quicker to read than to doubt */

int data_view_open(struct data_view *view, struct env *env, const char *dir, bool exclusive,
                   redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    enum env_kind kind;
    *view = (struct data_view){dir, .unreadable = map_of(env, sizeof(uint64_t))};
    TRY(env_join_path(path, dir, DATA_NAME, error));
    TRY(env_kind(env, dir, &kind, error));
    if (kind != ENV_DIRECTORY)
        return error_set(error, REDOUBT_NO_DATABASE, "there is no database at %s", dir);
    TRY(env_kind(env, path, &kind, error));
    if (kind != ENV_REGULAR)
        return error_set(error, REDOUBT_NO_DATABASE,
                         "there is no database at %s: it has no data file.\n"
                         "One that was lost is rebuilt with redoubt restore.",
                         dir);
    TRY(env_open(env, path, exclusive ? ENV_WRITE : ENV_READ, &view->data.file, error));
    int status = exclusive ? env_lock(view->data.file, true, LOCK_PATIENCE_NS, error) : REDOUBT_OK;
    if (status == REDOUBT_BUSY)
        return error_set(error, REDOUBT_BUSY, "%s is in use. Close it there first.", dir);
    TRY(status);
    if (exclusive)
        TRY(env_settle(view->data.file, error));
    return data_file_identify(&view->data, &view->identity, error);
}

void data_view_close(struct data_view *view)
{
    env_close(view->data.file);
    view->data.file = NULL;
    map_free(&view->unreadable);
}

int data_view_read_anchor(struct data_view *view, redoubt_error *error)
{
    uint32_t invalid_page;
    int status = REDOUBT_CORRUPT;
    /* One read can meet the writes of both copies. */
    for (unsigned attempt = 0; attempt < 3 && status == REDOUBT_CORRUPT; attempt++)
        status = data_file_read_anchor(&view->data, &view->identity, &view->anchor, &invalid_page,
                                       error);
    TRY(status);
    TRY(doublewrite_peek(view->data.file->env, view->dir, view->identity.salt, &view->proven_lsn,
                         error));
    view->proven_lsn = MAX(view->proven_lsn, view->anchor.durable_lsn);
    return REDOUBT_OK;
}

/*
 * A page is in the doublewrite area for as long as it is being written. So if one batch was the
 * latest before and after a read, and lacks the page, no write disturbed that read.
 */
static int read_again(struct data_view *view, uint32_t number, uint8_t *page, bool *whole,
                      redoubt_error *error)
{
    const struct page_file *data = &view->data;
    uint64_t before = UINT64_MAX, sequence;
    failpoint(data->file->env, FP_MEDIA_PAGE_NOT_WHOLE);
    for (unsigned attempt = 0; attempt < MAX_READS; attempt++, before = sequence) {
        TRY(doublewrite_find(view->dir, view->identity.salt, data, number, page, whole, &sequence,
                             error));
        if (*whole || sequence == before)
            break;
        TRY(env_read(data->file, page, data->page_size, page_offset(data, number), NULL, error));
        if ((*whole = !page_check(data, page, number)))
            break;
    }
    return REDOUBT_OK;
}

static int read_run(struct data_view *view, uint32_t first, uint32_t count, uint8_t *pages,
                    redoubt_error *error)
{
    const struct page_file *data = &view->data;
    TRY(env_read(data->file, pages, (size_t)count * data->page_size, page_offset(data, first), NULL,
                 error));
    for (uint32_t number = first; number - first < count; number++) {
        uint8_t *page = pages + (size_t)(number - first) * data->page_size;
        bool whole = !page_check(data, page, number);
        if (!whole)
            TRY(read_again(view, number, page, &whole, error));
        if (!whole) {
            memset(page, 0, data->page_size);
            if (number == SPACE_PAGE || view->unreadable.count == MAX_UNREADABLE)
                return page_damage(data, number, "checksum mismatch", error);
            if (!map_insert(&view->unreadable, number))
                return error_no_memory(error);
        }
        if (page_lsn(page) > view->newest_lsn) {
            view->newest_lsn = page_lsn(page);
            view->newest_page = number;
        }
    }
    return REDOUBT_OK;
}

/*
 * A page past the file's end is still unwritten, so the log still holds a record that formats it.
 * The size is taken again after the log's, because a running engine may write it and release that.
 */
static int check_count(const struct data_view *view, redoubt_error *error)
{
    const struct page_file *data = &view->data;
    char log_dir[ENV_PATH_MAX];
    struct wal_source *log;
    uint64_t size;
    TRY(env_size(data->file, &size, error));
    if (view->pages <= size / data->page_size + FEW_ABSENT)
        return REDOUBT_OK;
    TRY(env_join_path(log_dir, view->dir, LOG_NAME, error));
    TRY(wal_source_open_dir(data->file->env, log_dir, &view->identity, &log, error));
    uint64_t records = (log->last_segment - log->first_segment + 1) *
                       (view->identity.segment_size / WAL_FRAME_HEADER_SIZE);
    wal_source_close(log);
    TRY(env_size(data->file, &size, error));
    if (view->pages > size / data->page_size + records)
        return page_damage(data, SPACE_PAGE, "it counts more pages than file and log hold", error);
    return REDOUBT_OK;
}

static int read_runs(struct data_view *view, uint8_t *pages, data_view_visitor *visit,
                     void *context, redoubt_error *error)
{
    TRY(read_run(view, SPACE_PAGE, 1, pages, error));
    view->pages = node_file_pages(pages);
    if (node_kind(pages) != NODE_SPACE || view->pages < FIRST_TABLE_PAGE)
        return page_damage(&view->data, SPACE_PAGE, "it is not the space page", error);
    TRY(check_count(view, error));
    TRY(visit(context, SPACE_PAGE, 1, pages, error));
    for (uint32_t first = SPACE_PAGE + 1, count; first < view->pages; first += count) {
        count = MIN(view->identity.extent_size / view->data.page_size, view->pages - first);
        TRY(read_run(view, first, count, pages, error));
        TRY(visit(context, first, count, pages, error));
    }
    return REDOUBT_OK;
}

int data_view_read_pages(struct data_view *view, data_view_visitor *visit, void *context,
                         redoubt_error *error)
{
    struct env *env = view->data.file->env;
    uint8_t *pages = env_alloc(env, view->identity.extent_size);
    if (!pages)
        return error_no_memory(error);
    int status = read_runs(view, pages, visit, context, error);
    env_free(env, pages);
    return status;
}

void data_view_note_record(struct data_view *view, const struct record *record)
{
    for (unsigned part = 0; part < record->page_count && view->unreadable.count; part++)
        if (record->pages[part].previous_lsn == 0 &&
            map_find(&view->unreadable, record->pages[part].number))
            map_remove(&view->unreadable, record->pages[part].number);
}

int data_view_check_unreadable(const struct data_view *view, redoubt_error *error)
{
    uint64_t number, lowest = UINT64_MAX;
    for (size_t position = 0; map_next(&view->unreadable, &position, &number);)
        lowest = MIN(lowest, number);
    return lowest == UINT64_MAX
               ? REDOUBT_OK
               : page_damage(&view->data, (uint32_t)lowest, "checksum mismatch", error);
}
