/* What the phases of one crash test share. */
#ifndef FAULT_INJECT_CRASHTEST_SESSION_H
#define FAULT_INJECT_CRASHTEST_SESSION_H

#include "base/text/units.h"
#include "fault-inject/crashtest/search/explain.h"

struct session {
    const struct crashtest_options *options;
    struct crashtest_result *result;
    struct scratch scratch;
    struct checker checker;
    struct explainer explainer;
    int input; /* the command's stdin, or -1 */
    off_t input_start;
    struct attribute_table attributes; /* as the setup left them */
    struct recording recording;        /* of the run without faults */
    struct recorder_job job;
    struct exploration exploration;
    redoubt_error *error;
};

/* The time for shrinking that each phase gets on top of its budget. */
static inline uint64_t session_patience_ns(const struct crashtest_options *options)
{
    return MAX(15 * SECOND_NS, options->duration_ns / 2);
}

/* reruns.c */
/* Chooses the command's stdin, and with faults makes it one that can be read again. */
int session_open_input(struct session *session);
int session_inject_faults(struct session *session);
int session_recrash(struct session *session);

#endif
