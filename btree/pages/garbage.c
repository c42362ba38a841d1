#include "btree/pages/garbage.h"

#include "base/failpoint.h"
#include "btree/descend.h"
#include "btree/pages/space.h"

static struct tree garbage_tree(struct store *store)
{
    return (struct tree){store, GARBAGE_ROOT, TABLE_GROUPS, bytes_of("", 0)};
}

static redoubt_bytes entry_key(uint8_t key[GARBAGE_KEY_SIZE], uint64_t txn, uint32_t head)
{
    store_u64(key, __builtin_bswap64(txn));
    store_u32(key + 8, __builtin_bswap32(head));
    return bytes_of(key, GARBAGE_KEY_SIZE);
}

int garbage_add(struct store *store, struct log_chain *chain, struct overflow_chain pages,
                redoubt_error *error)
{
    struct tree tree = garbage_tree(store);
    uint8_t key[GARBAGE_KEY_SIZE], cell[CELL_HEADER_SIZE + GARBAGE_KEY_SIZE + CELL_REFERENCE_SIZE];
    struct btree_write write = {{chain}, entry_key(key, chain->txn, pages.head), cell};
    cell_make_large(cell, write.key, pages);
    return btree_write(&tree, &write, error);
}

/* Removes a large cell and frees its chain, in one record. */
static int free_cell(const struct tree *tree, struct frame *leaf, unsigned slot,
                     redoubt_error *error)
{
    struct overflow_chain pages = cell_chain(node_cell(leaf->page, slot));
    struct frame *tail;
    TRY(store_follow(tree->store, leaf->number, pages.tail, BUFFER_EXCLUSIVE, &tail, error));
    struct change change;
    change_begin(&change, tree->store, RECORD_FREE, (struct author){0}, tree->group);
    change_own(&change, tail);
    int status = space_give(&change, pages.head, tail, error);
    if (status == REDOUBT_OK) {
        change_page(&change, leaf);
        change_remove(&change, slot, 1);
        change_row(&change, tree, NULL, (struct author){0});
        status = change_log(&change, error);
    }
    change_end(&change);
    return status;
}

static int free_last_child(const struct tree *tree, struct frame *parent, struct frame *child,
                           redoubt_error *error)
{
    struct change change;
    change_begin(&change, tree->store, RECORD_FREE, (struct author){0}, tree->group);
    int status = space_give(&change, child->number, child, error);
    if (status == REDOUBT_OK) {
        change_page(&change, parent);
        if (node_count(parent->page))
            change_remove(&change, node_count(parent->page) - 1, 1);
        else
            change_set(&change, OP_LINK, 0);
        change_row(&change, tree, NULL, (struct author){0});
        status = change_log(&change, error);
    }
    change_end(&change);
    return status;
}

static bool has_children(const uint8_t *page)
{
    return node_kind(page) == NODE_BRANCH && (node_count(page) || node_link(page));
}

/* We hold `parent`, if there is one, so a chain that led there would make us wait for ourselves. */
static int free_large_values(const struct tree *tree, const struct frame *parent,
                             struct frame *page, redoubt_error *error)
{
    unsigned count = node_kind(page->page) == NODE_LEAF ? node_count(page->page) : 0;
    for (unsigned end = count; end; end--) {
        const uint8_t *cell = node_cell(page->page, end - 1);
        if (!cell_is_large(cell))
            continue;
        if (parent && cell_chain(cell).tail == parent->number)
            return store_damage(tree->store, page->number, "it points to an impossible page",
                                error);
        TRY(free_cell(tree, page, end - 1, error));
    }
    return REDOUBT_OK;
}

/* Frees the rightmost page without children. *done when that is the root, which stays. */
static int dismantle_step(const struct tree *tree, bool *done, redoubt_error *error)
{
    struct buffer *buffer = tree->store->buffer;
    struct frame *parent = NULL, *frame;
    int status =
        store_follow(tree->store, GARBAGE_ROOT, tree->root, BUFFER_EXCLUSIVE, &frame, error);
    while (status == REDOUBT_OK && has_children(frame->page)) {
        buffer_unfix(buffer, parent);
        parent = frame;
        status =
            descend_child(tree, parent, node_count(parent->page), BUFFER_EXCLUSIVE, &frame, error);
    }
    if (status == REDOUBT_OK)
        status = free_large_values(tree, parent, frame, error);
    if (status == REDOUBT_OK && parent)
        status = free_last_child(tree, parent, frame, error);
    *done = !parent;
    buffer_unfix(buffer, frame);
    buffer_unfix(buffer, parent);
    return status;
}

int garbage_dismantle(const struct tree *tree, redoubt_error *error)
{
    for (bool done = false; !done;) {
        buffer_enter(tree->store->buffer);
        int status = dismantle_step(tree, &done, error);
        buffer_leave(tree->store->buffer);
        TRY(status);
        failpoint(tree->store->env, FP_BTREE_DESTROY_AFTER_STEP);
    }
    return REDOUBT_OK;
}

static int first_entry(const struct tree *tree, uint64_t *txn, struct btree_position *entry,
                       redoubt_error *error)
{
    uint8_t key[GARBAGE_KEY_SIZE];
    struct btree_query query = {REDOUBT_AT_OR_AFTER, entry_key(key, *txn, 0)};
    TRY(btree_seek(tree, &query, entry, NULL, error));
    if (entry->key.size != GARBAGE_KEY_SIZE ||
        bytes_compare(key_bytes(&entry->key), query.target) < 0)
        return store_damage(tree->store, entry->page, "a garbage entry is malformed", error);
    *txn = __builtin_bswap64(load_u64(entry->key.data));
    return REDOUBT_OK;
}

int garbage_next_owner(struct store *store, uint64_t *txn, redoubt_error *error)
{
    struct tree tree = garbage_tree(store);
    struct btree_position entry;
    return first_entry(&tree, txn, &entry, error);
}

/* Frees the entry's pages, unless it names a tree that is not yet bare: that goes in *root. */
static int remove_entry(const struct tree *tree, redoubt_bytes key, bool bare, uint32_t *root,
                        redoubt_error *error)
{
    struct store *store = tree->store;
    struct frame *leaf;
    bool found;
    *root = 0;
    TRY(descend(tree, &(struct descent){key, 0, BUFFER_EXCLUSIVE}, &leaf, error));
    unsigned slot = node_search(leaf->page, key, &found);
    const uint8_t *cell = found ? node_cell(leaf->page, slot) : NULL;
    int status = REDOUBT_OK;
    if (!cell || !cell_is_large(cell) || !cell_chain(cell).head)
        status = store_damage(store, leaf->number, "a garbage entry is malformed", error);
    else if (!bare && cell_chain(cell).size == 0)
        *root = cell_chain(cell).head;
    else
        status = free_cell(tree, leaf, slot, error);
    bool sparse = leaf->number != tree->root && shape_is_sparse(leaf->page, store->page_size);
    buffer_unfix(store->buffer, leaf);
    return status == REDOUBT_OK && sparse ? shape_tidy(tree, key, error) : status;
}

static int reap_first(const struct tree *tree, uint64_t txn, redoubt_error *error)
{
    struct store *store = tree->store;
    struct btree_position entry;
    uint64_t owner = txn;
    TRY(first_entry(tree, &owner, &entry, error));
    if (owner != txn)
        return REDOUBT_NOT_FOUND;
    failpoint(store->env, FP_TXN_REAP_BEFORE_ENTRY);
    struct tree dropped = *tree;
    for (bool bare = false;; bare = true) {
        buffer_enter(store->buffer);
        int status = remove_entry(tree, key_bytes(&entry.key), bare, &dropped.root, error);
        buffer_leave(store->buffer);
        if (status != REDOUBT_OK || !dropped.root)
            return status;
        TRY(garbage_dismantle(&dropped, error));
    }
}

/* Only one thread at a time reaps a transaction: its own, or restart's once it is gone. */
int garbage_reap(struct store *store, uint64_t txn, redoubt_error *error)
{
    struct tree tree = garbage_tree(store);
    int status;
    while ((status = reap_first(&tree, txn, error)) == REDOUBT_OK)
        ;
    return status == REDOUBT_NOT_FOUND ? REDOUBT_OK : status;
}
