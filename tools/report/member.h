/* Members of a saved result, for display only: one that is missing or mistyped shows as nothing. */
#ifndef TOOLS_REPORT_MEMBER_H
#define TOOLS_REPORT_MEMBER_H

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

static inline const char *text_of(const json_t *value)
{
    return json_is_string(value) ? json_string_value(value) : "";
}

static inline const char *member_text(const json_t *object, const char *name)
{
    return text_of(json_object_get(object, name));
}

static inline bool member_is(const json_t *object, const char *name, const char *text)
{
    return strcmp(member_text(object, name), text) == 0;
}

static inline double member_real(const json_t *object, const char *name)
{
    double value = json_number_value(json_object_get(object, name));
    return value > 0 && value < 1e18 ? value : 0;
}

static inline uint64_t member_count(const json_t *object, const char *name)
{
    return (uint64_t)member_real(object, name);
}

static inline bool member_true(const json_t *object, const char *name)
{
    return json_is_true(json_object_get(object, name));
}

#endif
