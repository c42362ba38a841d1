/*
 * Growable arrays and byte buffers. They start as zeros. Memory comes from `env`, or from malloc
 * when that is NULL, as in the tools.
 */
#ifndef BASE_VECTOR_H
#define BASE_VECTOR_H

#include "base/bytes.h"
#include "base/env/env.h"

#define VECTOR(type)                                                                               \
    struct {                                                                                       \
        __typeof__(type) *items;                                                                   \
        size_t count, capacity;                                                                    \
    }

/* These two yield false, and leave the vector as it was, when memory runs out. */
#define vector_reserve(env, vector, wanted)                                                        \
    ((wanted) <= (vector)->capacity ||                                                             \
     vector_grow(env, &(vector)->items, &(vector)->capacity, (vector)->count, wanted,              \
                 sizeof *(vector)->items))
#define vector_push(env, vector, ...)                                                              \
    (vector_reserve(env, vector, (vector)->count + 1) &&                                           \
     ((vector)->items[(vector)->count] = (__VA_ARGS__), ++(vector)->count))
#define vector_free(env, vector)                                                                   \
    (vector_release(env, (vector)->items), (vector)->items = NULL,                                 \
     (void)((vector)->count = (vector)->capacity = 0))

bool vector_grow(struct env *env, void *items_address, size_t *capacity, size_t count,
                 size_t wanted, size_t item_size);
void vector_release(struct env *env, void *items);

/* A vector of bytes: the vector_ macros work on it. */
struct blob {
    uint8_t *items;
    size_t count, capacity;
};

bool blob_append(struct env *env, struct blob *blob, const void *data, size_t size);

static inline bool blob_set(struct env *env, struct blob *blob, redoubt_bytes bytes)
{
    blob->count = 0;
    return blob_append(env, blob, bytes.data, bytes.size);
}

static inline redoubt_bytes blob_bytes(const struct blob *blob)
{
    return bytes_of(blob->items ? (const void *)blob->items : "", blob->count);
}

#endif
