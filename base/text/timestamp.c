#include "base/text/timestamp.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#define SECOND_US 1000000
#define DAY_S 86400
#define EXAMPLE "write it like 2025-03-09T14:05:59Z or \"2025-03-09 14:05 +01:00\""

struct scanner {
    const char *at;
    bool failed;
};

static bool take(struct scanner *in, const char *word)
{
    size_t size = strlen(word);
    if (strncasecmp(in->at, word, size) != 0)
        return false;
    in->at += size;
    return true;
}

/* Also the no-break spaces and the byte order mark that pasted text brings along. */
static bool take_spaces(struct scanner *in)
{
    const char *start = in->at;
    while (take(in, " ") || take(in, "\t") || take(in, "\r") || take(in, "\n") ||
           take(in, "\xc2\xa0") || take(in, "\xe2\x80\xaf") || take(in, "\xef\xbb\xbf"))
        ;
    return in->at != start;
}

static size_t digits_ahead(const struct scanner *in)
{
    return strspn(in->at, "0123456789");
}

static int64_t take_digits(struct scanner *in, size_t least, size_t most)
{
    size_t count = MIN(digits_ahead(in), most);
    int64_t value = 0;
    in->failed |= count < least;
    while (count--)
        value = value * 10 + (*in->at++ - '0');
    return value;
}

static int take_field(struct scanner *in, size_t least)
{
    return (int)take_digits(in, least, 2);
}

/* Digits past the microsecond are dropped. */
static int64_t take_fraction_us(struct scanner *in)
{
    if (!take(in, ".") && !take(in, ","))
        return 0;
    size_t count = MIN(digits_ahead(in), 6);
    int64_t value = take_digits(in, 1, 6);
    for (; count < 6; count++)
        value *= 10;
    in->at += digits_ahead(in);
    return value;
}

static void take_date(struct scanner *in, struct tm *tm)
{
    tm->tm_year = (int)take_digits(in, 4, 4) - 1900;
    const char *mark = take(in, "-") ? "-" : take(in, "/") ? "/" : "";
    tm->tm_mon = take_field(in, *mark ? 1 : 2) - 1;
    in->failed |= !take(in, mark);
    tm->tm_mday = take_field(in, *mark ? 1 : 2);
    in->failed |= digits_ahead(in) > 0;
}

static void take_clock(struct scanner *in, struct tm *tm, int64_t *fraction_us)
{
    size_t digits = digits_ahead(in);
    bool compact = digits > 2;
    tm->tm_hour = take_field(in, 1);
    if (!compact && !take(in, ":"))
        return;
    tm->tm_min = take_field(in, 2);
    if (compact ? digits == 4 : !take(in, ":"))
        return;
    tm->tm_sec = take_field(in, 2);
    *fraction_us = take_fraction_us(in);
}

/* False if no zone is named. */
static bool take_zone(struct scanner *in, int *offset_s)
{
    *offset_s = 0;
    if (take(in, "Z"))
        return true;
    bool named = take(in, "UTC") || take(in, "GMT");
    int sign = take(in, "+") ? 1 : take(in, "-") || take(in, "\xe2\x88\x92") ? -1 : 0;
    if (!sign)
        return named;
    int hours = take_field(in, 1);
    int minutes = take(in, ":") || digits_ahead(in) ? take_field(in, 2) : 0;
    in->failed |= hours > 18 || minutes > 59;
    *offset_s = sign * (hours * 3600 + minutes * 60);
    if (take_spaces(in) && *offset_s == 0)
        take(in, "UTC");
    return true;
}

/* The seconds since 1970 if this were UTC. False if no calendar or clock shows it. */
static bool count_seconds(struct tm tm, int64_t fraction_us, time_t *seconds)
{
    struct tm day = {.tm_year = tm.tm_year, .tm_mon = tm.tm_mon, .tm_mday = tm.tm_mday};
    *seconds = timegm(&day) + tm.tm_hour * 3600 + tm.tm_min * 60 + tm.tm_sec;
    bool end_of_day = tm.tm_hour == 24 && !tm.tm_min && !tm.tm_sec && !fraction_us;
    return day.tm_mon == tm.tm_mon && day.tm_mday == tm.tm_mday &&
           (tm.tm_hour < 24 || end_of_day) && tm.tm_min < 60 && tm.tm_sec <= 60;
}

static void name_zone(char zone[TIMESTAMP_SIZE], const struct tm *tm)
{
    int minutes = (int)(labs(tm->tm_gmtoff) / 60);
    const char *name = tm->tm_zone && isalpha((unsigned char)tm->tm_zone[0]) ? tm->tm_zone : "";
    if (!minutes && (!*name || strcmp(name, "UTC") == 0))
        snprintf(zone, TIMESTAMP_SIZE, "UTC");
    else
        snprintf(zone, TIMESTAMP_SIZE, "%.12s%sUTC%c%02d:%02d", name, *name ? ", " : "",
                 tm->tm_gmtoff < 0 ? '-' : '+', minutes / 60, minutes % 60);
}

/* mktime() would guess at a clock change. The offsets of the days around it show every reading. */
static int from_local(const char *text, time_t *seconds, char zone[TIMESTAMP_SIZE],
                      redoubt_error *error)
{
    time_t shown = *seconds;
    bool found = false;
    tzset();
    for (time_t probe = shown - DAY_S; probe <= shown + DAY_S; probe += DAY_S) {
        struct tm near = {0}, then = {0};
        localtime_r(&probe, &near);
        time_t reading = shown - near.tm_gmtoff;
        localtime_r(&reading, &then);
        if (then.tm_gmtoff != near.tm_gmtoff)
            continue;
        if (found && reading != *seconds)
            return error_set(error, REDOUBT_INVALID,
                             "\"%.64s\" happens twice in local time, because the clocks go back: "
                             "add the offset from UTC, such as +01:00",
                             text);
        found = true;
        *seconds = reading;
        name_zone(zone, &then);
    }
    if (!found)
        return error_set(error, REDOUBT_INVALID,
                         "\"%.64s\" does not happen in local time, because the clocks go forward: "
                         "add the offset from UTC, such as +01:00",
                         text);
    return REDOUBT_OK;
}

int timestamp_parse(const char *text, struct timestamp *timestamp, redoubt_error *error)
{
    struct scanner in = {text};
    struct tm tm = {0};
    time_t seconds = 0;
    int64_t fraction_us = 0;
    int offset_s = 0;
    *timestamp = (struct timestamp){0};
    take_spaces(&in);
    bool epoch = take(&in, "@");
    if (epoch) {
        seconds = (time_t)take_digits(&in, 1, 11);
        fraction_us = take_fraction_us(&in);
    } else {
        take_date(&in, &tm);
        if (take(&in, "T") || take(&in, "_") || (take_spaces(&in) && digits_ahead(&in)))
            take_clock(&in, &tm, &fraction_us);
        take_spaces(&in);
        timestamp->zone_assumed = !take_zone(&in, &offset_s);
    }
    take_spaces(&in);
    if (!in.failed && timestamp->zone_assumed && isalpha((unsigned char)*in.at))
        return error_set(error, REDOUBT_INVALID,
                         "\"%.64s\" is not a time: use the 24-hour clock, and give a zone as Z, "
                         "UTC or an offset such as +01:00",
                         text);
    if (in.failed || *in.at)
        return error_set(error, REDOUBT_INVALID, "\"%.64s\" is not a time: " EXAMPLE, text);
    if (!epoch && !count_seconds(tm, fraction_us, &seconds))
        return error_set(error, REDOUBT_INVALID,
                         "\"%.64s\" is not a time: there is no such date or time of day (the order "
                         "is year, month, day)",
                         text);
    if (timestamp->zone_assumed)
        TRY(from_local(text, &seconds, timestamp->zone, error));
    timestamp->time_us = ((int64_t)seconds - offset_s) * SECOND_US + fraction_us;
    return REDOUBT_OK;
}

const char *timestamp_format(char text[TIMESTAMP_SIZE], int64_t time_us)
{
    int fraction_us = (int)(time_us % SECOND_US);
    time_t seconds = (time_t)(time_us / SECOND_US - (fraction_us < 0));
    struct tm tm = {0};
    gmtime_r(&seconds, &tm);
    size_t size = strftime(text, TIMESTAMP_SIZE, "%04Y-%m-%dT%H:%M:%S", &tm);
    snprintf(text + size, TIMESTAMP_SIZE - size, ".%06dZ", (fraction_us + SECOND_US) % SECOND_US);
    return text;
}
