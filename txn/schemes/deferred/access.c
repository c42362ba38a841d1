/* Statements: reads through the tree, the versions and the write set; writes into the write set. */
#include "base/failpoint.h"
#include "txn/schemes/deferred/deferred.h"

/* One look at the tree, and what the versions make of it. */
struct look {
    struct span span; /* what it crossed */
    bool forward;
    struct key_buffer *key; /* optional, like `value` */
    struct blob *value;
    uint64_t undone;
    const struct point *in_tree; /* the key that the tree gave, at the span's far end, or NULL */

    bool hidden;   /* that key is not for this transaction to see */
    bool restored; /* a key came out of a version, and the span now ends with it */
};

static bool reads_latest(const struct party *party)
{
    return party->txn->isolation == REDOUBT_READ_COMMITTED;
}

static void start_look(struct party *party, struct look *look)
{
    if (party->timestamp) {
        party->view = party->shared->clock;
    } else if (!party->has_view || reads_latest(party)) {
        party_lock(party);
        party_pin(party);
        party_unlock(party);
    }
    look->undone = party->shared->undone;
    look->hidden = look->restored = false;
}

static struct point *near_end(struct span *span, bool forward)
{
    return forward ? &span->low : &span->high;
}

static struct point *far_end(struct span *span, bool forward)
{
    return near_end(span, !forward);
}

static struct point past(struct point key, bool forward)
{
    return point_beside(key, forward ? SIDE_AFTER : SIDE_BEFORE);
}

static int copy_value(struct env *env, const struct image *image, struct blob *value,
                      redoubt_error *error)
{
    bool copied = !value || blob_set(env, value, image_bytes(image));
    return copied ? REDOUBT_OK : error_no_memory(error);
}

static int consult_versions(struct party *party, struct look *look, redoubt_error *error)
{
    struct span rest = look->span, crossed = look->span;
    struct keyset_node *node;
    while (!look->restored &&
           (node = keyset_first_in(&party->shared->lineages, &rest, look->forward))) {
        const struct version *instead = NULL;
        TRY(rules_of(party)->read(party, lineage_of(node), &instead, error));
        *near_end(&rest, look->forward) = past(node->point, look->forward);
        if (instead && instead->existed) {
            TRY(copy_value(party->budget.env, instead->before, look->value, error));
            if (look->key)
                key_set(look->key, node->point.key);
            *far_end(&crossed, look->forward) = past(node->point, look->forward);
            look->restored = true;
        } else if (instead && look->in_tree) {
            look->hidden |= point_compare(&node->point, look->in_tree) == 0;
        }
    }
    if (party->txn->isolation != REDOUBT_SERIALIZABLE)
        return REDOUBT_OK;
    if (party->timestamp)
        party_depend(party);
    return read_set_add(&party->reads, &party->budget, crossed, error);
}

/* REDOUBT_BUSY: look again. */
static int finish_look(struct party *party, struct look *look, redoubt_error *error)
{
    failpoint(party->budget.env, FP_TXN_VERSION_AFTER_TREE_READ);
    party_lock(party);
    int status;
    if (party->expired && !reads_latest(party))
        status = party_check_pin(party, error);
    else if (party->expired || look->undone != party->shared->undone)
        status = REDOUBT_BUSY;
    else
        status = consult_versions(party, look, error);
    if (reads_latest(party))
        party_unpin(party);
    party_unlock(party);
    if (status == REDOUBT_BUSY)
        TRY(deferred_await_blocker(party, error));
    else if (look->restored || look->hidden)
        failpoint(party->budget.env, FP_TXN_VERSION_OLD_READ);
    return status;
}

static int get(struct party *party, const struct tree *tree, struct point key, struct blob *value,
               redoubt_error *error)
{
    const struct write *own = write_of(keyset_find(&party->writes.writes, &key));
    if (own)
        return own->value ? copy_value(party->budget.env, own->value, value, error)
                          : REDOUBT_NOT_FOUND;
    struct look look = {span_of_key(key), true, NULL, value};
    int status;
    do {
        start_look(party, &look);
        status = btree_get(tree, key.key, value, error);
        if (status != REDOUBT_OK && status != REDOUBT_NOT_FOUND)
            return status;
        look.in_tree = status == REDOUBT_OK ? &key : NULL;
    } while ((status = finish_look(party, &look, error)) == REDOUBT_BUSY);
    TRY(status);
    return look.restored || (look.in_tree && !look.hidden) ? REDOUBT_OK : REDOUBT_NOT_FOUND;
}

static struct span span_of_query(uint64_t space, const struct btree_query *query)
{
    struct span span = span_of_space(space);
    bool above = query->how == REDOUBT_AFTER || query->how == REDOUBT_AT_OR_BEFORE;
    if (query->how != REDOUBT_FIRST && query->how != REDOUBT_LAST)
        *near_end(&span, seek_is_forward(query->how)) =
            past((struct point){space, query->target}, above);
    return span;
}

struct search {
    const struct tree *tree;
    uint64_t space;
    struct btree_query query;
    struct btree_position *found;
    struct blob *value;
    struct key_buffer passed; /* the target, once the search has gone on from its first */
};

/* Goes on from the key in search->found, which turned out not to be there. */
static int pass_over(struct search *search)
{
    bool forward = seek_is_forward(search->query.how);
    key_set(&search->passed, key_bytes(&search->found->key));
    search->query =
        (struct btree_query){forward ? REDOUBT_AFTER : REDOUBT_BEFORE, key_bytes(&search->passed)};
    return REDOUBT_BUSY;
}

/* Goes as far as the tree's next key or the next own write, whichever is nearer. */
static int search_step(struct party *party, struct search *search, redoubt_error *error)
{
    struct btree_position *found = search->found;
    bool forward = seek_is_forward(search->query.how);
    struct key_buffer restored;
    struct look look = {span_of_query(search->space, &search->query), forward, &restored,
                        search->value};
    start_look(party, &look);
    int status = btree_seek(search->tree, &search->query, found, search->value, error);
    if (status != REDOUBT_OK && status != REDOUBT_NOT_FOUND)
        return status;
    struct point in_tree = {search->space};
    if (status == REDOUBT_OK) {
        in_tree.key = key_bytes(&found->key);
        look.in_tree = &in_tree;
        *far_end(&look.span, forward) = past(in_tree, forward);
    }
    const struct write *own =
        search->space == CATALOG_SPACE
            ? NULL
            : write_of(keyset_first_in(&party->writes.writes, &look.span, forward));
    if (own)
        *far_end(&look.span, forward) = past(own->node.point, !forward);
    TRY(finish_look(party, &look, error));

    if (!look.restored && !own)
        return look.hidden ? pass_over(search) : status;
    found->page = 0;
    key_set(&found->key, look.restored ? key_bytes(&restored) : own->node.point.key);
    if (look.restored)
        return REDOUBT_OK;
    return own->value ? copy_value(party->budget.env, own->value, search->value, error)
                      : pass_over(search);
}

static int seek(struct party *party, const struct tree *tree, uint64_t space,
                const struct btree_query *query, struct btree_position *found, struct blob *value,
                redoubt_error *error)
{
    struct search search;
    search.tree = tree;
    search.space = space;
    search.query = *query;
    search.found = found;
    search.value = value;
    int status;
    while ((status = search_step(party, &search, error)) == REDOUBT_BUSY)
        ;
    return deferred_settle(party, status);
}

int deferred_seek(redoubt_txn *txn, struct txn_table *table, const struct btree_query *query,
                  struct btree_position *found, struct blob *value, redoubt_error *error)
{
    return seek(party_of(txn), &table->tree, table_space(table, table->tree.root), query, found,
                value, error);
}

int deferred_seek_table(redoubt_txn *txn, const struct tree *catalog,
                        const struct btree_query *query, struct btree_position *found,
                        redoubt_error *error)
{
    return seek(party_of(txn), catalog, CATALOG_SPACE, query, found, NULL, error);
}

static int intend(struct party *party, struct txn_table *table, const struct point *key,
                  bool for_update, redoubt_error *error)
{
    const struct rules *rules = rules_of(party);
    return rules->intend ? rules->intend(party, table, key, for_update, error) : REDOUBT_OK;
}

int deferred_get(redoubt_txn *txn, struct txn_table *table, redoubt_bytes key, bool for_update,
                 struct blob *value, redoubt_error *error)
{
    struct party *party = party_of(txn);
    struct point point = {table_space(table, table->tree.root), key};
    int status = for_update ? intend(party, table, &point, true, error) : REDOUBT_OK;
    if (status == REDOUBT_OK)
        status = get(party, &table->tree, point, value, error);
    return deferred_settle(party, status);
}

static int buffer_write(struct party *party, struct txn_table *table, redoubt_bytes key,
                        const redoubt_bytes *value, redoubt_error *error)
{
    struct point point = {table_space(table, table->tree.root), key};
    struct write *write;
    TRY(intend(party, table, &point, false, error));
    if (!value)
        TRY(get(party, &table->tree, point, NULL, error));
    TRY(write_set_put(&party->writes, &party->budget, point, value, party->txn->savepoints_made,
                      &write, error));
    write->table = table;
    return REDOUBT_OK;
}

int deferred_write(redoubt_txn *txn, struct txn_table *table, redoubt_bytes key,
                   const redoubt_bytes *value, redoubt_error *error)
{
    return deferred_settle(party_of(txn), buffer_write(party_of(txn), table, key, value, error));
}

/* The table's lock is held, so its entry in the catalog need not be read again. */
static int see_table(struct party *party, struct txn_table *table, redoubt_error *error)
{
    struct point name = {CATALOG_SPACE, table->tree.name};
    if (reads_latest(party) || keyset_find(&party->writes.writes, &name))
        return REDOUBT_OK;
    struct look look = {span_of_key(name), true, .in_tree = &name};
    int status;
    do
        start_look(party, &look);
    while ((status = finish_look(party, &look, error)) == REDOUBT_BUSY);
    TRY(status);
    if (look.restored)
        return error_set(error, REDOUBT_CONFLICT,
                         "the table \"%s\" was dropped or replaced after the snapshot was taken",
                         table->name);
    if (look.hidden)
        table->tree.root = 0;
    return REDOUBT_OK;
}

int deferred_see_table(redoubt_txn *txn, struct txn_table *table, redoubt_error *error)
{
    return deferred_settle(party_of(txn), see_table(party_of(txn), table, error));
}

/* If the change then fails, the note stays. It can only cause a needless conflict. */
static int change_table(struct party *party, struct txn_table *table, redoubt_error *error)
{
    struct point name = {CATALOG_SPACE, table->tree.name};
    struct write *write;
    if (keyset_find(&party->writes.writes, &name))
        return REDOUBT_OK;
    TRY(intend(party, NULL, &name, false, error));
    TRY(write_set_put(&party->writes, &party->budget, name, NULL, party->txn->savepoints_made,
                      &write, error));
    write->existed = table->tree.root != 0;
    return REDOUBT_OK;
}

int deferred_change_table(redoubt_txn *txn, struct txn_table *table, redoubt_error *error)
{
    return deferred_settle(party_of(txn), change_table(party_of(txn), table, error));
}

uint64_t deferred_mark(redoubt_txn *txn)
{
    return party_of(txn)->writes.trail.count;
}

void deferred_roll_back_to_mark(redoubt_txn *txn, uint64_t mark)
{
    struct party *party = party_of(txn);
    write_set_roll_back(&party->writes, &party->budget, mark);
}
