/*
 * A hash table from 64-bit keys to fixed-size values, with open addressing. A pointer to a value
 * lives until the next insertion or removal. `env` may be NULL, as in vector.h.
 */
#ifndef BASE_MAP_H
#define BASE_MAP_H

#include "base/env/env.h"

struct map {
    struct env *env;
    size_t slot_words; /* the key, then the value */
    size_t count, capacity;
    uint64_t *slots;
};

struct map map_of(struct env *env, size_t value_size);
void map_free(struct map *map);

/* Any key but UINT64_MAX. */
void *map_find(const struct map *map, uint64_t key);
/* Finds the key or adds it with a zeroed value. NULL when memory runs out. */
void *map_insert(struct map *map, uint64_t key);
void map_remove(struct map *map, uint64_t key);

/* Iterates from *position = 0, in an order that depends only on what was done. NULL at the end. */
void *map_next(const struct map *map, size_t *position, uint64_t *key);

#endif
