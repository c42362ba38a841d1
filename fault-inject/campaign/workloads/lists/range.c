/*
 * List-append in which a list is a range of keys. An append inserts a row with the whole new list
 * at the next place in the range, and may delete the row before it; a read scans the range. So a
 * phantom, or a row that is missed, is an anomaly that the history checker can name.
 *
 * Even lists grow upwards and odd ones downwards. Below snapshot a scan is not one step, so there a
 * list has a single row, and each row that a scan meets is a read of its own.
 */
#include "fault-inject/campaign/workloads/lists/lists.h"

#define STRIDE 100         /* key numbers per list */
#define GUARDS LIST_TABLES /* the table in which a writer locks a list, by writing its name */

static uint32_t place_of(uint32_t number, uint32_t length)
{
    return number * STRIDE + (number % 2 ? STRIDE - length : length);
}

struct scan {
    struct client *client;
    struct op at; /* the list that it is in */
    struct list longest;
    bool whole; /* it sees each list in one step */
};

static void leave_list(struct scan *scan)
{
    if (scan->whole)
        list_saw(scan->client, list_name(&scan->at), &scan->longest, true);
}

static void move_to_list(struct scan *scan, uint32_t number)
{
    while (scan->at.key != number) {
        leave_list(scan);
        scan->at.key += scan->at.key < number ? 1 : UINT32_MAX;
        scan->longest.length = 0;
    }
}

static void meet_row(struct scan *scan, uint32_t place, redoubt_bytes row)
{
    struct list list;
    list_decode(scan->client, row, &list);
    move_to_list(scan, place / STRIDE);
    size_t common = MIN(list.length, scan->longest.length) * sizeof *list.values;
    if (place != place_of(scan->at.key, list.length) ||
        (scan->whole && memcmp(list.values, scan->longest.values, common) != 0))
        client_fail(scan->client, "isolation", "the row at %u does not fit list %u", place,
                    list_name(&scan->at));
    if (!scan->whole)
        list_saw(scan->client, list_name(&scan->at), &list, false);
    if (list.length > scan->longest.length)
        scan->longest = list;
}

/* Reads the lists from `low` to `high`. scan->longest is left holding the last one visited. */
static int scan_lists(struct scan *scan, uint32_t low, uint32_t high)
{
    struct client *client = scan->client;
    bool backwards = scan->at.style & STYLE_BACKWARDS;
    redoubt_cursor *cursor;
    redoubt_bytes key, row;
    scan->at.key = backwards ? high : low;
    int status = redoubt_cursor_open(client->txn, list_table(&scan->at), &cursor, &client->error);
    if (status == REDOUBT_OK)
        status = redoubt_cursor_seek(cursor, backwards ? REDOUBT_BEFORE : REDOUBT_AT_OR_AFTER,
                                     client_key(client, (backwards ? high + 1 : low) * STRIDE),
                                     &key, &row, &client->error);
    while (status == REDOUBT_OK) {
        uint32_t place = client_key_number(key);
        if (place / STRIDE < low || place / STRIDE > high)
            break;
        meet_row(scan, place, row);
        status = (backwards ? redoubt_cursor_prev : redoubt_cursor_next)(cursor, &key, &row,
                                                                         &client->error);
    }
    redoubt_cursor_close(cursor);
    TRY(list_status(client, status));
    move_to_list(scan, backwards ? low : high);
    leave_list(scan);
    return REDOUBT_OK;
}

int op_read_range(struct client *client, const struct op *op)
{
    struct scan scan = {client, *op, .whole = list_isolation(client) >= REDOUBT_SNAPSHOT};
    uint32_t low = list_number(op);
    return scan_lists(&scan, low, MIN(low + MAX(op->count, 1), LISTS_PER_TABLE) - 1);
}

/* For a list that keeps all its rows. It reads no gap, so only the insert can respect one. */
static int probe_list(struct client *client, const struct op *op, struct list *list)
{
    redoubt_bytes row;
    int status = REDOUBT_OK;
    for (uint32_t length = 1; status == REDOUBT_OK && length <= LEDGER_MAX_LENGTH; length++) {
        redoubt_bytes key = client_key(client, place_of(list_number(op), length));
        if ((status = redoubt_get(client->txn, list_table(op), key, &row, &client->error)) == 0)
            list_decode(client, row, list);
    }
    TRY(list_status(client, status));
    list_saw(client, list_name(op), list, true);
    return REDOUBT_OK;
}

int op_extend_range(struct client *client, const struct op *op)
{
    uint32_t number = list_number(op);
    bool weak = list_isolation(client) < REDOUBT_SNAPSHOT;
    if (client->plan->flags & REDOUBT_READ_ONLY)
        return REDOUBT_OK;
    /* At snapshot, a row that comes and goes in one transaction is nothing to collide with. */
    if (list_isolation(client) != REDOUBT_SERIALIZABLE)
        TRY(list_status(client,
                        list_put(client, client_table(GUARDS), list_name(op), bytes_of("", 0))));
    struct scan scan = {client, *op, .whole = true};
    bool keeps_rows = !weak && number % 3 != 0;
    TRY(keeps_rows && (op->style & STYLE_FOR_UPDATE) ? probe_list(client, op, &scan.longest)
                                                     : scan_lists(&scan, number, number));
    uint32_t length = scan.longest.length, to = place_of(number, length + 1);
    bool replaces = length && !keeps_rows && (weak || (op->style & STYLE_REPLACES));
    return list_extend(client, op, &scan.longest, replaces ? place_of(number, length) : to, to);
}

static int check(struct client *client)
{
    return lists_read_all(client, STRIDE);
}

static void draw_txn(struct draw *draw, struct plan_txn *txn)
{
    lists_draw_txn(draw, txn, OP_EXTEND_RANGE, OP_READ_RANGE);
}

const struct workload range_workload = {
    .name = "range",
    .share = 3,
    .draw_txn = draw_txn,
    .adjust = lists_adjust,
    .check = check,
    .finish = ledger_judge,
    .observe = ledger_observe,
    .export_history = ledger_export,
    .history_model = ledger_model,
};
