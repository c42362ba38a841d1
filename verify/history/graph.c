#include "verify/history/graph.h"

#include <stdlib.h>

const char *const edge_kind_names[] = {"ww", "wr", "rw", "process", "realtime"};

void graph_add(struct graph *graph, uint32_t from, uint32_t to, enum edge_kind kind,
               uint32_t from_op, uint32_t to_op)
{
    struct edge edge = {from, to & (GRAPH_MAX_NODES - 1), kind & 7, from_op, to_op};
    if (from != to && !vector_push(NULL, &graph->edges, edge))
        graph->out_of_memory = true;
}

uint32_t graph_add_junctions(struct graph *graph, uint32_t count)
{
    ASSERT(count < GRAPH_MAX_NODES - graph->nodes);
    graph->nodes += count;
    return graph->nodes - count;
}

int graph_finish(struct graph *graph, redoubt_error *error)
{
    uint32_t *first = graph->first_arc = calloc((size_t)graph->nodes + 1, sizeof *first);
    graph->arcs = calloc(graph->edges.count + 1, sizeof *graph->arcs);
    if (graph->out_of_memory || !first || !graph->arcs)
        return error_no_memory(error);
    for (size_t i = 0; i < graph->edges.count; i++)
        first[graph->edges.items[i].from]++;
    for (uint32_t node = 0; node < graph->nodes; node++)
        first[node + 1] += first[node];
    for (uint32_t i = (uint32_t)graph->edges.count; i--;) {
        const struct edge *edge = &graph->edges.items[i];
        graph->arcs[--first[edge->from]] = (struct arc){edge->to, edge->kind, i};
    }
    return REDOUBT_OK;
}

void graph_free(struct graph *graph)
{
    vector_free(NULL, &graph->edges);
    free(graph->first_arc);
    free(graph->arcs);
}

static size_t state_count(const struct view *view)
{
    return (size_t)view->graph->nodes << view->nonadjacent;
}

static uint32_t node_of(const struct view *view, uint32_t state)
{
    return state >> view->nonadjacent;
}

static uint32_t state_of(const struct view *view, uint32_t node, bool after_rw)
{
    return view->nonadjacent ? 2 * node + after_rw : node;
}

/* The state that the arc leads to, or NONE if the view does not allow it here. */
static inline uint32_t follow(const struct view *view, uint32_t state, struct arc arc)
{
    bool after_rw = view->nonadjacent && state & 1;
    if (arc.kind == EDGE_LINK)
        return state_of(view, arc.to, after_rw);
    if (!(view->kinds & KIND(arc.kind)) || (after_rw && arc.kind == EDGE_RW))
        return NONE;
    return state_of(view, arc.to, arc.kind == EDGE_RW);
}

/* Tarjan's algorithm. A finished state's `low` is NONE, so that it lowers nobody's. */
struct tarjan {
    struct view *view;
    uint32_t *low, *open;
    struct frame {
        uint32_t state, next_arc, number;
    } * frames;
    uint32_t visited, open_count, depth, components;
};

static void enter(struct tarjan *tarjan, uint32_t state)
{
    uint32_t first = tarjan->view->graph->first_arc[node_of(tarjan->view, state)];
    tarjan->low[state] = ++tarjan->visited;
    tarjan->open[tarjan->open_count++] = state;
    tarjan->frames[tarjan->depth++] = (struct frame){state, first, tarjan->visited};
}

static void leave(struct tarjan *tarjan)
{
    struct frame frame = tarjan->frames[--tarjan->depth];
    if (tarjan->low[frame.state] != frame.number) {
        uint32_t *parent_low = &tarjan->low[tarjan->frames[tarjan->depth - 1].state];
        *parent_low = MIN(*parent_low, tarjan->low[frame.state]);
        tarjan->view->cyclic = true;
        return;
    }
    uint32_t member;
    do {
        member = tarjan->open[--tarjan->open_count];
        tarjan->view->component[member] = tarjan->components;
        tarjan->low[member] = NONE;
    } while (member != frame.state);
    tarjan->components++;
}

static void visit(struct tarjan *tarjan, uint32_t root)
{
    const struct view *view = tarjan->view;
    for (enter(tarjan, root); tarjan->depth;) {
        struct frame *frame = &tarjan->frames[tarjan->depth - 1];
        if (frame->next_arc == view->graph->first_arc[node_of(view, frame->state) + 1]) {
            leave(tarjan);
            continue;
        }
        uint32_t next = follow(view, frame->state, view->graph->arcs[frame->next_arc++]);
        if (next == NONE)
            continue;
        if (!tarjan->low[next])
            enter(tarjan, next);
        else
            tarjan->low[frame->state] = MIN(tarjan->low[frame->state], tarjan->low[next]);
    }
}

int view_open(struct view *view, const struct graph *graph, unsigned kinds, bool nonadjacent,
              redoubt_error *error)
{
    *view = (struct view){.graph = graph, .kinds = kinds, .nonadjacent = nonadjacent};
    size_t states = state_count(view);
    view->component = calloc(states + 1, sizeof *view->component);
    struct tarjan tarjan = {
        .view = view,
        .low = calloc(states + 1, sizeof *tarjan.low),
        .open = calloc(states + 1, sizeof *tarjan.open),
        .frames = calloc(states + 1, sizeof *tarjan.frames),
    };
    bool ready = view->component && tarjan.low && tarjan.open && tarjan.frames;
    /*
     * The latest transaction first, and junctions last. The numbers then run against time as far as
     * the edges allow, which keeps the stack shallow and lets searches stop early.
     */
    size_t txn_states = (size_t)graph->txns << nonadjacent;
    for (size_t i = 0; ready && i < states; i++) {
        uint32_t root = (uint32_t)(i < txn_states ? txn_states - 1 - i : i);
        if (!tarjan.low[root])
            visit(&tarjan, root);
    }
    free(tarjan.low);
    free(tarjan.open);
    free(tarjan.frames);
    return ready ? REDOUBT_OK : error_no_memory(error);
}

void view_close(struct view *view)
{
    free(view->component);
    free(view->seen_in);
    *view = (struct view){0};
}

/* A cycle that enters a node by rw could as well enter it otherwise, but not the other way round.
 */
bool view_on_cycle(const struct view *view, const struct edge *edge)
{
    bool rw = edge->kind == EDGE_RW;
    uint32_t target = view->component[state_of(view, edge->to, rw)];
    return view->component[state_of(view, edge->from, false)] == target ||
           (!rw && view->component[state_of(view, edge->from, true)] == target);
}

static bool prepare_search(struct view *view)
{
    size_t states = state_count(view);
    if (!view->seen_in) {
        view->seen_in = calloc(4 * states, sizeof *view->seen_in);
        if (!view->seen_in)
            return false;
        view->parent = view->seen_in + states;
        view->via = view->parent + states;
        view->queue = view->via + states;
    }
    view->search++;
    return true;
}

/*
 * Breadth first. Transactions queue from the front of `queue`. Junctions add no length, so they
 * stack up from its back and go first. Returns the state in which it reached `goal`, or NONE.
 */
static uint32_t search(struct view *view, uint32_t start, uint32_t goal, bool may_end_in_rw)
{
    const struct graph *graph = view->graph;
    uint32_t plain = state_of(view, goal, false), other = state_of(view, goal, may_end_in_rw);
    uint32_t floor = MIN(view->component[plain], view->component[other]);
    size_t head = 0, tail = 0, bottom = state_count(view), top = bottom;
    view->seen_in[start] = view->search;
    view->queue[tail++] = start;
    while (head < tail || top < bottom) {
        uint32_t state = view->queue[top < bottom ? top++ : head++], node = node_of(view, state);
        for (uint32_t i = graph->first_arc[node]; i < graph->first_arc[node + 1]; i++) {
            uint32_t next = follow(view, state, graph->arcs[i]);
            view->work++;
            if (next == NONE || view->seen_in[next] == view->search ||
                view->component[next] < floor)
                continue;
            view->seen_in[next] = view->search;
            view->parent[next] = state;
            view->via[next] = graph->arcs[i].edge;
            if (next == plain || next == other)
                return next;
            view->queue[graph->arcs[i].to < graph->txns ? tail++ : --top] = next;
        }
    }
    return NONE;
}

static void reverse_and_fold(struct cycle *cycle)
{
    struct edge *steps = cycle->items;
    for (size_t i = 0, j = cycle->count - 1; i < j; i++, j--) {
        struct edge swapped = steps[i];
        steps[i] = steps[j];
        steps[j] = swapped;
    }
    size_t kept = 1;
    for (size_t i = 1; i < cycle->count; i++) {
        if (steps[i].kind == EDGE_LINK) {
            steps[kept - 1].to = steps[i].to;
            steps[kept - 1].to_op = steps[i].to_op;
        } else {
            steps[kept++] = steps[i];
        }
    }
    cycle->count = kept;
}

/*
 * A shortest path of a nonadjacent view repeats a node only to shed its "entered by rw" state, so
 * the loop between the two visits has no adjacent rw edges either. The path starts at step 1.
 */
static void keep_inner_loop(struct view *view, struct cycle *cycle)
{
    view->search++;
    for (uint32_t i = 1; i < cycle->count; i++) {
        view->seen_in[cycle->items[i].from] = view->search;
        view->parent[cycle->items[i].from] = i;
        uint32_t to = cycle->items[i].to;
        if (view->seen_in[to] == view->search) {
            cycle->count = i + 1 - view->parent[to];
            memmove(cycle->items, cycle->items + view->parent[to],
                    cycle->count * sizeof *cycle->items);
            return;
        }
    }
}

int view_close_cycle(struct view *view, const struct edge *edge, struct cycle *cycle,
                     redoubt_error *error)
{
    if (!prepare_search(view))
        return error_no_memory(error);
    bool rw = edge->kind == EDGE_RW;
    uint32_t start = state_of(view, edge->to, rw), state = search(view, start, edge->from, !rw);
    if (state == NONE)
        return REDOUBT_NOT_FOUND;
    for (cycle->count = 0; state != start; state = view->parent[state])
        if (!vector_push(NULL, cycle, view->graph->edges.items[view->via[state]]))
            return error_no_memory(error);
    if (!vector_push(NULL, cycle, *edge))
        return error_no_memory(error);
    reverse_and_fold(cycle);
    keep_inner_loop(view, cycle);
    return REDOUBT_OK;
}
