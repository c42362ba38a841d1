/* The log and the cache together, and the pages of DB/data that have fixed places. */
#ifndef BTREE_STORE_H
#define BTREE_STORE_H

#include "btree/pages/node.h"
#include "buffer/buffer.h"

/* Pages 0 to 2 never enter the cache: restart/data_file.h. */
#define SPACE_PAGE 3u
#define CATALOG_ROOT 4u /* table name -> root:4 */
#define GARBAGE_ROOT 5u /* garbage.h */
#define FIRST_TABLE_PAGE 6u
#define CREATION_LSN 1u /* of those three, in a new database */

struct store {
    struct env *env;
    struct wal *wal;
    struct buffer *buffer;
    uint32_t page_size;

    /* Under the log's mutex. */
    /* The sum of all pages' LSNs, modulo 2^64. A lost write shows as a shortfall. */
    _Alignas(64) uint64_t lsn_sum;
    _Atomic uint64_t last_commit_lsn;
};

/* A root never moves, so it is the tree's identity. */
struct tree {
    struct store *store;
    uint32_t root;
    unsigned group;     /* record.h */
    redoubt_bytes name; /* for the log */
};

#define store_damage(store, number, check, error)                                                  \
    page_damage(&(store)->buffer->data, number, check, error)

/* Fixes the page that a pointer in page `from` names, after checking that it could be one. */
static inline int store_follow(struct store *store, uint32_t from, uint32_t number,
                               enum buffer_mode mode, struct frame **frame, redoubt_error *error)
{
    *frame = NULL;
    if (number < FIRST_TABLE_PAGE || number == from)
        return store_damage(store, from, "it points to an impossible page", error);
    return buffer_fix(store->buffer, number, mode, frame, error);
}

#endif
