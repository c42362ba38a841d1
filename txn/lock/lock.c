/* Taking and releasing locks. */
#include "txn/lock/queue.h"

int lock_table_init(struct lock_table *table, struct env *env, uint32_t buckets,
                    uint64_t timeout_ns, redoubt_error *error)
{
    table->env = env;
    table->bucket_mask = buckets - 1;
    table->timeout_ns = timeout_ns;
    table->buckets = env_zalloc(env, buckets * sizeof *table->buckets);
    return table->buckets ? REDOUBT_OK : error_no_memory(error);
}

void lock_table_destroy(struct lock_table *table)
{
    env_free(table->env, table->buckets);
}

/* Makes sure that the owner has a spare request, so that none is allocated under a mutex. */
static bool stock(struct env *env, struct lock_owner *owner)
{
    if (owner->spare)
        return true;
    if (owner->block_used == LOCK_BLOCK_REQUESTS) {
        struct lock_block *block = env_alloc(env, sizeof *block);
        if (!block)
            return false;
        block->next = owner->blocks;
        owner->blocks = block;
        owner->block_used = 0;
    }
    struct lock_block *block = owner->blocks ? owner->blocks : &owner->first_block;
    owner->spare = &block->requests[owner->block_used++];
    owner->spare->older = NULL;
    return true;
}

/* The link that holds the owner's request, or the one at the bucket's end. */
static struct lock_request **find(struct lock_bucket *bucket, const struct lock_owner *owner,
                                  uint64_t id)
{
    struct lock_request **link = &bucket->requests;
    while (*link && ((*link)->owner != owner || (*link)->id != id))
        link = &(*link)->next;
    return link;
}

static void depend(struct lock_owner *owner, const struct lock_bucket *bucket, unsigned modes)
{
    uint64_t lsn = MAX(bucket->write_lsn, modes & (LOCK_S | LOCK_X) ? bucket->intent_lsn : 0);
    owner->dependency_lsn = MAX(owner->dependency_lsn, lsn);
}

/* Grants the wish if it can. If not, and `queued` is given, queues it there. */
static bool attempt(struct lock_table *table, struct lock_owner *owner, struct lock_wish *wish,
                    struct lock_request **queued)
{
    struct lock_bucket *bucket = lock_bucket_of(table, wish->id);
    mutex_lock(table->env, &bucket->mutex);
    struct lock_request **link = find(bucket, owner, wish->id);
    uint8_t held = *link ? (*link)->held : 0;
    struct lock_request asked = {wish->id,
                                 wish->parent_id,
                                 owner,
                                 NULL,
                                 owner->newest,
                                 held,
                                 (uint8_t)(wish->modes & ~(unsigned)held)};
    wish->held_before = held;
    bool granted = wish->manner == LOCK_FORCE || !asked.wanted || !lock_is_blocked(bucket, &asked);
    if (granted ? wish->manner != LOCK_PROBE : queued != NULL) {
        if (!*link) {
            *link = owner->newest = owner->spare;
            owner->spare = owner->spare->older;
            **link = asked;
        }
        (*link)->held = granted ? held | asked.wanted : held;
        (*link)->wanted = granted ? 0 : asked.wanted;
    }
    if (granted)
        depend(owner, bucket, wish->modes);
    else if (queued)
        *queued = *link;
    mutex_unlock(table->env, &bucket->mutex);
    return granted;
}

int lock_acquire(struct lock_table *table, struct lock_owner *owner, struct lock_wish *wish,
                 redoubt_error *error)
{
    wish->held_before = 0;
    if (!stock(table->env, owner))
        return error_no_memory(error);
    if (attempt(table, owner, wish, NULL))
        return REDOUBT_OK;
    if (wish->manner != LOCK_WAIT)
        return REDOUBT_BUSY;

    struct lock_request *request = NULL;
    mutex_lock(table->env, &table->graph);
    if (attempt(table, owner, wish, &request)) {
        mutex_unlock(table->env, &table->graph);
        return REDOUBT_OK;
    }
    int status = lock_await(table, request, error);
    if (status != REDOUBT_OK) {
        lock_drop(table, owner, wish->id, 0);
        return status;
    }
    struct lock_bucket *bucket = lock_bucket_of(table, wish->id);
    mutex_lock(table->env, &bucket->mutex);
    depend(owner, bucket, wish->modes);
    mutex_unlock(table->env, &bucket->mutex);
    return REDOUBT_OK;
}

unsigned lock_held(struct lock_table *table, struct lock_owner *owner, uint64_t id)
{
    struct lock_wish wish = {id, .manner = LOCK_PROBE};
    attempt(table, owner, &wish, NULL);
    return wish.held_before;
}

/* Takes `modes` from the request at *link of its owner's list. True if that was the last of it. */
static bool weaken(struct lock_table *table, struct lock_request **link, unsigned modes,
                   uint64_t commit_lsn)
{
    struct lock_request *request = *link;
    struct lock_bucket *bucket = lock_bucket_of(table, request->id);
    mutex_lock(table->env, &bucket->mutex);
    if (request->held & (LOCK_X | LOCK_GAP_X))
        bucket->write_lsn = MAX(bucket->write_lsn, commit_lsn);
    if (request->held & LOCK_IX)
        bucket->intent_lsn = MAX(bucket->intent_lsn, commit_lsn);
    request->held = (uint8_t)(request->held & ~modes);
    bool gone = !request->held;
    if (gone)
        *find(bucket, request->owner, request->id) = request->next;
    lock_regrant(table, bucket, request->id);
    mutex_unlock(table->env, &bucket->mutex);
    if (gone) {
        *link = request->older;
        request->older = request->owner->spare;
        request->owner->spare = request;
    }
    return gone;
}

bool lock_drop(struct lock_table *table, struct lock_owner *owner, uint64_t id, unsigned modes)
{
    struct lock_request **link = &owner->newest;
    while (*link && (*link)->id != id)
        link = &(*link)->older;
    return *link && weaken(table, link, modes, 0);
}

void lock_release_children(struct lock_table *table, struct lock_owner *owner, uint64_t parent_id)
{
    for (struct lock_request **link = &owner->newest; *link;) {
        if ((*link)->parent_id == parent_id)
            weaken(table, link, UINT_MAX, 0);
        else
            link = &(*link)->older;
    }
}

void lock_release_all(struct lock_table *table, struct lock_owner *owner, uint64_t commit_lsn)
{
    while (owner->newest)
        weaken(table, &owner->newest, UINT_MAX, commit_lsn);
    while (owner->blocks) {
        struct lock_block *block = owner->blocks;
        owner->blocks = block->next;
        env_free(table->env, block);
    }
    owner->spare = NULL;
    owner->block_used = 0;
}
