#include "db/coordinator/gid.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NUMBER_DIGITS 16

bool gid_name_valid(redoubt_bytes name)
{
    const char *text = name.data;
    for (size_t i = 0; i < name.size; i++) {
        char c = text[i];
        if (!(c >= 'a' && c <= 'z') && !(c >= 'A' && c <= 'Z') && !(c >= '0' && c <= '9') &&
            c != '_' && c != '.' && c != '-')
            return false;
    }
    return name.size >= 1 && name.size <= REDOUBT_MAX_PARTICIPANT_NAME_SIZE;
}

struct gid gid_of(uint64_t coordinator, uint64_t number, const char *name)
{
    struct gid gid = {{0}};
    snprintf(gid.text, sizeof gid.text, "redoubt-%016" PRIx64 "-%016" PRIx64 "%s%.*s", coordinator,
             number, name ? ":" : "", REDOUBT_MAX_PARTICIPANT_NAME_SIZE, name ? name : "");
    return gid;
}

bool gid_parse(const char *text, uint64_t coordinator, uint64_t *number)
{
    if (strlen(text) <= GID_TXN_SIZE)
        return false;
    const char *name = text + GID_TXN_SIZE + 1;
    *number = strtoull(text + GID_TXN_SIZE - NUMBER_DIGITS, NULL, 16);
    struct gid canonical = gid_of(coordinator, *number, name);
    return gid_name_valid(redoubt_string(name)) && strcmp(text, canonical.text) == 0;
}
