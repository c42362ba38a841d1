/* Values too large for a leaf: chains of overflow pages, never changed once written. */
#ifndef BTREE_PAGES_OVERFLOW_H
#define BTREE_PAGES_OVERFLOW_H

#include "btree/records/change.h"

/*
 * Makes the cell for a pair, writing a chain if it needs one. Each page is a record of its own,
 * whose undo frees it. `cell` has room for CELL_MAX_SIZE.
 */
int overflow_make_cell(const struct tree *tree, struct log_chain *chain, redoubt_bytes key,
                       redoubt_bytes value, uint8_t *cell, redoubt_error *error);

/* Copies out the value of a cell of `leaf`, whose latch keeps the chain from being freed. */
int overflow_read_value(struct store *store, const struct frame *leaf, const uint8_t *cell,
                        struct blob *value, redoubt_error *error);

/* The compensation of a record that took a single page. */
int overflow_free_page(const struct tree *tree, struct author author, uint32_t number,
                       redoubt_error *error);

#endif
