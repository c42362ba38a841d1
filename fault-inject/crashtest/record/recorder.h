/*
 * Runs a command on a FUSE mount that is served from the disk model, and records what it does.
 *
 * 1. One thread answers every request, so the events have one order, and it is one that the
 *    program's threads and processes could have observed.
 * 2. The command's stdout is a hidden file on the same mount, so its output is in that order too.
 * 3. While a file is mapped for writing, its stores are written back before each event.
 */
#ifndef FAULT_INJECT_CRASHTEST_RECORD_RECORDER_H
#define FAULT_INJECT_CRASHTEST_RECORD_RECORDER_H

#include "fault-inject/crashtest/record/recording.h"
#include "fault-inject/crashtest/run/keeper.h"

enum failing_call {
    FAILING_SYNC,
    FAILING_WRITE,
    FAILING_NOSPACE,
    FAILING_KINDS,
};
extern const char *const recorder_fault_names[]; /* NULL-terminated */

struct recorder_job {
    struct launch launch; /* the recorder fills in where it runs and how it is watched */
    bool records_output;
    uint64_t limit_ns; /* 0: none */
    enum failing_call fault;
    uint64_t fault_call; /* which call of that kind fails, from 1; 0: none */

    /* Results. */
    uint64_t calls[FAILING_KINDS];
    struct ending ending;
};

/* Fills a recording that is fresh from recording_init(). */
int recorder_run(struct recording *recording, struct recorder_job *job, redoubt_error *error);

#endif
