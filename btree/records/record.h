/*
 * What a log frame's payload holds. Numbers are varints unless a size is given.
 *
 *   txn                        0: redo-only, part of no transaction
 *   undo_next group:1          if txn is not 0
 *   page_count:1
 *   number previous_lsn ops_size:2 ops      for each page (ops.h)
 *   body                       by type, below
 *
 * undo_next is the record to undo after this one or, in a compensation record, instead of it.
 * group is a hash of the table's name below 64, with which restart can lock coarsely; else 64.
 * previous_lsn is the page's LSN before this record: 0 for a page that did not exist.
 */
#ifndef BTREE_RECORDS_RECORD_H
#define BTREE_RECORDS_RECORD_H

#include "wal/format.h"

#define RECORD_MAX_PAGES 4
#define TABLE_GROUPS 64u /* also the group of a record that touches no table */

/* A row is: root, the table's name (sized), and the cell that was there before (sized). */
enum record_type {
    RECORD_INSERT = 1,       /* row */
    RECORD_UPDATE = 2,       /* row */
    RECORD_DELETE = 3,       /* row */
    RECORD_OVERFLOW = 4,     /* row without a cell, offset: one page of a large value */
    RECORD_CREATE = 5,       /* row without a cell: a new tree's root */
    RECORD_COMPENSATION = 6, /* row, the LSN that it undoes */

    RECORD_SPLIT = 16, /* these five: row without a cell */
    RECORD_GROW = 17,
    RECORD_MERGE = 18,
    RECORD_SHRINK = 19,
    RECORD_FREE = 20, /* pages of a replaced value or dropped table */

    RECORD_COMMIT = 32,   /* time_us outcome */
    RECORD_ABORT = 33,    /* time_us: the rollback is complete */
    RECORD_PREPARE = 34,  /* time_us outcome gid (sized) */
    RECORD_ROLLBACK = 35, /* time_us outcome: a prepared transaction starts to roll back */
    RECORD_FORGET = 36,   /* time_us: a heuristic outcome need not be kept */

    RECORD_CHECKPOINT_BEGIN = 48, /* time_us */
    RECORD_CHECKPOINT_TXNS = 49,  /* see txn/records/checkpoint.h */
    RECORD_CHECKPOINT_PAGES = 50,
    RECORD_CHECKPOINT_END = 51,
    RECORD_CLOSE = 52, /* time_us: the database was closed with nothing to redo or undo */

    RECORD_TYPE_LIMIT
};

struct record_page {
    uint32_t number;
    uint64_t previous_lsn;
    redoubt_bytes ops;
};

/* It points into its frame. */
struct record {
    uint64_t lsn;
    uint32_t size;
    enum record_type type;
    uint64_t txn, undo_next;
    unsigned group, page_count;
    struct record_page pages[RECORD_MAX_PAGES];
    redoubt_bytes body;
};

struct record_row {
    uint32_t root;
    redoubt_bytes table;           /* empty for the catalog and the garbage tree */
    const uint8_t *before, *after; /* cells; NULL if the key was absent */
    uint64_t extra;                /* the offset, or the LSN undone */
};

/* The body of a record that marks a step in a transaction's life, or in the log's. */
struct record_mark {
    int64_t time_us;
    enum redoubt_outcome outcome;
    redoubt_bytes gid;
};

/* Each is false if the bytes are malformed. */
bool record_decode(const struct wal_frame *frame, struct record *record);
bool record_decode_row(const struct record *record, struct record_row *row);
bool record_decode_mark(const struct record *record, struct record_mark *mark);

static inline bool record_is_undoable(enum record_type type)
{
    return type >= RECORD_INSERT && type <= RECORD_CREATE;
}

static inline unsigned record_group(uint64_t table_hash)
{
    return (unsigned)(table_hash % TABLE_GROUPS);
}

enum chain_phase {
    CHAIN_ACTIVE = 0,
    CHAIN_PREPARED = 1,
    CHAIN_ENDED = 2,
};

/* What the log says of one transaction. It changes only under the log's mutex. */
struct log_chain {
    uint64_t txn;
    uint64_t first_lsn; /* 0: it has logged nothing */
    uint64_t undo_next; /* 0: nothing to undo */
    uint64_t groups;    /* a bit for the group of each table that it changed */
    enum chain_phase phase;
    enum redoubt_outcome outcome;
};

/* Moves a chain past its next record: at run time and in analysis alike. */
void chain_advance(struct log_chain *chain, const struct record *record);

/* Whether a restart would have to know of it. */
static inline bool chain_matters(const struct log_chain *chain)
{
    return chain->first_lsn && (chain->phase != CHAIN_ENDED || chain->outcome != REDOUBT_IN_DOUBT);
}

#endif
