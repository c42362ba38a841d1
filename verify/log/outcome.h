/* What a log says became of a transaction. */
#ifndef VERIFY_LOG_OUTCOME_H
#define VERIFY_LOG_OUTCOME_H

#include "verify/log/cursor.h"

enum log_outcome {
    LOG_LOSER, /* the log ends first: the next restart rolls it back */
    LOG_COMMITTED,
    LOG_ABORTED,
    LOG_IN_DOUBT,
    LOG_RUNNING, /* not ended, in a database that is open */
    LOG_UNKNOWN, /* its end may lie in a part that cannot be read */
    LOG_OUTCOMES
};

extern const char *const log_outcome_names[LOG_OUTCOMES + 1]; /* NULL-terminated */

/* Starts as zeros. */
struct log_fate {
    enum log_outcome outcome;
    uint64_t lsn;    /* of the commit, abort or prepare record; 0 if there is none */
    int64_t time_us; /* of that record; without one, the last time in the log, or 0 */
};

/* Moves a fate past the transaction's next record. */
void log_fate_advance(struct log_fate *fate, const struct record *record);

/* For a transaction that the log leaves open. `obscured`: a gap follows its last record. */
void log_fate_conclude(struct log_fate *fate, const struct log_input *input, bool obscured,
                       int64_t last_time_us);

static inline bool log_fate_ended(const struct log_fate *fate)
{
    return fate->outcome == LOG_COMMITTED || fate->outcome == LOG_ABORTED;
}

#endif
