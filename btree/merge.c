/* Merging sparse pages, and lowering a tree by a level. */
#include "base/failpoint.h"
#include "btree/descend.h"
#include "btree/pages/space.h"

/* Leaves some room unless one side is empty, so that the next insert does not split it again. */
static bool worth_merging(const uint8_t *left, const uint8_t *right, uint32_t separator_size,
                          uint32_t page_size)
{
    uint32_t used = node_used(left, page_size) + node_used(right, page_size) + separator_size;
    uint32_t capacity = page_size - NODE_HEADER_SIZE;
    return used <= (node_count(left) && node_count(right) ? capacity - capacity / 8 : capacity);
}

static int merge(const struct tree *tree, struct frame *parent, unsigned index, struct frame *left,
                 struct frame *right, bool *merged, redoubt_error *error)
{
    bool leaves = node_kind(left->page) == NODE_LEAF;
    uint8_t cell[CELL_MAX_SIZE];
    cell_make_branch(cell, node_key(parent->page, index), node_link(right->page));
    if (!worth_merging(left->page, right->page, leaves ? 0 : cell_size(cell) + NODE_SLOT_SIZE,
                       tree->store->page_size))
        return REDOUBT_OK;
    struct change change;
    change_begin(&change, tree->store, RECORD_MERGE, (struct author){0}, tree->group);
    int status = space_give(&change, right->number, right, error);
    if (status == REDOUBT_OK) {
        change_page(&change, left);
        if (leaves)
            change_set(&change, OP_LINK, node_link(right->page));
        else
            change_cell(&change, OP_APPEND, 0, cell);
        change_append_cells(&change, right->page, 0);
        change_page(&change, parent);
        change_remove(&change, index, 1);
        change_row(&change, tree, NULL, (struct author){0});
        failpoint(tree->store->env, FP_BTREE_MERGE_BEFORE_LOG);
        status = change_log(&change, error);
        failpoint(tree->store->env, leaves ? FP_BTREE_MERGE_AFTER_LOG : FP_BTREE_MERGE_INTERNAL);
        *merged = true;
    }
    change_end(&change);
    return status;
}

/* Merges children `index` and `index + 1`, if one is sparse and they fit. */
static int try_pair(const struct tree *tree, struct frame *parent, unsigned index, bool *merged,
                    redoubt_error *error)
{
    struct store *store = tree->store;
    struct frame *left, *right;
    if (node_child(parent->page, index) == node_child(parent->page, index + 1))
        return store_damage(store, parent->number, "it names a child twice", error);
    TRY(descend_child(tree, parent, index, BUFFER_EXCLUSIVE, &left, error));
    int status = descend_child(tree, parent, index + 1, BUFFER_EXCLUSIVE, &right, error);
    if (status == REDOUBT_OK && (shape_is_sparse(left->page, store->page_size) ||
                                 shape_is_sparse(right->page, store->page_size)))
        status = merge(tree, parent, index, left, right, merged, error);
    buffer_unfix(store->buffer, right);
    buffer_unfix(store->buffer, left);
    return status;
}

/* Pulls the root's only child up into it. */
static int shrink(const struct tree *tree, struct frame *root, redoubt_error *error)
{
    struct frame *child;
    TRY(descend_child(tree, root, 0, BUFFER_EXCLUSIVE, &child, error));
    const uint8_t *page = child->page;
    struct change change;
    change_begin(&change, tree->store, RECORD_SHRINK, (struct author){0}, tree->group);
    change_own(&change, child);
    int status = space_give(&change, child->number, child, error);
    if (status == REDOUBT_OK) {
        change_page(&change, root);
        change_format(&change, node_kind(page), node_level(page), node_link(page));
        change_append_cells(&change, page, 0);
        change_row(&change, tree, NULL, (struct author){0});
        status = change_log(&change, error);
        failpoint(tree->store->env, FP_BTREE_SHRINK_AFTER_LOG);
    }
    change_end(&change);
    return status;
}

static int tidy_children(const struct tree *tree, struct frame *parent, redoubt_bytes key,
                         bool *merged, redoubt_error *error)
{
    unsigned index = descend_index(parent->page, key);
    if (index > 0)
        TRY(try_pair(tree, parent, index - 1, merged, error));
    if (!*merged && index < node_count(parent->page))
        TRY(try_pair(tree, parent, index, merged, error));
    while (parent->number == tree->root && node_level(parent->page) && !node_count(parent->page))
        TRY(shrink(tree, parent, error));
    return REDOUBT_OK;
}

int shape_tidy(const struct tree *tree, redoubt_bytes key, redoubt_error *error)
{
    for (unsigned level = 1;;) {
        struct frame *parent;
        bool merged = false;
        TRY(descend(tree, &(struct descent){key, level, BUFFER_EXCLUSIVE}, &parent, error));
        int status = node_level(parent->page) == level
                         ? tidy_children(tree, parent, key, &merged, error)
                         : REDOUBT_OK;
        bool climb =
            parent->number != tree->root && shape_is_sparse(parent->page, tree->store->page_size);
        buffer_unfix(tree->store->buffer, parent);
        TRY(status);
        if (merged && level > 1)
            level = 1; /* pages below have new neighbours */
        else if (climb)
            level++;
        else
            return REDOUBT_OK;
    }
}
