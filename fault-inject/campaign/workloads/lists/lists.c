#include "fault-inject/campaign/workloads/lists/lists.h"

#include "txn/config.h"

unsigned list_isolation(const struct client *client)
{
    return client->number == CLIENT_CHECKER ? REDOUBT_SERIALIZABLE
                                            : plan_isolation(client->run->plan);
}

int list_status(struct client *client, int status)
{
    if (status == REDOUBT_NOT_FOUND || status == REDOUBT_NO_TABLE)
        return REDOUBT_OK;
    return client_may_retry(client, status) ? REDOUBT_CONFLICT : status;
}

static uint8_t filler_of(const struct list *list)
{
    return (uint8_t)hash_mix(list->values[list->length - 1]);
}

static redoubt_bytes encode(struct client *client, const struct list *list, size_t size)
{
    size = MAX(size, 4 + 4 * (size_t)list->length);
    uint8_t *row = memset(client_buffer(client, size), filler_of(list), size);
    store_u32(row, list->length);
    for (size_t i = 0; i < list->length; i++)
        store_u32(row + 4 + 4 * i, list->values[i]);
    return bytes_of(row, size);
}

void list_decode(struct client *client, redoubt_bytes row, struct list *list)
{
    const uint8_t *bytes = row.data;
    list->length = row.size >= 4 ? load_u32(bytes) : 0;
    bool sound = list->length >= 1 && list->length <= LEDGER_MAX_LENGTH &&
                 row.size >= 4 + 4 * (size_t)list->length;
    for (size_t i = 0; sound && i < list->length; i++)
        list->values[i] = load_u32(bytes + 4 + 4 * i);
    for (size_t i = 4 + 4 * (size_t)list->length; sound && i < row.size; i++)
        sound = bytes[i] == filler_of(list);
    if (sound)
        return;
    list->length = 0;
    client_fail(client, "wrong-value", "a row of %zu bytes is not one that was written", row.size);
}

/* An empty list is no row, and below snapshot no level keeps a row from appearing. */
void list_saw(struct client *client, uint32_t name, const struct list *list, bool locked)
{
    unsigned isolation = list_isolation(client);
    if (list->length)
        client_tell(client, "reads list %u: %u long, ending in %u", name, list->length,
                    list->values[list->length - 1]);
    else
        client_tell(client, "reads list %u: empty", name);
    if (locked || isolation >= REDOUBT_SNAPSHOT ||
        (list->length && isolation != REDOUBT_READ_UNCOMMITTED))
        ledger_read(client, name, list);
    else if (list->length)
        ledger_glimpse(client, name, list->values[list->length - 1]);
}

int list_put(struct client *client, const char *table, uint32_t number, redoubt_bytes row)
{
    int status = redoubt_put(client->txn, table, client_key(client, number), row, &client->error);
    if (status != REDOUBT_NO_TABLE)
        return status;
    status = redoubt_table_create(client->txn, table, &client->error);
    if (status == REDOUBT_EXISTS)
        client_fail(client, "isolation", "the table %s was missing, and then it was not", table);
    TRY(status);
    return redoubt_put(client->txn, table, client_key(client, number), row, &client->error);
}

static int extend(struct client *client, const struct op *op, struct list *list, uint32_t from,
                  uint32_t to)
{
    bool regretted = (op->style & STYLE_REGRETTED) == STYLE_REGRETTED;
    uint64_t savepoint = 0;
    if (regretted)
        TRY(redoubt_savepoint(client->txn, &savepoint, &client->error));
    uint32_t value = list->values[list->length++] = ledger_append(client, list_name(op), regretted);
    client_tell(client, "appends %u to list %u%s", value, list_name(op),
                regretted ? ", and takes that back" : "");
    if (from != to)
        TRY(redoubt_delete(client->txn, list_table(op), client_key(client, from), &client->error));
    TRY(list_put(client, list_table(op), to, encode(client, list, op->size)));
    return regretted ? redoubt_rollback(client->txn, savepoint, &client->error) : REDOUBT_OK;
}

int list_extend(struct client *client, const struct op *op, struct list *list, uint32_t from,
                uint32_t to)
{
    if (list->length == LEDGER_MAX_LENGTH || (client->plan->flags & REDOUBT_READ_ONLY))
        return REDOUBT_OK;
    int status = extend(client, op, list, from, to);
    client->must_abort = status != REDOUBT_OK;
    if (status == REDOUBT_NOT_FOUND)
        client_fail(client, "isolation", "a row of list %u vanished under T%u", list_name(op),
                    client->plan->name);
    return list_status(client, status);
}

static int read_table(struct client *client, uint32_t table, uint32_t stride)
{
    redoubt_cursor *cursor;
    redoubt_bytes key, row;
    struct list list;
    int status = redoubt_cursor_open(client->txn, client_table(table), &cursor, &client->error);
    struct list *longest = (struct list *)memset(
        client_buffer(client, LISTS_PER_TABLE * sizeof list), 0, LISTS_PER_TABLE * sizeof list);
    while (status == REDOUBT_OK &&
           (status = redoubt_cursor_next(cursor, &key, &row, &client->error)) == REDOUBT_OK) {
        uint32_t number = client_key_number(key) / stride % LISTS_PER_TABLE;
        list_decode(client, row, &list);
        if (list.length > longest[number].length)
            longest[number] = list;
    }
    redoubt_cursor_close(cursor);
    TRY(list_status(client, status));
    for (uint32_t number = 0; number < LISTS_PER_TABLE; number++)
        if (longest[number].length)
            ledger_read(client, table * 100 + number, &longest[number]);
    return REDOUBT_OK;
}

int lists_read_all(struct client *client, uint32_t stride)
{
    for (uint32_t table = 0; table < LIST_TABLES; table++)
        TRY(read_table(client, table, stride));
    ledger_read_all(client);
    return REDOUBT_OK;
}

static void draw_pause(struct draw *draw, struct plan_txn *txn)
{
    plan_add_op(txn, (struct op){OP_SLEEP, .size = draw_skewed(&draw->rng, 1, 3000)});
}

/*
 * The shape of write skew, which chance alone rarely gives: of two neighbouring lists, one client
 * reads both and appends to the upper, a second then appends to the lower, and a third looks on.
 */
static void draw_skew(struct draw *draw, struct plan_txn *txn, struct op append, struct op read)
{
    const struct round *round = &draw->plan->rounds.items[draw->plan->rounds.count - 1];
    txn->client = (uint32_t)(round->txns.count - 1) % 3;
    txn->end = END_COMMIT;
    txn->linger = false;
    read.key = append.key = 1 + 3 * (uint32_t)(20 + draw->plan->rounds.count / 2 % 12);
    read.count = 2;
    append.style = STYLE_FOR_UPDATE;
    for (uint32_t i = 0; i < txn->client; i++)
        draw_pause(draw, txn);
    if (txn->client != 1 || draw_percent(draw, 40))
        plan_add_op(txn, read);
    append.key += txn->client == 0;
    if (txn->client != 2)
        plan_add_op(txn, append);
    if (txn->client == 0 && draw->prepares && draw_percent(draw, 60)) {
        txn->end = END_PREPARE_COMMIT;
        txn->linger = true;
    } else if (txn->client == 0) {
        plan_add_op(txn, (struct op){OP_SLEEP, .size = draw_below(draw, 3000)});
        plan_add_op(txn, read);
    }
}

/*
 * A few lists are busy at a time, and they change from round to round, so many start empty. Some
 * transactions read them all, before and after their work, or instead of any.
 */
void lists_draw_txn(struct draw *draw, struct plan_txn *txn, enum op_kind append, enum op_kind read)
{
    uint32_t busy = 2 + (uint32_t)(draw->traits & 3) * 2;
    uint32_t first = (uint32_t)(draw->plan->rounds.count * (draw->traits >> 2 & 7));
    struct op survey = {read, .key = first % LISTS_PER_TABLE, .count = busy};
    survey.style = draw_below(draw, 64);
    draw->prepares |= draw->traits >> 5 & 1;
    /* Two rounds in a row, so that what the first leaves prepared meets the second. */
    if (txn->ops.count == 0 && hash_mix(draw->traits + draw->plan->rounds.count / 2) % 4 == 0) {
        draw_skew(draw, txn, (struct op){append}, survey);
        return;
    }
    if (txn->ops.count == 0 && txn->end == END_COMMIT && draw_percent(draw, 25)) {
        txn->flags = REDOUBT_READ_ONLY;
        if (draw_percent(draw, 60))
            draw_pause(draw, txn);
    }
    bool reader = txn->flags & REDOUBT_READ_ONLY, surveys = reader || draw_percent(draw, 25);
    if (surveys)
        plan_add_op(txn, survey);
    for (uint32_t count = 1 + draw_below(draw, 4); count > 0 && !reader; count--) {
        bool appends = draw_percent(draw, surveys ? 100 : 55);
        struct op op = {appends ? append : read};
        op.table = draw->tables > 1 && draw_percent(draw, 10);
        op.key = (first + draw_below(draw, busy)) % LISTS_PER_TABLE;
        op.count = appends ? 0 : DRAW_FROM(draw, 1, 1, 2, 4);
        op.size = appends ? draw_value_size(draw) : 0;
        op.style = draw_below(draw, 64);
        plan_add_op(txn, op);
        if (draw_percent(draw, 20))
            draw_pause(draw, txn);
    }
    if (surveys && draw_percent(draw, 60)) {
        draw_pause(draw, txn);
        plan_add_op(txn, survey);
    }
}

void lists_adjust(struct draw *draw)
{
    static const struct {
        enum concurrency scheme;
        unsigned level;
    } choices[] = {
        {CONCURRENCY_2PL, REDOUBT_READ_UNCOMMITTED}, {CONCURRENCY_2PL, REDOUBT_READ_COMMITTED},
        {CONCURRENCY_2PL, REDOUBT_REPEATABLE_READ},  {CONCURRENCY_2PL, REDOUBT_SERIALIZABLE},
        {CONCURRENCY_TO, REDOUBT_SERIALIZABLE},      {CONCURRENCY_OCC, REDOUBT_SERIALIZABLE},
        {CONCURRENCY_MVCC, REDOUBT_READ_COMMITTED},  {CONCURRENCY_MVCC, REDOUBT_SNAPSHOT},
        {CONCURRENCY_MVCC, REDOUBT_SERIALIZABLE},
    };
    struct plan *plan = draw->plan;
    uint32_t choice = DRAW_FROM(draw, 0, 0, 1, 2, 3, 3, 3, 3, 4, 4, 4, 5, 5, 5, 6, 7, 7, 8, 8, 8);
    unsigned level = choices[choice].level;
    /* What one scheme left prepared or unfinished, another must take over. */
    bool changes = level == REDOUBT_SERIALIZABLE && draw_percent(draw, 25);
    plan->knobs[KNOB_ISOLATION] = level - 1;
    for (size_t i = 0; i < plan->rounds.count; i++) {
        uint64_t *knobs = plan->rounds.items[i].knobs;
        knobs[ROUND_CONCURRENCY] =
            changes ? draw_below(draw, CONCURRENCY_MVCC + 1) : choices[choice].scheme;
        knobs[ROUND_VERSION_MEMORY] = DRAW_FROM(draw, 0, 0, 0, 0, 0, 1, 2000);
        if (draw_percent(draw, 30))
            plan->rounds.items[i].stall_site = level == REDOUBT_READ_UNCOMMITTED
                                                   ? FP_RESTART_UNDO_BEGIN
                                                   : FP_TXN_VERSION_AFTER_TREE_READ;
    }
}
