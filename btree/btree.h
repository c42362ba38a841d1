/*
 * B+ trees of byte strings, for many threads at once. They know latches, and nothing of locks.
 *
 * 1. Latches are taken from the root down and from left to right, holding one while taking the
 *    next. Readers and writers latch branches shared; only a split or merge takes one exclusively.
 * 2. A split, a merge and a change of height are each one redo-only record, and leave a sound
 *    tree. Undo is logical, by key, so it does not matter where a pair has moved to.
 * 3. A leaf may be empty, and a branch may have a single child.
 */
#ifndef BTREE_BTREE_H
#define BTREE_BTREE_H

#include "btree/records/change.h"

struct key_buffer {
    size_t size;
    uint8_t data[REDOUBT_MAX_KEY_SIZE];
};

static inline redoubt_bytes key_bytes(const struct key_buffer *key)
{
    return bytes_of(key->data, key->size);
}

static inline void key_set(struct key_buffer *key, redoubt_bytes bytes)
{
    encode_raw(key->data, bytes);
    key->size = bytes.size;
}

/* A key, and where it was. The place is a hint, good while that page keeps its LSN. */
struct btree_position {
    uint32_t page; /* 0: no hint */
    unsigned slot;
    uint64_t lsn;
    struct key_buffer key;
};

struct btree_query {
    enum redoubt_seek how;
    redoubt_bytes target;
    const struct btree_position *hint; /* the target's own position, or NULL */
    /*
     * Optional. If the hint leads straight to the key, this is asked under that leaf's latch, so it
     * must not wait. The value is read only if it was asked and said yes.
     */
    bool (*admit)(void *context, redoubt_bytes key);
    void *context;
};

static inline bool seek_is_forward(enum redoubt_seek how)
{
    return how == REDOUBT_FIRST || how == REDOUBT_AT_OR_AFTER || how == REDOUBT_AFTER;
}

/* These give REDOUBT_NOT_FOUND if there is no such pair. `value` may be NULL. */
int btree_get(const struct tree *tree, redoubt_bytes key, struct blob *value, redoubt_error *error);
/* For a tree whose values have four bytes: *number is 0 if this one does not. */
int btree_get_number(const struct tree *tree, redoubt_bytes key, uint32_t *number,
                     redoubt_error *error);
int btree_seek(const struct tree *tree, const struct btree_query *query,
               struct btree_position *found, struct blob *value, redoubt_error *error);

/*
 * Asked before a key appears or vanishes, with the key after it (NULL: none), which cannot change
 * meanwhile if `same_leaf`. It runs under latches, so it must not wait. False stops the write.
 */
typedef bool btree_guard(void *context, const redoubt_bytes *next, bool same_leaf);

struct btree_write {
    struct author author;
    redoubt_bytes key;
    const uint8_t *cell; /* from overflow_make_cell(); NULL deletes */
    btree_guard *guard;  /* optional */
    void *context;
    bool left_garbage; /* set if a large value was displaced: see garbage.h */
};

/* REDOUBT_NOT_FOUND if there was nothing to delete. REDOUBT_BUSY if the guard said no. */
int btree_write(const struct tree *tree, struct btree_write *write, redoubt_error *error);

/* Makes an empty tree, and sets tree->root. */
int btree_create(struct tree *tree, struct log_chain *chain, redoubt_error *error);

/* The undo of each undoable type of record. They log its compensation. */
int btree_undo_row(const struct tree *tree, struct author author, const struct record_row *row,
                   redoubt_error *error);
int btree_undo_overflow(const struct tree *tree, struct author author, const struct record_row *row,
                        redoubt_error *error);
int btree_undo_create(const struct tree *tree, struct author author, const struct record_row *row,
                      redoubt_error *error);

#endif
