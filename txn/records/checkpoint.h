/*
 * The bodies of a checkpoint's records, all varints. A checkpoint is one BEGIN record, any number
 * of TXNS and PAGES records, and one END; other records may lie between them.
 *
 *   TXNS    txn first_lsn undo_next groups phase outcome prepared_at_us gid (sized), repeated
 *   PAGES   number first_lsn last_lsn-first_lsn, repeated
 *   END     begin_lsn redo_lsn keep_lsn next_txn lsn_sum last_commit_lsn
 *
 * The tables are fuzzy: each entry was true at some moment after BEGIN.
 */
#ifndef TXN_RECORDS_CHECKPOINT_H
#define TXN_RECORDS_CHECKPOINT_H

#include "btree/records/record.h"
#include "buffer/buffer.h"

#define CHECKPOINT_MAX_ENTRY_SIZE (8 * VARINT_MAX_SIZE + REDOUBT_MAX_GID_SIZE)

struct txn_entry {
    struct log_chain chain;
    int64_t prepared_at_us;
    redoubt_bytes gid; /* empty if it was never prepared */
};

struct checkpoint_summary {
    uint64_t begin_lsn;
    uint64_t redo_lsn; /* the oldest change that the data file may lack */
    uint64_t keep_lsn; /* the oldest record that a restart from here may read */
    uint64_t next_txn;
    uint64_t lsn_sum; /* btree/store.h, at begin_lsn */
    uint64_t last_commit_lsn;
};

uint8_t *checkpoint_encode_txn(uint8_t *to, const struct txn_entry *entry);
uint8_t *checkpoint_encode_page(uint8_t *to, const struct dirty_page *page);
uint8_t *checkpoint_encode_summary(uint8_t *to, const struct checkpoint_summary *summary);

/* False at the end of the body, or if it is malformed: in->failed tells which. */
bool checkpoint_decode_txn(struct decoder *in, struct txn_entry *entry);
bool checkpoint_decode_page(struct decoder *in, struct dirty_page *page);
bool checkpoint_decode_summary(redoubt_bytes body, struct checkpoint_summary *summary);

#endif
