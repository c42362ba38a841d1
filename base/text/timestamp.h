/* Moments as people type them and as we print them: ISO 8601, in microseconds since 1970. */
#ifndef BASE_TEXT_TIMESTAMP_H
#define BASE_TEXT_TIMESTAMP_H

#include <stdbool.h>

#include "base/error.h"

#define TIMESTAMP_SIZE 48

struct timestamp {
    int64_t time_us;
    bool zone_assumed;         /* the text named no zone, so it was taken as local time ($TZ) */
    char zone[TIMESTAMP_SIZE]; /* that zone, for the user: "CET, UTC+01:00" or "UTC" */
};

/*
 * "2025-03-09T14:05:59.25Z", "2025-03-09 14:05 +01:00", "20250309T140559", "2025-03-09" (its first
 * moment), "@1741529159". A local time that a clock change skips or repeats is refused, like every
 * other mistake, with REDOUBT_INVALID.
 */
int timestamp_parse(const char *text, struct timestamp *timestamp, redoubt_error *error);

/* "2025-03-09T14:05:59.250000Z", which reads back exactly. Returns `text`. */
const char *timestamp_format(char text[TIMESTAMP_SIZE], int64_t time_us);

#endif
