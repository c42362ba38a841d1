#include "verify/log/outcome.h"

const char *const log_outcome_names[LOG_OUTCOMES + 1] = {
    [LOG_LOSER] = "loser",       [LOG_COMMITTED] = "committed", [LOG_ABORTED] = "aborted",
    [LOG_IN_DOUBT] = "in-doubt", [LOG_RUNNING] = "running",     [LOG_UNKNOWN] = "unknown",
};

void log_fate_advance(struct log_fate *fate, const struct record *record)
{
    if (record->type == RECORD_ROLLBACK)
        *fate = (struct log_fate){LOG_LOSER};
    if (record->type != RECORD_COMMIT && record->type != RECORD_ABORT &&
        record->type != RECORD_PREPARE)
        return;
    fate->outcome = record->type == RECORD_COMMIT  ? LOG_COMMITTED
                    : record->type == RECORD_ABORT ? LOG_ABORTED
                                                   : LOG_IN_DOUBT;
    fate->lsn = record->lsn;
    log_record_time(record, &fate->time_us);
}

void log_fate_conclude(struct log_fate *fate, const struct log_input *input, bool obscured,
                       int64_t last_time_us)
{
    if (!fate->lsn)
        fate->time_us = last_time_us;
    if (obscured)
        fate->outcome = LOG_UNKNOWN;
    else if (fate->outcome == LOG_LOSER && input->live)
        fate->outcome = LOG_RUNNING;
}
