/*
 * The first pass of restart: from a checkpoint to the end of the log, finding the pages that may be
 * behind and the transactions that had not ended. It reads nothing but the log.
 */
#ifndef RESTART_ANALYSIS_H
#define RESTART_ANALYSIS_H

#include "restart/config.h"
#include "txn/records/checkpoint.h"

struct analysed_txn {
    struct log_chain chain;
    int64_t prepared_at_us;
    struct blob gid;
};

struct analysis {
    struct map pages; /* number -> struct dirty_page */
    struct map txns;  /* id -> struct analysed_txn */
    struct checkpoint_summary checkpoint;
    uint64_t redo_lsn, next_txn, lsn_sum, last_commit_lsn;
    uint64_t records, winners;
    bool closed; /* the last record is that of a clean close */
    struct wal_end end;
};

/* The log is known to have been durable below `proven_lsn`. Free *analysis whatever the result. */
int analysis_run(struct wal_source *source, uint64_t checkpoint_lsn, uint64_t proven_lsn,
                 const struct engine_config *config, struct analysis *analysis,
                 redoubt_error *error);
void analysis_free(struct analysis *analysis);

/* wal_reader_next(), then record_read(). A malformed record is REDOUBT_CORRUPT. */
int analysis_next_record(struct wal_reader *reader, struct record *record, redoubt_error *error);

#endif
