/* A subcommand as a subsection of redoubt.1. */
#include "tools/manual/manual.h"

#include <stdio.h>
#include <string.h>

/* roff would make typographic marks of these, and a shell would not take them back. */
static const char *spelling(char character)
{
    switch (character) {
    case '\\':
        return "\\e";
    case '-':
        return "\\-";
    case '\'':
        return "\\(aq";
    case '"':
        return "\\(dq";
    case '`':
        return "\\(ga";
    case '^':
        return "\\(ha";
    case '~':
        return "\\(ti";
    default:
        return NULL;
    }
}

/* Up to the end of the line. Returns the start of the next. */
static const char *print_text(const char *text)
{
    if (*text == '.')
        fputs("\\&", stdout);
    for (; *text && *text != '\n'; text++) {
        if (spelling(*text))
            fputs(spelling(*text), stdout);
        else
            putchar(*text);
    }
    return *text ? text + 1 : text;
}

static const char *print_line(const char *text)
{
    text = print_text(text);
    putchar('\n');
    return text;
}

/* Paragraphs are filled anew. Indented lines are tables, and keep their shape. */
static void print_description(const char *text)
{
    bool in_table = false;
    while (*text) {
        if (in_table != (*text == ' ')) {
            in_table = !in_table;
            puts(in_table ? ".EX" : ".EE");
        }
        if (*text == '\n') {
            puts(".PP");
            text++;
        } else {
            text = print_line(text);
        }
    }
    if (in_table)
        puts(".EE");
}

static void print_option(const struct cli_option *option)
{
    fputs(".TP\n\\fB\\-\\-", stdout);
    print_text(option->name);
    if (option->argument) {
        fputs("\\fR \\fI", stdout);
        print_text(option->argument);
    }
    puts("\\fR");
    print_line(option->help);
    if (option->kind != CLI_CHOICE)
        return;
    fputs(".br\nOne of:", stdout);
    for (const char *const *choice = option->choices; *choice; choice++) {
        fputs(" \\fB", stdout);
        print_text(*choice);
        fputs(choice[1] ? "\\fR," : "\\fR\n", stdout);
    }
}

void manual_roff(const struct cli_command *command, const struct cli_option *options)
{
    printf(".SS %s: ", command->name);
    print_line(command->summary);
    printf("\\fBredoubt %s\\fR [\\fIOPTIONS\\fR]%s", command->name, *command->operands ? " " : "");
    print_line(command->operands);
    puts(".PP");
    print_description(command->description);
    for (const struct cli_option *option = options; option->name; option++)
        print_option(option);
    puts(".PP\nExample:\n.RS 2\n.EX");
    for (const char *line = command->example; *line;)
        line = print_line(line);
    puts(".EE\n.RE");
}
