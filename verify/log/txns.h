/* A log as a list of transactions. Memory grows only with the number that are open at once. */
#ifndef VERIFY_LOG_TXNS_H
#define VERIFY_LOG_TXNS_H

#include "base/vector.h"
#include "verify/log/walk.h"

#define LOG_TXN_TABLES 8

struct log_txn {
    uint64_t id;
    struct log_fate fate;
    uint64_t first_lsn, last_lsn, prepare_lsn;
    bool partial; /* it began before the part of the log that is there */
    enum redoubt_outcome heuristic;
    uint64_t records, bytes;
    uint64_t inserts, updates, deletes, undone; /* of users' keys */
    struct blob gid;
    struct blob tables; /* the first LOG_TXN_TABLES that it changed, each with encode_sized() */
    unsigned table_count;
    bool more_tables;
    bool has_key; /* first_key is the first that it changed */
    struct blob first_key;
    bool wanted;
};

struct log_txn_visitor {
    void *context;
    bool (*txn)(void *context, const struct log_txn *txn);
    void (*gap)(void *context, const struct log_gap *gap);
    bool (*wait)(void *context); /* as in struct log_visitor */
    /* If set, sees each record that belongs to no transaction. */
    void (*other)(void *context, const struct record *record);
};

/*
 * Visits each transaction with a record that passes the filter, in the order in which they ended,
 * and then those left open, oldest first. The whole log is read, always forwards.
 */
int log_walk_txns(const struct log_input *input, const struct log_query *query,
                  const struct log_txn_visitor *visitor, struct log_report *report,
                  redoubt_error *error);

#endif
