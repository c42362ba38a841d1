/* What the views of `redoubt dump` share. */
#ifndef TOOLS_DUMP_DUMP_H
#define TOOLS_DUMP_DUMP_H

#include <stdio.h>

#include "base/vector.h"
#include "verify/log/walk.h"

struct dump {
    const char *path;
    struct log_input input;
    struct log_query query;
    bool json, full, verbose, follow;
    uint64_t limit;
    const char *html;
    struct blob key_bytes[LOG_FILTER_MAX]; /* what --key-hex decodes to */

    const char *noun; /* what the view lists: "record", "transaction" */
    uint64_t shown;
    int output_errno;
    struct log_report report;
};

/* arguments.c: as cli_parse(). */
enum dump_view {
    DUMP_RECORDS,
    DUMP_TXNS,
    DUMP_STATS,
    DUMP_HTML
};
struct cli_command;
bool dump_parse(const struct cli_command *command, int argc, char **argv, struct dump *dump,
                enum dump_view *view, int *exit_status);

/* The views, a file each. They fill dump->report. */
int dump_records(struct dump *dump, redoubt_error *error);
int dump_txns(struct dump *dump, redoubt_error *error);
int dump_stats(struct dump *dump, redoubt_error *error);
int dump_html(struct dump *dump, redoubt_error *error);

/* ending.c. Counts one more line; false when no more are wanted or can be written. */
bool dump_count(struct dump *dump);

/* For a visitor whose context starts with a `struct dump *`. */
void dump_gap(void *context, const struct log_gap *gap);
bool dump_wait(void *context);

/* One sentence on why the walk ended. */
void dump_say_ending(const struct dump *dump, FILE *out);

/* Closes the output with that, and returns the exit status. */
int dump_conclude(struct dump *dump);

#endif
