#include "base/text/units.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

struct unit {
    const char *names; /* each between spaces */
    uint64_t factor;
};

static const struct unit size_units[] = {
    {"  b ", 1},         {" k kb kib ", KIB},        {" m mb mib ", MIB},
    {" g gb gib ", GIB}, {" t tb tib ", 1024 * GIB}, {NULL, 0},
};

static const struct unit time_units[] = {
    {" us ", MICROSECOND_NS},
    {" ms ", MILLISECOND_NS},
    {"  s sec secs second seconds ", SECOND_NS},
    {" m min mins minute minutes ", 60 * SECOND_NS},
    {" h hr hour hours ", 3600 * SECOND_NS},
    {" d day days ", 86400 * SECOND_NS},
    {NULL, 0},
};

static const char *skip_spaces(const char *at)
{
    while (isspace((unsigned char)*at))
        at++;
    return at;
}

/* The readers return the position after what they read, or NULL. */
static const char *read_digits(const char *at, uint64_t *value)
{
    if (!isdigit((unsigned char)*at))
        return NULL;
    for (*value = 0; isdigit((unsigned char)*at); at++)
        if (__builtin_mul_overflow(*value, 10u, value) ||
            __builtin_add_overflow(*value, (unsigned)(*at - '0'), value))
            return NULL;
    return at;
}

static const char *read_unit(const char *at, const struct unit *units, uint64_t *factor)
{
    char word[12] = " ";
    size_t size = 1;
    while (isalpha((unsigned char)*at) && size < sizeof word - 2)
        word[size++] = (char)tolower((unsigned char)*at++);
    word[size] = ' ';
    for (; units->names; units++)
        if (strstr(units->names, word)) {
            *factor = units->factor;
            return at;
        }
    return NULL;
}

static const char *read_quantity(const char *at, const struct unit *units, uint64_t *value)
{
    uint64_t whole, factor;
    double fraction = 0, weight = 0.1;
    if (!(at = read_digits(skip_spaces(at), &whole)))
        return NULL;
    if (*at == '.')
        for (at++; isdigit((unsigned char)*at); at++) {
            fraction += (*at - '0') * weight;
            weight /= 10;
        }
    if (!(at = read_unit(skip_spaces(at), units, &factor)))
        return NULL;
    uint64_t part = (uint64_t)__builtin_round(fraction * (double)factor);
    if (__builtin_mul_overflow(whole, factor, value) || __builtin_add_overflow(*value, part, value))
        return NULL;
    return skip_spaces(at);
}

int units_parse_count(const char *text, uint64_t *count, redoubt_error *error)
{
    const char *end = read_digits(skip_spaces(text), count);
    if (!end || *skip_spaces(end))
        return error_set(error, REDOUBT_INVALID,
                         "\"%.80s\" is not a whole number below 2^64, such as 1000", text);
    return REDOUBT_OK;
}

int units_parse_size(const char *text, uint64_t *size, redoubt_error *error)
{
    const char *end = read_quantity(text, size_units, size);
    if (!end || *end)
        return error_set(error, REDOUBT_INVALID, "\"%.80s\" is not a size such as 4096, 64M or 1G",
                         text);
    return REDOUBT_OK;
}

int units_parse_duration(const char *text, uint64_t *duration_ns, redoubt_error *error)
{
    const char *at = text;
    *duration_ns = 0;
    do {
        uint64_t part_ns;
        at = read_quantity(at, time_units, &part_ns);
        /* "1m30" and "1 2" could mean several things. */
        bool bare_tail = at && *duration_ns && isdigit((unsigned char)at[-1]);
        if (!at || bare_tail || __builtin_add_overflow(*duration_ns, part_ns, duration_ns))
            return error_set(error, REDOUBT_INVALID,
                             "\"%.80s\" is not a time such as 250ms, 90s or 10m", text);
    } while (*at);
    return REDOUBT_OK;
}

int units_parse_switch(const char *text, bool *on, redoubt_error *error)
{
    static const char *const names[] = {"off", "on", "no", "yes", "false", "true", "0", "1", NULL};
    int index;
    if (units_parse_choice(text, names, &index, NULL) != REDOUBT_OK)
        return error_set(error, REDOUBT_INVALID, "\"%.80s\" is neither on nor off", text);
    *on = index % 2;
    return REDOUBT_OK;
}

static bool same_name(const char *text, const char *name)
{
    for (; *text && *name; text++, name++) {
        bool separators = strchr("_- ", *text) && strchr("_-", *name);
        if (!separators && tolower((unsigned char)*text) != tolower((unsigned char)*name))
            return false;
    }
    return !*text && !*name;
}

int units_parse_choice(const char *text, const char *const *names, int *index, redoubt_error *error)
{
    for (*index = 0; names[*index]; ++*index)
        if (same_name(text, names[*index]))
            return REDOUBT_OK;
    error_format(error, REDOUBT_INVALID, "\"%.80s\" is not one of", text);
    for (int i = 0; names[i]; i++)
        error_append(error, "%s %s", i ? "," : ":", names[i]);
    return REDOUBT_INVALID;
}
