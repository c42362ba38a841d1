/* Checking a whole database, closed or crashed, without changing a byte of it. */
#ifndef VERIFY_DATABASE_H
#define VERIFY_DATABASE_H

#include <stdbool.h>

#include "verify/structure.h"

struct database_report {
    /* Its callback, which must be set, also gets the log's problems, as page 0. */
    struct structure_report structure;
    uint64_t log_records, problems;
    bool opened; /* restart could run, so the pages were checked */
    bool crashed, torn_tail;
    uint64_t torn_pages, losers, in_doubt;
};

/*
 * Restarts the database on an overlay, reads all of its log, and checks its structure.
 * REDOUBT_CORRUPT if there were problems.
 */
int database_check(const char *dir, uint64_t cache_size, struct database_report *report,
                   redoubt_error *error);

#endif
