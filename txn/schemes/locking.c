/*
 * Strict two-phase locking with next-key locks.
 *
 *   get      S on the key, whether or not it exists
 *   scan     S and GAP_S on each key met, and on the one (or the table's end) that stops it
 *   update   X on the key
 *   insert   X on the key; nobody else may hold the gap of the next key
 *   delete   X and GAP_X on the key; S and GAP_X on the next key, whose gap now hides the deletion
 *
 * Whoever locks a gap locks its key too, so that key cannot vanish and take the gap's name with it.
 * Repeatable read keeps only the S of keys that it returned, read committed keeps no read locks,
 * and read uncommitted takes none, unless restart is still undoing what a crash left.
 */
#include "base/failpoint.h"
#include "btree/pages/overflow.h"
#include "txn/schemes/scheme.h"
#include "txn/tables.h"

#define SCAN_MODES (LOCK_S | LOCK_GAP_S)

static bool reads_need_locks(const redoubt_txn *txn, const struct txn_table *table)
{
    bool dirty = txn->isolation == REDOUBT_READ_UNCOMMITTED && !txn->manager->losers;
    return !dirty && !(table->modes & (LOCK_S | LOCK_X));
}

/* Gives up as much of a read lock, just taken, as the level does not keep. */
static void relax(redoubt_txn *txn, struct txn_table *table, const struct lock_wish *wish,
                  bool returned)
{
    if (txn->isolation != REDOUBT_SERIALIZABLE)
        txn_unlock_key(txn, table, wish,
                       returned && txn->isolation == REDOUBT_REPEATABLE_READ ? LOCK_S : 0);
}

static int locking_get(redoubt_txn *txn, struct txn_table *table, redoubt_bytes key,
                       bool for_update, struct blob *value, redoubt_error *error)
{
    TRY(txn_consider_escalation(txn, table, error));
    bool locking = for_update ? !(table->modes & LOCK_X) : reads_need_locks(txn, table);
    struct lock_wish wish = txn_key_wish(table, &key, for_update ? LOCK_X : LOCK_S, LOCK_WAIT);
    if (locking)
        TRY(txn_lock_key(txn, table, &wish, error));
    int status = btree_get(&table->tree, key, value, error);
    if (locking && !for_update)
        relax(txn, table, &wish, status == REDOUBT_OK);
    return status;
}

struct gap_guard {
    redoubt_txn *txn;
    struct txn_table *table;
    uint64_t key_id;
    bool inserting;
    redoubt_error *error;
    int status; /* of the refusal: REDOUBT_BUSY to wait for `wish`, then retry */
    struct lock_wish wish;
};

static bool guard_takes(struct gap_guard *guard, struct lock_wish wish)
{
    guard->wish = wish;
    guard->status = txn_lock_key(guard->txn, guard->table, &guard->wish, guard->error);
    return guard->status == REDOUBT_OK;
}

static bool guard_gap(void *context, const redoubt_bytes *next, bool same_leaf)
{
    struct gap_guard *guard = context;
    struct lock_wish own = {guard->key_id, guard->table->id, LOCK_GAP_X, LOCK_TRY};
    if (guard->inserting) {
        if (!guard_takes(guard, txn_key_wish(guard->table, next, LOCK_GAP_INSERT, LOCK_PROBE)))
            return false;
        /* The new key takes over the lower part of the gap, and so our locks on it. */
        own.modes = guard->wish.held_before & (LOCK_GAP_S | LOCK_GAP_X);
        return !own.modes || guard_takes(guard, own);
    }
    if (!guard_takes(guard, own) ||
        !guard_takes(guard, txn_key_wish(guard->table, next, LOCK_S | LOCK_GAP_X, LOCK_TRY)))
        return false;
    /* A key may have entered an empty leaf on the way, before we had the lock. Look again. */
    guard->status = REDOUBT_BUSY;
    return same_leaf || !(guard->wish.modes & ~guard->wish.held_before);
}

static int write_guarded(struct gap_guard *guard, struct btree_write *write, redoubt_error *error)
{
    int status;
    while ((status = btree_write(&guard->table->tree, write, error)) == REDOUBT_BUSY) {
        if (guard->status != REDOUBT_BUSY)
            return guard->status;
        failpoint(guard->txn->manager->env, FP_TXN_LOCK_GAP_RETRY);
        guard->wish.manner = LOCK_WAIT;
        TRY(txn_lock_key(guard->txn, guard->table, &guard->wish, error));
    }
    return status;
}

static int locking_write(redoubt_txn *txn, struct txn_table *table, redoubt_bytes key,
                         const redoubt_bytes *value, redoubt_error *error)
{
    TRY(txn_consider_escalation(txn, table, error));
    bool locking = !(table->modes & LOCK_X);
    struct lock_wish wish = txn_key_wish(table, &key, LOCK_X, LOCK_WAIT);
    if (locking)
        TRY(txn_lock_key(txn, table, &wish, error));
    uint8_t cell[CELL_MAX_SIZE];
    if (value)
        TRY(overflow_make_cell(&table->tree, &txn->chain, key, *value, cell, error));
    struct gap_guard guard = {txn, table, wish.id, value != NULL, error};
    struct btree_write write = {
        {&txn->chain}, key, value ? cell : NULL, locking ? guard_gap : NULL, &guard};
    int status = write_guarded(&guard, &write, error);
    txn->left_garbage |= write.left_garbage;
    return status;
}

struct admission {
    redoubt_txn *txn;
    struct txn_table *table;
    struct lock_wish *wish;
};

/* Under the latch of the one leaf that a step crosses, a lock needs no second look. */
static bool admit_neighbour(void *context, redoubt_bytes key)
{
    struct admission *admission = context;
    struct lock_wish wish = txn_key_wish(admission->table, &key, SCAN_MODES, LOCK_TRY);
    if (txn_lock_key(admission->txn, admission->table, &wish, NULL) != REDOUBT_OK)
        return false;
    *admission->wish = wish;
    return true;
}

/*
 * Seeks, locks what it found, and seeks again until the two agree. *wish is the lock that it then
 * holds: on the table's end if a forward seek found nothing, and none (modes 0) if a backward one
 * did.
 */
static int seek_and_lock(redoubt_txn *txn, struct txn_table *table, const struct btree_query *query,
                         struct btree_position *found, struct blob *value, struct lock_wish *wish,
                         redoubt_error *error)
{
    *wish = (struct lock_wish){0};
    struct btree_query unlocked = *query;
    unlocked.admit = admit_neighbour;
    unlocked.context = &(struct admission){txn, table, wish};
    for (;;) {
        int status = btree_seek(&table->tree, wish->modes ? query : &unlocked, found, value, error);
        if (status != REDOUBT_OK && status != REDOUBT_NOT_FOUND)
            return status;
        redoubt_bytes key = status == REDOUBT_OK ? key_bytes(&found->key) : bytes_of("", 0);
        struct lock_wish now =
            txn_key_wish(table, status == REDOUBT_OK ? &key : NULL, SCAN_MODES, LOCK_WAIT);
        if (wish->modes && wish->id == now.id)
            return status;
        txn_unlock_key(txn, table, wish, 0);
        wish->modes = 0;
        if (status == REDOUBT_NOT_FOUND && !seek_is_forward(query->how))
            return status;
        TRY(txn_lock_key(txn, table, &now, error));
        *wish = now;
    }
}

/* The gap that a backward seek crosses is named by the key above it. */
static int lock_gap_above(redoubt_txn *txn, struct txn_table *table,
                          const struct btree_query *query, struct lock_wish *wish,
                          redoubt_error *error)
{
    if (query->how == REDOUBT_LAST) {
        *wish = txn_key_wish(table, NULL, SCAN_MODES, LOCK_WAIT);
        return txn_lock_key(txn, table, wish, error);
    }
    struct btree_position above;
    struct btree_query upward = *query;
    upward.how = query->how == REDOUBT_BEFORE ? REDOUBT_AT_OR_AFTER : REDOUBT_AFTER;
    int status = seek_and_lock(txn, table, &upward, &above, NULL, wish, error);
    return status == REDOUBT_NOT_FOUND ? REDOUBT_OK : status;
}

static int locking_seek(redoubt_txn *txn, struct txn_table *table, const struct btree_query *query,
                        struct btree_position *found, struct blob *value, redoubt_error *error)
{
    TRY(txn_consider_escalation(txn, table, error));
    if (!reads_need_locks(txn, table))
        return btree_seek(&table->tree, query, found, value, error);
    struct lock_wish above = {0}, wish;
    if (!seek_is_forward(query->how) && !(query->hint && txn->isolation == REDOUBT_SERIALIZABLE))
        TRY(lock_gap_above(txn, table, query, &above, error));
    int status = seek_and_lock(txn, table, query, found, value, &wish, error);
    relax(txn, table, &wish, status == REDOUBT_OK);
    relax(txn, table, &above, false);
    return status;
}

/* A key that we inserted may name a gap that we have read. The next key must take that over. */
static int locking_before_undo(redoubt_txn *txn, const struct undo_step *step, redoubt_error *error)
{
    if (step->record.type != RECORD_INSERT || step->row.table.size == 0)
        return REDOUBT_OK;
    struct txn_table *table;
    TRY(txn_table_named(txn, step->row.table, &table, error));
    struct btree_query query = {REDOUBT_AFTER, cell_key(step->row.after)};
    struct lock_wish wish = txn_key_wish(table, &query.target, 0, LOCK_PROBE);
    if (!(lock_held(&txn->manager->locks, &txn->locks, wish.id) & LOCK_GAP_S))
        return REDOUBT_OK;
    struct btree_position next;
    table->tree.root = step->row.root;
    int status = seek_and_lock(txn, table, &query, &next, NULL, &wish, error);
    return status == REDOUBT_NOT_FOUND ? REDOUBT_OK : status;
}

const struct scheme locking_scheme = {
    .name = "2pl",
    .levels = 1u << REDOUBT_READ_UNCOMMITTED | 1u << REDOUBT_READ_COMMITTED |
              1u << REDOUBT_REPEATABLE_READ | 1u << REDOUBT_SERIALIZABLE,
    .get = locking_get,
    .write = locking_write,
    .seek = locking_seek,
    .before_undo = locking_before_undo,
};
