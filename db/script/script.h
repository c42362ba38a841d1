/* Runs the statements of `redoubt exec` against a database. docs/exec.md is the language. */
#ifndef DB_SCRIPT_SCRIPT_H
#define DB_SCRIPT_SCRIPT_H

#include <stdio.h>

#include "base/text/text.h"

struct script_options {
    FILE *out;
    void (*warn)(const char *message); /* for remarks that are not results */
    bool forgiving;                    /* warn of a wrong statement and go on, as at a terminal */
    bool waits_time_out;               /* the database has a lock time-out */
};

/*
 * Runs to the end of the input or the first failure, then rolls back what is still open. Afterwards
 * the database is good only for closing.
 */
int script_run(redoubt_db *db, struct text_reader *input, const struct script_options *options,
               redoubt_error *error);

#endif
