#include "btree/pages/overflow.h"

#include "base/failpoint.h"
#include "btree/pages/space.h"

/* *head becomes the new page, which links to the old head. */
static int prepend_page(const struct tree *tree, struct log_chain *chain, redoubt_bytes data,
                        size_t offset, uint32_t *head, redoubt_error *error)
{
    struct author author = {chain};
    struct change change;
    struct frame *frame;
    buffer_enter(tree->store->buffer);
    change_begin(&change, tree->store, RECORD_OVERFLOW, author, tree->group);
    int status = space_take(&change, (const struct frame *[2]){0}, &frame, error);
    if (status == REDOUBT_OK) {
        change_page(&change, frame);
        change_format(&change, NODE_OVERFLOW, 0, *head);
        change_fill(&change, data);
        change_row(&change, tree, NULL, author);
        change_number(&change, offset);
        *head = frame->number;
        status = change_log(&change, error);
    }
    change_end(&change);
    buffer_leave(tree->store->buffer);
    return status;
}

int overflow_make_cell(const struct tree *tree, struct log_chain *chain, redoubt_bytes key,
                       redoubt_bytes value, uint8_t *cell, redoubt_error *error)
{
    uint32_t page_size = tree->store->page_size;
    if (CELL_HEADER_SIZE + key.size + value.size <= cell_limit(page_size)) {
        cell_make(cell, key, value);
        return REDOUBT_OK;
    }
    /* From the tail, so that each page is complete, link and all, when it is logged. */
    size_t capacity = page_size - NODE_HEADER_SIZE;
    struct overflow_chain pages = {.size = (uint32_t)value.size};
    for (size_t end = value.size; end;) {
        size_t offset = (end - 1) / capacity * capacity;
        TRY(prepend_page(tree, chain, bytes_of((const uint8_t *)value.data + offset, end - offset),
                         offset, &pages.head, error));
        failpoint(tree->store->env, FP_BTREE_OVERFLOW_AFTER_PAGE);
        pages.tail = pages.tail ? pages.tail : pages.head;
        end = offset;
    }
    cell_make_large(cell, key, pages);
    return REDOUBT_OK;
}

int overflow_read_value(struct store *store, const struct frame *leaf, const uint8_t *cell,
                        struct blob *value, redoubt_error *error)
{
    if (!cell_is_large(cell))
        return blob_set(store->env, value, cell_value(cell)) ? REDOUBT_OK : error_no_memory(error);
    struct overflow_chain pages = cell_chain(cell);
    value->count = 0;
    if (!vector_reserve(store->env, value, pages.size))
        return error_no_memory(error);
    for (uint32_t number = pages.head; value->count < pages.size;) {
        struct frame *frame;
        TRY(store_follow(store, leaf->number, number, BUFFER_SHARED, &frame, error));
        size_t size = MIN(pages.size - value->count, store->page_size - NODE_HEADER_SIZE);
        bool fits = node_kind(frame->page) == NODE_OVERFLOW && node_count(frame->page) == size;
        if (fits)
            blob_append(store->env, value, frame->page + NODE_HEADER_SIZE, size);
        uint32_t next = node_link(frame->page);
        buffer_unfix(store->buffer, frame);
        if (!fits)
            return store_damage(store, number, "it is not the part of a value that was expected",
                                error);
        number = next;
    }
    return REDOUBT_OK;
}

int overflow_free_page(const struct tree *tree, struct author author, uint32_t number,
                       redoubt_error *error)
{
    struct store *store = tree->store;
    struct change change;
    struct frame *frame;
    buffer_enter(store->buffer);
    change_begin(&change, store, RECORD_FREE, author, tree->group);
    int status = store_follow(store, SPACE_PAGE, number, BUFFER_EXCLUSIVE, &frame, error);
    if (status == REDOUBT_OK) {
        change_own(&change, frame);
        status = space_give(&change, number, frame, error);
    }
    if (status == REDOUBT_OK) {
        change_row(&change, tree, NULL, author);
        status = change_log(&change, error);
    }
    change_end(&change);
    buffer_leave(store->buffer);
    return status;
}
