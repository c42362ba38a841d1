/* The models, the edges of process and real-time order, and the verdict. */
#include <stdlib.h>

#include "verify/history/append/checker.h"

const char *const history_model_names[] = {
    [HISTORY_READ_UNCOMMITTED] = "read-uncommitted",
    [HISTORY_READ_COMMITTED] = "read-committed",
    [HISTORY_REPEATABLE_READ] = "repeatable-read",
    [HISTORY_SNAPSHOT_ISOLATION] = "snapshot-isolation",
    [HISTORY_SERIALIZABLE] = "serializable",
    [HISTORY_STRICT_SERIALIZABLE] = "strict-serializable",
    [HISTORY_STRONG_SNAPSHOT_ISOLATION] = "strong-snapshot-isolation",
    [HISTORY_STRONG_SESSION_SNAPSHOT_ISOLATION] = "strong-session-snapshot-isolation",
    [HISTORY_STRONG_SESSION_SERIALIZABLE] = "strong-session-serializable",
    NULL,
};

enum {
    UNCOMMITTED = ANOMALY(ANOMALY_G0) | ANOMALY(ANOMALY_DUPLICATE_ELEMENTS) |
                  ANOMALY(ANOMALY_GARBAGE_READ) | ANOMALY(ANOMALY_REORDERED_APPENDS),
    COMMITTED = UNCOMMITTED | ANOMALY(ANOMALY_G1A) | ANOMALY(ANOMALY_G1B) | ANOMALY(ANOMALY_G1C) |
                ANOMALY(ANOMALY_DIRTY_UPDATE) | ANOMALY(ANOMALY_FUTURE_READ) |
                ANOMALY(ANOMALY_INCOMPATIBLE_ORDER),
    NO_SKEW = COMMITTED | ANOMALY(ANOMALY_G_SINGLE) | ANOMALY(ANOMALY_G_NONADJACENT) |
              ANOMALY(ANOMALY_LOST_UPDATE),
    REPEATABLE = NO_SKEW | ANOMALY(ANOMALY_G2_ITEM),
    SNAPSHOT = NO_SKEW | ANOMALY(ANOMALY_INTERNAL),
    SERIAL = REPEATABLE | SNAPSHOT,
};

static const struct {
    unsigned forbidden;
    enum edge_kind order;
} models[] = {
    [HISTORY_READ_UNCOMMITTED] = {UNCOMMITTED, EDGE_LINK},
    [HISTORY_READ_COMMITTED] = {COMMITTED, EDGE_LINK},
    [HISTORY_REPEATABLE_READ] = {REPEATABLE, EDGE_LINK},
    [HISTORY_SNAPSHOT_ISOLATION] = {SNAPSHOT, EDGE_LINK},
    [HISTORY_SERIALIZABLE] = {SERIAL, EDGE_LINK},
    [HISTORY_STRICT_SERIALIZABLE] = {SERIAL, EDGE_REALTIME},
    [HISTORY_STRONG_SNAPSHOT_ISOLATION] = {SNAPSHOT, EDGE_REALTIME},
    [HISTORY_STRONG_SESSION_SNAPSHOT_ISOLATION] = {SNAPSHOT, EDGE_PROCESS},
    [HISTORY_STRONG_SESSION_SERIALIZABLE] = {SERIAL, EDGE_PROCESS},
};

struct completion {
    uint64_t at;
    uint32_t txn;
};

static int compare_completions(const void *left, const void *right)
{
    const struct completion *a = left, *b = right;
    if (a->at != b->at)
        return a->at < b->at ? -1 : 1;
    return (a->txn > b->txn) - (a->txn < b->txn);
}

/* How many of the completions came strictly before `time`. The search widens from `guess`. */
static uint32_t completed_before(const struct completion *completions, uint32_t count,
                                 uint64_t time, uint32_t guess)
{
    uint32_t low = guess, high = guess;
    for (uint32_t step = 8; low && completions[low - 1].at >= time; step *= 2)
        low -= MIN(low, step);
    for (uint32_t step = 8; high < count && completions[high].at < time; step *= 2)
        high += MIN(count - high, step);
    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        if (completions[middle].at < time)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Junction i is the moment of completion i. Time leads from each to the next. */
static void add_realtime_order(struct checker *checker, const struct completion *completions,
                               uint32_t count)
{
    struct graph *graph = &checker->graph;
    uint32_t first = graph_add_junctions(graph, count);
    for (uint32_t i = 0; i < count; i++) {
        graph_add(graph, completions[i].txn, first + i, EDGE_REALTIME, NONE, NONE);
        if (i > 0)
            graph_add(graph, first + i - 1, first + i, EDGE_LINK, NONE, NONE);
    }
    for (uint32_t i = 0, before = 0; i < graph->txns; i++) {
        const struct history_txn *txn = &checker->history->txns.items[i];
        ASSERT(txn->outcome != HISTORY_OK || txn->invoked_at <= txn->completed_at);
        before = completed_before(completions, count, txn->invoked_at, before);
        if (before && txn->outcome != HISTORY_FAIL)
            graph_add(graph, first + before - 1, i, EDGE_LINK, NONE, NONE);
    }
}

static void add_process_order(struct checker *checker, const struct completion *completions,
                              uint32_t count)
{
    struct map latest = map_of(NULL, sizeof(uint32_t)); /* a transaction's number plus one */
    for (uint32_t i = 0; i < count; i++) {
        uint32_t txn = completions[i].txn;
        uint32_t *last = map_insert(&latest, atom_key(checker->history->txns.items[txn].process));
        if (!last) {
            checker->graph.out_of_memory = true;
            break;
        }
        if (*last)
            graph_add(&checker->graph, *last - 1, txn, EDGE_PROCESS, NONE, NONE);
        *last = txn + 1;
    }
    map_free(&latest);
}

static int add_order(struct checker *checker, redoubt_error *error)
{
    const struct history *history = checker->history;
    struct completion *completions = calloc(history->txns.count, sizeof *completions);
    if (!completions)
        return error_no_memory(error);
    uint32_t count = 0;
    bool sorted = true;
    for (uint32_t i = 0; i < history->txns.count; i++) {
        const struct history_txn *txn = &history->txns.items[i];
        if (txn->outcome != HISTORY_OK)
            continue;
        sorted &= !count || completions[count - 1].at <= txn->completed_at;
        completions[count++] = (struct completion){txn->completed_at, i};
    }
    if (!sorted)
        qsort(completions, count, sizeof *completions, compare_completions);
    if (checker->order == EDGE_REALTIME)
        add_realtime_order(checker, completions, count);
    else
        add_process_order(checker, completions, count);
    free(completions);
    return REDOUBT_OK;
}

/* A transaction that may not have committed can be on no cycle. */
static void drop_edges_of_unknown_txns(struct checker *checker)
{
    struct graph *graph = &checker->graph;
    size_t kept = 0;
    for (size_t i = 0; i < graph->edges.count; i++) {
        uint32_t from = graph->edges.items[i].from;
        if (from >= graph->txns || checker->observed[from])
            graph->edges.items[kept++] = graph->edges.items[i];
    }
    graph->edges.count = kept;
}

static int analyse(struct checker *checker, redoubt_error *error)
{
    const struct history *history = checker->history;
    checker->observed = calloc(history->txns.count, sizeof *checker->observed);
    if (!checker->observed)
        return error_no_memory(error);
    for (size_t i = 0; i < history->txns.count; i++)
        checker->observed[i] = history->txns.items[i].outcome == HISTORY_OK;
    TRY(checker_scan_keys(checker, error));
    if (checker->repeated_append.seen)
        return REDOUBT_OK;
    drop_edges_of_unknown_txns(checker);
    if (checker->order != EDGE_LINK)
        TRY(add_order(checker, error));
    TRY(graph_finish(&checker->graph, error));
    return checker_find_cycles(checker, error);
}

int history_check(const struct history *history, enum history_model model,
                  struct history_report *report, redoubt_error *error)
{
    *report = (struct history_report){.verdict = HISTORY_UNDECIDED};
    TRY(history_status(history, error));
    for (size_t i = 0; i < history->txns.count; i++)
        report->outcomes[history->txns.items[i].outcome]++;
    if (!report->outcomes[HISTORY_OK] || !history->txns.count) {
        report->undecided_because = strdup("no list-append transaction committed");
        return report->undecided_because ? REDOUBT_OK : error_no_memory(error);
    }
    struct checker checker = {
        .history = history,
        .forbidden = models[model].forbidden,
        .order = models[model].order,
        .graph = graph_of((uint32_t)history->txns.count),
    };
    int status = analyse(&checker, error);
    if (!status)
        status = checker_explain(&checker, report, error);
    if (!status && !report->undecided_because)
        report->verdict = report->witnesses.count ? HISTORY_INVALID : HISTORY_VALID;
    for (size_t i = 0; i < CYCLE_ANOMALIES; i++) {
        vector_free(NULL, &checker.cycles[0][i]);
        vector_free(NULL, &checker.cycles[1][i]);
    }
    graph_free(&checker.graph);
    free(checker.observed);
    return status;
}

void history_report_free(struct history_report *report)
{
    for (size_t i = 0; i < report->witnesses.count; i++) {
        struct history_witness *witness = &report->witnesses.items[i];
        free(witness->text);
        vector_free(NULL, &witness->txns);
        vector_free(NULL, &witness->kinds);
    }
    vector_free(NULL, &report->witnesses);
    free(report->undecided_because);
    report->undecided_because = NULL;
}
