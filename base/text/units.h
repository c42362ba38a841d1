/* Numbers as people type them. Errors are REDOUBT_INVALID, and show an example. */
#ifndef BASE_TEXT_UNITS_H
#define BASE_TEXT_UNITS_H

#include <stdbool.h>

#include "base/error.h"

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)
#define MICROSECOND_NS UINT64_C(1000)
#define MILLISECOND_NS UINT64_C(1000000)
#define SECOND_NS UINT64_C(1000000000)

/* Decimal digits. */
int units_parse_count(const char *text, uint64_t *count, redoubt_error *error);

/* "4096", "64M", "1.5 GiB", "16mb": powers of 1024. */
int units_parse_size(const char *text, uint64_t *size, redoubt_error *error);

/* "90s", "250ms", "1.5h", "2m30s"; a bare number is seconds. */
int units_parse_duration(const char *text, uint64_t *duration_ns, redoubt_error *error);

/* "on" or "off"; also yes/no, true/false, 1/0. */
int units_parse_switch(const char *text, bool *on, redoubt_error *error);

/* The index of `text` in the NULL-terminated `names`. Case is ignored; '_' and ' ' match '-'. */
int units_parse_choice(const char *text, const char *const *names, int *index,
                       redoubt_error *error);

#endif
