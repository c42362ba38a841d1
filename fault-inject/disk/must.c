#include "fault-inject/disk/must.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

_Noreturn void must_give_up(const char *what)
{
    fprintf(stderr, "redoubt: %s: %s\n", what, strerror(errno));
    exit(3);
}

char *must_format(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text;
    MUST(vasprintf(&text, format, arguments) >= 0);
    va_end(arguments);
    return text;
}
