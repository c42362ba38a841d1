/* Moving about in a tree, and reshaping it: for btree/ alone, between buffer_enter and _leave. */
#ifndef BTREE_DESCEND_H
#define BTREE_DESCEND_H

#include "btree/btree.h"

enum descent_aim {
    AIM_AT_KEY,
    AIM_BELOW_KEY,
    AIM_LAST,
};

struct descent {
    redoubt_bytes key;
    unsigned level; /* where to stop; a lower tree stops at its root */
    enum buffer_mode mode;
    enum descent_aim aim;
    struct key_buffer *floor; /* if given, gets the separator that bounds the page from below */
    bool has_floor;
};

int descend(const struct tree *tree, struct descent *descent, struct frame **found,
            redoubt_error *error);

/* Which child of a branch holds `key`. */
static inline unsigned descend_index(const uint8_t *page, redoubt_bytes key)
{
    bool found;
    unsigned slot = node_search(page, key, &found);
    return slot + found;
}

int descend_child(const struct tree *tree, const struct frame *parent, unsigned index,
                  enum buffer_mode mode, struct frame **child, redoubt_error *error);

/* The first leaf with keys to the right of `leaf`, latched shared; NULL if there is none. */
int descend_next_leaf(const struct tree *tree, const struct frame *leaf, struct frame **next,
                      redoubt_error *error);

/* One split towards `room` free bytes in the leaf for `key`. The caller looks again. */
int shape_make_room(const struct tree *tree, redoubt_bytes key, uint32_t room,
                    redoubt_error *error);

static inline bool shape_is_sparse(const uint8_t *page, uint32_t page_size)
{
    return node_used(page, page_size) < page_size / 4;
}

/* Merges the sparse pages on the path to `key`, as far as their neighbours have room. */
int shape_tidy(const struct tree *tree, redoubt_bytes key, redoubt_error *error);

#endif
