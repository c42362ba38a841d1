/* Conflict serializability: a serial order, or a cycle. */
#include <stdlib.h>

#include "verify/history/schedule/judge.h"

#define CYCLES_TRIED 64

static void conflict(struct judge *judge, const struct access *earlier, const struct access *later)
{
    enum edge_kind kind = !earlier->writes ? EDGE_RW : later->writes ? EDGE_WW : EDGE_WR;
    graph_add(&judge->graph, earlier->txn, later->txn, kind, earlier->step, later->step);
}

/* Conflicts that reach across a write follow from these, so the graph stays linear. */
static void add_item(struct judge *judge, const struct access *first, const struct access *end)
{
    const struct access *write = NULL;
    for (const struct access *access = first; access < end; access++) {
        if (write)
            conflict(judge, write, access);
        if (!access->writes)
            continue;
        for (const struct access *read = write ? write + 1 : first; read < access; read++)
            conflict(judge, read, access);
        write = access;
    }
}

static void report_cycle(struct judge *judge)
{
    struct cycle best = {0}, cycle = {0};
    for (size_t i = 0, tried = 0; i < judge->graph.edges.count && tried < CYCLES_TRIED; i++) {
        const struct edge *edge = &judge->graph.edges.items[i];
        if (best.count == 2 || !view_on_cycle(&judge->view, edge))
            continue;
        tried++;
        if (view_close_cycle(&judge->view, edge, &cycle, NULL) != REDOUBT_OK) {
            judge->out_of_memory = true;
        } else if (!best.count || cycle.count < best.count) {
            struct cycle spare = best;
            best = cycle;
            cycle = spare;
        }
    }
    char **reason = &judge->report->reasons[CLASS_CSR];
    judge_say(judge, reason, "the conflicts form a cycle");
    for (size_t i = 0; i < best.count; i++) {
        const struct edge *step = &best.items[i];
        judge->out_of_memory |= !vector_push(NULL, &judge->report->cycle, step->from);
        if (i < LINES_SHOWN)
            judge_say(judge, reason, "\n$t -> $t: $s before $s", step->from, (uint32_t)step->to,
                      step->from_op, step->to_op);
    }
    if (best.count > LINES_SHOWN)
        judge_say(judge, reason, "\nand $n more steps", (uint32_t)(best.count - LINES_SHOWN));
    vector_free(NULL, &best);
    vector_free(NULL, &cycle);
}

/* One conflict for each pair of transactions that has any. */
static void say_conflicts(struct judge *judge, char **reason)
{
    const struct edge *shown[LINES_SHOWN];
    size_t count = 0;
    for (size_t i = 0; i < judge->graph.edges.count; i++) {
        const struct edge *edge = &judge->graph.edges.items[i];
        size_t same = 0;
        while (same < count && (shown[same]->from != edge->from || shown[same]->to != edge->to))
            same++;
        if (same < count)
            continue;
        if (count == LINES_SHOWN) {
            judge_say(judge, reason, "\nand more conflicts");
            return;
        }
        shown[count++] = edge;
        judge_say(judge, reason, "\n$t -> $t: $s before $s", edge->from, (uint32_t)edge->to,
                  edge->from_op, edge->to_op);
    }
}

static void report_order(struct judge *judge)
{
    struct numbers *order = &judge->report->serial_order;
    uint32_t txns = judge->graph.txns;
    if (!vector_reserve(NULL, order, txns)) {
        judge->out_of_memory = true;
        return;
    }
    for (uint32_t txn = 0; txn < txns; txn++)
        order->items[txns - 1 - judge->view.component[txn]] = txn;
    for (uint32_t i = 0; i < txns; i++)
        if (!judge->schedule->txns.items[order->items[i]].aborted)
            order->items[order->count++] = order->items[i];
    char **reason = &judge->report->reasons[CLASS_CSR];
    judge_say(judge, reason, "serial order ");
    judge_say_order(judge, reason, order);
    say_conflicts(judge, reason);
}

void judge_conflicts(struct judge *judge)
{
    const struct access *end = judge->kept.items + judge->kept.count;
    for (const struct access *first = judge->kept.items, *next; first < end; first = next)
        add_item(judge, first, next = end_of_item(first, end));
    if (graph_finish(&judge->graph, NULL) != REDOUBT_OK ||
        view_open(&judge->view, &judge->graph, KINDS_OF_DATA, false, NULL) != REDOUBT_OK) {
        judge->out_of_memory = true;
        return;
    }
    judge->report->answers[CLASS_CSR] = judge->view.cyclic ? ANSWER_NO : ANSWER_YES;
    if (judge->view.cyclic)
        report_cycle(judge);
    else
        report_order(judge);
}
