/*
 * Physiological redo: the operations that a record applies inside one page. Every change to a page
 * is made by applying them, at run time and at restart alike. Numbers are varints.
 */
#ifndef BTREE_RECORDS_OPS_H
#define BTREE_RECORDS_OPS_H

#include "btree/pages/node.h"

enum page_op {
    OP_FORMAT = 1,     /* kind level link: makes an empty page */
    OP_APPEND = 2,     /* cell */
    OP_INSERT = 3,     /* slot cell */
    OP_REPLACE = 4,    /* slot cell */
    OP_REMOVE = 5,     /* slot count */
    OP_LINK = 6,       /* link */
    OP_FILL = 7,       /* size bytes: an overflow page's data */
    OP_FILE_PAGES = 8, /* pages */
};

/* False if the operations are malformed or do not fit the page, which may then be half changed. */
bool ops_apply(uint8_t *page, uint32_t page_size, redoubt_bytes ops);

/* Starts loading the cell that a leading OP_REPLACE will overwrite. */
void ops_prefetch(const uint8_t *page, redoubt_bytes ops);

/* The cell that a leading OP_INSERT or OP_REPLACE stores, or NULL. */
const uint8_t *ops_stored_cell(redoubt_bytes ops);

/* The bytes of an OP_FORMAT that OP_FILL follows; empty if the operations are others. */
redoubt_bytes ops_filled_data(redoubt_bytes ops);

#endif
