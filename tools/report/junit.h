/* JUnit XML, which CI systems read. */
#ifndef TOOLS_REPORT_JUNIT_H
#define TOOLS_REPORT_JUNIT_H

#include "base/vector.h"
#include "tools/report/html/page.h"

struct junit_case {
    enum verdict verdict; /* VERDICT_FAIL is a <failure>, and VERDICT_UNDECIDED an <error> */
    char *name, *message, *details;
};

struct junit_suite {
    char *name;
    const char *classname;
    double seconds;
    VECTOR(struct junit_case) cases;
};

/* Copies the texts. */
void junit_add(struct junit_suite *suite, enum verdict verdict, const char *name,
               const char *message, const char *details);

void junit_write(FILE *out, const struct junit_suite *suites, size_t count);
void junit_free(struct junit_suite *suite);

#endif
