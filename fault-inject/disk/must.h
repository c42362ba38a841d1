/* Memory for code that has no way to go on without it: on failure the process exits with 3. */
#ifndef FAULT_INJECT_DISK_MUST_H
#define FAULT_INJECT_DISK_MUST_H

#include <stdlib.h>

#include "base/vector.h"

/* Prints `what` and the text of errno. */
_Noreturn void must_give_up(const char *what);

static inline void *must(void *memory)
{
    if (!memory)
        must_give_up("cannot go on");
    return memory;
}

static inline void *must_zalloc(size_t count, size_t size)
{
    return must(calloc(count ? count : 1, size));
}

/* Like sprintf, into memory that the caller frees. */
char *must_format(const char *format, ...) PRINTF_LIKE(1, 2);

#define MUST(succeeded) ((succeeded) ? (void)0 : must_give_up("cannot go on"))
#define must_push(vector, ...) MUST(vector_push(NULL, vector, __VA_ARGS__))

#endif
