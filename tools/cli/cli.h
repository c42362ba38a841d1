/* What every subcommand shares: its entry in the table, option parsing, errors, exit statuses. */
#ifndef TOOLS_CLI_CLI_H
#define TOOLS_CLI_CLI_H

#include <stdbool.h>

#include "base/error.h"

enum cli_exit {
    CLI_FINE = 0,
    CLI_FOUND = 1,  /* a violation or damage */
    CLI_USAGE = 2,  /* wrong usage or unreadable input */
    CLI_UNABLE = 3, /* could not run, or could not decide */
};

struct cli_command {
    const char *name;
    const char *summary;     /* one line, for `redoubt --help` */
    const char *operands;    /* "DB [SCRIPT]" */
    const char *description; /* paragraphs, wrapped at 80 columns */
    const char *example;     /* command lines */
    /* argv[0] is the subcommand's name. Returns an enum cli_exit. */
    int (*run)(const struct cli_command *command, int argc, char **argv);
};

enum cli_kind {
    CLI_FLAG,     /* bool */
    CLI_SWITCH,   /* bool, from on|off */
    CLI_TEXT,     /* const char * */
    CLI_OUTPUT,   /* const char *: the name of a file to write */
    CLI_TEXTS,    /* struct cli_texts: the option may repeat */
    CLI_COUNT,    /* uint64_t */
    CLI_SIZE,     /* uint64_t bytes */
    CLI_DURATION, /* uint64_t nanoseconds */
    CLI_CHOICE,   /* int: an index into `choices` */
};

struct cli_texts {
    const char *items[64];
    size_t count;
};

struct cli_option {
    const char *name;     /* without the dashes; NULL ends the array */
    const char *argument; /* its name in the help; NULL for a flag */
    enum cli_kind kind;
    void *target; /* left alone if the option is absent */
    const char *help;
    const char *const *choices; /* NULL-terminated */
    bool *given;                /* optional */
    const char *const *aliases; /* optional: pairs of another spelling and its value, then NULL */
};

struct cli_operands {
    int least, most; /* set by the caller; most < 0: no limit */
    int count;
    char **items; /* NULL-terminated, inside argv */
};

/*
 * Options and operands may mix until "--". Returns true to go on. After --help or a mistake it has
 * printed what it had to, and the command returns *exit_status.
 */
bool cli_parse(const struct cli_command *command, int argc, char **argv,
               const struct cli_option *options, struct cli_operands *operands, int *exit_status);

/* Prints "redoubt: message" on stderr, with control characters escaped. */
void cli_message(const char *format, ...) PRINTF_LIKE(1, 2);

/* Prints the message and a pointer to --help. Returns CLI_USAGE. */
int cli_misuse(const struct cli_command *command, const char *format, ...) PRINTF_LIKE(2, 3);

/* Prints the error. Returns the exit status that fits it. */
int cli_fail(const redoubt_error *error);

/* The same for a command that only reads, where a lack of permission is unreadable input. */
int cli_fail_reading(const redoubt_error *error);

/* Whether `typed` looks like a slip for `name`: a start of it, or one edit away. */
bool cli_is_near(const char *typed, size_t size, const char *name);

static inline const char *cli_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

/* Rewrites one line on stderr, if that is a terminal, at most ten times a second. */
void cli_progress(const char *format, ...) PRINTF_LIKE(1, 2);
void cli_progress_end(void);

#endif
