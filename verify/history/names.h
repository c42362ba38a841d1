/* Numbers distinct names from 0, in the order in which they are first seen. */
#ifndef VERIFY_HISTORY_NAMES_H
#define VERIFY_HISTORY_NAMES_H

#include "base/map.h"
#include "base/vector.h"

/* No transaction, operation, name or node. */
#define NONE UINT32_MAX

/* Starts as zeros. */
struct names {
    struct blob text;
    VECTOR(size_t) ends;
    struct map by_hash;
};

uint32_t names_find(const struct names *names, redoubt_bytes name); /* or NONE */
uint32_t names_add(struct names *names, redoubt_bytes name);        /* NONE when memory runs out */
redoubt_bytes names_get(const struct names *names, uint32_t number);
void names_free(struct names *names);

#endif
