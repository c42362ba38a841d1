#include "btree/pages/space.h"

#include "base/failpoint.h"

static int add_space_page(struct change *change, struct frame **space, redoubt_error *error)
{
    struct store *store = change->store;
    TRY(buffer_fix(store->buffer, SPACE_PAGE, BUFFER_EXCLUSIVE, space, error));
    change_own(change, *space);
    if (node_kind((*space)->page) != NODE_SPACE ||
        node_file_pages((*space)->page) < FIRST_TABLE_PAGE)
        return store_damage(store, SPACE_PAGE, "it is not the space page", error);
    change_page(change, *space);
    return REDOUBT_OK;
}

int space_take(struct change *change, const struct frame *const held[2], struct frame **frame,
               redoubt_error *error)
{
    struct store *store = change->store;
    struct frame *space;
    TRY(add_space_page(change, &space, error));
    uint32_t pages = node_file_pages(space->page), head = node_link(space->page);
    uint32_t number = head ? head : pages;
    if (number == UINT32_MAX)
        return error_set(error, REDOUBT_LIMIT, "the database has reached its limit of 2^32 pages");
    if ((held[0] && held[0]->number == number) || (held[1] && held[1]->number == number))
        return store_damage(store, SPACE_PAGE, "it offers a page that is in use", error);
    TRY(store_follow(store, SPACE_PAGE, number, head ? BUFFER_EXCLUSIVE : BUFFER_FRESH, frame,
                     error));
    change_own(change, *frame);
    if (!head) {
        change_set(change, OP_FILE_PAGES, pages + 1);
        return REDOUBT_OK;
    }
    if (node_in_tree((*frame)->page))
        return store_damage(store, head, "it is on the free list and in use", error);
    failpoint(store->env, FP_BTREE_SPACE_REUSE);
    change_set(change, OP_LINK, node_link((*frame)->page));
    return REDOUBT_OK;
}

int space_give(struct change *change, uint32_t head, struct frame *tail, redoubt_error *error)
{
    struct frame *space;
    TRY(add_space_page(change, &space, error));
    change_set(change, OP_LINK, head);
    change_page(change, tail);
    change_format(change, NODE_FREE, 0, node_link(space->page));
    return REDOUBT_OK;
}
