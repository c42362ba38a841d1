/*
 * A step of the build: `manual roff|bash TEMPLATE` prints the template, with the subcommands in
 * place of the line that holds @COMMANDS@.
 *
 * A subcommand's table of options exists only while it runs. So each is run here, linked with a
 * cli_parse() that renders the table and stops it, as --help would.
 */
#include "tools/manual/manual.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define COMMAND(name) extern const struct cli_command name##_command;
#include "tools/commands.def"
#undef COMMAND

static const struct cli_command *const commands[] = {
#define COMMAND(name) &name##_command,
#include "tools/commands.def"
#undef COMMAND
};

static manual_renderer *render;
static size_t rendered;

bool cli_parse(const struct cli_command *command, int argc, char **argv,
               const struct cli_option *options, struct cli_operands *operands, int *exit_status)
{
    (void)argc, (void)argv, (void)operands;
    render(command, options);
    rendered++;
    *exit_status = CLI_FINE;
    return false;
}

static void render_commands(void)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        char *argv[] = {(char *)commands[i]->name, "--help", NULL};
        commands[i]->run(commands[i], 2, argv);
    }
}

int main(int argc, char **argv)
{
    if (argc != 3 || (strcmp(argv[1], "roff") != 0 && strcmp(argv[1], "bash") != 0)) {
        fputs("usage: manual roff|bash TEMPLATE\n", stderr);
        return CLI_USAGE;
    }
    render = strcmp(argv[1], "roff") == 0 ? manual_roff : manual_bash;
    FILE *source = fopen(argv[2], "r");
    if (!source) {
        perror(argv[2]);
        return CLI_USAGE;
    }
    char *line = NULL;
    size_t capacity = 0;
    while (getline(&line, &capacity, source) > 0) {
        if (strstr(line, "@COMMANDS@"))
            render_commands();
        else
            fputs(line, stdout);
    }
    free(line);
    fclose(source);
    if (rendered != COUNT_OF(commands)) {
        fprintf(stderr, "manual: rendered %zu of %zu commands\n", rendered, COUNT_OF(commands));
        return CLI_UNABLE;
    }
    return fflush(stdout) == 0 && !ferror(stdout) ? CLI_FINE : CLI_UNABLE;
}
