/*
 * The lock table. A lock is named by a 64-bit hash, so a collision can only cause a needless wait.
 *
 * 1. Requests for a lock are served in order of arrival, except that a holder who wants more goes
 *    first.
 * 2. Whoever is about to wait searches the wait-for graph, and is the victim if it would close a
 *    cycle. Beginning and ending a wait take the graph's mutex, so the search sees a steady graph.
 * 3. A commit that releases locks before it is durable leaves its LSN on their buckets. Later
 *    holders pick it up as their dependency.
 */
#ifndef TXN_LOCK_LOCK_H
#define TXN_LOCK_LOCK_H

#include "base/env/sync.h"
#include "txn/lock/watch.h"

/* A request holds any set of these. A key's gap is the range between it and the key before it. */
enum lock_mode {
    LOCK_IS = 1,
    LOCK_IX = 2,
    LOCK_S = 4,
    LOCK_X = 8,
    LOCK_GAP_S = 16,      /* nothing may appear in the gap, or have vanished uncommitted */
    LOCK_GAP_INSERT = 32, /* compatible with itself */
    LOCK_GAP_X = 64,      /* a key was deleted from the gap */
};

enum lock_manner {
    LOCK_WAIT,  /* REDOUBT_CONFLICT on deadlock or time-out */
    LOCK_TRY,   /* REDOUBT_BUSY, with no message, if it would wait */
    LOCK_PROBE, /* as LOCK_TRY, and takes nothing */
    LOCK_FORCE, /* granted whoever else holds it: for restart */
};

struct lock_request {
    uint64_t id, parent_id;
    struct lock_owner *owner;
    struct lock_request *next;  /* in its chain */
    struct lock_request *older; /* of its owner */
    uint8_t held, wanted;
};

#define LOCK_BLOCK_REQUESTS 16

struct lock_block {
    struct lock_block *next;
    struct lock_request requests[LOCK_BLOCK_REQUESTS];
};

/* Starts as zeros. Used by one thread at a time. */
struct lock_owner {
    struct lock_request *newest, *spare;
    struct lock_block *blocks; /* the one in use, then full ones; NULL: first_block */
    unsigned block_used;
    uint64_t dependency_lsn;
    _Atomic uint32_t blocked; /* asleep; it changes under the mutex of the request's bucket */
    struct lock_watch *watch; /* optional */

    /* Under the graph's mutex. */
    struct lock_request *waiting;
    struct lock_owner *search_next;
    uint64_t search;  /* the last that reached it */
    uint64_t covered; /* the last that has met all its blockers already */

    struct lock_block first_block;
};

/* A crowded bucket spreads its requests over more chains, until it is empty again. */
struct lock_chains {
    uint32_t mask;
    struct lock_request *heads[];
};

struct lock_bucket {
    struct mutex mutex;
    uint32_t count;                /* of its requests */
    struct lock_request *requests; /* its one chain, unless it has `chains` */
    struct lock_chains *chains;
    uint64_t write_lsn, intent_lsn; /* invariant 3: for X and GAP_X; for IX */
};

struct lock_table {
    struct env *env;
    struct lock_bucket *buckets;
    uint32_t bucket_mask;
    uint64_t timeout_ns; /* 0: none */
    _Atomic bool cancelled;
    struct mutex graph;
    uint64_t searches;
    _Atomic uint64_t deadlocks;
};

struct lock_wish {
    uint64_t id;
    uint64_t parent_id; /* a key's table, for lock_release_children() */
    unsigned modes;
    enum lock_manner manner;
    unsigned held_before; /* the answer, also after REDOUBT_BUSY */
};

int lock_table_init(struct lock_table *table, struct env *env, uint32_t buckets,
                    uint64_t timeout_ns, redoubt_error *error);
void lock_table_destroy(struct lock_table *table);

/* Ends every wait, now and later, with REDOUBT_CONFLICT. */
void lock_cancel_waits(struct lock_table *table);

int lock_acquire(struct lock_table *table, struct lock_owner *owner, struct lock_wish *wish,
                 redoubt_error *error);
unsigned lock_held(struct lock_table *table, struct lock_owner *owner, uint64_t id);

/* Gives up some modes of a lock. True if none is left, which is quick only for a recent lock. */
bool lock_drop(struct lock_table *table, struct lock_owner *owner, uint64_t id, unsigned modes);
void lock_release_children(struct lock_table *table, struct lock_owner *owner, uint64_t parent_id);

/* `commit_lsn` is that of a commit that may not be durable yet, or 0. */
void lock_release_all(struct lock_table *table, struct lock_owner *owner, uint64_t commit_lsn);

#endif
