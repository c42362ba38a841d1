/* Waiting for locks: deadlock detection, time-outs, and waking. */
#include "txn/lock/queue.h"

#include <inttypes.h>

#include "base/failpoint.h"
#include "base/text/units.h"

static void set_blocked(struct lock_owner *owner, bool blocked)
{
    if (owner->watch)
        owner->watch->waiting = blocked;
    owner->blocked = blocked;
}

static void wake(const struct lock_table *table, struct lock_owner *owner)
{
    if (!owner->blocked)
        return;
    set_blocked(owner, false);
    table->env->ops->wake(table->env, &owner->blocked, 1);
}

void lock_regrant(const struct lock_table *table, struct lock_bucket *bucket, uint64_t id)
{
    for (struct lock_request *request = *lock_chain_of(bucket, id); request;
         request = request->next) {
        if (!request->wanted || request->id != id || lock_is_blocked(bucket, request))
            continue;
        request->held |= request->wanted;
        request->wanted = 0;
        wake(table, request->owner);
    }
}

void lock_cancel_waits(struct lock_table *table)
{
    table->cancelled = true;
    for (uint32_t i = 0; i <= table->bucket_mask; i++) {
        struct lock_bucket *bucket = &table->buckets[i];
        mutex_lock(table->env, &bucket->mutex);
        struct lock_request **chain;
        for (uint64_t index = 0; (chain = lock_chain_at(bucket, index)); index++)
            for (struct lock_request *request = *chain; request; request = request->next)
                if (request->wanted)
                    wake(table, request->owner);
        mutex_unlock(table->env, &bucket->mutex);
    }
}

/*
 * Whether all that blocks `blocker` blocks `request` too: it only waits, ahead in the same queue,
 * for no more than `request` does. Searching from each would be quadratic in a hot key's queue.
 */
static bool covers(const struct lock_request *request, const struct lock_request *blocker)
{
    return !blocker->held && !(lock_conflicts(blocker->wanted) & ~lock_conflicts(request->wanted));
}

/* Depth first from `self`, through owners who wait. They cannot leave while we hold the graph. */
static bool closes_cycle(struct lock_table *table, struct lock_owner *self)
{
    struct lock_owner *stack = self;
    bool cycle = false;
    self->search = ++table->searches;
    self->search_next = NULL;
    while (stack && !cycle) {
        const struct lock_request *request = stack->waiting, *blocker;
        struct lock_bucket *bucket = lock_bucket_of(table, request->id);
        bool covered = stack->covered == table->searches;
        stack = stack->search_next;
        if (covered)
            continue;
        mutex_lock(table->env, &bucket->mutex);
        struct blockers walk = {request, *lock_chain_of(bucket, request->id)};
        while ((blocker = blockers_next(&walk))) {
            struct lock_owner *other = blocker->owner;
            cycle |= other == self;
            if (covers(request, blocker))
                other->covered = table->searches;
            if (other->waiting && other->search != table->searches) {
                other->search = table->searches;
                other->search_next = stack;
                stack = other;
            }
        }
        mutex_unlock(table->env, &bucket->mutex);
    }
    return cycle;
}

static void sleep_until_woken(struct lock_table *table, const struct lock_request *request)
{
    struct env *env = table->env;
    struct lock_owner *owner = request->owner;
    struct lock_bucket *bucket = lock_bucket_of(table, request->id);
    uint64_t start_ns = table->timeout_ns ? env_now_ns(env) : 0, waited_ns = 0;
    mutex_lock(env, &bucket->mutex);
    set_blocked(owner, request->wanted && !table->cancelled);
    mutex_unlock(env, &bucket->mutex);
    while (owner->blocked) {
        if (table->timeout_ns && (waited_ns = env_now_ns(env) - start_ns) >= table->timeout_ns)
            return;
        env->ops->wait(env, &owner->blocked, true,
                       table->timeout_ns ? table->timeout_ns - waited_ns : ENV_FOREVER);
    }
}

/* False if the request had been granted after all. */
static bool withdraw(struct lock_table *table, struct lock_request *request)
{
    struct lock_bucket *bucket = lock_bucket_of(table, request->id);
    mutex_lock(table->env, &bucket->mutex);
    bool ungranted = request->wanted != 0;
    request->wanted = 0;
    set_blocked(request->owner, false);
    if (ungranted)
        lock_regrant(table, bucket, request->id);
    mutex_unlock(table->env, &bucket->mutex);
    return ungranted;
}

int lock_await(struct lock_table *table, struct lock_request *request, redoubt_error *error)
{
    struct env *env = table->env;
    struct lock_owner *owner = request->owner;
    owner->waiting = request;
    bool deadlock = closes_cycle(table, owner);
    if (!deadlock) {
        mutex_unlock(env, &table->graph);
        failpoint(env, FP_TXN_LOCK_WAIT);
        sleep_until_woken(table, request);
        mutex_lock(env, &table->graph);
    }
    bool refused = withdraw(table, request);
    owner->waiting = NULL;
    mutex_unlock(env, &table->graph);
    if (owner->watch && owner->watch->on_wake)
        owner->watch->on_wake(owner->watch->context);
    if (!refused)
        return REDOUBT_OK;
    if (table->cancelled)
        return error_set(error, REDOUBT_CONFLICT, "the wait for a lock was cancelled");
    failpoint(env, deadlock ? FP_TXN_LOCK_DEADLOCK : FP_TXN_LOCK_TIMEOUT);
    if (!deadlock)
        return error_set(error, REDOUBT_CONFLICT, "lock time-out after %" PRIu64 " ms",
                         table->timeout_ns / MILLISECOND_NS);
    relaxed_add(&table->deadlocks, 1);
    return error_set(error, REDOUBT_CONFLICT, "deadlock");
}
