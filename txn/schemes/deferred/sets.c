#include "txn/schemes/deferred/sets.h"

#include <inttypes.h>

/* What the allocator adds to a block. */
#define BLOCK_OVERHEAD 16
/* A write pays at once for the record that its commit will add to the versions. */
#define VERSION_ALLOWANCE 192

int budget_charge(struct budget *budget, uint64_t size, redoubt_error *error)
{
    if (size > budget->limit - budget->used)
        return error_set(error, REDOUBT_LIMIT,
                         "the transaction's reads and writes need more than write_set_memory "
                         "(%" PRIu64 " bytes). Split it, raise that option, or use the 2pl scheme.",
                         budget->limit);
    budget->used += size;
    return REDOUBT_OK;
}

static int allocate(struct budget *budget, size_t size, uint64_t cost, void **memory,
                    redoubt_error *error)
{
    TRY(budget_charge(budget, cost, error));
    if ((*memory = env_alloc(budget->env, size)))
        return REDOUBT_OK;
    budget->used -= cost;
    return error_no_memory(error);
}

static void release(struct budget *budget, void *memory, uint64_t cost)
{
    budget->used -= cost;
    env_free(budget->env, memory);
}

int image_new(struct budget *budget, redoubt_bytes value, struct image **image,
              redoubt_error *error)
{
    void *memory;
    size_t size = sizeof **image + value.size;
    TRY(allocate(budget, size, size + BLOCK_OVERHEAD, &memory, error));
    *image = memory;
    (*image)->size = value.size;
    encode_raw((*image)->data, value);
    return REDOUBT_OK;
}

void image_free(struct budget *budget, struct image *image)
{
    if (image)
        release(budget, image, sizeof *image + image->size + BLOCK_OVERHEAD);
}

struct range {
    struct keyset_node node; /* at its low cut */
    struct point high;
    uint8_t keys[];
};

static struct range *range_of(struct keyset_node *node)
{
    return (struct range *)node;
}

static size_t range_size(const struct point *low, const struct point *high)
{
    return sizeof(struct range) + low->key.size + high->key.size;
}

static void range_free(struct read_set *reads, struct budget *budget, struct range *range)
{
    uint64_t cost = range_size(&range->node.point, &range->high) + BLOCK_OVERHEAD;
    reads->size -= cost;
    release(budget, range, cost);
}

int read_set_add(struct read_set *reads, struct budget *budget, struct span span,
                 redoubt_error *error)
{
    if (point_compare(&span.low, &span.high) >= 0)
        return REDOUBT_OK;
    struct range *first = range_of(keyset_floor(&reads->ranges, &span.low));
    if (first && point_compare(&first->high, &span.high) >= 0)
        return REDOUBT_OK;
    if (first && point_compare(&first->high, &span.low) >= 0)
        span.low = first->node.point;
    struct range *last = range_of(keyset_floor(&reads->ranges, &span.high));
    if (last && point_compare(&last->high, &span.high) > 0)
        span.high = last->high;

    void *memory;
    size_t size = range_size(&span.low, &span.high);
    TRY(allocate(budget, size, size + BLOCK_OVERHEAD, &memory, error));
    reads->size += size + BLOCK_OVERHEAD;
    struct range *merged = memory;
    merged->node.point = point_copy(span.low, merged->keys);
    merged->high = point_copy(span.high, merged->keys + span.low.key.size);
    while (last && point_compare(&last->node.point, &merged->node.point) >= 0) {
        keyset_remove(&reads->ranges, &last->node);
        range_free(reads, budget, last);
        last = range_of(keyset_floor(&reads->ranges, &merged->high));
    }
    keyset_insert(&reads->ranges, &merged->node);
    return REDOUBT_OK;
}

bool read_set_covers(const struct read_set *reads, const struct point *key)
{
    const struct range *range = range_of(keyset_floor(&reads->ranges, key));
    return range && point_compare(key, &range->high) < 0;
}

struct keyset_node *read_set_meet(const struct read_set *reads, const struct keyset *keys,
                                  const struct point *after)
{
    struct keyset_node *key = keyset_above(keys, after);
    while (key && !read_set_covers(reads, &key->point)) {
        const struct keyset_node *range = keyset_above(&reads->ranges, &key->point);
        key = range ? keyset_above(keys, &range->point) : NULL;
    }
    return key;
}

void read_set_free(struct read_set *reads, struct budget *budget)
{
    for (struct keyset_node *node; (node = keyset_drain(&reads->ranges));)
        range_free(reads, budget, range_of(node));
}

static uint64_t write_cost(size_t key_size)
{
    return sizeof(struct write) + sizeof(struct write_undo) + BLOCK_OVERHEAD + VERSION_ALLOWANCE +
           2 * key_size;
}

static void write_free(struct budget *budget, struct write *write)
{
    image_free(budget, write->value);
    release(budget, write, write_cost(write->node.point.key.size));
}

static int write_new(struct write_set *set, struct budget *budget, struct point key,
                     struct write **added, redoubt_error *error)
{
    void *memory;
    TRY(allocate(budget, sizeof **added + key.key.size, write_cost(key.key.size), &memory, error));
    struct write *write = *added = memset(memory, 0, sizeof *write);
    write->node.point = point_copy(key, write->key);
    keyset_insert(&set->writes, &write->node);
    return REDOUBT_OK;
}

int write_set_put(struct write_set *set, struct budget *budget, struct point key,
                  const redoubt_bytes *value, uint64_t epoch, struct write **written,
                  redoubt_error *error)
{
    struct image *image = NULL;
    if (epoch && !vector_reserve(budget->env, &set->trail, set->trail.count + 1))
        return error_no_memory(error);
    if (value)
        TRY(image_new(budget, *value, &image, error));
    struct write *write = write_of(keyset_find(&set->writes, &key));
    bool was_new = !write;
    int status = was_new ? write_new(set, budget, key, &write, error) : REDOUBT_OK;
    if (status != REDOUBT_OK) {
        image_free(budget, image);
        return status;
    }
    if (write->epoch == epoch)
        image_free(budget, write->value); /* no savepoint can bring it back */
    else
        set->trail.items[set->trail.count++] =
            (struct write_undo){write, write->value, write->epoch, was_new};
    write->value = image;
    write->epoch = epoch;
    *written = write;
    return REDOUBT_OK;
}

void write_set_remove(struct write_set *set, struct budget *budget, struct write *write)
{
    keyset_remove(&set->writes, &write->node);
    write_free(budget, write);
}

void write_set_roll_back(struct write_set *set, struct budget *budget, size_t trail_count)
{
    while (set->trail.count > trail_count) {
        const struct write_undo *undo = &set->trail.items[--set->trail.count];
        image_free(budget, undo->write->value);
        undo->write->value = undo->value;
        undo->write->epoch = undo->epoch;
        if (undo->was_new)
            write_set_remove(set, budget, undo->write);
    }
}

void write_set_free(struct write_set *set, struct budget *budget)
{
    for (size_t i = 0; i < set->trail.count; i++)
        image_free(budget, set->trail.items[i].value);
    vector_free(budget->env, &set->trail);
    for (struct keyset_node *node; (node = keyset_drain(&set->writes));)
        write_free(budget, write_of(node));
}
