/* Option parsing and --help, both from a subcommand's table of options. */
#include "tools/cli/cli.h"

#include <stdio.h>
#include <string.h>

#include "base/text/units.h"

#define HELP_COLUMN 26
#define HELP_WIDTH 80

/* Continues a line that has reached `column`, wrapping under HELP_COLUMN. */
static void print_wrapped(const char *text, int column)
{
    if (column >= HELP_COLUMN) {
        putchar('\n');
        column = 0;
    }
    while (*text) {
        int size = (int)strcspn(text, " ");
        if (column > HELP_COLUMN && column + 1 + size > HELP_WIDTH) {
            putchar('\n');
            column = 0;
        }
        column += printf("%*s%.*s", MAX(HELP_COLUMN - column, 1), "", size, text);
        text += size;
        text += strspn(text, " ");
    }
    putchar('\n');
}

static void print_help(const struct cli_command *command, const struct cli_option *options)
{
    printf("Usage: redoubt %s [OPTIONS]%s%s\n\n%s\n\nOptions:\n", command->name,
           *command->operands ? " " : "", command->operands, command->description);
    for (const struct cli_option *option = options; option->name; option++)
        print_wrapped(option->help, printf("  --%s%s%s", option->name, option->argument ? " " : "",
                                           option->argument ? option->argument : ""));
    print_wrapped("show this help", printf("  --help"));
    puts("\nExample:");
    for (const char *line = command->example; *line;) {
        int size = (int)strcspn(line, "\n");
        printf("  %.*s\n", size, line);
        line += size + (line[size] == '\n');
    }
}

static int assign(const struct cli_option *option, const char *value, redoubt_error *error)
{
    struct cli_texts *texts = option->target;
    switch (option->kind) {
    case CLI_FLAG:
        *(bool *)option->target = true;
        break;
    case CLI_SWITCH:
        return units_parse_switch(value, option->target, error);
    case CLI_OUTPUT:
        if (!*value || strcmp(value, "-") == 0)
            return error_set(error, REDOUBT_INVALID, "name a file to write");
        __attribute__((fallthrough));
    case CLI_TEXT:
        *(const char **)option->target = value;
        break;
    case CLI_TEXTS:
        if (texts->count == COUNT_OF(texts->items))
            return error_set(error, REDOUBT_LIMIT, "given more than %zu times", texts->count);
        texts->items[texts->count++] = value;
        break;
    case CLI_COUNT:
        return units_parse_count(value, option->target, error);
    case CLI_SIZE:
        return units_parse_size(value, option->target, error);
    case CLI_DURATION:
        return units_parse_duration(value, option->target, error);
    case CLI_CHOICE:
        return units_parse_choice(value, option->choices, option->target, error);
    }
    return REDOUBT_OK;
}

static int refuse_option(const struct cli_option *options, const char *word, size_t size,
                         redoubt_error *error)
{
    size_t dashes = strspn(word, "-");
    error_format(error, REDOUBT_INVALID, "unknown option %.*s", (int)MIN(size, 80), word);
    while (options->name && !cli_is_near(word + dashes, size - dashes, options->name))
        options++;
    if (options->name)
        error_append(error, ". Did you mean --%s?", options->name);
    return REDOUBT_INVALID;
}

static const char *resolve_alias(const char *const *aliases, const char *value)
{
    for (int index; aliases && *aliases; aliases += 2)
        if (units_parse_choice(value, (const char *[]){*aliases, NULL}, &index, NULL) == REDOUBT_OK)
            return aliases[1];
    return value;
}

/* Takes the option at **rest, and its value. */
static int take_option(const struct cli_option *options, char ***rest, redoubt_error *error)
{
    const char *word = **rest;
    size_t size = strcspn(word, "=");
    const struct cli_option *option = options;
    while (option->name && (word[1] != '-' || strlen(option->name) + 2 != size ||
                            strncmp(option->name, word + 2, size - 2) != 0))
        option++;
    if (!option->name)
        return refuse_option(options, word, size, error);
    const char *value = word[size] ? word + size + 1 : NULL;
    if (option->kind == CLI_FLAG && value)
        return error_set(error, REDOUBT_INVALID, "--%s takes no value", option->name);
    if (option->kind != CLI_FLAG && !value && !(value = *++*rest))
        return error_set(error, REDOUBT_INVALID, "--%s needs a value: %s", option->name,
                         option->argument);
    if (option->given)
        *option->given = true;
    int status = assign(option, value ? resolve_alias(option->aliases, value) : "", error);
    if (status != REDOUBT_OK)
        error_prefix(error, "--%s", option->name);
    return status;
}

bool cli_parse(const struct cli_command *command, int argc, char **argv,
               const struct cli_option *options, struct cli_operands *operands, int *exit_status)
{
    bool only_operands = false;
    operands->items = argv + 1;
    operands->count = 0;
    for (char **rest = argv + 1; rest < argv + argc; rest++) {
        redoubt_error error;
        if (only_operands || (*rest)[0] != '-' || (*rest)[1] == '\0') {
            operands->items[operands->count++] = *rest;
        } else if (strcmp(*rest, "--") == 0) {
            only_operands = true;
        } else if (strcmp(*rest, "--help") == 0 || strcmp(*rest, "-h") == 0) {
            print_help(command, options);
            *exit_status = CLI_FINE;
            return false;
        } else if (take_option(options, &rest, &error) != REDOUBT_OK) {
            *exit_status = cli_misuse(command, "%s", error.message);
            return false;
        }
    }
    operands->items[operands->count] = NULL;
    if (operands->count < operands->least)
        *exit_status = cli_misuse(command, "%s needs %s", command->name, command->operands);
    else if (operands->most >= 0 && operands->count > operands->most)
        *exit_status =
            cli_misuse(command, "unexpected argument \"%s\"", operands->items[operands->most]);
    else
        return true;
    return false;
}
