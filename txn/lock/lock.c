/* Taking and releasing locks. */
#include "txn/lock/queue.h"

#define CROWDED 16u     /* requests in a bucket before it spreads them */
#define CHAIN_LENGTH 4u /* from then on, the most that a chain holds on average */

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

/* The link that holds the owner's request, or the one at the chain's end. */
static struct lock_request **find(struct lock_bucket *bucket, const struct lock_owner *owner,
                                  uint64_t id)
{
    struct lock_request **link = lock_chain_of(bucket, id);
    while (*link && ((*link)->owner != owner || (*link)->id != id))
        link = &(*link)->next;
    return link;
}

/* Keeps the order of each lock's requests. Without memory the chains merely stay long. */
static void spread(struct env *env, struct lock_bucket *bucket)
{
    uint32_t mask = UINT32_MAX >> __builtin_clz(bucket->count - 1);
    struct lock_chains *chains =
        env_zalloc(env, sizeof *chains + (mask + (size_t)1) * sizeof *chains->heads);
    if (!chains)
        return;
    struct lock_request *reversed = NULL, **chain;
    for (uint64_t index = 0; (chain = lock_chain_at(bucket, index)); index++)
        for (struct lock_request *request; (request = *chain); reversed = request) {
            *chain = request->next;
            request->next = reversed;
        }
    env_free(env, bucket->chains);
    chains->mask = mask;
    bucket->chains = chains;
    for (struct lock_request *request; (request = reversed); *chain = request) {
        reversed = request->next;
        chain = lock_chain_of(bucket, request->id);
        request->next = *chain;
    }
}

static bool is_crowded(const struct lock_bucket *bucket)
{
    return bucket->count >= CROWDED &&
           (!bucket->chains || bucket->count / CHAIN_LENGTH > bucket->chains->mask);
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
    if (is_crowded(bucket))
        spread(table->env, bucket);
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
            bucket->count++;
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

/* Takes `modes` from the owner's request, if it has one. True if that was the last of it. */
static bool weaken(struct lock_table *table, const struct lock_owner *owner, uint64_t id,
                   unsigned modes, uint64_t commit_lsn)
{
    struct lock_bucket *bucket = lock_bucket_of(table, id);
    mutex_lock(table->env, &bucket->mutex);
    struct lock_request **link = find(bucket, owner, id), *request = *link;
    if (!request) {
        mutex_unlock(table->env, &bucket->mutex);
        return false;
    }
    if (request->held & (LOCK_X | LOCK_GAP_X))
        bucket->write_lsn = MAX(bucket->write_lsn, commit_lsn);
    if (request->held & LOCK_IX)
        bucket->intent_lsn = MAX(bucket->intent_lsn, commit_lsn);
    request->held = (uint8_t)(request->held & ~modes);
    bool gone = !request->held;
    if (gone)
        *link = request->next;
    if (gone && --bucket->count == 0 && bucket->chains) {
        env_free(table->env, bucket->chains);
        bucket->chains = NULL;
    }
    lock_regrant(table, bucket, id);
    mutex_unlock(table->env, &bucket->mutex);
    return gone;
}

/* Moves the request at *link of its owner's list, which has left its bucket, to the spares. */
static void retire(struct lock_request **link)
{
    struct lock_request *request = *link;
    *link = request->older;
    request->older = request->owner->spare;
    request->owner->spare = request;
}

static void release(struct lock_table *table, struct lock_request **link, uint64_t commit_lsn)
{
    weaken(table, (*link)->owner, (*link)->id, UINT_MAX, commit_lsn);
    retire(link);
}

bool lock_drop(struct lock_table *table, struct lock_owner *owner, uint64_t id, unsigned modes)
{
    if (!weaken(table, owner, id, modes, 0))
        return false;
    struct lock_request **link = &owner->newest;
    while ((*link)->id != id)
        link = &(*link)->older;
    retire(link);
    return true;
}

void lock_release_children(struct lock_table *table, struct lock_owner *owner, uint64_t parent_id)
{
    for (struct lock_request **link = &owner->newest; *link;) {
        if ((*link)->parent_id == parent_id)
            release(table, link, 0);
        else
            link = &(*link)->older;
    }
}

void lock_release_all(struct lock_table *table, struct lock_owner *owner, uint64_t commit_lsn)
{
    while (owner->newest)
        release(table, &owner->newest, commit_lsn);
    while (owner->blocks) {
        struct lock_block *block = owner->blocks;
        owner->blocks = block->next;
        env_free(table->env, block);
    }
    owner->spare = NULL;
    owner->block_used = 0;
}
