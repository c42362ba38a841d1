/* Jepsen's list-append workload: a list is one key, which transactions read and append to. */
#include "fault-inject/campaign/workloads/lists/lists.h"

static int get(struct client *client, const struct op *op, bool for_update, struct list *list)
{
    redoubt_bytes row;
    for_update &= !(client->plan->flags & REDOUBT_READ_ONLY);
    int status = (for_update ? redoubt_get_for_update : redoubt_get)(
        client->txn, list_table(op), client_key(client, list_number(op)), &row, &client->error);
    list->length = 0;
    TRY(list_status(client, status));
    if (status == REDOUBT_OK)
        list_decode(client, row, list);
    list_saw(client, list_name(op), list, for_update);
    return REDOUBT_OK;
}

int op_extend_list(struct client *client, const struct op *op)
{
    struct list list;
    bool for_update = (op->style & STYLE_FOR_UPDATE) || list_isolation(client) < REDOUBT_SNAPSHOT;
    TRY(get(client, op, for_update, &list));
    return list_extend(client, op, &list, list_number(op), list_number(op));
}

int op_read_list(struct client *client, const struct op *op)
{
    struct list list;
    struct op each = *op;
    for (uint32_t left = MIN(MAX(op->count, 1), LISTS_PER_TABLE); left > 0; left--, each.key++)
        TRY(get(client, &each, false, &list));
    return REDOUBT_OK;
}

static int check(struct client *client)
{
    return lists_read_all(client, 1);
}

static void draw_txn(struct draw *draw, struct plan_txn *txn)
{
    lists_draw_txn(draw, txn, OP_EXTEND_LIST, OP_READ_LIST);
}

const struct workload append_workload = {
    .name = "append",
    .share = 2,
    .draw_txn = draw_txn,
    .adjust = lists_adjust,
    .check = check,
    .finish = ledger_judge,
    .observe = ledger_observe,
    .export_history = ledger_export,
    .history_model = ledger_model,
};
