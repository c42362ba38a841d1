/*
 * Finds and names the forbidden cycles.
 *
 * 1. The verdict is exact and takes linear time: a model holds if and only if one view has no
 *    cycle. For snapshot isolation that is the nonadjacent view (Cerone and Gotsman, PODC 2016).
 * 2. Finding every name, and the shortest cycle of each, could take quadratic time. So each hunt
 * has a budget in proportion to the graph, and only its first search runs whatever it costs.
 */
#include "verify/history/append/checker.h"

#define BUDGET_FLOOR 200000
#define CYCLES_TRIED 64 /* once a hunt has its prey, in the hope of a shorter one */

/* Closes each edge of kind `start` with a path of `kinds`. */
struct hunt {
    enum anomaly prey;
    enum edge_kind start;
    unsigned kinds;
    bool nonadjacent;
};

static const struct hunt hunts[] = {
    {ANOMALY_G0, EDGE_WW, KIND(EDGE_WW), false},
    {ANOMALY_G1C, EDGE_WR, KIND(EDGE_WW) | KIND(EDGE_WR), false},
    {ANOMALY_G_SINGLE, EDGE_RW, KIND(EDGE_WW) | KIND(EDGE_WR), false},
    {ANOMALY_G_NONADJACENT, EDGE_RW, KINDS_OF_DATA, true},
    {ANOMALY_G2_ITEM, EDGE_RW, KINDS_OF_DATA, false},
};

static enum anomaly classify(const struct cycle *cycle, bool *ordered)
{
    size_t counts[EDGE_LINK] = {0};
    bool adjacent = false;
    for (size_t i = 0; i < cycle->count; i++) {
        counts[cycle->items[i].kind]++;
        adjacent |=
            cycle->items[i].kind == EDGE_RW && cycle->items[(i + 1) % cycle->count].kind == EDGE_RW;
    }
    *ordered = counts[EDGE_PROCESS] || counts[EDGE_REALTIME];
    if (!counts[EDGE_RW])
        return counts[EDGE_WR] ? ANOMALY_G1C : ANOMALY_G0;
    if (counts[EDGE_RW] == 1)
        return ANOMALY_G_SINGLE;
    return adjacent ? ANOMALY_G2_ITEM : ANOMALY_G_NONADJACENT;
}

/*
 * Of parallel edges, the most telling names the cycle. An rw edge replaces an edge of order only if
 * the model forbids the cycle wherever its rw edges stand.
 */
static void strengthen(const struct checker *checker, struct view *view, struct cycle *cycle)
{
    const struct graph *graph = &checker->graph;
    bool rw_is_safe = checker->forbidden & ANOMALY(ANOMALY_G2_ITEM);
    for (struct edge *step = cycle->items; step < cycle->items + cycle->count; step++) {
        for (uint32_t i = graph->first_arc[step->from]; i < graph->first_arc[step->from + 1]; i++) {
            struct arc arc = graph->arcs[i];
            view->work++;
            if (arc.to == step->to && arc.kind < step->kind && (arc.kind != EDGE_RW || rw_is_safe))
                *step = graph->edges.items[arc.edge];
        }
    }
}

/* Keeps the shortest cycle of each name. `cycle` gets a spare buffer in return. */
static void keep(struct checker *checker, struct cycle *cycle)
{
    bool ordered;
    enum anomaly anomaly = classify(cycle, &ordered);
    ASSERT(checker->forbidden & ANOMALY(anomaly));
    struct cycle *best = &checker->cycles[ordered][anomaly], spare = *best;
    if (!best->count || cycle->count < best->count) {
        *best = *cycle;
        *cycle = spare;
    }
}

static int run_hunt(struct checker *checker, const struct view *whole, const struct hunt *hunt,
                    bool ordered, redoubt_error *error)
{
    const struct graph *graph = &checker->graph;
    const struct cycle *best = &checker->cycles[ordered][hunt->prey];
    uint64_t budget = BUDGET_FLOOR + 2 * (uint64_t)graph->edges.count;
    bool start_in_view = hunt->kinds & KIND(hunt->start);
    struct cycle cycle = {0};
    struct view view;
    int status = view_open(&view, graph, hunt->kinds | (ordered ? KIND(checker->order) : 0),
                           hunt->nonadjacent, error);
    for (size_t i = 0, tried = 0; !status && i < graph->edges.count; i++) {
        const struct edge *edge = &graph->edges.items[i];
        bool starts = edge->kind == hunt->start ||
                      (hunt->prey == ANOMALY_G0 && ordered && edge->kind == checker->order);
        if (!starts || !view_on_cycle(start_in_view ? &view : whole, edge))
            continue;
        status = view_close_cycle(&view, edge, &cycle, error);
        if (status == REDOUBT_OK) {
            strengthen(checker, &view, &cycle);
            keep(checker, &cycle);
            tried += best->count > 0;
        }
        if (status == REDOUBT_NOT_FOUND)
            status = REDOUBT_OK;
        if (view.work > budget || best->count == 2 || tried == CYCLES_TRIED)
            break;
    }
    view_close(&view);
    vector_free(NULL, &cycle);
    return status;
}

/* The view that is acyclic if and only if the model holds. */
static const struct hunt *deciding_hunt(const struct checker *checker)
{
    const struct hunt *hunt = &hunts[COUNT_OF(hunts) - 1];
    while (!(checker->forbidden & ANOMALY(hunt->prey)))
        hunt--;
    return hunt;
}

int checker_find_cycles(struct checker *checker, redoubt_error *error)
{
    const struct hunt *deciding = deciding_hunt(checker);
    bool has_order = checker->order != EDGE_LINK;
    struct view whole;
    int status = view_open(&whole, &checker->graph, deciding->kinds | KIND(checker->order),
                           deciding->nonadjacent, error);
    for (int ordered = 0; whole.cyclic && ordered <= has_order; ordered++)
        for (const struct hunt *hunt = hunts; !status && hunt <= deciding; hunt++)
            status = run_hunt(checker, &whole, hunt, ordered, error);

    size_t steps_found = 0;
    for (size_t i = 0; i < CYCLE_ANOMALIES; i++)
        steps_found += checker->cycles[0][i].count + checker->cycles[1][i].count;
    ASSERT(status || whole.cyclic == (steps_found > 0));
    view_close(&whole);
    return status;
}
