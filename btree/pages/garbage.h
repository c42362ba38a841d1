/*
 * Pages that a transaction abandons: a large value that it replaced, a table that it dropped.
 *
 * UNDO may still need them, so they are not freed at once. The transaction notes them in the
 * garbage tree, with an ordinary insert that its rollback takes back. After it commits they are
 * reaped, each entry vanishing in the record that frees its last page. Restart reaps what a crash
 * left behind.
 *
 * An entry's key is txn:8 head:4, big-endian. Its value is a chain; size 0 means the tree at head.
 */
#ifndef BTREE_PAGES_GARBAGE_H
#define BTREE_PAGES_GARBAGE_H

#include "btree/btree.h"

#define GARBAGE_KEY_SIZE 12

int garbage_add(struct store *store, struct log_chain *chain, struct overflow_chain pages,
                redoubt_error *error);

/* The lowest transaction at or above *txn that has entries, or REDOUBT_NOT_FOUND. */
int garbage_next_owner(struct store *store, uint64_t *txn, redoubt_error *error);

/* Frees everything that a committed transaction abandoned. */
int garbage_reap(struct store *store, uint64_t txn, redoubt_error *error);

/*
 * Frees all but the root of a tree that nobody uses, from the right. It can resume after a crash:
 * meanwhile leaf links dangle, and a branch whose last child is gone has a link of 0.
 */
int garbage_dismantle(const struct tree *tree, redoubt_error *error);

#endif
