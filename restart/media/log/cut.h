/* Finding where a restore stops, before anything is written. */
#ifndef RESTART_MEDIA_LOG_CUT_H
#define RESTART_MEDIA_LOG_CUT_H

#include "restart/media/log/lineage.h"
#include "txn/records/checkpoint.h"

struct cut {
    uint64_t end_lsn;                     /* just past the last record that is kept */
    struct wal_identity timeline;         /* of that record */
    struct checkpoint_summary checkpoint; /* the last that is complete before it */
};

/*
 * Reads the history up to the job's target, and fills the report's account of it. A refusal names
 * the last point that can be reached.
 */
int cut_find(struct lineage *lineage, struct media_job *job, struct cut *cut, redoubt_error *error);

/* Notes in the report a record that is kept. */
void cut_account(struct media_report *report, const struct record *record);

#endif
