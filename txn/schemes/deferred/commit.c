/* Certifying a write set, making it in the trees, and ending. */
#include <inttypes.h>

#include "base/failpoint.h"
#include "btree/pages/overflow.h"
#include "txn/schemes/deferred/deferred.h"
#include "txn/tables.h"

#define WRITER_LOCK_SEED UINT64_C(0x7478776169746572)

static struct lock_wish writer_wish(uint64_t txn_id, unsigned modes, enum lock_manner manner)
{
    return (struct lock_wish){hash_mix(txn_id ^ WRITER_LOCK_SEED), 0, modes, manner, 0};
}

static int lock_own_id(redoubt_txn *txn, redoubt_error *error)
{
    struct lock_wish wish = writer_wish(txn->chain.txn, LOCK_X, LOCK_FORCE);
    return lock_acquire(&txn->manager->locks, &txn->locks, &wish, error);
}

int deferred_wait_for(struct party *party, const struct party *writer)
{
    party->blocker = writer->txn_id;
    return REDOUBT_BUSY;
}

int deferred_await_blocker(struct party *party, redoubt_error *error)
{
    redoubt_txn *txn = party->txn;
    if (!party->blocker)
        return REDOUBT_OK;
    struct lock_wish wish = writer_wish(party->blocker, LOCK_S, LOCK_WAIT);
    party->blocker = 0;
    TRY(lock_acquire(&txn->manager->locks, &txn->locks, &wish, error));
    lock_drop(&txn->manager->locks, &txn->locks, wish.id, LOCK_S);
    return REDOUBT_OK;
}

int deferred_settle(struct party *party, int status)
{
    if (status != REDOUBT_LIMIT)
        return status;
    party_lock(party);
    bool expired = party->expired && party->txn->isolation != REDOUBT_READ_COMMITTED;
    party_unlock(party);
    if (expired) {
        failpoint(party->budget.env, FP_TXN_VERSION_TOO_OLD);
        txn_doom(party->txn, status);
    }
    return status;
}

int deferred_check_reads(const struct party *party, redoubt_error *error)
{
    TRY(party_check_pin(party, error));
    const struct keyset *lineages = &party->shared->lineages;
    for (struct keyset_node *node = read_set_meet(&party->reads, lineages, NULL); node;
         node = read_set_meet(&party->reads, lineages, &node->point)) {
        const struct party *writer = lineage_of(node)->newest->writer;
        if (writer->stamp > party->view)
            return error_set(error, REDOUBT_CONFLICT,
                             "validation failed: transaction %" PRIu64
                             " has changed what this one read",
                             writer->txn_id);
    }
    return REDOUBT_OK;
}

int deferred_catch_up(struct party *party, const struct party *writer, redoubt_error *error)
{
    if (writer->stamp == STAMP_PENDING)
        return deferred_wait_for(party, writer);
    TRY(deferred_check_reads(party, error));
    party_pin(party);
    return REDOUBT_BUSY;
}

/* Invariant 3. A commit that is under way, or a loser's UNDO, ends by itself. */
static int yield_to(struct party *party, const struct party *other, const char *deed,
                    redoubt_error *error)
{
    if (!other->prepared)
        return deferred_wait_for(party, other);
    return error_set(error, REDOUBT_CONFLICT,
                     "transaction %" PRIu64 ", which is prepared, has %s what this one writes",
                     other->txn_id, deed);
}

/*
 * A certified reader comes before whoever overwrites what it read. If that writer became visible
 * first, a snapshot could see the later of the two without the earlier.
 */
int deferred_certify_in_commit_order(struct party *party, redoubt_error *error)
{
    bool serializable = party->txn->isolation == REDOUBT_SERIALIZABLE;
    if (serializable)
        TRY(deferred_check_reads(party, error));
    for (const struct party *reader = NULL; (reader = party_next_reader(party, reader));)
        if (read_set_meet(&reader->reads, &party->writes.writes, NULL))
            return yield_to(party, reader, "read", error);
    if (serializable)
        party_join_readers(party);
    return REDOUBT_OK;
}

/* Invariant 5. The catalog's space sorts below every table's. */
static bool only_creates_tables(const struct party *party)
{
    for (const struct write *write = NULL; (write = write_set_next(&party->writes, write));)
        if (write->table || write->existed)
            return false;
    return !keyset_above(&party->reads.ranges, &(struct point){CATALOG_SPACE + 1});
}

static int certify(struct party *party, bool preparing, redoubt_error *error)
{
    for (struct write *write = NULL; (write = write_set_next(&party->writes, write));) {
        const struct lineage *lineage = party_find_lineage(party, &write->node.point);
        if (lineage && lineage->newest->writer->stamp == STAMP_PENDING)
            return yield_to(party, lineage->newest->writer, "written", error);
    }
    TRY(rules_of(party)->certify(party, error));
    party->prepared = preparing;
    if (only_creates_tables(party)) {
        write_set_free(&party->writes, &party->budget);
        read_set_free(&party->reads, &party->budget);
    }
    for (struct write *write = NULL; (write = write_set_next(&party->writes, write));) {
        TRY(party_add_version(party, &write->node.point, &write->version, error));
        write->version->captured = !write->table;
        write->version->existed = write->existed;
    }
    party_unpin(party);
    return REDOUBT_OK;
}

/* What it wrote to a table that it then dropped is void. */
static int discard_dropped(struct party *party, redoubt_error *error)
{
    redoubt_txn *txn = party->txn;
    bool changed_any = false;
    for (struct txn_table *table = txn->tables; table; table = table->next) {
        changed_any |= table->modes & LOCK_X;
        if ((table->modes & LOCK_X) && table->generation != txn->generation)
            TRY(txn_table_look_up(txn, table, error));
    }
    struct write *next = changed_any ? write_set_next(&party->writes, NULL) : NULL;
    for (struct write *write; (write = next);) {
        next = write_set_next(&party->writes, write);
        if (write->table &&
            write->node.point.space != table_space(write->table, write->table->tree.root))
            write_set_remove(&party->writes, &party->budget, write);
    }
    return REDOUBT_OK;
}

/* `before` is NULL if the key was absent. */
static int capture(struct party *party, struct version *version, const struct blob *before,
                   redoubt_error *error)
{
    struct image *image = NULL;
    if (before)
        TRY(image_new(&party->budget, blob_bytes(before), &image, error));
    party_lock(party);
    image_free(&party->budget, version->before);
    version->before = image;
    version->existed = before != NULL;
    version->captured = true;
    party_unlock(party);
    return REDOUBT_OK;
}

static int apply_write(struct party *party, struct write *write, struct blob *scratch,
                       redoubt_error *error)
{
    redoubt_txn *txn = party->txn;
    const struct tree *tree = &write->table->tree;
    redoubt_bytes key = write->node.point.key;
    if (rules_of(party)->keeps_old_values) {
        int status = btree_get(tree, key, scratch, error);
        if (status != REDOUBT_OK && status != REDOUBT_NOT_FOUND)
            return status;
        TRY(capture(party, write->version, status == REDOUBT_OK ? scratch : NULL, error));
    }
    uint8_t cell[CELL_MAX_SIZE];
    if (write->value)
        TRY(overflow_make_cell(tree, &txn->chain, key, image_bytes(write->value), cell, error));
    struct btree_write change = {{&txn->chain}, key, write->value ? cell : NULL};
    int status = btree_write(tree, &change, error);
    txn->left_garbage |= change.left_garbage;
    image_free(&party->budget, write->value);
    write->value = NULL;
    failpoint(party->budget.env, FP_TXN_VERSION_AFTER_APPLY);
    return status == REDOUBT_NOT_FOUND ? REDOUBT_OK : status;
}

static int apply(struct party *party, redoubt_error *error)
{
    struct blob scratch = {0};
    int status = REDOUBT_OK;
    party->applied = true;
    for (struct write *write = NULL;
         status == REDOUBT_OK && (write = write_set_next(&party->writes, write));)
        if (write->table)
            status = apply_write(party, write, &scratch, error);
    vector_free(party->budget.env, &scratch);
    write_set_free(&party->writes, &party->budget);
    return status;
}

int deferred_validate(redoubt_txn *txn, bool preparing, redoubt_error *error)
{
    struct party *party = party_of(txn);
    TRY(discard_dropped(party, error));
    if (!party->writes.writes.root) {
        if (preparing) {
            party_lock(party);
            party_unpin(party);
            party_unlock(party);
        }
        return REDOUBT_OK;
    }
    TRY(lock_own_id(txn, error));
    for (;;) {
        party_lock(party);
        int status = certify(party, preparing, error);
        party_unlock(party);
        if (status == REDOUBT_CONFLICT)
            failpoint(party->budget.env, FP_TXN_VERSION_REFUSED);
        if (status != REDOUBT_BUSY)
            return status == REDOUBT_OK ? apply(party, error) : status;
        TRY(deferred_await_blocker(party, error));
    }
}

void deferred_end(redoubt_txn *txn, uint64_t commit_lsn)
{
    struct party *party = party_of(txn);
    struct versions *shared = txn->manager->scheme_state;
    if (!party)
        return;
    txn->scheme_state = NULL;
    write_set_free(&party->writes, &party->budget);
    mutex_lock(txn->manager->env, &shared->mutex);
    if (txn->committed)
        party_publish(party, commit_lsn, rules_of(party)->keeps_reads);
    else
        party_withdraw(party);
    mutex_unlock(txn->manager->env, &shared->mutex);
}

/* Restart runs alone here. It reads the chain backwards, so a key's first image comes last. */
static int revive_version(struct party *party, const struct point *key, struct version **version,
                          redoubt_error *error)
{
    const struct lineage *lineage = party_find_lineage(party, key);
    if (!lineage)
        return party_add_version(party, key, version, error);
    *version = lineage->newest;
    if ((*version)->writer == party)
        return REDOUBT_OK;
    return error_set(error, REDOUBT_CORRUPT, "the log has two open transactions write one key");
}

static int revive_row(struct party *party, const struct txn_table *table,
                      const struct record_row *row, redoubt_error *error)
{
    struct point key = {table_space(table, row->root),
                        cell_key(row->before ? row->before : row->after)};
    struct version *version;
    TRY(budget_charge(&party->budget, sizeof *version + sizeof(struct lineage) + key.key.size,
                      error));
    TRY(revive_version(party, &key, &version, error));
    if (!party->prepared || !rules_of(party)->keeps_old_values)
        return REDOUBT_OK;
    /* A large value's pages are not freed before the transaction commits. */
    struct blob before = {0};
    const struct frame blamed = {.number = row->root};
    int status = row->before
                     ? overflow_read_value(table->tree.store, &blamed, row->before, &before, error)
                     : REDOUBT_OK;
    if (status == REDOUBT_OK)
        status = capture(party, version, row->before ? &before : NULL, error);
    vector_free(party->budget.env, &before);
    return status;
}

int deferred_revive(redoubt_txn *txn, struct txn_table *table, const struct record_row *row,
                    redoubt_error *error)
{
    if (!party_of(txn))
        TRY(party_new(txn, error));
    TRY(lock_own_id(txn, error));
    struct party *party = party_of(txn);
    party->revived = party->applied = true;
    party->prepared = txn->chain.phase == CHAIN_PREPARED;
    if (row)
        return revive_row(party, table, row, error);

    /* Older snapshots cannot have this table if it commits. */
    struct point name = {CATALOG_SPACE, table->tree.name};
    const struct lineage *lineage = party_find_lineage(party, &name);
    struct version *version;
    if (!party->prepared || (lineage && lineage->newest->writer == party))
        return REDOUBT_OK;
    TRY(party_add_version(party, &name, &version, error));
    version->captured = version->existed = true;
    return REDOUBT_OK;
}
