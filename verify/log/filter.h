/* Which records a user asks for. A record must pass every test that is set. */
#ifndef VERIFY_LOG_FILTER_H
#define VERIFY_LOG_FILTER_H

#include "verify/log/outcome.h"

#define LOG_FILTER_MAX 64

/* An empty list passes everything; otherwise any of its items will do. */
struct log_numbers {
    size_t count;
    uint64_t items[LOG_FILTER_MAX];
};

struct log_names {
    size_t count;
    redoubt_bytes items[LOG_FILTER_MAX];
};

struct log_filter {
    uint64_t from_lsn, to_lsn;  /* both included */
    int64_t since_us, until_us; /* likewise */
    uint64_t types;             /* a bit for each enum record_type; 0: all */
    unsigned outcomes;          /* a bit for each enum log_outcome; 0: all */
    struct log_numbers txns, pages;
    struct log_names tables, keys;
};

/* Passes everything. */
void log_filter_init(struct log_filter *filter);

/* The tests that a record alone decides: all but time and outcome. */
bool log_filter_passes(const struct log_filter *filter, const struct record *record);
bool log_filter_passes_time(const struct log_filter *filter, int64_t time_us);
bool log_filter_passes_fate(const struct log_filter *filter, const struct log_fate *fate);

static inline bool log_filter_has_time(const struct log_filter *filter)
{
    return filter->since_us != INT64_MIN || filter->until_us != INT64_MAX;
}

/* What a record is about. For a change to the catalog, `table` is the one created or dropped. */
struct log_subject {
    redoubt_bytes table; /* empty if none */
    redoubt_bytes key;
    bool has_key;
    bool drops_table;
};

struct log_subject log_subject_of(const struct record *record);

/* Whether the record drops a table that the filter's keys may have been in. */
bool log_filter_loses_keys(const struct log_filter *filter, const struct record *record);

#endif
