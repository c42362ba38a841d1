#include "btree/descend.h"

#include "base/failpoint.h"

#define MAX_EMPTY_LEAVES 65536 /* in a row; more can only be a cycle */

static int fix_root(const struct tree *tree, const struct descent *descent, struct frame **root,
                    redoubt_error *error)
{
    struct store *store = tree->store;
    if (tree->root < CATALOG_ROOT)
        return store_damage(store, CATALOG_ROOT, "it names an impossible root", error);
    TRY(buffer_fix(store->buffer, tree->root, BUFFER_SHARED, root, error));
    if (descent->mode != BUFFER_SHARED && node_level((*root)->page) <= descent->level) {
        /* If the root grows meanwhile, we pass through it with a stronger latch than we need. */
        latch_unlock(store->env, &(*root)->latch);
        latch_lock(store->env, &(*root)->latch, true);
    }
    if (node_in_tree((*root)->page))
        return REDOUBT_OK;
    buffer_unfix(store->buffer, *root);
    return store_damage(store, tree->root, "it is not the root of a tree", error);
}

int descend_child(const struct tree *tree, const struct frame *parent, unsigned index,
                  enum buffer_mode mode, struct frame **child, redoubt_error *error)
{
    uint32_t number = node_child(parent->page, index);
    TRY(store_follow(tree->store, relaxed_load(&parent->number), number, mode, child, error));
    if (node_in_tree((*child)->page) && node_level((*child)->page) + 1 == node_level(parent->page))
        return REDOUBT_OK;
    buffer_unfix(tree->store->buffer, *child);
    *child = NULL;
    return store_damage(tree->store, number, "it is not the child that its parent expects", error);
}

static unsigned choose_child(const uint8_t *page, const struct descent *descent)
{
    bool found;
    if (descent->aim == AIM_AT_KEY)
        return descend_index(page, descent->key);
    return descent->aim == AIM_LAST ? node_count(page) : node_search(page, descent->key, &found);
}

int descend(const struct tree *tree, struct descent *descent, struct frame **found,
            redoubt_error *error)
{
    struct frame *frame;
    *found = NULL;
    descent->has_floor = false;
    TRY(fix_root(tree, descent, &frame, error));
    while (node_level(frame->page) > descent->level) {
        unsigned index = choose_child(frame->page, descent);
        bool last = node_level(frame->page) == descent->level + 1;
        if (index && descent->floor) {
            key_set(descent->floor, node_key(frame->page, index - 1));
            descent->has_floor = true;
        }
        struct frame *child;
        int status =
            descend_child(tree, frame, index, last ? descent->mode : BUFFER_SHARED, &child, error);
        buffer_unfix(tree->store->buffer, frame);
        TRY(status);
        frame = child;
    }
    *found = frame;
    return REDOUBT_OK;
}

int descend_next_leaf(const struct tree *tree, const struct frame *leaf, struct frame **next,
                      redoubt_error *error)
{
    struct store *store = tree->store;
    struct frame *passed = NULL;
    int status = REDOUBT_OK;
    *next = NULL;
    for (unsigned hops = 0; status == REDOUBT_OK; hops++) {
        const struct frame *at = passed ? passed : leaf;
        uint32_t from = at->number, number = node_link(at->page);
        if (!number)
            break;
        struct frame *frame = NULL;
        status = number == leaf->number || hops == MAX_EMPTY_LEAVES
                     ? store_damage(store, from, "the leaves form a cycle", error)
                     : store_follow(store, from, number, BUFFER_SHARED, &frame, error);
        buffer_unfix(store->buffer, passed);
        passed = frame;
        if (status != REDOUBT_OK)
            break;
        if (node_kind(frame->page) != NODE_LEAF) {
            status = store_damage(store, number, "it is not the leaf that was expected", error);
        } else if (node_count(frame->page)) {
            *next = frame;
            return REDOUBT_OK;
        } else {
            failpoint(store->env, FP_BTREE_SEEK_EMPTY_LEAF);
        }
    }
    buffer_unfix(store->buffer, passed);
    return status;
}
