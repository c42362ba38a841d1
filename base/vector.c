#include "base/vector.h"

#include <stdlib.h>

bool vector_grow(struct env *env, void *items_address, size_t *capacity, size_t count,
                 size_t wanted, size_t item_size)
{
    size_t grown = MAX(wanted, MAX(*capacity + *capacity / 2, 8)), size;
    if (__builtin_mul_overflow(grown, item_size, &size))
        return false;
    void *old;
    memcpy(&old, items_address, sizeof old);
    void *items = env ? env_alloc(env, size) : realloc(old, size);
    if (!items)
        return false;
    if (env && old) {
        memcpy(items, old, count * item_size);
        env_free(env, old);
    }
    memcpy(items_address, &items, sizeof items);
    *capacity = grown;
    return true;
}

void vector_release(struct env *env, void *items)
{
    if (env)
        env_free(env, items);
    else
        free(items);
}

bool blob_append(struct env *env, struct blob *blob, const void *data, size_t size)
{
    if (size == 0)
        return true;
    if (size > SIZE_MAX - blob->count || !vector_reserve(env, blob, blob->count + size))
        return false;
    memmove(blob->items + blob->count, data, size);
    blob->count += size;
    return true;
}
