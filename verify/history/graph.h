/*
 * The dependency graph of transactions: its strongly connected components and shortest paths.
 *
 * 1. Nodes below `txns` are transactions. The rest are junctions, which let "each of these precedes
 *    each of those" take linear space. Only EDGE_LINK leaves a junction, and a path through
 *    junctions counts as one edge, of the kind that entered them.
 * 2. No edge, and no path through junctions alone, leads from a node to itself.
 * 3. A view picks kinds of edges. A nonadjacent view also forbids two rw edges in a row. It has two
 *    states for each node, "entered by rw" and "entered otherwise"; other views have one.
 * 4. Nothing here recurses, and everything is linear in the size of the graph.
 */
#ifndef VERIFY_HISTORY_GRAPH_H
#define VERIFY_HISTORY_GRAPH_H

#include "verify/history/names.h"

#define GRAPH_MAX_NODES (UINT32_C(1) << 29)

/* From the most telling to the least. */
enum edge_kind {
    EDGE_WW,
    EDGE_WR,
    EDGE_RW,
    EDGE_PROCESS,
    EDGE_REALTIME,
    EDGE_LINK
};

#define KIND(kind) (1u << (kind))
#define KINDS_OF_DATA (KIND(EDGE_WW) | KIND(EDGE_WR) | KIND(EDGE_RW))

extern const char *const edge_kind_names[];

struct edge {
    uint32_t from;
    uint32_t to : 29, kind : 3;
    uint32_t from_op, to_op; /* the operations that cause it, or NONE */
};

/* What a search needs of an edge, stored by source. */
struct arc {
    uint32_t to : 29, kind : 3;
    uint32_t edge;
};

struct graph {
    uint32_t txns, nodes;
    VECTOR(struct edge) edges;
    bool out_of_memory;
    uint32_t *first_arc; /* by node, and one more */
    struct arc *arcs;
};

/* Junctions folded away: each step joins two transactions. */
struct cycle {
    struct edge *items;
    size_t count, capacity;
};

struct view {
    const struct graph *graph;
    unsigned kinds; /* EDGE_LINK is implied */
    bool nonadjacent;

    /* By state. An edge never leads to a higher number, and states on a cycle share theirs. */
    uint32_t *component;
    bool cyclic;

    uint64_t work; /* arcs that searches have looked at */
    uint32_t search, *seen_in, *parent, *via, *queue;
};

static inline struct graph graph_of(uint32_t txns)
{
    return (struct graph){.txns = txns, .nodes = txns};
}

/* Adding never fails: graph_finish() reports a lack of memory. An edge to itself is dropped. */
void graph_add(struct graph *graph, uint32_t from, uint32_t to, enum edge_kind kind,
               uint32_t from_op, uint32_t to_op);
uint32_t graph_add_junctions(struct graph *graph, uint32_t count); /* returns the first */
int graph_finish(struct graph *graph, redoubt_error *error);
void graph_free(struct graph *graph);

/* Finds the components. Close the view whatever the result. */
int view_open(struct view *view, const struct graph *graph, unsigned kinds, bool nonadjacent,
              redoubt_error *error);
void view_close(struct view *view);

/* Whether some cycle of the view holds this edge, which must be of one of its kinds. */
bool view_on_cycle(const struct view *view, const struct edge *edge);

/*
 * Closes `edge`, which leaves a transaction and need not be in the view, with a shortest path of
 * the view. The cycle visits no transaction twice: if the path does, the cycle is that inner loop.
 * REDOUBT_NOT_FOUND if there is no path.
 */
int view_close_cycle(struct view *view, const struct edge *edge, struct cycle *cycle,
                     redoubt_error *error);

#endif
