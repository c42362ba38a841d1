#include "tools/cli/cli.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "base/text/escape.h"
#include "base/text/units.h"

static bool progress_shown;

static void print_message(const char *format, va_list arguments)
{
    char message[4096];
    vsnprintf(message, sizeof message, format, arguments);
    cli_progress_end();
    fputs("redoubt: ", stderr);
    escape_lines(stderr, bytes_of(message, strlen(message)));
    fputc('\n', stderr);
}

void cli_message(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_message(format, arguments);
    va_end(arguments);
}

int cli_misuse(const struct cli_command *command, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_message(format, arguments);
    va_end(arguments);
    fprintf(stderr, "See: redoubt %s --help\n", command->name);
    return CLI_USAGE;
}

int cli_fail(const redoubt_error *error)
{
    cli_message("%s", error->message);
    switch (error->status) {
    case REDOUBT_CORRUPT:
        return CLI_FOUND;
    case REDOUBT_NOT_FOUND:
    case REDOUBT_NO_TABLE:
    case REDOUBT_EXISTS:
    case REDOUBT_INVALID:
    case REDOUBT_LIMIT:
    case REDOUBT_NO_DATABASE:
    case REDOUBT_NEWER_FORMAT:
        return CLI_USAGE;
    default:
        return CLI_UNABLE;
    }
}

int cli_fail_reading(const redoubt_error *error)
{
    int exit_status = cli_fail(error);
    return error->system_errno == EACCES ? CLI_USAGE : exit_status;
}

bool cli_is_near(const char *typed, size_t size, const char *name)
{
    size_t name_size = strlen(name), least = MIN(size, name_size), head = 0, tail = 0;
    while (head < least && typed[head] == name[head])
        head++;
    while (head + tail < least && typed[size - 1 - tail] == name[name_size - 1 - tail])
        tail++;
    size_t differing = MAX(size, name_size) - head - tail;
    bool swapped = size == name_size && differing == 2 && typed[head] == name[head + 1] &&
                   typed[head + 1] == name[head];
    return size >= 3 && (head == size || differing <= 1 || swapped);
}

void cli_progress(const char *format, ...)
{
    static uint64_t last_ms;
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    uint64_t now_ms = (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / MILLISECOND_NS;
    if (now_ms - last_ms < 100)
        return;
    last_ms = now_ms;
    if (!isatty(STDERR_FILENO))
        return;
    char line[80];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    fputc('\r', stderr);
    escape_text(stderr, bytes_of(line, strlen(line)));
    fputs("\033[K", stderr);
    progress_shown = true;
}

void cli_progress_end(void)
{
    if (progress_shown)
        fputs("\r\033[K", stderr);
    progress_shown = false;
}
