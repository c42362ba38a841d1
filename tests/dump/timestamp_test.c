#include "base/text/timestamp.h"

#include <stdlib.h>

#include "base/hash.h"
#include "tests/support/support.h"

#define BERLIN "CET-1CEST,M3.5.0,M10.5.0/3"

static struct timestamp reads_as(const char *text, const char *expected)
{
    struct timestamp time;
    char printed[TIMESTAMP_SIZE];
    OK(timestamp_parse(text, &time, &failure));
    ck_assert_msg(!strcmp(timestamp_format(printed, time.time_us), expected), "%s gave %s", text,
                  printed);
    return time;
}

START_TEST(every_spelling_of_one_moment_agrees)
{
    static const char *const spellings[] = {
        "2025-03-09T14:05:00Z",      "2025-03-09t14:05z",
        "2025-03-09 14:05 UTC",      "2025-03-09 15:05:00+01",
        "2025-03-09T15:05+01:00",    "2025-03-09 15:05:00 +0100",
        "2025-03-09T19:35+05:30",    "2025-03-09T09:05\xe2\x88\x92\x30\x35:00",
        "20250309T140500Z",          "20250309T1405Z",
        " 2025/3/9 14:05 GMT\r\n",   "2025-03-09 14:05:00 +0000 UTC",
        "2025-03-09 9:05 UTC-5",     "2025-03-09T14:05:00,000000999+00:00",
        "2025-03-10T00:05:00+10:00", "@1741529100",
    };
    setenv("TZ", BERLIN, 1);
    for (size_t i = 0; i < COUNT_OF(spellings); i++)
        ck_assert(!reads_as(spellings[i], "2025-03-09T14:05:00.000000Z").zone_assumed);
    reads_as("2024-02-29T24:00Z", "2024-03-01T00:00:00.000000Z");
    reads_as("1969-12-31T23:59:59.25Z", "1969-12-31T23:59:59.250000Z");
}
END_TEST

START_TEST(a_time_without_a_zone_is_local_and_says_so)
{
    setenv("TZ", BERLIN, 1);
    struct timestamp time = reads_as("2025-07-01 12:00", "2025-07-01T10:00:00.000000Z");
    ck_assert(time.zone_assumed);
    ck_assert_str_eq(time.zone, "CEST, UTC+02:00");
    time = reads_as("2025-01-01", "2024-12-31T23:00:00.000000Z");
    ck_assert_str_eq(time.zone, "CET, UTC+01:00");
    reads_as("2025-03-30 03:00", "2025-03-30T01:00:00.000000Z");
    FAILS(timestamp_parse("2025-03-30 02:30", &time, &failure), REDOUBT_INVALID, "does not happen");
    FAILS(timestamp_parse("2025-10-26 02:30", &time, &failure), REDOUBT_INVALID, "happens twice");
    setenv("TZ", "UTC0", 1);
    time = reads_as("2025-01-01", "2025-01-01T00:00:00.000000Z");
    ck_assert_str_eq(time.zone, "UTC");
}
END_TEST

START_TEST(what_is_no_time_is_refused)
{
    static const char *const mistakes[] = {
        "",
        "yesterday",
        "14:05",
        "2025-02-29",
        "2025-13-01",
        "2025-03-09T25:00",
        "2025-03-09T14:60",
        "2025-03-09T",
        "09/03/2025",
        "2025-03-09 2:05 PM",
        "2025-03-091",
        "2025-03-09T14:05 CET",
        "2025-03-09T14:05+25",
        "2025-03-09T14:05:00.",
        "1741529100",
        "@1741529100000",
        "2025-03-09T24:01",
        "2025-03-09T14:05Z x",
    };
    struct timestamp time;
    for (size_t i = 0; i < COUNT_OF(mistakes); i++)
        FAILS(timestamp_parse(mistakes[i], &time, &failure), REDOUBT_INVALID, "is not a time");
}
END_TEST

START_TEST(what_is_printed_reads_back)
{
    for (uint64_t i = 0; i < 2000; i++) {
        char text[TIMESTAMP_SIZE];
        struct timestamp time;
        int64_t time_us = (int64_t)(hash_mix(i) >> 8) - (INT64_C(1) << 52);
        OK(timestamp_parse(timestamp_format(text, time_us), &time, &failure));
        ck_assert_int_eq(time.time_us, time_us);
    }
}
END_TEST

TESTS("timestamp", every_spelling_of_one_moment_agrees, a_time_without_a_zone_is_local_and_says_so,
      what_is_no_time_is_refused, what_is_printed_reads_back)
