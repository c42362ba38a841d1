/* Picks the subcommand. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "tools/cli/cli.h"

#define COMMAND(name) extern const struct cli_command name##_command;
#include "tools/commands.def"
#undef COMMAND

static const struct cli_command *const commands[] = {
#define COMMAND(name) &name##_command,
#include "tools/commands.def"
#undef COMMAND
    NULL,
};

static void print_usage(FILE *out)
{
    fputs("Usage: redoubt COMMAND [OPTIONS]\n\n"
          "Crash-tests storage, and inspects and recovers Redoubt databases.\n\nCommands:\n",
          out);
    for (const struct cli_command *const *command = commands; *command; command++)
        fprintf(out, "  %-10s %s\n", (*command)->name, (*command)->summary);
    fputs("\nExit status: 0 fine, 1 a violation or damage was found, 2 wrong usage or\n"
          "unreadable input, 3 could not run or could not decide.\n\n"
          "Example:\n  redoubt campaign\n  redoubt campaign --help\n  redoubt --version\n",
          out);
}

static int refuse_command(const char *word)
{
    const struct cli_command *const *command = commands;
    while (*command && !cli_is_near(word, strlen(word), (*command)->name))
        command++;
    if (*command)
        cli_message("unknown command \"%s\". Did you mean %s?", word, (*command)->name);
    else if (word[0] == '-')
        cli_message("unknown option %s. A command comes first, and its options after it.", word);
    else
        cli_message("unknown command \"%s\"", word);
    fputs("See: redoubt --help\n", stderr);
    return CLI_USAGE;
}

/*
 * A standard stream that is closed would give its number to the next file or socket, which would
 * then get our output. Opened the wrong way round, /dev/null holds the number and still fails.
 */
static bool reserve_standard_streams(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 &&
            open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY) != fd)
            return false;
    return true;
}

static int dispatch(int argc, char **argv)
{
    static char help_option[] = "--help";
    if (argc == 0) {
        print_usage(stderr);
        return CLI_USAGE;
    }
    bool help = !strcmp(argv[0], "help") || !strcmp(argv[0], "--help") || !strcmp(argv[0], "-h");
    if (help && argc == 1) {
        print_usage(stdout);
        return CLI_FINE;
    }
    if (help) {
        argv[0] = argv[1];
        argv[1] = help_option;
    }
    if (!strcmp(argv[0], "--version") || !strcmp(argv[0], "-V") || !strcmp(argv[0], "version")) {
        puts("redoubt " REDOUBT_RELEASE);
        return CLI_FINE;
    }
    for (const struct cli_command *const *command = commands; *command; command++)
        if (!strcmp(argv[0], (*command)->name))
            return (*command)->run(*command, argc, argv);
    return refuse_command(argv[0]);
}

int main(int argc, char **argv)
{
    if (!reserve_standard_streams())
        return CLI_UNABLE;
    int exit_status = dispatch(argc - 1, argv + 1);
    cli_progress_end();
    if ((fflush(stdout) != 0 || ferror(stdout)) && errno != EPIPE && exit_status == CLI_FINE) {
        cli_message("cannot write the output: %s", strerror(errno));
        return CLI_UNABLE;
    }
    return exit_status;
}
