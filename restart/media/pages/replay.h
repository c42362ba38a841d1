/*
 * REDO onto a file that has no name yet. A crash only loses that file, so there is no doublewrite,
 * no sync and no dirty page table, and memory is one fixed cache however long the log is.
 */
#ifndef RESTART_MEDIA_PAGES_REPLAY_H
#define RESTART_MEDIA_PAGES_REPLAY_H

#include "base/map.h"
#include "btree/records/record.h"
#include "buffer/page.h"

struct replay {
    struct page_file data;
    const struct map *only; /* if set, pages that are not keys of it are passed over */
    uint64_t pages;         /* how many exist so far */

    uint32_t slot_count; /* a page's slot is its number modulo this */
    struct replay_slot *slots;
    uint8_t *memory;
};

/* Creates the file. Close the replay whatever the result. */
int replay_open(struct replay *replay, struct env *env, const char *path,
                const struct wal_identity *identity, uint64_t cache_size, redoubt_error *error);
void replay_close(struct replay *replay);

/* The pages to start from, in order and before any record. `context` is the replay. */
int replay_add_pages(void *context, uint32_t first, uint32_t count, const uint8_t *pages,
                     redoubt_error *error);

int replay_record(struct replay *replay, const struct record *record, redoubt_error *error);

/* Writes what the cache holds, without a sync. */
int replay_flush(struct replay *replay, redoubt_error *error);

#endif
