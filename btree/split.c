/* Splitting pages, and growing a tree by a level. */
#include "base/failpoint.h"
#include "btree/descend.h"
#include "btree/pages/space.h"

/* A page that lacks room. */
struct need {
    unsigned level;
    uint32_t room;
};

/* Moves the root's contents into a new only child, which can then be split like any other. */
static int grow(const struct tree *tree, struct frame *root, redoubt_error *error)
{
    const uint8_t *page = root->page;
    struct change change;
    struct frame *child;
    if (node_level(page) == NODE_MAX_LEVEL)
        return store_damage(tree->store, tree->root, "the tree is impossibly high", error);
    change_begin(&change, tree->store, RECORD_GROW, (struct author){0}, tree->group);
    int status = space_take(&change, (const struct frame *[2]){root}, &child, error);
    if (status == REDOUBT_OK) {
        change_page(&change, child);
        change_format(&change, node_kind(page), node_level(page), node_link(page));
        change_append_cells(&change, page, 0);
        change_page(&change, root);
        change_format(&change, NODE_BRANCH, node_level(page) + 1, child->number);
        change_row(&change, tree, NULL, (struct author){0});
        status = change_log(&change, error);
        failpoint(tree->store->env, FP_BTREE_GROW_AFTER_LOG);
    }
    change_end(&change);
    return status;
}

/* The first slot that leaves the page. Keys that arrive in order leave full pages behind them. */
static unsigned split_point(const uint8_t *page, uint32_t page_size, redoubt_bytes key)
{
    unsigned last = node_count(page) - 1;
    if (node_kind(page) == NODE_LEAF && !node_link(page) &&
        bytes_compare(key, node_key(page, last)) > 0)
        return last + 1;
    unsigned slot = 0;
    for (uint32_t kept = 0; slot < last && kept < node_used(page, page_size) / 2; slot++)
        kept += cell_size(node_cell(page, slot)) + NODE_SLOT_SIZE;
    return slot;
}

/* Between leaves, the shortest prefix that tells the two halves apart. */
static redoubt_bytes separator_at(const uint8_t *page, unsigned slot, redoubt_bytes key)
{
    redoubt_bytes left = node_key(page, slot - 1);
    redoubt_bytes right = slot < node_count(page) ? node_key(page, slot) : key;
    if (node_kind(page) == NODE_BRANCH)
        return right;
    size_t common = 0;
    while (common < MIN(left.size, right.size) &&
           ((const uint8_t *)left.data)[common] == ((const uint8_t *)right.data)[common])
        common++;
    return bytes_of(right.data, MIN(common + 1, right.size));
}

static int split(const struct tree *tree, struct frame *parent, unsigned index, struct frame *left,
                 unsigned slot, redoubt_bytes separator, redoubt_error *error)
{
    const uint8_t *page = left->page;
    bool leaf = node_kind(page) == NODE_LEAF;
    struct change change;
    struct frame *right;
    change_begin(&change, tree->store, RECORD_SPLIT, (struct author){0}, tree->group);
    int status = space_take(&change, (const struct frame *[2]){parent, left}, &right, error);
    if (status == REDOUBT_OK) {
        uint8_t cell[CELL_MAX_SIZE];
        cell_make_branch(cell, separator, right->number);
        change_page(&change, right);
        change_format(&change, node_kind(page), node_level(page),
                      leaf ? node_link(page) : node_child(page, slot + 1));
        change_append_cells(&change, page, leaf ? slot : slot + 1);
        change_page(&change, left);
        change_remove(&change, slot, node_count(page) - slot);
        if (leaf)
            change_set(&change, OP_LINK, right->number);
        change_page(&change, parent);
        change_cell(&change, OP_INSERT, index, cell);
        change_row(&change, tree, NULL, (struct author){0});
        failpoint(tree->store->env, FP_BTREE_SPLIT_BEFORE_LOG);
        status = change_log(&change, error);
        failpoint(tree->store->env, FP_BTREE_SPLIT_AFTER_LOG);
    }
    change_end(&change);
    return status;
}

/* Splits the child for `key` if it lacks room, or turns *need into that of the parent. */
static int split_child(const struct tree *tree, struct frame *parent, redoubt_bytes key,
                       struct need *need, redoubt_error *error)
{
    unsigned index = descend_index(parent->page, key);
    struct frame *child;
    TRY(descend_child(tree, parent, index, BUFFER_EXCLUSIVE, &child, error));
    int status = REDOUBT_OK;
    if (node_room(child->page) < need->room) {
        unsigned slot = split_point(child->page, tree->store->page_size, key);
        redoubt_bytes separator = separator_at(child->page, slot, key);
        uint32_t room = (uint32_t)separator.size + CELL_HEADER_SIZE + 4 + NODE_SLOT_SIZE;
        if (room <= node_room(parent->page))
            status = split(tree, parent, index, child, slot, separator, error);
        else
            *need = (struct need){need->level + 1, room};
    }
    buffer_unfix(tree->store->buffer, child);
    return status;
}

/* Climbs until it meets a page whose parent has room for the separator. */
int shape_make_room(const struct tree *tree, redoubt_bytes key, uint32_t room, redoubt_error *error)
{
    struct need need = {0, room};
    for (;;) {
        unsigned level = need.level;
        struct frame *frame;
        TRY(descend(tree, &(struct descent){key, level + 1, BUFFER_EXCLUSIVE}, &frame, error));
        int status = REDOUBT_OK;
        if (node_level(frame->page) == level && node_room(frame->page) < need.room)
            status = grow(tree, frame, error);
        if (status == REDOUBT_OK && node_level(frame->page) > level)
            status = split_child(tree, frame, key, &need, error);
        buffer_unfix(tree->store->buffer, frame);
        if (status != REDOUBT_OK || need.level == level)
            return status;
        failpoint(tree->store->env, FP_BTREE_SPLIT_PARENT_FULL);
    }
}
