/* Finding, creating, dropping and listing tables. */
#include "btree/pages/garbage.h"
#include "txn/schemes/scheme.h"
#include "txn/tables.h"

/* A change to the catalog counts as one to the table that it names. */
static struct tree catalog_for(const redoubt_txn *txn, unsigned group)
{
    return (struct tree){txn->manager->store, CATALOG_ROOT, group, bytes_of("", 0)};
}

int txn_table_look_up(redoubt_txn *txn, struct txn_table *table, redoubt_error *error)
{
    struct tree catalog = catalog_for(txn, table->tree.group);
    uint32_t root = 0;
    int status = btree_get_number(&catalog, table->tree.name, &root, error);
    if (status != REDOUBT_OK && status != REDOUBT_NOT_FOUND)
        return status;
    if (status == REDOUBT_OK && root < FIRST_TABLE_PAGE)
        return store_damage(catalog.store, CATALOG_ROOT, "a catalog entry is malformed", error);
    table->tree.root = root;
    if (txn->manager->scheme->see_table)
        TRY(txn->manager->scheme->see_table(txn, table, error));
    table->generation = txn->generation;
    return REDOUBT_OK;
}

static int lock_catalog(redoubt_txn *txn, unsigned modes, redoubt_error *error)
{
    struct lock_wish wish = {CATALOG_LOCK, 0, modes, LOCK_WAIT};
    return lock_acquire(&txn->manager->locks, &txn->locks, &wish, error);
}

/* With the table locked. */
static int begin_change(redoubt_txn *txn, struct txn_table *table, redoubt_error *error)
{
    const struct scheme *scheme = txn->manager->scheme;
    TRY(lock_catalog(txn, LOCK_IX, error));
    if (scheme->change_table)
        TRY(scheme->change_table(txn, table, error));
    table->written = true;
    return REDOUBT_OK;
}

static int create(redoubt_txn *txn, const char *name, redoubt_error *error)
{
    struct txn_table *table;
    TRY(txn_check_writable(txn, error));
    /* "Create it unless it exists" is common, and should not have to wait for the table's users. */
    redoubt_bytes bytes;
    uint32_t root;
    TRY(txn_check_table_name(name, &bytes, error));
    struct tree catalog = catalog_for(txn, TABLE_GROUPS);
    bool likely = btree_get_number(&catalog, bytes, &root, error) == REDOUBT_OK;
    int status = txn_table_open(txn, name, likely ? LOCK_IS : LOCK_X, &table, error);
    if (status == REDOUBT_OK)
        return error_set(error, REDOUBT_EXISTS, "the table \"%s\" exists already", name);
    if (status != REDOUBT_NO_TABLE)
        return status;
    TRY(txn_lock_table(txn, table, LOCK_X, LOCK_WAIT, error));
    TRY(begin_change(txn, table, error));
    TRY(btree_create(&table->tree, &txn->chain, error));
    uint8_t cell[CELL_MAX_SIZE];
    cell_make_branch(cell, table->tree.name, table->tree.root);
    catalog.group = table->tree.group;
    return btree_write(&catalog, &(struct btree_write){{&txn->chain}, table->tree.name, cell},
                       error);
}

static int drop(redoubt_txn *txn, const char *name, redoubt_error *error)
{
    struct txn_table *table;
    TRY(txn_check_writable(txn, error));
    TRY(txn_table_open(txn, name, LOCK_X, &table, error));
    TRY(begin_change(txn, table, error));
    struct tree catalog = catalog_for(txn, table->tree.group);
    TRY(btree_write(&catalog, &(struct btree_write){{&txn->chain}, table->tree.name}, error));
    uint32_t root = table->tree.root;
    table->tree.root = 0;
    txn->left_garbage = true;
    return garbage_add(catalog.store, &txn->chain, (struct overflow_chain){root, root, 0}, error);
}

int txn_table_create(redoubt_txn *txn, const char *name, redoubt_error *error)
{
    TRY(txn_enter(txn, error));
    uint64_t undo_next = txn->chain.undo_next;
    return txn_settle_write(txn, undo_next, create(txn, name, error), error);
}

int txn_table_drop(redoubt_txn *txn, const char *name, redoubt_error *error)
{
    TRY(txn_enter(txn, error));
    uint64_t undo_next = txn->chain.undo_next;
    return txn_settle_write(txn, undo_next, drop(txn, name, error), error);
}

static int next_name(redoubt_txn *txn, const char *after, redoubt_error *error)
{
    struct env *env = txn->manager->env;
    TRY(txn_await_groups(txn, UINT64_MAX, error));
    TRY(lock_catalog(txn, LOCK_S, error));
    struct tree catalog = catalog_for(txn, TABLE_GROUPS);
    struct btree_query query = {after ? REDOUBT_AFTER : REDOUBT_FIRST,
                                bytes_of(after, after ? strlen(after) : 0)};
    struct btree_position found;
    const struct scheme *scheme = txn->manager->scheme;
    TRY(scheme->seek_table ? scheme->seek_table(txn, &catalog, &query, &found, error)
                           : btree_seek(&catalog, &query, &found, NULL, error));
    if (found.key.size == 0 || found.key.size > REDOUBT_MAX_TABLE_NAME_SIZE ||
        memchr(found.key.data, 0, found.key.size))
        return store_damage(catalog.store, found.page, "a catalog entry is malformed", error);
    if (!blob_set(env, &txn->table_name, key_bytes(&found.key)) ||
        !blob_append(env, &txn->table_name, "", 1))
        return error_no_memory(error);
    return REDOUBT_OK;
}

int txn_table_next(redoubt_txn *txn, const char *after, const char **name, redoubt_error *error)
{
    TRY(txn_enter(txn, error));
    TRY(txn_settle(txn, next_name(txn, after, error), error));
    *name = (const char *)txn->table_name.items;
    return REDOUBT_OK;
}
