#include <stdlib.h>

#include "verify/history/append/store.h"

struct history *history_new(void)
{
    struct history *history = calloc(1, sizeof *history);
    if (history)
        history->key_numbers = map_of(NULL, sizeof(uint32_t));
    return history;
}

void history_free(struct history *history)
{
    if (!history)
        return;
    for (size_t i = 0; i < history->lists.count; i++)
        vector_free(NULL, &history->lists.items[i]);
    vector_free(NULL, &history->lists);
    vector_free(NULL, &history->txns);
    vector_free(NULL, &history->ops);
    vector_free(NULL, &history->keys);
    map_free(&history->key_numbers);
    names_free(&history->names);
    free(history);
}

int history_status(const struct history *history, redoubt_error *error)
{
    if (history->status == REDOUBT_LIMIT)
        return error_set(error, REDOUBT_LIMIT,
                         "the history passes the limit of %d transactions, operations or values "
                         "in one read",
                         HISTORY_MAX_OPS);
    return history->status ? error_no_memory(error) : REDOUBT_OK;
}

/* Records a failure unless `fine`. Returns whether building can go on. */
static bool require(struct history *history, bool fine, int status)
{
    if (!fine && !history->status)
        history->status = status;
    return fine && !history->status;
}

int64_t history_name(struct history *history, redoubt_bytes text)
{
    uint32_t number = names_add(&history->names, text);
    return require(history, number != NONE, REDOUBT_NO_MEMORY) ? INT64_MIN + number : 0;
}

bool history_atom_name(const struct history *history, int64_t atom, redoubt_bytes *text)
{
    if (atom >= -HISTORY_MAX_INTEGER)
        return false;
    *text = names_get(&history->names, (uint32_t)(atom - INT64_MIN));
    return true;
}

void history_add_txn(struct history *history, struct history_txn txn)
{
    if (require(history, history->txns.count < HISTORY_MAX_OPS, REDOUBT_LIMIT))
        require(history, vector_push(NULL, &history->txns, txn), REDOUBT_NO_MEMORY);
}

static uint32_t add_list(struct history *history)
{
    bool added = vector_push(NULL, &history->lists, (struct list){0});
    return require(history, added, REDOUBT_NO_MEMORY) ? (uint32_t)history->lists.count - 1 : NONE;
}

static struct op *add_op(struct history *history, int64_t key)
{
    if (!require(history, history->ops.count < HISTORY_MAX_OPS, REDOUBT_LIMIT))
        return NULL;
    ASSERT(history->txns.count);
    uint32_t *number = map_insert(&history->key_numbers, atom_key(key));
    bool room = number && vector_reserve(NULL, &history->ops, history->ops.count + 1);
    if (!require(history, room, REDOUBT_NO_MEMORY) || !room)
        return NULL;
    if (history->key_numbers.count > history->keys.count) {
        *number = (uint32_t)history->keys.count;
        struct key added = {key, add_list(history)};
        if (!require(history, vector_push(NULL, &history->keys, added), REDOUBT_NO_MEMORY))
            return NULL;
    }
    struct op *op = &history->ops.items[history->ops.count++];
    *op = (struct op){.txn = (uint32_t)history->txns.count - 1, .key = *number & INT32_MAX};
    return op;
}

void history_append(struct history *history, int64_t key, int64_t value)
{
    struct op *op = add_op(history, key);
    if (op)
        op->value = value;
}

void history_read(struct history *history, int64_t key, const int64_t *values, size_t count)
{
    if (!require(history, count <= HISTORY_MAX_OPS, REDOUBT_LIMIT))
        return;
    struct op *op = add_op(history, key);
    if (!op)
        return;
    bool committed = history->txns.items[op->txn].outcome == HISTORY_OK;
    uint32_t *order = &history->keys.items[op->key].list;
    const struct list *known = &history->lists.items[*order];
    size_t known_count = known->count, common = MIN(count, known_count);
    bool agrees = !common || memcmp(known->items, values, common * sizeof *values) == 0;

    op->is_read = true;
    op->length = (uint32_t)count;
    op->list = agrees && (committed || count <= known_count) ? *order : add_list(history);
    if (op->list == NONE)
        return;
    struct list *list = &history->lists.items[op->list];
    if (count > list->count &&
        require(history, vector_reserve(NULL, list, count), REDOUBT_NO_MEMORY)) {
        memcpy(list->items + list->count, values + list->count,
               (count - list->count) * sizeof *values);
        list->count = count;
    }
    if (committed && count >= known_count)
        *order = op->list;
}
