/*
 * Who wrote which key lately, and under mvcc what it held before. It lives in memory only: the
 * trees hold the newest state, and no snapshot outlives the process.
 *
 * 1. A key has a version here before its writer touches it in the tree. A reader therefore reads
 *    the tree first, and then asks here whether it may believe what it saw.
 * 2. A version is pending until its writer commits and gets a stamp from the clock. A key has at
 *    most one pending version, its newest.
 * 3. A view is a reading of the clock: it sees the versions stamped at or before it. A pin keeps
 *    every version stamped after it, until version_memory runs out and the pin expires.
 * 4. A writer that rolls back takes its versions with it and counts in `undone`. A reader that
 *    finds that count changed reads again.
 *
 * Everything here needs the mutex, except where it says otherwise.
 */
#ifndef TXN_SCHEMES_DEFERRED_VERSIONS_H
#define TXN_SCHEMES_DEFERRED_VERSIONS_H

#include "txn/schemes/deferred/sets.h"
#include "txn/txn.h"

#define STAMP_PENDING UINT64_MAX

/* A member of a circular list, or its head. Zeros: in no list. */
struct ring {
    struct ring *next, *previous;
};

struct version {
    struct party *writer;
    struct lineage *lineage;
    struct version *older, *newer; /* of its key */
    struct version *sibling;       /* of its writer */
    struct image *before;          /* under mvcc, if the key existed */
    bool captured; /* `existed` and `before` are known. Until then the tree is right. */
    bool existed;
};

/* The versions of one key. */
struct lineage {
    struct keyset_node node;
    struct version *oldest, *newest;
    uint8_t key[];
};

/* A transaction's part in all this. It outlives the transaction while others need its versions. */
struct party {
    struct ring pin_link, reader_link;
    struct party *next_retired;
    struct version *versions;
    struct read_set reads;
    uint64_t txn_id;
    uint64_t stamp, pin;
    uint64_t timestamp; /* under timestamp ordering; else 0 */
    uint64_t retained;  /* bytes, once it is retired */
    bool expired;
    bool prepared; /* or about to be: its versions may stay pending for any time */
    bool revived;  /* by restart, which cannot tell what it had read */

    /* For its own thread, with or without the mutex. */
    redoubt_txn *txn;
    struct versions *shared;
    struct budget budget;
    struct write_set writes;
    uint64_t view;
    uint64_t blocker; /* the transaction to wait for before trying again, or 0 */
    bool has_view, applied;
};

struct versions {
    struct txn_manager *manager;
    struct mutex mutex;
    _Atomic uint64_t clock, undone; /* changed under the mutex, and read without it */
    uint64_t commit_lsn;            /* the highest of any commit that has a stamp */
    struct keyset lineages;
    struct ring pins;    /* oldest first */
    struct ring readers; /* the parties whose reads writers must respect, in order of joining */
    struct party *retired, **retired_end; /* in order of stamp */
    uint64_t retained;
};

/* Without the mutex. */
int versions_open(struct txn_manager *manager, redoubt_error *error);
void versions_close(struct txn_manager *manager);
int party_new(redoubt_txn *txn, redoubt_error *error); /* becomes txn->scheme_state */

static inline struct party *party_of(const redoubt_txn *txn)
{
    return txn->scheme_state;
}

static inline void party_lock(const struct party *party)
{
    mutex_lock(party->budget.env, &party->shared->mutex);
}

static inline void party_unlock(const struct party *party)
{
    mutex_unlock(party->budget.env, &party->shared->mutex);
}

static inline struct lineage *lineage_of(struct keyset_node *node)
{
    return (struct lineage *)node;
}

static inline struct lineage *party_find_lineage(const struct party *party, const struct point *key)
{
    return lineage_of(keyset_find(&party->shared->lineages, key));
}

/* Moves the party's view and its pin to the present. */
void party_pin(struct party *party);
void party_unpin(struct party *party);
/* REDOUBT_LIMIT if its pin has expired. */
int party_check_pin(const struct party *party, redoubt_error *error);
/* It will not be acknowledged before the commits that have a stamp by now are durable. */
void party_depend(struct party *party);

void party_join_readers(struct party *party);
/* The readers, latest first, from `reader` = NULL. */
struct party *party_next_reader(const struct party *party, const struct party *reader);

/* Adds a pending version of a key that has none. */
int party_add_version(struct party *party, const struct point *key, struct version **added,
                      redoubt_error *error);

/* These two give the party up. With `keep_reads`, it stays among the readers for older pins. */
void party_publish(struct party *party, uint64_t commit_lsn, bool keep_reads);
void party_withdraw(struct party *party);

#endif
