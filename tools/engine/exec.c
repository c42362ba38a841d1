/* redoubt exec: runs statements from a file or standard input. */
#include <unistd.h>

#include "db/script/script.h"
#include "tools/engine/settings.h"

static void warn(const char *message)
{
    cli_message("%s", message);
}

static int execute(const struct settings *settings, const char *path, struct text_reader *script,
                   bool at_terminal)
{
    redoubt_error error;
    redoubt_db *db;
    struct engine_config config = engine_config_default();
    if (settings_open(settings, path, &config, &db, &error) != REDOUBT_OK)
        return cli_fail(&error);
    struct script_options options = {stdout, warn, at_terminal, config.txn.lock_timeout_ns != 0};
    int status = script_run(db, script, &options, &error);
    return settings_close(db, status, &error) ? cli_fail(&error) : CLI_FINE;
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    struct settings settings = {0};
    const struct cli_option options[] = {
        {"isolation", "L", CLI_TEXT, &settings.isolation,
         "serializable (the default), snapshot, repeatable-read, read-committed or "
         "read-uncommitted",
         .aliases = (const char *const[]){"snapshot-isolation", "snapshot", NULL}},
        {"concurrency", "C", CLI_TEXT, &settings.concurrency, "2pl (the default), to, occ or mvcc"},
        {"sync", "on|off", CLI_TEXT, &settings.sync,
         "off: acknowledge commits before they are durable"},
        SETTINGS_OPTIONS(settings),
        {NULL},
    };
    struct cli_operands operands = {.least = 1, .most = 2};
    int exit_status;
    if (!cli_parse(command, argc, argv, options, &operands, &exit_status))
        return exit_status;
    redoubt_error error;
    struct text_reader *script;
    const char *file = operands.items[1];
    if (text_open(file, &script, &error) != REDOUBT_OK)
        return cli_fail(&error);
    bool at_terminal = (!file || strcmp(file, "-") == 0) && isatty(STDIN_FILENO);
    if (at_terminal)
        cli_message("reading statements; end with quit or Ctrl-D");
    exit_status = execute(&settings, operands.items[0], script, at_terminal);
    text_close(script);
    return exit_status;
}

const struct cli_command exec_command = {
    .name = "exec",
    .summary = "run statements against a database",
    .operands = "DB [SCRIPT]",
    .description =
        "Runs statements from SCRIPT or standard input, one a line, and creates DB if it\n"
        "is not there. # starts a comment, and \" quotes a word. \"T1: STATEMENT\" runs in\n"
        "session T1, so a script can interleave transactions. A statement that must wait\n"
        "prints \"waiting\", and the script goes on. A write outside a transaction commits\n"
        "by itself. What is open at the end is rolled back.\n\n"
        "  put KEY VALUE    get KEY     del KEY     scan [FROM [TO]]  (TO is left out)\n"
        "  use TABLE        drop TABLE  tables\n"
        "  begin [LEVEL] [read-only]    commit      abort\n"
        "  savepoint NAME   rollback NAME\n"
        "  prepare GID      commit-prepared GID     abort-prepared GID\n"
        "  checkpoint       flush       crash       sleep TIME  quit\n\n"
        "flush writes all dirty pages, committed or not. crash kills the process with\n"
        "SIGKILL. A wrong statement ends a script with exit status 2.",
    .example = "printf 'begin\\nput apples 12\\ncommit\\nget apples\\n' | redoubt exec stock\n"
               "redoubt exec stock script.txt --concurrency mvcc --isolation snapshot",
    .run = run,
};
