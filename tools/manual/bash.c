/* A subcommand as entries in the tables of completion.bash. */
#include "tools/manual/manual.h"

#include <stdio.h>
#include <string.h>

static void print_values(const struct cli_option *option)
{
    if (option->kind == CLI_CHOICE) {
        for (const char *const *choice = option->choices; *choice; choice++)
            printf("%s%s", *choice, choice[1] ? " " : "");
    } else if (strchr(option->argument, '|')) {
        for (const char *at = option->argument; *at; at++)
            putchar(*at == '|' ? ' ' : *at);
    } else {
        printf("<%s>", option->argument);
    }
}

void manual_bash(const struct cli_command *command, const struct cli_option *options)
{
    printf("    options[%s]='", command->name);
    for (const struct cli_option *option = options; option->name; option++)
        printf("--%s ", option->name);
    puts("--help'");
    for (const struct cli_option *option = options; option->name; option++) {
        if (option->kind == CLI_FLAG)
            continue;
        printf("    values[%s--%s]='", command->name, option->name);
        print_values(option);
        puts("'");
    }
}
