/* --html and --junit, for the commands that have them. */
#ifndef TOOLS_REPORT_REPORT_H
#define TOOLS_REPORT_REPORT_H

#include <stdio.h>

#include "tools/cli/cli.h"

struct result;
struct crashtest_options;
struct crashtest_result;

struct report_files {
    const char *html, *junit; /* either may be NULL */
};

/* Two entries for a table of options. */
#define REPORT_OPTIONS(files)                                                                      \
    {"html", "FILE", CLI_OUTPUT, &(files)->html,                                                   \
     "also write a page with a picture of each finding"},                                          \
    {                                                                                              \
        "junit", "FILE", CLI_OUTPUT, &(files)->junit, "also write JUnit XML, for a CI system"      \
    }

/*
 * Each of these takes the exit status so far, and returns it; or CLI_UNABLE if that was CLI_FINE
 * and a file could not be written.
 */
typedef void report_writer(FILE *out, const void *subject);
int report_write(const struct report_files *files, report_writer *html, report_writer *junit,
                 const void *subject, int exit_status);
int report_campaign(const struct report_files *files, const struct result *result, int exit_status);
int report_crashtest(const struct report_files *files, const struct crashtest_options *options,
                     const struct crashtest_result *result, int exit_status);

/* `redoubt report` for what crashtest saved in each of `dirs`. Returns the exit status. */
bool report_holds_crashtest(const char *dir);
int report_saved_crashtests(const struct report_files *files, char *const *dirs, size_t count,
                            bool as_json);

#endif
