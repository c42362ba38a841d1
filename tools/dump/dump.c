#include "tools/dump/dump.h"

#include <signal.h>
#include <stdio_ext.h>
#include <unistd.h>

#include "tools/cli/cli.h"

static int show(struct dump *dump, enum dump_view view, struct env *env)
{
    static int (*const views[])(struct dump *, redoubt_error *) = {[DUMP_RECORDS] = dump_records,
                                                                   [DUMP_TXNS] = dump_txns,
                                                                   [DUMP_STATS] = dump_stats,
                                                                   [DUMP_HTML] = dump_html};
    redoubt_error error;
    if (log_input_open(env, dump->path, &dump->input, &error) != REDOUBT_OK)
        return cli_fail_reading(&error);
    if (dump->input.warning.status != REDOUBT_OK)
        cli_message("%.*s\nThe log is read without what that file knows of it.",
                    (int)strcspn(dump->input.warning.message, "\n"), dump->input.warning.message);
    if (views[view](dump, &error) == REDOUBT_OK)
        return dump_conclude(dump);
    fflush(stdout);
    return view == DUMP_HTML ? cli_fail(&error) : cli_fail_reading(&error);
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    static char buffer[1 << 16];
    struct dump dump = {.limit = UINT64_MAX, .noun = "record"};
    enum dump_view view;
    struct env *env = NULL;
    redoubt_error error;
    int exit_status;
    if (dump_parse(command, argc, argv, &dump, &view, &exit_status)) {
        signal(SIGPIPE, SIG_IGN); /* `| head` is no failure */
        __fsetlocking(stdout, FSETLOCKING_BYCALLER);
        if (!isatty(STDOUT_FILENO))
            setvbuf(stdout, buffer, _IOFBF, sizeof buffer);
        exit_status = env_system_new(ENV_PREAD, &env, &error) == REDOUBT_OK ? show(&dump, view, env)
                                                                            : cli_fail(&error);
    }
    log_input_close(&dump.input);
    if (env)
        env_destroy(env);
    for (size_t i = 0; i < COUNT_OF(dump.key_bytes); i++)
        vector_free(NULL, &dump.key_bytes[i]);
    return exit_status;
}

const struct cli_command dump_command = {
    .name = "dump",
    .summary = "print a log: its records, transactions or statistics",
    .operands = "DB|LOGDIR|SEGMENT",
    .description =
        "Prints the log of a live, crashed or closed database, with its archive; of a log\n"
        "or archive directory; or of one segment. It changes nothing. It ends by saying\n"
        "why: a clean end or a torn tail (exit status 0), or corruption (1).\n\n"
        "Filters combine. One that is given several times passes any of its values. With\n"
        "--key, --outcome, --since or --until, each record also shows how and when its\n"
        "transaction ended. A time selects whole transactions, by when they ended.",
    .example = "redoubt dump stock | less\n"
               "redoubt dump stock --key apples --type delete   # who deleted it, and when?\n"
               "redoubt dump stock --txns --outcome loser,in-doubt\n"
               "redoubt dump stock --reverse --limit 20 --json",
    .run = run,
};
