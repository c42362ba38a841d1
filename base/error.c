#include "base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

_Noreturn void error_assert(const char *condition, const char *file, int line)
{
    fprintf(stderr, "redoubt: assertion failed at %s:%d: %s\n", file, line, condition);
    abort();
}

static void describe(redoubt_error *error, int status, const char *format, va_list arguments)
{
    if (!error)
        return;
    error->status = status;
    error->system_errno = 0;
    vsnprintf(error->message, sizeof error->message, format, arguments);
}

void error_format(redoubt_error *error, int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    describe(error, status, format, arguments);
    va_end(arguments);
}

int error_format_system(redoubt_error *error, int number, const char *format, ...)
{
    int status = number == ENOSPC || number == EDQUOT || number == EFBIG ? REDOUBT_FULL
                 : number == ENOMEM                                      ? REDOUBT_NO_MEMORY
                                                                         : REDOUBT_IO;
    va_list arguments;
    va_start(arguments, format);
    describe(error, status, format, arguments);
    va_end(arguments);
    if (error) {
        char reason[128];
        error->system_errno = number;
        error_append(error, ": %s", strerror_r(number, reason, sizeof reason));
    }
    return status;
}

void error_prefix(redoubt_error *error, const char *format, ...)
{
    if (!error)
        return;
    redoubt_error cause = *error;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->message, sizeof error->message, format, arguments);
    va_end(arguments);
    error_append(error, ": %s", cause.message);
}

void error_append(redoubt_error *error, const char *format, ...)
{
    if (!error)
        return;
    size_t used = strlen(error->message);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->message + used, sizeof error->message - used, format, arguments);
    va_end(arguments);
}

int error_copy(redoubt_error *error, const redoubt_error *from)
{
    if (error && error != from)
        *error = *from;
    return from->status;
}
