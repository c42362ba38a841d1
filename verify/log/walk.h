/*
 * Shows a visitor the records that pass a filter, forwards or backwards, and says why it ended.
 * Its memory is a few extents, whatever the log's size.
 *
 * For a filter by time, a transaction's records all count at the time of its fate (outcome.h), so
 * it passes whole or not at all. Any other record counts at the last time logged up to it.
 */
#ifndef VERIFY_LOG_WALK_H
#define VERIFY_LOG_WALK_H

#include "verify/log/filter.h"

struct log_entry {
    const struct record *record;
    bool has_fate;
    struct log_fate fate;
    bool undone; /* with a fate: a rollback took this change back */
};

/* Those that return bool end the walk with false. */
struct log_visitor {
    void *context;
    bool (*record)(void *context, const struct log_entry *entry);
    void (*gap)(void *context, const struct log_gap *gap);
    /* If set, the walk follows the log, and calls this to pass the time at its end. */
    bool (*wait)(void *context);
};

struct log_query {
    struct log_filter filter;
    bool reverse;
    bool keep_going;       /* past damage */
    bool fates;            /* wanted even if the filter does not need them */
    size_t scout_capacity; /* 0: SCOUT_CAPACITY */
};

enum log_ending {
    LOG_ENDS_CLEAN,
    LOG_ENDS_TORN,
    LOG_ENDS_ELSEWHERE, /* an excerpt is over */
    LOG_ENDS_GROWING,   /* a live log has gone on past the segments that it had at first */
    LOG_ENDS_DAMAGED,
    LOG_ENDS_RANGE,   /* at the filter's to_lsn */
    LOG_ENDS_VISITOR, /* the visitor had enough */
};

struct log_report {
    enum log_ending ending; /* backwards too, the first four tell of the log's end */
    struct wal_end end;
    uint64_t records;             /* read, whether they passed or not */
    uint64_t first_lsn, last_lsn; /* of those */
    uint64_t damaged;             /* places */
    uint64_t drops;               /* see log_filter_loses_keys() */
};

/* Damage is no error: it goes to the visitor, and into the report. */
int log_walk(const struct log_input *input, const struct log_query *query,
             const struct log_visitor *visitor, struct log_report *report, redoubt_error *error);

#endif
