/* An error is a status plus a message that gains context on the way up. `error` may be NULL. */
#ifndef BASE_ERROR_H
#define BASE_ERROR_H

#include <redoubt/redoubt.h>

#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* Returns from the calling function if `call` fails. Not for use while holding anything. */
#define TRY(call)                                                                                  \
    do {                                                                                           \
        int try_status = (call);                                                                   \
        if (try_status != REDOUBT_OK)                                                              \
            return try_status;                                                                     \
    } while (0)

/* For our own mistakes, never for bytes from a disk or a user. Stays on in release builds. */
#define ASSERT(condition)                                                                          \
    (__builtin_expect(!!(condition), 1) ? (void)0 : error_assert(#condition, __FILE__, __LINE__))
_Noreturn void error_assert(const char *condition, const char *file, int line);

/* Fills *error and yields `status`. A macro, so that compilers see that the result is a failure. */
#define error_set(error, status, ...) (error_format(error, status, __VA_ARGS__), (status))
void error_format(redoubt_error *error, int status, const char *format, ...) PRINTF_LIKE(3, 4);

/* Appends ": strerror". Yields REDOUBT_FULL, REDOUBT_NO_MEMORY or REDOUBT_IO. */
#define error_system(error, number, ...)                                                           \
    error_nonzero(error_format_system(error, number, __VA_ARGS__))
int error_format_system(redoubt_error *error, int number, const char *format, ...)
    PRINTF_LIKE(3, 4);

static inline int error_nonzero(int status)
{
    return status == REDOUBT_OK ? REDOUBT_IO : status;
}

#define error_no_memory(error) error_set(error, REDOUBT_NO_MEMORY, "out of memory")

/* Puts "context: " before the message, or `format` as it is after it. */
void error_prefix(redoubt_error *error, const char *format, ...) PRINTF_LIKE(2, 3);
void error_append(redoubt_error *error, const char *format, ...) PRINTF_LIKE(2, 3);

/* Returns from->status. */
int error_copy(redoubt_error *error, const redoubt_error *from);

#endif
