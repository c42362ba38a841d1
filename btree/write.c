/* Writing pairs and making trees, and the undo of both. */
#include "base/failpoint.h"
#include "btree/descend.h"
#include "btree/pages/garbage.h"
#include "btree/pages/overflow.h"
#include "btree/pages/space.h"

/* What an attempt on a leaf leaves to be done once its latch is gone. */
struct aftermath {
    uint32_t room_wanted; /* not written: split, then try again */
    bool sparse;
    struct overflow_chain displaced;
};

static int log_write(const struct tree *tree, const struct btree_write *write, struct frame *leaf,
                     unsigned slot, const uint8_t *before, redoubt_error *error)
{
    struct change change;
    enum record_type type = !write->cell ? RECORD_DELETE : before ? RECORD_UPDATE : RECORD_INSERT;
    change_begin(&change, tree->store, type, write->author, tree->group);
    change_page(&change, leaf);
    if (write->cell)
        change_cell(&change, before ? OP_REPLACE : OP_INSERT, slot, write->cell);
    else
        change_remove(&change, slot, 1);
    change_row(&change, tree, before, write->author);
    failpoint(tree->store->env, FP_BTREE_WRITE_BEFORE_LOG);
    return change_log(&change, error);
}

static int ask_guard(const struct tree *tree, const struct btree_write *write,
                     const struct frame *leaf, unsigned next_slot, redoubt_error *error)
{
    if (next_slot < node_count(leaf->page)) {
        redoubt_bytes key = node_key(leaf->page, next_slot);
        return write->guard(write->context, &key, true) ? REDOUBT_OK : REDOUBT_BUSY;
    }
    struct frame *next;
    TRY(descend_next_leaf(tree, leaf, &next, error));
    redoubt_bytes key = next ? node_key(next->page, 0) : bytes_of("", 0);
    bool allowed = write->guard(write->context, next ? &key : NULL, !node_link(leaf->page));
    buffer_unfix(tree->store->buffer, next);
    return allowed ? REDOUBT_OK : REDOUBT_BUSY;
}

static int write_in_leaf(const struct tree *tree, const struct btree_write *write,
                         struct frame *leaf, struct aftermath *aftermath, redoubt_error *error)
{
    bool found;
    unsigned slot = node_search(leaf->page, write->key, &found);
    if (!found && !write->cell)
        return REDOUBT_NOT_FOUND;
    const uint8_t *before = found ? node_cell(leaf->page, slot) : NULL;
    uint32_t old_size = before ? cell_size(before) + NODE_SLOT_SIZE : 0;
    uint32_t new_size = write->cell ? cell_size(write->cell) + NODE_SLOT_SIZE : 0;
    if (new_size > old_size + node_room(leaf->page)) {
        aftermath->room_wanted = new_size - old_size;
        return REDOUBT_OK;
    }
    if (write->guard && (!before || !write->cell))
        TRY(ask_guard(tree, write, leaf, slot + found, error));
    if (before && cell_is_large(before) && !write->author.undoes)
        aftermath->displaced = cell_chain(before);
    TRY(log_write(tree, write, leaf, slot, before, error));
    aftermath->sparse = new_size < old_size && leaf->number != tree->root &&
                        shape_is_sparse(leaf->page, tree->store->page_size);
    return REDOUBT_OK;
}

static int write_and_reshape(const struct tree *tree, const struct btree_write *write,
                             struct aftermath *aftermath, redoubt_error *error)
{
    do {
        struct frame *leaf;
        if (aftermath->room_wanted)
            TRY(shape_make_room(tree, write->key, aftermath->room_wanted, error));
        aftermath->room_wanted = 0;
        TRY(descend(tree, &(struct descent){write->key, 0, BUFFER_EXCLUSIVE}, &leaf, error));
        int status = write_in_leaf(tree, write, leaf, aftermath, error);
        buffer_unfix(tree->store->buffer, leaf);
        TRY(status);
    } while (aftermath->room_wanted);
    if (aftermath->sparse) {
        /* The write stands either way, and the tree is sound without the merge. */
        redoubt_error ignored;
        (void)shape_tidy(tree, write->key, &ignored);
    }
    return REDOUBT_OK;
}

int btree_write(const struct tree *tree, struct btree_write *write, redoubt_error *error)
{
    struct aftermath aftermath = {0};
    buffer_enter(tree->store->buffer);
    int status = write_and_reshape(tree, write, &aftermath, error);
    buffer_leave(tree->store->buffer);
    if (status != REDOUBT_OK || !aftermath.displaced.head)
        return status;
    if (tree->root == GARBAGE_ROOT)
        return store_damage(tree->store, aftermath.displaced.head, "two values share it", error);
    write->left_garbage = true;
    return garbage_add(tree->store, write->author.chain, aftermath.displaced, error);
}

int btree_create(struct tree *tree, struct log_chain *chain, redoubt_error *error)
{
    struct author author = {chain};
    struct change change;
    struct frame *root;
    buffer_enter(tree->store->buffer);
    change_begin(&change, tree->store, RECORD_CREATE, author, tree->group);
    int status = space_take(&change, (const struct frame *[2]){0}, &root, error);
    if (status == REDOUBT_OK) {
        tree->root = root->number;
        change_page(&change, root);
        change_format(&change, NODE_LEAF, 0, 0);
        change_row(&change, tree, NULL, author);
        status = change_log(&change, error);
    }
    change_end(&change);
    buffer_leave(tree->store->buffer);
    return status;
}

int btree_undo_row(const struct tree *tree, struct author author, const struct record_row *row,
                   redoubt_error *error)
{
    const uint8_t *cell = row->before ? row->before : row->after;
    struct decoder in = decoder_of(bytes_of(cell, cell_size(cell)));
    struct btree_write write = {author, cell_key(cell), row->before};
    int status = cell_decode(&in, tree->store->page_size) ? btree_write(tree, &write, error)
                                                          : REDOUBT_NOT_FOUND;
    if (status == REDOUBT_NOT_FOUND)
        return store_damage(tree->store, author.undoes->pages[0].number,
                            "a key that the log put there is missing", error);
    return status;
}

int btree_undo_overflow(const struct tree *tree, struct author author, const struct record_row *row,
                        redoubt_error *error)
{
    (void)row;
    const struct record *record = author.undoes;
    return overflow_free_page(tree, author, record->pages[record->page_count - 1].number, error);
}

int btree_undo_create(const struct tree *tree, struct author author, const struct record_row *row,
                      redoubt_error *error)
{
    TRY(garbage_dismantle(tree, error));
    return overflow_free_page(tree, author, row->root, error);
}
