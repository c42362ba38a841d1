/*
 * Transfers between accounts. An account that does not exist holds 0, one that comes to 0 is
 * deleted, and so all balances add up to 0. That check owes nothing to the oracle.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "fault-inject/campaign/play/client.h"
#include "fault-inject/campaign/workloads/workload.h"

#define RECORD_SIZE 12 /* balance:8 writer:4, then zeros */
#define ACCOUNTS 0     /* the table */

static int64_t balance_of(redoubt_bytes record)
{
    return record.size >= RECORD_SIZE ? (int64_t)load_u64(record.data) : 0;
}

static int deposit(struct client *client, const struct op *op, uint32_t account, int64_t amount)
{
    const char *table = client_table(ACCOUNTS);
    redoubt_bytes key = client_key(client, account), record = {0};
    int status = client_get(client, table, key, op->style % 4 != 0, &record);
    if (status != REDOUBT_OK && status != REDOUBT_NOT_FOUND && status != REDOUBT_NO_TABLE)
        return status;
    int64_t balance = (int64_t)((uint64_t)balance_of(record) + (uint64_t)amount);
    if (balance == 0)
        return client_delete(client, table, key);
    size_t size = MAX(op->size, RECORD_SIZE);
    uint8_t *bytes = memset(client_buffer(client, size), 0, size);
    store_u64(bytes, (uint64_t)balance);
    store_u32(bytes + 8, client->plan->name);
    return client_put(client, table, key, bytes_of(bytes, size));
}

int op_transfer(struct client *client, const struct op *op)
{
    int64_t amount = 1 + op->style % 3;
    client_tell(client, "moves %" PRId64 " from account %u to %u", amount, op->key, op->count);
    client->must_abort = true;
    TRY(deposit(client, op, op->key, -amount));
    TRY(deposit(client, op, op->count, amount));
    client->must_abort = false;
    return REDOUBT_OK;
}

static void add_balance(void *context, redoubt_bytes key, redoubt_bytes record)
{
    (void)key;
    *(uint64_t *)context += (uint64_t)balance_of(record);
}

static int audit(struct client *client)
{
    uint64_t sum = 0;
    int status = client_read_table(client, client_table(ACCOUNTS), false, add_balance, &sum);
    if (status == REDOUBT_OK && sum != 0)
        client_fail(client, "bank-balance", "the accounts add up to %" PRId64 ", not to 0",
                    (int64_t)sum);
    return status == REDOUBT_NO_TABLE ? REDOUBT_OK : status;
}

int op_audit(struct client *client, const struct op *op)
{
    (void)op;
    client_tell(client, "adds up all accounts");
    return audit(client);
}

static void draw_txn(struct draw *draw, struct plan_txn *txn)
{
    if (draw_percent(draw, 8)) {
        plan_add_op(txn, (struct op){OP_AUDIT});
        return;
    }
    for (uint32_t count = draw_skewed(&draw->rng, 1, 5); count > 0; count--) {
        struct op op = {OP_TRANSFER};
        op.key = draw_below(draw, draw->keys);
        op.count = draw_below(draw, draw->keys);
        op.size = draw_value_size(draw);
        op.style = draw_below(draw, 12);
        bool regretted = draw_percent(draw, 8);
        if (regretted)
            plan_add_op(txn, (struct op){OP_SAVEPOINT});
        plan_add_op(txn, op);
        if (regretted)
            plan_add_op(txn, (struct op){OP_ROLLBACK, .count = 1});
    }
}

const struct workload bank_workload = {
    .name = "bank", .share = 2, .draw_txn = draw_txn, .check = audit};
