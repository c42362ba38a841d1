#include "verify/history/names.h"

#include "base/hash.h"

redoubt_bytes names_get(const struct names *names, uint32_t number)
{
    size_t start = number ? names->ends.items[number - 1] : 0;
    const uint8_t *text = blob_bytes(&names->text).data;
    return bytes_of(text + start, names->ends.items[number] - start);
}

/* Names with one hash take consecutive keys. *key gets the first free one. */
static uint32_t probe(const struct names *names, redoubt_bytes name, uint64_t *key)
{
    const uint32_t *number;
    for (*key = hash_bytes(0, name.data, name.size) >> 1;
         (number = map_find(&names->by_hash, *key)); ++*key)
        if (bytes_equal(names_get(names, *number), name))
            return *number;
    return NONE;
}

uint32_t names_find(const struct names *names, redoubt_bytes name)
{
    uint64_t key;
    return probe(names, name, &key);
}

uint32_t names_add(struct names *names, redoubt_bytes name)
{
    uint64_t key;
    uint32_t found = probe(names, name, &key);
    if (found != NONE)
        return found;
    if (!names->by_hash.capacity)
        names->by_hash = map_of(NULL, sizeof(uint32_t));
    if (!vector_reserve(NULL, &names->ends, names->ends.count + 1) ||
        !vector_reserve(NULL, &names->text, names->text.count + name.size))
        return NONE;
    uint32_t *number = map_insert(&names->by_hash, key);
    if (!number)
        return NONE;
    blob_append(NULL, &names->text, name.data, name.size);
    *number = (uint32_t)names->ends.count;
    names->ends.items[names->ends.count++] = names->text.count;
    return *number;
}

void names_free(struct names *names)
{
    vector_free(NULL, &names->text);
    vector_free(NULL, &names->ends);
    map_free(&names->by_hash);
}
