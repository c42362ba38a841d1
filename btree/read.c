/* Point reads and seeks. */
#include "btree/descend.h"
#include "btree/pages/overflow.h"

static int get(const struct tree *tree, redoubt_bytes key, struct blob *value, uint32_t *number,
               redoubt_error *error)
{
    struct store *store = tree->store;
    struct frame *leaf;
    buffer_enter(store->buffer);
    int status = descend(tree, &(struct descent){key, 0, BUFFER_SHARED}, &leaf, error);
    if (status == REDOUBT_OK) {
        bool found;
        unsigned slot = node_search(leaf->page, key, &found);
        const uint8_t *cell = found ? node_cell(leaf->page, slot) : NULL;
        if (!cell)
            status = REDOUBT_NOT_FOUND;
        else if (value)
            status = overflow_read_value(store, leaf, cell, value, error);
        else if (number)
            *number = cell_value(cell).size == 4 ? load_u32(cell_value(cell).data) : 0;
        buffer_unfix(store->buffer, leaf);
    }
    buffer_leave(store->buffer);
    return status;
}

int btree_get(const struct tree *tree, redoubt_bytes key, struct blob *value, redoubt_error *error)
{
    return get(tree, key, value, NULL, error);
}

int btree_get_number(const struct tree *tree, redoubt_bytes key, uint32_t *number,
                     redoubt_error *error)
{
    return get(tree, key, NULL, number, error);
}

/* The finders leave *leaf NULL if they find nothing. */
static int find_by_hint(const struct tree *tree, const struct btree_query *query,
                        struct frame **leaf, unsigned *slot, redoubt_error *error)
{
    const struct btree_position *hint = query->hint;
    *leaf = NULL;
    if (!hint || !hint->page)
        return REDOUBT_OK;
    TRY(buffer_fix(tree->store->buffer, hint->page, BUFFER_SHARED, leaf, error));
    *slot = hint->slot + (query->how == REDOUBT_AFTER) - (query->how == REDOUBT_BEFORE);
    if (page_lsn((*leaf)->page) != hint->lsn || *slot >= node_count((*leaf)->page)) {
        buffer_unfix(tree->store->buffer, *leaf);
        *leaf = NULL;
    }
    return REDOUBT_OK;
}

static int find_forward(const struct tree *tree, const struct btree_query *query,
                        struct frame **leaf, unsigned *slot, redoubt_error *error)
{
    redoubt_bytes target = query->how == REDOUBT_FIRST ? bytes_of("", 0) : query->target;
    bool found;
    TRY(descend(tree, &(struct descent){target, 0, BUFFER_SHARED}, leaf, error));
    *slot = node_search((*leaf)->page, target, &found);
    *slot += found && query->how == REDOUBT_AFTER;
    if (*slot < node_count((*leaf)->page))
        return REDOUBT_OK;
    struct frame *passed = *leaf;
    int status = descend_next_leaf(tree, passed, leaf, error);
    buffer_unfix(tree->store->buffer, passed);
    *slot = 0;
    return status;
}

/* Leaves link only to the right, so going left means descending again, below the leaf's floor. */
static int find_backward(const struct tree *tree, const struct btree_query *query,
                         struct frame **leaf, unsigned *slot, redoubt_error *error)
{
    struct key_buffer floors[2];
    struct descent descent = {query->target, 0, BUFFER_SHARED,
                              query->how == REDOUBT_LAST     ? AIM_LAST
                              : query->how == REDOUBT_BEFORE ? AIM_BELOW_KEY
                                                             : AIM_AT_KEY};
    for (unsigned turn = 0;; turn++) {
        descent.floor = &floors[turn % 2];
        TRY(descend(tree, &descent, leaf, error));
        bool found = false;
        unsigned end = descent.aim == AIM_LAST ? node_count((*leaf)->page)
                                               : node_search((*leaf)->page, descent.key, &found);
        end += found && descent.aim == AIM_AT_KEY;
        *slot = end - 1;
        if (end)
            return REDOUBT_OK;
        buffer_unfix(tree->store->buffer, *leaf);
        *leaf = NULL;
        if (!descent.has_floor)
            return REDOUBT_OK;
        if (turn && bytes_compare(key_bytes(descent.floor), descent.key) >= 0)
            return store_damage(tree->store, tree->root, "its tree's keys are out of order", error);
        descent.key = key_bytes(descent.floor);
        descent.aim = AIM_BELOW_KEY;
    }
}

/* A scan over keys that are out of order could otherwise go round for ever. */
static bool moved_on(const struct btree_query *query, redoubt_bytes key)
{
    if (query->how == REDOUBT_AFTER)
        return bytes_compare(key, query->target) > 0;
    return query->how != REDOUBT_BEFORE || bytes_compare(key, query->target) < 0;
}

static int take_pair(const struct tree *tree, const struct btree_query *query,
                     const struct frame *leaf, unsigned slot, struct btree_position *found,
                     struct blob *value, redoubt_error *error)
{
    const uint8_t *cell = node_cell(leaf->page, slot);
    if (!moved_on(query, cell_key(cell)))
        return store_damage(tree->store, leaf->number, "its keys are out of order", error);
    found->page = relaxed_load(&leaf->number);
    found->slot = slot;
    found->lsn = page_lsn(leaf->page);
    key_set(&found->key, cell_key(cell));
    return value ? overflow_read_value(tree->store, leaf, cell, value, error) : REDOUBT_OK;
}

int btree_seek(const struct tree *tree, const struct btree_query *query,
               struct btree_position *found, struct blob *value, redoubt_error *error)
{
    struct frame *leaf;
    unsigned slot = 0;
    buffer_enter(tree->store->buffer);
    int status = find_by_hint(tree, query, &leaf, &slot, error);
    if (query->admit && !(leaf && query->admit(query->context, node_key(leaf->page, slot))))
        value = NULL;
    if (status == REDOUBT_OK && !leaf)
        status = seek_is_forward(query->how) ? find_forward(tree, query, &leaf, &slot, error)
                                             : find_backward(tree, query, &leaf, &slot, error);
    if (status == REDOUBT_OK)
        status = leaf ? take_pair(tree, query, leaf, slot, found, value, error) : REDOUBT_NOT_FOUND;
    buffer_unfix(tree->store->buffer, leaf);
    buffer_leave(tree->store->buffer);
    return status;
}
