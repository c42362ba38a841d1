#include "tools/report/junit.h"

#include "fault-inject/disk/must.h"

struct totals {
    size_t tests, failures, errors;
    double seconds;
};

void junit_add(struct junit_suite *suite, enum verdict verdict, const char *name,
               const char *message, const char *details)
{
    must_push(&suite->cases, (struct junit_case){verdict, must(strdup(name)), must(strdup(message)),
                                                 must(strdup(details))});
}

void junit_free(struct junit_suite *suite)
{
    for (size_t i = 0; i < suite->cases.count; i++) {
        free(suite->cases.items[i].name);
        free(suite->cases.items[i].message);
        free(suite->cases.items[i].details);
    }
    vector_free(NULL, &suite->cases);
    free(suite->name);
}

static void write_totals(FILE *out, const struct junit_suite *suites, size_t count)
{
    struct totals totals = {0};
    for (const struct junit_suite *suite = suites; suite < suites + count; suite++) {
        totals.tests += suite->cases.count;
        totals.seconds += suite->seconds;
        for (size_t i = 0; i < suite->cases.count; i++) {
            totals.failures += suite->cases.items[i].verdict == VERDICT_FAIL;
            totals.errors += suite->cases.items[i].verdict == VERDICT_UNDECIDED;
        }
    }
    markup(out, " tests=\"%zu\" failures=\"%zu\" errors=\"%zu\" time=\"%.3f\">\n", totals.tests,
           totals.failures, totals.errors, totals.seconds);
}

/* Some systems add up the cases' times and ignore the suite's, so the cases share it. */
static void write_case(FILE *out, const struct junit_suite *suite, const struct junit_case *test)
{
    const char *element = test->verdict == VERDICT_FAIL ? "failure" : "error";
    markup(out, "    <testcase classname=\"%s\" name=\"%s\" time=\"%.3f\">\n", suite->classname,
           test->name, suite->seconds / (double)suite->cases.count);
    if (test->verdict == VERDICT_PASS)
        markup(out, "      <system-out>%s\n%s</system-out>\n", test->message, test->details);
    else
        markup(out, "      <%s type=\"%s\" message=\"%s\">%s</%s>\n", element,
               test->verdict == VERDICT_FAIL ? "violation" : "undecided", test->message,
               test->details, element);
    fputs("    </testcase>\n", out);
}

void junit_write(FILE *out, const struct junit_suite *suites, size_t count)
{
    fputs("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"redoubt\"", out);
    write_totals(out, suites, count);
    for (const struct junit_suite *suite = suites; suite < suites + count; suite++) {
        markup(out, "  <testsuite name=\"%s\" skipped=\"0\"", suite->name);
        write_totals(out, suite, 1);
        for (size_t i = 0; i < suite->cases.count; i++)
            write_case(out, suite, &suite->cases.items[i]);
        fputs("  </testsuite>\n", out);
    }
    fputs("</testsuites>\n", out);
}
