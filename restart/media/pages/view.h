/*
 * Reading a data file without restarting it, while its engine may be writing.
 *
 * 1. Only whole pages come out. One that is being written, or that a crash tore, is taken from the
 *    doublewrite area or read again.
 * 2. A page that stays unreadable comes out as zeros and is noted. That is no damage if the log
 *    formats it, for then it may never have been written.
 * 3. Only the pages that the space page counts are needed. Later ones were allocated after that
 *    version of it, so the log that brings it up to date formats them too.
 */
#ifndef RESTART_MEDIA_PAGES_VIEW_H
#define RESTART_MEDIA_PAGES_VIEW_H

#include "base/map.h"
#include "btree/records/record.h"
#include "restart/data_file.h"

struct data_view {
    const char *dir;
    struct page_file data;
    struct wal_identity identity;
    struct anchor anchor;
    uint64_t proven_lsn; /* the log was durable below this */

    /* Of the pages that came out. */
    uint32_t pages;
    uint64_t newest_lsn;
    uint32_t newest_page;
    struct map unreadable;
};

/*
 * Opens DIR/data and reads its identity. With `exclusive` it is writable, keeps engines out, and
 * shows what the device holds, header included, whatever an earlier attempt left in the cache.
 * Close it whatever the result.
 */
int data_view_open(struct data_view *view, struct env *env, const char *dir, bool exclusive,
                   redoubt_error *error);
void data_view_close(struct data_view *view);

/* Fills anchor and proven_lsn. */
int data_view_read_anchor(struct data_view *view, redoubt_error *error);

/* Hands over every page from SPACE_PAGE on, an extent's worth at a time. */
typedef int data_view_visitor(void *context, uint32_t first, uint32_t count, const uint8_t *pages,
                              redoubt_error *error);
int data_view_read_pages(struct data_view *view, data_view_visitor *visit, void *context,
                         redoubt_error *error);

/* Invariant 2: show it each record that REDO will get, then ask for the verdict. */
void data_view_note_record(struct data_view *view, const struct record *record);
int data_view_check_unreadable(const struct data_view *view, redoubt_error *error);

#endif
