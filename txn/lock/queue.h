/* The rules of a bucket's queue, for lock.c and wait.c. All need the bucket's mutex. */
#ifndef TXN_LOCK_QUEUE_H
#define TXN_LOCK_QUEUE_H

#include "txn/lock/lock.h"

static inline struct lock_bucket *lock_bucket_of(const struct lock_table *table, uint64_t id)
{
    return &table->buckets[id & table->bucket_mask];
}

/* The chain that holds every request for `id`, in order of arrival. */
static inline struct lock_request **lock_chain_of(struct lock_bucket *bucket, uint64_t id)
{
    return bucket->chains ? &bucket->chains->heads[id >> 32 & bucket->chains->mask]
                          : &bucket->requests;
}

/* For a walk over all of a bucket's chains: the head of each in turn, then NULL. */
static inline struct lock_request **lock_chain_at(struct lock_bucket *bucket, uint64_t index)
{
    return index <= (bucket->chains ? bucket->chains->mask : 0) ? lock_chain_of(bucket, index << 32)
                                                                : NULL;
}

/* The modes that others may not hold alongside `modes`. */
static inline unsigned lock_conflicts(unsigned modes)
{
    return (modes & LOCK_IS ? LOCK_X : 0u) | (modes & LOCK_IX ? LOCK_S | LOCK_X : 0u) |
           (modes & LOCK_S ? LOCK_IX | LOCK_X : 0u) |
           (modes & LOCK_X ? LOCK_IS | LOCK_IX | LOCK_S | LOCK_X : 0u) |
           (modes & LOCK_GAP_S ? LOCK_GAP_INSERT | LOCK_GAP_X : 0u) |
           (modes & LOCK_GAP_INSERT ? LOCK_GAP_S | LOCK_GAP_X : 0u) |
           (modes & LOCK_GAP_X ? LOCK_GAP_S | LOCK_GAP_INSERT | LOCK_GAP_X : 0u);
}

/* A walk over the requests that keep `request` from being granted. It need not be queued yet. */
struct blockers {
    const struct lock_request *request, *at;
    bool passed; /* the request itself */
};

static inline const struct lock_request *blockers_next(struct blockers *walk)
{
    const struct lock_request *request = walk->request;
    unsigned conflicts = lock_conflicts(request->wanted);
    while (walk->at) {
        const struct lock_request *other = walk->at;
        walk->at = other->next;
        walk->passed |= other == request;
        if (other->id != request->id || other->owner == request->owner)
            continue;
        bool goes_first = !request->held && (!walk->passed || other->held);
        if (conflicts & (other->held | (goes_first ? other->wanted : 0u)))
            return other;
    }
    return NULL;
}

static inline bool lock_is_blocked(struct lock_bucket *bucket, const struct lock_request *request)
{
    return blockers_next(&(struct blockers){request, *lock_chain_of(bucket, request->id)}) != NULL;
}

/* Grants what can now be granted of lock `id`, and wakes those owners. */
void lock_regrant(const struct lock_table *table, struct lock_bucket *bucket, uint64_t id);

/*
 * Sleeps until the queued request is granted. Called with the graph's mutex and no other, and
 * releases it. After a failure the request wants nothing, and may hold nothing.
 */
int lock_await(struct lock_table *table, struct lock_request *request, redoubt_error *error);

#endif
