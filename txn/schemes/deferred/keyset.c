#include "txn/schemes/deferred/keyset.h"

#include "base/hash.h"

struct keyset_node *keyset_find(const struct keyset *set, const struct point *point)
{
    struct keyset_node *node = set->root;
    for (int order; node && (order = point_compare(point, &node->point)) != 0;)
        node = node->children[order > 0];
    return node;
}

struct keyset_node *keyset_floor(const struct keyset *set, const struct point *point)
{
    struct keyset_node *best = NULL;
    for (struct keyset_node *node = set->root; node;) {
        bool fits = point_compare(&node->point, point) <= 0;
        best = fits ? node : best;
        node = node->children[fits];
    }
    return best;
}

struct keyset_node *keyset_above(const struct keyset *set, const struct point *point)
{
    struct keyset_node *best = NULL;
    for (struct keyset_node *node = set->root; node;) {
        bool fits = !point || point_compare(&node->point, point) > 0;
        best = fits ? node : best;
        node = node->children[!fits];
    }
    return best;
}

struct keyset_node *keyset_first_in(const struct keyset *set, const struct span *span, bool forward)
{
    struct keyset_node *node =
        forward ? keyset_above(set, &span->low) : keyset_floor(set, &span->high);
    bool inside = node && (forward ? point_compare(&node->point, &span->high) < 0
                                   : point_compare(&node->point, &span->low) > 0);
    return inside ? node : NULL;
}

void keyset_insert(struct keyset *set, struct keyset_node *node)
{
    node->priority = hash_mix(++set->insertions);
    struct keyset_node **link = &set->root;
    while (*link && (*link)->priority > node->priority)
        link = &(*link)->children[point_compare(&node->point, &(*link)->point) > 0];

    /* What hung here is split into the node's two subtrees. */
    struct keyset_node **ends[2] = {&node->children[0], &node->children[1]};
    for (struct keyset_node *rest = *link; rest;) {
        bool above = point_compare(&rest->point, &node->point) > 0;
        *ends[above] = rest;
        ends[above] = &rest->children[!above];
        rest = *ends[above];
    }
    *ends[0] = *ends[1] = NULL;
    *link = node;
}

void keyset_remove(struct keyset *set, const struct keyset_node *node)
{
    struct keyset_node **link = &set->root;
    while (*link != node)
        link = &(*link)->children[point_compare(&node->point, &(*link)->point) > 0];
    struct keyset_node *halves[2] = {node->children[0], node->children[1]};
    while (halves[0] && halves[1]) {
        bool upper = halves[1]->priority > halves[0]->priority;
        *link = halves[upper];
        link = &halves[upper]->children[!upper];
        halves[upper] = *link;
    }
    *link = halves[0] ? halves[0] : halves[1];
}

struct keyset_node *keyset_drain(struct keyset *set)
{
    struct keyset_node *node = set->root;
    if (!node)
        return NULL;
    for (struct keyset_node *lower; (lower = node->children[0]); node = lower) {
        node->children[0] = lower->children[1];
        lower->children[1] = node;
    }
    set->root = node->children[1];
    return node;
}
