/*
 * Everything that one key tells, a key at a time.
 *
 * 1. The longest committed read is the version order. A position is an index into it.
 * 2. An append that no committed read shows comes after the whole order, if it happened at all.
 * 3. A read that is a prefix of the order is judged in constant time. Any other read is scanned,
 *    which costs no more than it did to parse it.
 */
#include <stdlib.h>

#include "base/hash.h"
#include "verify/history/append/checker.h"

/* One operation on the key. Those of a transaction are neighbours. */
struct use {
    struct op op;
    uint32_t index; /* in history->ops */
    enum history_outcome outcome;
    /* Appends only. */
    uint32_t position;   /* or NONE */
    uint32_t late_rank;  /* of its transaction among those with an unread append, or NONE */
    uint32_t scanned_by; /* the last read whose scan met it */
    bool intermediate;   /* its transaction appends to the key again */
};

struct version {
    struct use *append; /* NULL if nobody appended the value */
    uint32_t updater;   /* a read of the list up to here, by a transaction that then appended */
};

struct scan {
    struct checker *checker;
    const struct list *order;
    uint32_t order_list;
    struct use *longest; /* a committed read of the whole order */
    VECTOR(struct use) uses;
    VECTOR(struct use *) slots;      /* appends by value, with open addressing */
    VECTOR(struct version) versions; /* by position, and one more */
    VECTOR(struct use *) late;       /* one unread append of each transaction that has any */
    uint32_t junctions;              /* the first of this key's, or NONE */
};

static void sight(struct scan *scan, enum anomaly anomaly, const struct use *use,
                  const struct use *other, size_t position)
{
    struct sighting *sighting = &scan->checker->sightings[anomaly];
    if (!sighting->seen || use->index < sighting->op)
        *sighting =
            (struct sighting){true, use->index, other ? other->index : NONE, (uint32_t)position};
}

static void depend(struct scan *scan, const struct use *from, const struct use *to,
                   enum edge_kind kind)
{
    if (from && to && from->outcome != HISTORY_FAIL && to->outcome != HISTORY_FAIL)
        graph_add(&scan->checker->graph, from->op.txn, to->op.txn, kind, from->index, to->index);
}

static struct use **slot_of(const struct scan *scan, int64_t value)
{
    size_t mask = scan->slots.count - 1, at = hash_mix((uint64_t)value) & mask;
    while (scan->slots.items[at] && scan->slots.items[at]->op.value != value)
        at = (at + 1) & mask;
    return &scan->slots.items[at];
}

static void index_appends(struct scan *scan)
{
    memset(scan->slots.items, 0, scan->slots.count * sizeof *scan->slots.items);
    struct use *previous = NULL;
    for (struct use *use = scan->uses.items; use < scan->uses.items + scan->uses.count; use++) {
        if (use->op.is_read) {
            if (!scan->longest && use->outcome == HISTORY_OK && use->op.list == scan->order_list &&
                use->op.length == scan->order->count)
                scan->longest = use;
            continue;
        }
        struct use **slot = slot_of(scan, use->op.value);
        if (*slot && !scan->checker->repeated_append.seen)
            scan->checker->repeated_append = (struct sighting){true, use->index, (*slot)->index, 0};
        *slot = use;
        if (previous && previous->op.txn == use->op.txn)
            previous->intermediate = true;
        previous = use;
    }
}

/* Looks for values that no committed read may hold. */
static void scan_values(struct scan *scan, const struct use *read)
{
    const int64_t *values = values_read(scan->checker->history, &read->op);
    for (uint32_t i = 0; i < read->op.length; i++) {
        struct use *append = *slot_of(scan, values[i]);
        if (!append) {
            sight(scan, ANOMALY_GARBAGE_READ, read, NULL, i);
            continue;
        }
        if (append->scanned_by == read->index)
            sight(scan, ANOMALY_DUPLICATE_ELEMENTS, read, append, i);
        if (append->outcome == HISTORY_FAIL)
            sight(scan, ANOMALY_G1A, read, append, i);
        if (append->op.txn == read->op.txn && append > read)
            sight(scan, ANOMALY_FUTURE_READ, read, append, i);
        append->scanned_by = read->index;
        scan->checker->observed[append->op.txn] = true;
    }
}

/* Adds the ww edges. Returns the last append in the order that did not fail. */
static struct use *walk_order(struct scan *scan)
{
    struct use *previous = NULL, *failed = NULL;
    for (uint32_t i = 0; i < scan->order->count; i++) {
        struct use *append = *slot_of(scan, scan->order->items[i]);
        scan->versions.items[i] = (struct version){append, NONE};
        if (!append || append->position != NONE)
            continue;
        append->position = i;
        if (append->outcome == HISTORY_FAIL) {
            failed = failed ? failed : append;
            continue;
        }
        if (failed && append->outcome == HISTORY_OK)
            sight(scan, ANOMALY_DIRTY_UPDATE, append, failed, i);
        depend(scan, previous, append, EDGE_WW);
        previous = append;
    }
    scan->versions.items[scan->order->count] = (struct version){NULL, NONE};
    return previous;
}

static void place_unread_appends(struct scan *scan, const struct use *last)
{
    scan->late.count = 0;
    const struct use *previous = NULL;
    for (struct use *use = scan->uses.items; use < scan->uses.items + scan->uses.count; use++) {
        if (use->op.is_read || use->outcome == HISTORY_FAIL)
            continue;
        if (previous && previous->op.txn == use->op.txn && previous->position > use->position)
            sight(scan, ANOMALY_REORDERED_APPENDS, scan->longest, previous, use->position);
        previous = use;
        size_t count = scan->late.count;
        if (use->position != NONE || (count && scan->late.items[count - 1]->op.txn == use->op.txn))
            continue;
        use->late_rank = (uint32_t)count;
        scan->late.items[scan->late.count++] = use;
        depend(scan, last, use, EDGE_WW);
    }
}

/*
 * A read of the whole order precedes every unread append but its own. Junction i leads to late
 * appends 0 to i, and junction count + i to those from i on, so two edges can leave one out.
 */
static void precede_unread_appends(struct scan *scan, const struct use *read, uint32_t own_rank)
{
    struct graph *graph = &scan->checker->graph;
    uint32_t count = (uint32_t)scan->late.count;
    if (count <= 4) {
        for (uint32_t i = 0; i < count; i++)
            depend(scan, read, scan->late.items[i], EDGE_RW);
        return;
    }
    if (scan->junctions == NONE) {
        scan->junctions = graph_add_junctions(graph, 2 * count);
        for (uint32_t i = 0; i < count; i++) {
            const struct use *append = scan->late.items[i];
            uint32_t down = scan->junctions + i, up = down + count;
            graph_add(graph, down, append->op.txn, EDGE_LINK, NONE, append->index);
            graph_add(graph, up, append->op.txn, EDGE_LINK, NONE, append->index);
            if (i > 0) {
                graph_add(graph, down, down - 1, EDGE_LINK, NONE, NONE);
                graph_add(graph, up - 1, up, EDGE_LINK, NONE, NONE);
            }
        }
    }
    uint32_t before = own_rank == NONE ? count : own_rank;
    if (before > 0)
        graph_add(graph, read->op.txn, scan->junctions + before - 1, EDGE_RW, read->index, NONE);
    if (before + 1 < count)
        graph_add(graph, read->op.txn, scan->junctions + count + before + 1, EDGE_RW, read->index,
                  NONE);
}

static void link_read(struct scan *scan, const struct use *read, bool in_order, uint32_t own_rank)
{
    uint32_t length = read->op.length, next = length;
    if (length) {
        const struct use *last =
            in_order ? scan->versions.items[length - 1].append
                     : *slot_of(scan, values_read(scan->checker->history, &read->op)[length - 1]);
        /* After an append of its own, the ww edge says what an rw edge would. */
        if (!last || last->op.txn == read->op.txn)
            return;
        if (last->intermediate && read->outcome == HISTORY_OK)
            sight(scan, ANOMALY_G1B, read, last, length - 1);
        depend(scan, last, read, EDGE_WR);
        if (last->position == NONE)
            return;
        next = last->position + 1;
    }
    if (next < scan->order->count)
        depend(scan, read, scan->versions.items[next].append, EDGE_RW);
    else
        precede_unread_appends(scan, read, own_rank);
}

static uint32_t common_prefix(const struct scan *scan, const struct op *read, uint32_t list,
                              size_t length)
{
    const struct history *history = scan->checker->history;
    uint32_t most = (uint32_t)MIN(read->length, length), common = 0;
    if (read->list == list)
        return most;
    const int64_t *a = values_read(history, read), *b = history->lists.items[list].items;
    while (common < most && a[common] == b[common])
        common++;
    return common;
}

/* A read must be the transaction's last read, if any, followed by what it has appended since. */
static void check_internal(struct scan *scan, const struct use *first, const struct use *read)
{
    const int64_t *values = values_read(scan->checker->history, &read->op);
    uint32_t left = read->op.length;
    for (const struct use *own = read; own > first;) {
        const struct op *op = &(--own)->op;
        bool agrees = op->is_read ? left == op->length &&
                                        common_prefix(scan, &read->op, op->list, left) == left
                                  : left && values[--left] == op->value;
        if (!agrees)
            sight(scan, ANOMALY_INTERNAL, read, own, left);
        if (!agrees || op->is_read)
            return;
    }
}

static void check_lost_update(struct scan *scan, const struct use *read)
{
    uint32_t *updater = &scan->versions.items[read->op.length].updater;
    if (*updater != NONE)
        sight(scan, ANOMALY_LOST_UPDATE, read, &scan->uses.items[*updater], read->op.length);
    *updater = (uint32_t)(read - scan->uses.items);
}

/* The operations of one transaction. */
static void check_txn(struct scan *scan, const struct use *first, const struct use *end)
{
    uint32_t own_rank = NONE;
    bool appends = false;
    for (const struct use *use = first; use < end; use++) {
        own_rank = MIN(own_rank, use->late_rank);
        appends |= !use->op.is_read;
    }
    const struct use *furthest = NULL; /* its longest read of the order so far */
    for (const struct use *use = first; use < end; use++) {
        if (!use->op.is_read) {
            if (furthest && use->position < furthest->op.length)
                sight(scan, ANOMALY_FUTURE_READ, furthest, use, use->position);
            continue;
        }
        uint32_t common = common_prefix(scan, &use->op, scan->order_list, scan->order->count);
        bool in_order = common == use->op.length;
        link_read(scan, use, in_order, own_rank);
        if (use->outcome != HISTORY_OK)
            continue;
        check_internal(scan, first, use);
        if (!in_order) {
            sight(scan, ANOMALY_INCOMPATIBLE_ORDER, use, scan->longest, common);
            scan_values(scan, use);
            continue;
        }
        if (!furthest || use->op.length > furthest->op.length)
            furthest = use;
        if (use == first && appends)
            check_lost_update(scan, use);
    }
}

static bool load_key(struct scan *scan, uint32_t key, const uint32_t *indexes, size_t count)
{
    const struct history *history = scan->checker->history;
    scan->order_list = history->keys.items[key].list;
    scan->order = &history->lists.items[scan->order_list];
    scan->longest = NULL;
    scan->junctions = NONE;
    if (!vector_reserve(NULL, &scan->uses, count))
        return false;
    size_t appends = 0, slots = 2;
    for (size_t i = 0; i < count; i++) {
        const struct op *op = &history->ops.items[indexes[i]];
        scan->uses.items[i] = (struct use){
            *op, indexes[i], history->txns.items[op->txn].outcome, NONE, NONE, NONE, false};
        appends += !op->is_read;
    }
    while (slots < 2 * appends)
        slots *= 2;
    scan->uses.count = count;
    scan->slots.count = 0;
    if (!vector_reserve(NULL, &scan->slots, slots) || !vector_reserve(NULL, &scan->late, appends) ||
        !vector_reserve(NULL, &scan->versions, scan->order->count + 1))
        return false;
    scan->slots.count = slots;
    return true;
}

static void check_key(struct scan *scan)
{
    index_appends(scan);
    if (scan->longest)
        scan_values(scan, scan->longest);
    place_unread_appends(scan, walk_order(scan));
    const struct use *end = scan->uses.items + scan->uses.count;
    for (const struct use *first = scan->uses.items, *next; first < end; first = next) {
        for (next = first + 1; next < end && next->op.txn == first->op.txn;)
            next++;
        if (first->outcome != HISTORY_FAIL)
            check_txn(scan, first, next);
    }
}

int checker_scan_keys(struct checker *checker, redoubt_error *error)
{
    const struct history *history = checker->history;
    uint32_t *first = calloc(history->keys.count + 1, sizeof *first);
    uint32_t *by_key = calloc(history->ops.count + 1, sizeof *by_key);
    bool fine = first && by_key;
    if (fine) {
        for (size_t i = 0; i < history->ops.count; i++)
            first[history->ops.items[i].key]++;
        for (size_t key = 0; key < history->keys.count; key++)
            first[key + 1] += first[key];
        for (uint32_t i = (uint32_t)history->ops.count; i--;)
            by_key[--first[history->ops.items[i].key]] = i;
    }
    struct scan scan = {.checker = checker};
    for (uint32_t key = 0; fine && key < history->keys.count; key++) {
        fine = load_key(&scan, key, by_key + first[key], first[key + 1] - first[key]);
        if (fine)
            check_key(&scan);
    }
    vector_free(NULL, &scan.uses);
    vector_free(NULL, &scan.slots);
    vector_free(NULL, &scan.versions);
    vector_free(NULL, &scan.late);
    free(first);
    free(by_key);
    return fine ? REDOUBT_OK : error_no_memory(error);
}
