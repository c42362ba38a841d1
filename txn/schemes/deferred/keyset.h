/*
 * An ordered set of points, as an intrusive treap. A point is a key of a table, or the cut just
 * before or just after one, so that one comparison serves open and closed ranges alike.
 *
 * The engine's memory must come from its env, and its runs must repeat, which rules out tsearch()
 * and the like: the set allocates nothing, and its shape depends only on what was done to it.
 */
#ifndef TXN_SCHEMES_DEFERRED_KEYSET_H
#define TXN_SCHEMES_DEFERRED_KEYSET_H

#include "base/bytes.h"

enum side {
    SIDE_BEFORE = -1,
    SIDE_AT = 0,
    SIDE_AFTER = 1,
};

struct point {
    uint64_t space; /* which table */
    redoubt_bytes key;
    enum side side;
};

/* The keys between two cuts. */
struct span {
    struct point low, high;
};

struct keyset_node {
    struct point point; /* its key's bytes belong to whatever embeds the node */
    struct keyset_node *children[2];
    uint64_t priority;
};

/* Starts as zeros. */
struct keyset {
    struct keyset_node *root;
    uint64_t insertions;
};

static inline int point_compare(const struct point *a, const struct point *b)
{
    if (a->space != b->space)
        return a->space < b->space ? -1 : 1;
    int order = bytes_compare(a->key, b->key);
    return order ? order : (int)a->side - (int)b->side;
}

static inline struct point point_beside(struct point point, enum side side)
{
    point.side = side;
    return point;
}

/* The same point, with its key copied to `storage`. */
static inline struct point point_copy(struct point point, uint8_t *storage)
{
    encode_raw(storage, point.key);
    point.key.data = storage;
    return point;
}

static inline struct span span_of_key(struct point key)
{
    return (struct span){point_beside(key, SIDE_BEFORE), point_beside(key, SIDE_AFTER)};
}

static inline struct span span_of_space(uint64_t space)
{
    return (struct span){{space, {"", 0}, SIDE_BEFORE}, {space + 1, {"", 0}, SIDE_BEFORE}};
}

/* These give NULL if there is no such node. */
struct keyset_node *keyset_find(const struct keyset *set, const struct point *point);
struct keyset_node *keyset_floor(const struct keyset *set, const struct point *point);
/* The nearest node strictly above `point` (NULL: the lowest of all). */
struct keyset_node *keyset_above(const struct keyset *set, const struct point *point);
/* The lowest node in the span or, going backward, the highest. */
struct keyset_node *keyset_first_in(const struct keyset *set, const struct span *span,
                                    bool forward);

/* No node may have that point yet. */
void keyset_insert(struct keyset *set, struct keyset_node *node);
void keyset_remove(struct keyset *set, const struct keyset_node *node);

/* Takes out the lowest node, in amortised constant time. Only for emptying the whole set. */
struct keyset_node *keyset_drain(struct keyset *set);

#endif
