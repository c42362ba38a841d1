/* The engine's calls on tables, keys and cursors, each followed by its report to the oracle. */
#include <stdarg.h>

#include "fault-inject/campaign/play/client.h"

static const char *const table_names[PLAN_MAX_TABLES] = {"t0", "t1", "t2", "t3",
                                                         "t4", "t5", "t6", "t7"};

const char *client_table(uint32_t number)
{
    return table_names[number % PLAN_MAX_TABLES];
}

/* Dots, which make separators long; the number; then filler. With filler, key 0 is empty. */
redoubt_bytes client_key(struct client *client, uint32_t number)
{
    const uint64_t *knobs = client->run->plan->knobs;
    size_t most = MIN(knobs[KNOB_PAGE_SIZE] / 4 - 32, REDOUBT_MAX_KEY_SIZE);
    if (knobs[KNOB_PAGE_SIZE] >= 4096)
        most = REDOUBT_MAX_KEY_SIZE;
    size_t prefix = MIN(knobs[KNOB_KEY_PREFIX], most - 4);
    size_t padding = knobs[KNOB_KEY_PADDING] ? hash_mix(number) % (knobs[KNOB_KEY_PADDING] + 1) : 0;
    if (number == 0 && knobs[KNOB_KEY_PADDING])
        return bytes_of(client->key, 0);
    padding = MIN(padding, most - 4 - prefix);
    memset(client->key, '.', prefix);
    memset(client->key + prefix + 4, number % 3 == 0 ? 0 : number % 3 == 1 ? 0xff : '_', padding);
    for (size_t i = 4; i-- > 0; number /= 10)
        client->key[prefix + i] = (uint8_t)('0' + number % 10);
    return bytes_of(client->key, prefix + 4 + padding);
}

uint32_t client_key_number(redoubt_bytes key)
{
    const uint8_t *bytes = key.data;
    size_t at = 0;
    uint32_t number = 0;
    while (at < key.size && bytes[at] == '.')
        at++;
    for (size_t end = MIN(at + 4, key.size); at < end; at++)
        number = number * 10 + bytes[at] % 16u;
    return number;
}

uint8_t *client_buffer(struct client *client, size_t size)
{
    if (size >= client->buffer.capacity) {
        run_lock(client->run);
        ASSERT(vector_reserve(client->run->memory, &client->buffer, size + 1));
        run_unlock(client->run, NULL);
    }
    return client->buffer.items;
}

void client_tell(struct client *client, const char *format, ...)
{
    if (!client->run->story || client->number == CLIENT_CHECKER)
        return;
    char text[300];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    run_lock(client->run);
    run_tell(client->run, "operation", client->txn ? client->plan->name : 0, "%s%s",
             client->txn ? "" : "a client ", text);
    run_unlock(client->run, NULL);
}

void client_fail(struct client *client, const char *check, const char *format, ...)
{
    char text[500];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    run_lock(client->run);
    run_fail(client->run, check, client->number == CLIENT_CHECKER ? 0 : client->plan->name, "%s",
             text);
    run_unlock(client->run, NULL);
}

/* Takes the lock, and reports what the status says about the table. */
static void begin_report(struct client *client, const char *table, int status)
{
    run_lock(client->run);
    if (status == REDOUBT_OK || status == REDOUBT_NOT_FOUND || status == REDOUBT_NO_TABLE ||
        status == REDOUBT_EXISTS)
        oracle_saw_table(client->model, table, status != REDOUBT_NO_TABLE);
}

static int end_report(struct client *client, enum counter counter, int status)
{
    run_count(client->run, counter, status == REDOUBT_OK || status == REDOUBT_NOT_FOUND);
    if (counter == COUNT_WRITES && status == REDOUBT_OK && client->run->sim)
        sim_progress(client->run->sim);
    client->wrote |= counter == COUNT_WRITES && status == REDOUBT_OK;
    run_unlock(client->run, client->session->oracle);
    return status;
}

int client_get(struct client *client, const char *table, redoubt_bytes key, bool for_update,
               redoubt_bytes *value)
{
    int status = (for_update ? redoubt_get_for_update : redoubt_get)(client->txn, table, key, value,
                                                                     &client->error);
    begin_report(client, table, status);
    if (status == REDOUBT_OK || status == REDOUBT_NOT_FOUND)
        oracle_saw(client->model, table, key, status == REDOUBT_OK ? value : NULL);
    return end_report(client, COUNT_READS_CHECKED, status);
}

static int put_once(struct client *client, const char *table, redoubt_bytes key,
                    redoubt_bytes value)
{
    int status = redoubt_put(client->txn, table, key, value, &client->error);
    begin_report(client, table, status);
    if (status == REDOUBT_OK)
        oracle_write(client->model, table, key, &value);
    return end_report(client, COUNT_WRITES, status);
}

int client_put(struct client *client, const char *table, redoubt_bytes key, redoubt_bytes value)
{
    int status = put_once(client, table, key, value);
    if (status != REDOUBT_NO_TABLE)
        return status;
    status = client_create(client, table);
    return status == REDOUBT_OK || status == REDOUBT_EXISTS ? put_once(client, table, key, value)
                                                            : status;
}

int client_delete(struct client *client, const char *table, redoubt_bytes key)
{
    int status = redoubt_delete(client->txn, table, key, &client->error);
    begin_report(client, table, status);
    if (status == REDOUBT_OK)
        oracle_write(client->model, table, key, NULL);
    if (status == REDOUBT_NOT_FOUND)
        oracle_saw(client->model, table, key, NULL);
    return end_report(client, COUNT_WRITES, status);
}

int client_create(struct client *client, const char *table)
{
    int status = redoubt_table_create(client->txn, table, &client->error);
    begin_report(client, table, status == REDOUBT_OK ? REDOUBT_NO_TABLE : status);
    if (status == REDOUBT_OK)
        oracle_create(client->model, table);
    return end_report(client, COUNT_WRITES, status);
}

int client_drop(struct client *client, const char *table)
{
    int status = redoubt_table_drop(client->txn, table, &client->error);
    begin_report(client, table, status);
    if (status == REDOUBT_OK)
        oracle_drop(client->model, table);
    return end_report(client, COUNT_WRITES, status);
}

int client_list(struct client *client, uint32_t *tables)
{
    *tables = 0;
    for (const char *after = NULL;;) {
        const char *name = NULL;
        int status = redoubt_table_next(client->txn, after, &name, &client->error);
        if (status != REDOUBT_OK && status != REDOUBT_NOT_FOUND)
            return status;
        redoubt_bytes low = redoubt_string(after ? after : "");
        redoubt_bytes high = redoubt_string(status == REDOUBT_OK ? name : "");
        if (status == REDOUBT_OK && bytes_compare(high, low) <= 0)
            client_fail(client, "key-order", "the list of tables is out of order");
        begin_report(client, name, status == REDOUBT_OK ? status : REDOUBT_PENDING);
        oracle_saw_nothing(client->model, ORACLE_TABLES, (struct oracle_bound){&low},
                           (struct oracle_bound){status == REDOUBT_OK ? &high : NULL});
        if (end_report(client, COUNT_READS_CHECKED, status) == REDOUBT_NOT_FOUND)
            return REDOUBT_OK;
        /* The oracle has accepted the name, so it is one of ours. */
        uint32_t number = (uint32_t)(name[1] - '0') % PLAN_MAX_TABLES;
        *tables |= 1u << number;
        after = client_table(number);
    }
}

int walk_open(struct walk *walk, struct client *client, const char *table)
{
    walk->client = client;
    walk->table = table;
    walk->cursor = NULL;
    walk->on_key = walk->past_first = walk->past_last = false;
    int status = redoubt_cursor_open(client->txn, table, &walk->cursor, &client->error);
    begin_report(client, table, status);
    return end_report(client, COUNT_READS_CHECKED, status);
}

/* The cursor went from `from`, and found `key` first or, by `status`, nothing at all. */
static int arrive(struct walk *walk, struct oracle_bound from, bool backwards, redoubt_bytes key,
                  int status)
{
    struct client *client = walk->client;
    if (status != REDOUBT_OK && status != REDOUBT_NOT_FOUND)
        return status;
    bool found = status == REDOUBT_OK;
    int order = found && from.key ? bytes_compare(key, *from.key) : backwards ? -1 : 1;
    if ((backwards ? order > 0 : order < 0) || (order == 0 && !from.inclusive) ||
        (found && key.size > REDOUBT_MAX_KEY_SIZE))
        client_fail(client, "key-order", "a cursor on table %s gave a key out of order",
                    walk->table);
    struct oracle_bound to = {found ? &key : NULL};
    run_lock(client->run);
    oracle_saw_nothing(client->model, walk->table, backwards ? to : from, backwards ? from : to);
    if (found)
        oracle_saw(client->model, walk->table, key, &walk->value);
    end_report(client, COUNT_READS_CHECKED, status);
    walk->on_key = found;
    walk->past_first = !found && backwards;
    walk->past_last = !found && !backwards;
    if (found)
        walk->key =
            bytes_of(walk->key_bytes, (size_t)(encode_raw(walk->key_bytes, key) - walk->key_bytes));
    return status;
}

int walk_seek(struct walk *walk, enum redoubt_seek how, redoubt_bytes target)
{
    redoubt_bytes key = {0};
    int status =
        redoubt_cursor_seek(walk->cursor, how, target, &key, &walk->value, &walk->client->error);
    bool backwards = how == REDOUBT_LAST || how == REDOUBT_AT_OR_BEFORE || how == REDOUBT_BEFORE;
    struct oracle_bound from = {how == REDOUBT_FIRST || how == REDOUBT_LAST ? NULL : &target,
                                how == REDOUBT_AT_OR_AFTER || how == REDOUBT_AT_OR_BEFORE};
    return arrive(walk, from, backwards, key, status);
}

int walk_move(struct walk *walk, bool backwards)
{
    if (backwards ? walk->past_first : walk->past_last)
        return REDOUBT_NOT_FOUND;
    redoubt_bytes key = {0};
    int status = (backwards ? redoubt_cursor_prev : redoubt_cursor_next)(
        walk->cursor, &key, &walk->value, &walk->client->error);
    return arrive(walk, (struct oracle_bound){walk->on_key ? &walk->key : NULL}, backwards, key,
                  status);
}

void walk_close(struct walk *walk)
{
    if (walk->cursor)
        redoubt_cursor_close(walk->cursor);
}

int client_read_table(struct client *client, const char *table, bool backwards,
                      client_visitor *visit, void *context)
{
    struct walk walk;
    int status = walk_open(&walk, client, table);
    while (status == REDOUBT_OK && (status = walk_move(&walk, backwards)) == REDOUBT_OK)
        if (visit)
            visit(context, walk.key, walk.value);
    walk_close(&walk);
    return status == REDOUBT_NOT_FOUND ? REDOUBT_OK : status;
}
