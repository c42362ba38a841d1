/* The structure check: is the page file a sound set of trees that agrees with the log? */
#ifndef VERIFY_STRUCTURE_H
#define VERIFY_STRUCTURE_H

#include "base/error.h"

struct structure_report {
    /* Set by the caller. If given, gets each problem, and the check goes on past it. */
    void (*on_problem)(void *context, uint32_t page, const char *message);
    void *context;

    uint64_t pages, free_pages, tables, keys, problems;
    uint64_t garbage; /* replaced values and dropped tables whose pages are not free yet */
};

/*
 * Checks checksums, key order, that each page is reachable once or free, that no page is ahead of
 * the log, and that none is an older version of itself (a lost write). It waits for restart to
 * finish; nobody may write meanwhile. REDOUBT_CORRUPT, with the first problem, if it found any.
 */
int structure_check(redoubt_db *db, struct structure_report *report, redoubt_error *error);

#endif
