#include "txn/tables.h"

#include "base/failpoint.h"

int txn_check_table_name(const char *name, redoubt_bytes *bytes, redoubt_error *error)
{
    *bytes = bytes_of(name, name ? strnlen(name, REDOUBT_MAX_TABLE_NAME_SIZE + 1) : 0);
    if (bytes->size == 0)
        return error_set(error, REDOUBT_INVALID, "a table needs a name");
    if (bytes->size > REDOUBT_MAX_TABLE_NAME_SIZE)
        return error_set(error, REDOUBT_LIMIT, "a table's name may have at most %d bytes",
                         REDOUBT_MAX_TABLE_NAME_SIZE);
    return REDOUBT_OK;
}

/* The first table is part of the transaction, since most use only one. */
static struct txn_table *add_table(redoubt_txn *txn, uint64_t id)
{
    if (!txn->tables)
        return &txn->first_table;
    struct txn_table *table = env_alloc(txn->manager->env, sizeof *table);
    struct txn_table **slot = table ? map_insert(&txn->tables_by_id, id >> 1) : NULL;
    if (slot)
        return *slot = table;
    env_free(txn->manager->env, table);
    return NULL;
}

static struct txn_table *find_table(const redoubt_txn *txn, redoubt_bytes name, uint64_t id)
{
    struct txn_table **slot = map_find(&txn->tables_by_id, id >> 1);
    struct txn_table *table = slot ? *slot : NULL;
    /* Two names with one hash: the map has the later, and the list leads to the earlier. */
    while (table && !bytes_equal(table->tree.name, name))
        table = table->next;
    if (!table && txn->tables && bytes_equal(txn->first_table.tree.name, name))
        return (struct txn_table *)&txn->first_table;
    return table;
}

int txn_table_named(redoubt_txn *txn, redoubt_bytes name, struct txn_table **found,
                    redoubt_error *error)
{
    struct txn_table *table = txn->last_table;
    if (!table || !bytes_equal(table->tree.name, name)) {
        uint64_t id = hash_bytes(0, name.data, name.size);
        if (!(table = find_table(txn, name, id))) {
            if (!(table = add_table(txn, id)))
                return error_no_memory(error);
            *encode_raw((uint8_t *)table->name, name) = '\0';
            table->tree = (struct tree){txn->manager->store, 0, record_group(id),
                                        bytes_of(table->name, name.size)};
            table->id = id;
            table->modes = 0;
            table->written = false;
            table->key_locks = 0;
            table->escalate_at = txn->manager->config.lock_escalation;
            table->generation = txn->generation - 1;
            table->next = txn->tables;
            txn->tables = table;
        }
    }
    *found = txn->last_table = table;
    return REDOUBT_OK;
}

void txn_tables_free(redoubt_txn *txn)
{
    while (txn->tables && txn->tables != &txn->first_table) {
        struct txn_table *table = txn->tables;
        txn->tables = table->next;
        env_free(txn->manager->env, table);
    }
    if (txn->tables_by_id.capacity)
        map_free(&txn->tables_by_id);
}

int txn_await_groups(redoubt_txn *txn, uint64_t groups, redoubt_error *error)
{
    struct txn_manager *manager = txn->manager;
    for (; groups && manager->coarse_losers; groups &= groups - 1) {
        struct lock_wish wish = {GROUP_LOCK((unsigned)__builtin_ctzll(groups)), 0, LOCK_S,
                                 LOCK_WAIT};
        TRY(lock_acquire(&manager->locks, &txn->locks, &wish, error));
        lock_drop(&manager->locks, &txn->locks, wish.id, LOCK_S);
    }
    return REDOUBT_OK;
}

int txn_lock_table(redoubt_txn *txn, struct txn_table *table, unsigned modes,
                   enum lock_manner manner, redoubt_error *error)
{
    bool implied = (table->modes & LOCK_X) || (modes == LOCK_IS && table->modes);
    if (implied || !(modes & ~table->modes))
        return REDOUBT_OK;
    if (!table->modes && manner != LOCK_FORCE)
        TRY(txn_await_groups(txn, UINT64_C(1) << table->tree.group, error));
    struct lock_wish wish = {table->id, 0, modes, manner};
    TRY(lock_acquire(&txn->manager->locks, &txn->locks, &wish, error));
    table->modes = wish.held_before | modes;
    return REDOUBT_OK;
}

int txn_table_use(redoubt_txn *txn, struct txn_table *table, unsigned modes, redoubt_error *error)
{
    TRY(txn_lock_table(txn, table, modes, LOCK_WAIT, error));
    if (table->generation != txn->generation)
        TRY(txn_table_look_up(txn, table, error));
    if (!table->tree.root)
        return error_set(error, REDOUBT_NO_TABLE, "there is no table \"%s\"", table->name);
    return REDOUBT_OK;
}

int txn_table_open(redoubt_txn *txn, const char *name, unsigned modes, struct txn_table **table,
                   redoubt_error *error)
{
    redoubt_bytes bytes;
    TRY(txn_check_table_name(name, &bytes, error));
    TRY(txn_table_named(txn, bytes, table, error));
    return txn_table_use(txn, *table, modes, error);
}

int txn_lock_key(redoubt_txn *txn, struct txn_table *table, struct lock_wish *wish,
                 redoubt_error *error)
{
    TRY(lock_acquire(&txn->manager->locks, &txn->locks, wish, error));
    table->key_locks += !wish->held_before && wish->manner != LOCK_PROBE;
    return REDOUBT_OK;
}

void txn_unlock_key(redoubt_txn *txn, struct txn_table *table, const struct lock_wish *wish,
                    unsigned kept)
{
    unsigned modes = wish->modes & ~wish->held_before & ~kept;
    if (modes && lock_drop(&txn->manager->locks, &txn->locks, wish->id, modes))
        table->key_locks--;
}

int txn_escalate(redoubt_txn *txn, struct txn_table *table, enum lock_manner manner,
                 redoubt_error *error)
{
    struct txn_manager *manager = txn->manager;
    TRY(txn_lock_table(txn, table, table->modes & LOCK_IX ? LOCK_X : LOCK_S, manner, error));
    lock_release_children(&manager->locks, &txn->locks, table->id);
    table->key_locks = 0;
    table->escalate_at = manager->config.lock_escalation;
    relaxed_add(&manager->escalations, 1);
    failpoint(manager->env, FP_TXN_LOCK_ESCALATE);
    return REDOUBT_OK;
}

/* Waiting at once would deadlock any two large writers of one table, though their keys differ. */
int txn_try_escalation(redoubt_txn *txn, struct txn_table *table, redoubt_error *error)
{
    uint64_t step = txn->manager->config.lock_escalation;
    bool overdue = table->key_locks / ESCALATION_PATIENCE >= step;
    int status = txn_escalate(txn, table, overdue ? LOCK_WAIT : LOCK_TRY, error);
    if (status != REDOUBT_BUSY)
        return status;
    table->escalate_at = table->key_locks + step;
    return REDOUBT_OK;
}
