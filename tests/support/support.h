/* What every C test shares. A test file ends with TESTS(name, ...), which lists its tests. */
#ifndef TESTS_SUPPORT_SUPPORT_H
#define TESTS_SUPPORT_SUPPORT_H

#include <check.h>

#include "base/bytes.h"
#include "base/error.h"

/* Pass &failure to a call, and OK() prints its message if it fails. */
extern _Thread_local redoubt_error failure;

#define OK(call)                                                                                   \
    do {                                                                                           \
        int ok_status = (call);                                                                    \
        if (ok_status != REDOUBT_OK)                                                               \
            ck_abort_msg("%s gave %d: %s", #call, ok_status, failure.message);                     \
    } while (0)

/* The call fails with `status`, and its message holds `words`. */
#define FAILS(call, status, words)                                                                 \
    do {                                                                                           \
        ck_assert_int_eq(call, status);                                                            \
        ck_assert_msg(strstr(failure.message, words), "\"%s\" lacks \"%s\"", failure.message,      \
                      words);                                                                      \
    } while (0)

#define TESTS(name, ...)                                                                           \
    int main(void)                                                                                 \
    {                                                                                              \
        const TTest *tests[] = {__VA_ARGS__};                                                      \
        return support_run(name, tests, COUNT_OF(tests));                                          \
    }

/* Each test runs in a process of its own, in an empty directory that is removed afterwards. */
int support_run(const char *name, const TTest *const *tests, size_t count);

/* Says aloud that this machine cannot run the test, which then returns. */
void support_skip(const char *reason);

#endif
