#include "base/map.h"

#include "base/hash.h"
#include "base/vector.h"

/* A slot holds its key plus one, so that zero marks it empty. */
static uint64_t *slot_at(const struct map *map, size_t index)
{
    return map->slots + index * map->slot_words;
}

static size_t home_of(const struct map *map, uint64_t stored)
{
    return (size_t)hash_mix(stored) & (map->capacity - 1);
}

static size_t probe(const struct map *map, uint64_t stored)
{
    size_t index = home_of(map, stored);
    while (*slot_at(map, index) && *slot_at(map, index) != stored)
        index = (index + 1) & (map->capacity - 1);
    return index;
}

struct map map_of(struct env *env, size_t value_size)
{
    return (struct map){.env = env, .slot_words = 1 + (value_size + 7) / 8};
}

void map_free(struct map *map)
{
    vector_release(map->env, map->slots);
    map->slots = NULL;
    map->count = map->capacity = 0;
}

void *map_find(const struct map *map, uint64_t key)
{
    if (map->count == 0)
        return NULL;
    uint64_t *slot = slot_at(map, probe(map, key + 1));
    return *slot ? slot + 1 : NULL;
}

static bool grow(struct map *map)
{
    struct map old = *map;
    size_t capacity = old.capacity ? 2 * old.capacity : 16, slot_size = 8 * map->slot_words;
    VECTOR(uint64_t) words = {0};
    if (!vector_reserve(map->env, &words, capacity * map->slot_words) || !words.items)
        return false;
    map->slots = memset(words.items, 0, capacity * slot_size);
    map->capacity = capacity;
    for (size_t i = 0; i < old.capacity; i++)
        if (*slot_at(&old, i))
            memcpy(slot_at(map, probe(map, *slot_at(&old, i))), slot_at(&old, i), slot_size);
    map_free(&old);
    return true;
}

void *map_insert(struct map *map, uint64_t key)
{
    ASSERT(key != UINT64_MAX);
    void *value = map_find(map, key);
    if (value)
        return value;
    if (4 * (map->count + 1) > 3 * map->capacity && !grow(map))
        return NULL;
    uint64_t *slot = slot_at(map, probe(map, key + 1));
    *slot = key + 1;
    map->count++;
    return slot + 1;
}

void map_remove(struct map *map, uint64_t key)
{
    if (!map_find(map, key))
        return;
    size_t mask = map->capacity - 1, hole = probe(map, key + 1);
    for (size_t next = (hole + 1) & mask; *slot_at(map, next); next = (next + 1) & mask) {
        size_t home = home_of(map, *slot_at(map, next));
        if (((next - home) & mask) >= ((next - hole) & mask)) {
            memcpy(slot_at(map, hole), slot_at(map, next), 8 * map->slot_words);
            hole = next;
        }
    }
    memset(slot_at(map, hole), 0, 8 * map->slot_words);
    map->count--;
}

void *map_next(const struct map *map, size_t *position, uint64_t *key)
{
    while (*position < map->capacity) {
        uint64_t *slot = slot_at(map, (*position)++);
        if (*slot) {
            *key = *slot - 1;
            return slot + 1;
        }
    }
    return NULL;
}
