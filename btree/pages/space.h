/*
 * Free pages: a list through their links, headed in the space page. Taking or giving pages is part
 * of the record that uses or abandons them, so a crash leaks none. The space page is latched after
 * the tree's pages, and before a page taken from it.
 */
#ifndef BTREE_PAGES_SPACE_H
#define BTREE_PAGES_SPACE_H

#include "btree/records/change.h"

/*
 * Adds the space page's part to `change`, which then owns *frame. The caller must format that
 * page. `held` are two pages that the caller has latched; either may be NULL.
 */
int space_take(struct change *change, const struct frame *const held[2], struct frame **frame,
               redoubt_error *error);

/* Adds the parts that free the chain of pages from `head` to `tail`, which is latched. */
int space_give(struct change *change, uint32_t head, struct frame *tail, redoubt_error *error);

#endif
