/*
 * The one recipe for a logged change:
 *
 *   1. latch every page exclusively, and do whatever else can fail
 *   2. change_begin(); for each page, change_page() and its operations; then the body
 *   3. change_log(): appends the record and then applies it to the pages, as REDO would
 *   4. change_end()
 *
 * So a record is atomic however many pages it has, and no page changes unless its record exists.
 */
#ifndef BTREE_RECORDS_CHANGE_H
#define BTREE_RECORDS_CHANGE_H

#include "btree/records/ops.h"
#include "btree/records/record.h"
#include "btree/store.h"

/* On whose behalf a change is made. */
struct author {
    struct log_chain *chain;     /* NULL: nobody's; it is never undone */
    const struct record *undoes; /* if set, the change is that record's compensation */
};

struct change {
    struct store *store;
    struct log_chain *chain;
    struct record record; /* filled as the bytes are */
    struct frame *frames[RECORD_MAX_PAGES];
    struct frame *owned[RECORD_MAX_PAGES]; /* released by change_end() */
    unsigned owned_count;
    uint64_t lsn_sum; /* the store's, just after this record */
    uint8_t *at, *page_count_at, *ops_at, *body_at;
    uint8_t bytes[WAL_MAX_FRAME_SIZE];
};

void change_begin(struct change *change, struct store *store, enum record_type type,
                  struct author author, unsigned group);
void change_page(struct change *change, struct frame *frame);

/* The operations of ops.h, on the page named last. change_cell ignores `slot` for OP_APPEND. */
void change_format(struct change *change, enum node_kind kind, unsigned level, uint32_t link);
void change_cell(struct change *change, enum page_op op, unsigned slot, const uint8_t *cell);
void change_append_cells(struct change *change, const uint8_t *page, unsigned from);
void change_remove(struct change *change, unsigned slot, unsigned count);
void change_set(struct change *change, enum page_op op, uint32_t value);
void change_fill(struct change *change, redoubt_bytes data);

/* The body, piece by piece. */
void change_number(struct change *change, uint64_t value);
void change_sized(struct change *change, redoubt_bytes bytes);
void change_raw(struct change *change, redoubt_bytes bytes);
void change_row(struct change *change, const struct tree *tree, const uint8_t *before,
                struct author author);

/* The record's LSN is then change->record.lsn. */
int change_log(struct change *change, redoubt_error *error);

static inline void change_own(struct change *change, struct frame *frame)
{
    change->owned[change->owned_count++] = frame;
}

void change_end(struct change *change);

/* Logs a record whose body is a mark; its time defaults to now. `chain` and `mark` may be NULL. */
int change_log_mark(struct store *store, enum record_type type, struct log_chain *chain,
                    const struct record_mark *mark, uint64_t *lsn, redoubt_error *error);

#endif
