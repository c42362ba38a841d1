/* The reports of crash tests, drawn from their result.json. */
#ifndef TOOLS_REPORT_CRASHTEST_H
#define TOOLS_REPORT_CRASHTEST_H

#include "tools/report/html/page.h"
#include "tools/report/member.h"

struct saved_test {
    const char *dir; /* where its findings are now, which need not be where they were made */
    json_t *result;
};

struct saved_tests {
    struct saved_test *items;
    size_t count;
};

enum verdict saved_test_verdict(const struct saved_test *test);

/* The caller frees these three. */
char *saved_test_command(const struct saved_test *test);
char *saved_test_headline(const struct saved_test *test);
char *saved_test_replay(const struct saved_test *test, size_t finding);

/* A report_writer each, for a `struct saved_tests`. */
void crashtest_write_html(FILE *out, const void *subject);
void crashtest_write_junit(FILE *out, const void *subject);

#endif
