/* Crash tests, for a person to read. */
#ifndef TOOLS_CRASHTEST_RENDER_H
#define TOOLS_CRASHTEST_RENDER_H

#include "fault-inject/crashtest/crashtest.h"

void render_crashtest(const struct crashtest_options *options,
                      const struct crashtest_result *result);

/* A label, then text that may hold anything. */
void render_field(const char *label, const char *text);
void render_path(const char *name, const char *directory); /* labelled with its name */
void render_check(const struct ending *ending);

#endif
