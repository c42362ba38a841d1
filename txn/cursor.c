#include "txn/cursor.h"

#include "txn/schemes/scheme.h"
#include "txn/tables.h"

enum place {
    PLACE_NONE,
    PLACE_ON_KEY,
    PLACE_BEFORE_FIRST,
    PLACE_AFTER_LAST,
};

struct redoubt_cursor {
    redoubt_txn *txn;
    redoubt_cursor *next, **link;
    struct txn_table *table;
    uint32_t root; /* the table's when the cursor last moved: a hint is no good in another tree */
    enum place place;
    unsigned current; /* which position is the cursor's; a move fills the other */
    struct blob value;
    struct btree_position positions[2];
};

int cursor_open(redoubt_txn *txn, const char *name, redoubt_cursor **opened, redoubt_error *error)
{
    struct txn_table *table;
    *opened = NULL;
    TRY(txn_enter(txn, error));
    TRY(txn_settle(txn, txn_table_open(txn, name, LOCK_IS, &table, error), error));
    redoubt_cursor *cursor = env_alloc(txn->manager->env, sizeof *cursor);
    if (!cursor)
        return error_no_memory(error);
    memset(cursor, 0, offsetof(redoubt_cursor, positions));
    cursor->txn = txn;
    cursor->table = table;
    cursor->next = txn->cursors;
    cursor->link = &txn->cursors;
    if (cursor->next)
        cursor->next->link = &cursor->next;
    *opened = txn->cursors = cursor;
    return REDOUBT_OK;
}

void cursor_close(redoubt_cursor *cursor)
{
    struct env *env = cursor->txn->manager->env;
    *cursor->link = cursor->next;
    if (cursor->next)
        cursor->next->link = cursor->link;
    vector_free(env, &cursor->value);
    env_free(env, cursor);
}

static int find(redoubt_cursor *cursor, struct btree_query *query, bool with_value,
                redoubt_error *error)
{
    redoubt_txn *txn = cursor->txn;
    TRY(txn_table_use(txn, cursor->table, LOCK_IS, error));
    if (cursor->root != cursor->table->tree.root)
        query->hint = NULL;
    return txn->manager->scheme->seek(txn, cursor->table, query,
                                      &cursor->positions[!cursor->current],
                                      with_value ? &cursor->value : NULL, error);
}

static int move(redoubt_cursor *cursor, struct btree_query *query, redoubt_bytes *key,
                redoubt_bytes *value, redoubt_error *error)
{
    TRY(txn_enter(cursor->txn, error));
    int status = txn_settle(cursor->txn, find(cursor, query, value != NULL, error), error);
    if (status == REDOUBT_NOT_FOUND)
        cursor->place = seek_is_forward(query->how) ? PLACE_AFTER_LAST : PLACE_BEFORE_FIRST;
    TRY(status);
    cursor->place = PLACE_ON_KEY;
    cursor->root = cursor->table->tree.root;
    cursor->current = !cursor->current;
    if (key)
        *key = key_bytes(&cursor->positions[cursor->current].key);
    if (value)
        *value = blob_bytes(&cursor->value);
    return REDOUBT_OK;
}

int cursor_seek(redoubt_cursor *cursor, enum redoubt_seek how, redoubt_bytes target,
                redoubt_bytes *key, redoubt_bytes *value, redoubt_error *error)
{
    /* One byte past the limit sorts a longer target rightly against every key. */
    uint8_t copy[REDOUBT_MAX_KEY_SIZE + 1];
    if (how == REDOUBT_FIRST || how == REDOUBT_LAST)
        target.size = 0;
    if ((unsigned)how > REDOUBT_BEFORE || (target.size && !target.data))
        return error_set(error, REDOUBT_INVALID, "unknown kind of seek, or a target without data");
    target.size = MIN(target.size, sizeof copy);
    encode_raw(copy, target);
    return move(cursor, &(struct btree_query){how, bytes_of(copy, target.size)}, key, value, error);
}

int cursor_step(redoubt_cursor *cursor, bool forward, redoubt_bytes *key, redoubt_bytes *value,
                redoubt_error *error)
{
    struct btree_query query = {forward ? REDOUBT_FIRST : REDOUBT_LAST, bytes_of("", 0)};
    if (cursor->place == (forward ? PLACE_AFTER_LAST : PLACE_BEFORE_FIRST)) {
        TRY(txn_enter(cursor->txn, error));
        return REDOUBT_NOT_FOUND;
    }
    if (cursor->place == PLACE_ON_KEY) {
        const struct btree_position *here = &cursor->positions[cursor->current];
        query = (struct btree_query){forward ? REDOUBT_AFTER : REDOUBT_BEFORE,
                                     key_bytes(&here->key), here};
    }
    return move(cursor, &query, key, value, error);
}
