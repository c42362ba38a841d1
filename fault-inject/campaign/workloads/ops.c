/* The general operations of ops.def. */
#include "base/text/units.h"
#include "fault-inject/campaign/play/client.h"

static int answered(int status)
{
    bool answer =
        status == REDOUBT_NOT_FOUND || status == REDOUBT_NO_TABLE || status == REDOUBT_EXISTS;
    return answer ? REDOUBT_OK : status;
}

/*
 * A tag makes the value unique. Around it are random bytes, zeros, or bytes that depend only on the
 * key, so that an update may change little.
 */
static redoubt_bytes make_value(struct client *client, const struct op *op, uint32_t key)
{
    uint64_t tag = (uint64_t)++client->values << 16 ^ client->plan->name;
    uint64_t word = op->style % 4 == 0 ? 0 : hash_mix(op->style % 4 == 1 ? key : tag);
    uint64_t stride = word ? 0x9e3779b97f4a7c15u : 0;
    uint8_t *bytes = client_buffer(client, op->size + 8);
    for (size_t at = 0; at < op->size; at += 8, word += stride)
        store_u64(bytes + at, word);
    store_u64(bytes + (op->size > 8 && op->style % 3 ? op->style % (op->size - 8) : 0), tag);
    return bytes_of(bytes, op->size);
}

static uint32_t last_key(const struct op *op)
{
    return MIN(op->key + MAX(op->count, 1) - 1, PLAN_MAX_KEY);
}

static void tell_keys(struct client *client, const char *verb, const struct op *op)
{
    if (!client->run->story)
        return;
    char range[32] = "", size[32] = "";
    if (last_key(op) > op->key)
        snprintf(range, sizeof range, " to %04u", last_key(op));
    if (op->kind == OP_PUT)
        snprintf(size, sizeof size, ", %u bytes", op->size);
    client_tell(client, "%s %04u%s in %s%s", verb, op->key, range, client_table(op->table), size);
}

int op_put(struct client *client, const struct op *op)
{
    tell_keys(client, "puts", op);
    for (uint32_t key = op->key; key <= last_key(op); key++)
        TRY(client_put(client, client_table(op->table), client_key(client, key),
                       make_value(client, op, key)));
    return REDOUBT_OK;
}

int op_delete(struct client *client, const struct op *op)
{
    tell_keys(client, "deletes", op);
    for (uint32_t key = op->key; key <= last_key(op); key++)
        TRY(answered(client_delete(client, client_table(op->table), client_key(client, key))));
    return REDOUBT_OK;
}

int op_get(struct client *client, const struct op *op)
{
    bool for_update = op->style % 2 && !(client->plan->flags & REDOUBT_READ_ONLY);
    redoubt_bytes value;
    client_tell(client, "gets %04u in %s", op->key, client_table(op->table));
    return answered(client_get(client, client_table(op->table), client_key(client, op->key),
                               for_update, &value));
}

static int start_walk(struct walk *walk, struct client *client, const struct op *op,
                      const char *verb, bool *backwards)
{
    enum redoubt_seek how = (enum redoubt_seek)(op->style % 6);
    *backwards = how % 2;
    const char *table = client_table(op->table), *way = *backwards ? "backwards" : "forwards";
    const char *pairs = op->count == 1 ? "pair" : "pairs";
    if (how <= REDOUBT_LAST)
        client_tell(client, "%s %u %s of %s from its %s", verb, op->count, pairs, table,
                    *backwards ? "end" : "start");
    else
        client_tell(client, "%s %u %s of %s %s from %04u", verb, op->count, pairs, table, way,
                    op->key);
    TRY(walk_open(walk, client, table));
    return walk_seek(walk, how, client_key(client, op->key));
}

int op_scan(struct client *client, const struct op *op)
{
    struct walk walk;
    bool backwards;
    int status = start_walk(&walk, client, op, "scans", &backwards);
    for (uint32_t i = 1; i < op->count && (status == REDOUBT_OK || status == REDOUBT_NOT_FOUND);
         i++) {
        backwards ^= i == op->size;
        status = walk_move(&walk, backwards);
    }
    /* The end of the transaction must close what is left open. */
    if (op->style % 5 != 4)
        walk_close(&walk);
    return answered(status);
}

int op_clear(struct client *client, const struct op *op)
{
    struct walk walk;
    bool backwards;
    int status = start_walk(&walk, client, op, "deletes", &backwards);
    for (uint32_t i = 0; i < op->count && status == REDOUBT_OK; i++) {
        status = client_delete(client, walk.table, walk.key);
        if (status == REDOUBT_OK)
            status = walk_move(&walk, backwards);
    }
    walk_close(&walk);
    return answered(status);
}

int op_create(struct client *client, const struct op *op)
{
    client_tell(client, "creates %s", client_table(op->table));
    return answered(client_create(client, client_table(op->table)));
}

int op_drop(struct client *client, const struct op *op)
{
    client_tell(client, "drops %s", client_table(op->table));
    return answered(client_drop(client, client_table(op->table)));
}

int op_list(struct client *client, const struct op *op)
{
    (void)op;
    uint32_t tables;
    client_tell(client, "lists the tables");
    return client_list(client, &tables);
}

int op_preclaim(struct client *client, const struct op *op)
{
    const struct plan_txn *plan = client->plan;
    if (op != plan->ops.items || plan->ops.count == 1 ||
        session_config(client->session).txn.concurrency != CONCURRENCY_2PL)
        return REDOUBT_OK;
    uint8_t bytes[4][REDOUBT_MAX_KEY_SIZE];
    redoubt_bytes keys[COUNT_OF(bytes)];
    redoubt_claim claims[COUNT_OF(bytes)];
    size_t count = MIN(MIN(op->count, COUNT_OF(bytes)), plan->ops.count - 1);
    for (size_t i = 0; i < count; i++) {
        const struct op *next = op + 1 + i;
        bool writes = next->kind != OP_GET && next->kind != OP_SCAN;
        redoubt_bytes key = client_key(client, next->key);
        keys[i] = bytes_of(memcpy(bytes[i], key.data, key.size), key.size);
        claims[i] = (redoubt_claim){client_table(next->table), next->count > 1 ? NULL : &keys[i],
                                    writes && !(plan->flags & REDOUBT_READ_ONLY)};
    }
    client_tell(client, "claims the locks of its next %zu operations", count);
    return redoubt_preclaim(client->txn, claims, count, &client->error);
}

int op_savepoint(struct client *client, const struct op *op)
{
    (void)op;
    size_t at = client->savepoint_count;
    if (at == CLIENT_MAX_SAVEPOINTS)
        return REDOUBT_OK;
    client_tell(client, "sets savepoint %zu", at + 1);
    TRY(redoubt_savepoint(client->txn, &client->savepoints[at].engine, &client->error));
    client->savepoints[client->savepoint_count++].model = oracle_savepoint(client->model);
    return REDOUBT_OK;
}

int op_rollback(struct client *client, const struct op *op)
{
    if (client->savepoint_count == 0)
        return REDOUBT_OK;
    size_t at = client->savepoint_count - MIN(MAX(op->count, 1), client->savepoint_count);
    client_tell(client, "rolls back to savepoint %zu", at + 1);
    client->must_abort = true;
    TRY(redoubt_rollback(client->txn, client->savepoints[at].engine, &client->error));
    client->must_abort = false;
    client->savepoint_count = at + 1;
    run_lock(client->run);
    oracle_rollback(client->model, client->savepoints[at].model);
    run_unlock(client->run, NULL);
    return REDOUBT_OK;
}

int op_checkpoint(struct client *client, const struct op *op)
{
    (void)op;
    client_tell(client, "asks for a checkpoint");
    return redoubt_checkpoint(client->session->db, &client->error);
}

int op_flush(struct client *client, const struct op *op)
{
    (void)op;
    struct session *session = client->session;
    client_tell(client, "flushes the log and all dirty pages");
    run_lock(client->run);
    uint64_t ticket = session->latest_ticket;
    run_unlock(client->run, NULL);
    TRY(redoubt_flush(session->db, &client->error));
    run_lock(client->run);
    client_acknowledge_through(session, ticket);
    run_unlock(client->run, session->oracle);
    return REDOUBT_OK;
}

int op_sleep(struct client *client, const struct op *op)
{
    client_tell(client, "sleeps for %u us", op->size);
    env_sleep(client->session->env, MIN(op->size, 10000) * MICROSECOND_NS);
    return REDOUBT_OK;
}
