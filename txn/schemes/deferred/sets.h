/*
 * What one transaction has read, and what it means to write. Both draw on one budget.
 *
 * 1. Reads are ranges, gaps included, and no two touch: a scan is one range however far it goes.
 * 2. A call that fails changes nothing.
 */
#ifndef TXN_SCHEMES_DEFERRED_SETS_H
#define TXN_SCHEMES_DEFERRED_SETS_H

#include "base/vector.h"
#include "txn/schemes/deferred/keyset.h"

struct txn_table;

/* The option write_set_memory. */
struct budget {
    struct env *env;
    uint64_t used, limit;
};

/* REDOUBT_LIMIT if that would pass the limit. */
int budget_charge(struct budget *budget, uint64_t size, redoubt_error *error);

struct image {
    size_t size;
    uint8_t data[];
};

int image_new(struct budget *budget, redoubt_bytes value, struct image **image,
              redoubt_error *error);
void image_free(struct budget *budget, struct image *image); /* NULL is allowed */

static inline redoubt_bytes image_bytes(const struct image *image)
{
    return bytes_of(image->data, image->size);
}

/* Starts as zeros. */
struct read_set {
    struct keyset ranges;
    uint64_t size; /* in bytes */
};

int read_set_add(struct read_set *reads, struct budget *budget, struct span span,
                 redoubt_error *error);
bool read_set_covers(const struct read_set *reads, const struct point *key);
/* The lowest of `keys` above `after` (NULL: of all) that was read. It skips through both sets. */
struct keyset_node *read_set_meet(const struct read_set *reads, const struct keyset *keys,
                                  const struct point *after);
void read_set_free(struct read_set *reads, struct budget *budget);

struct write {
    struct keyset_node node;
    struct txn_table *table; /* NULL: the key is a table's name, and the catalog has the change */
    struct image *value;     /* NULL deletes */
    uint64_t epoch;          /* the latest savepoint when it was last written */
    struct version *version; /* from certification on; NULL if the write is obsolete */
    bool existed;            /* for a table's name: before the transaction changed it */
    uint8_t key[];
};

struct write_undo {
    struct write *write;
    struct image *value;
    uint64_t epoch;
    bool was_new;
};

/* Starts as zeros. */
struct write_set {
    struct keyset writes;
    VECTOR(struct write_undo) trail; /* a savepoint is a length of this */
};

static inline struct write *write_of(struct keyset_node *node)
{
    return (struct write *)node;
}

/* For walking in key order, from `write` = NULL. */
static inline struct write *write_set_next(const struct write_set *set, const struct write *write)
{
    return write_of(keyset_above(&set->writes, write ? &write->node.point : NULL));
}

/* `epoch` numbers the latest savepoint, or is 0. A NULL `value` deletes. */
int write_set_put(struct write_set *set, struct budget *budget, struct point key,
                  const redoubt_bytes *value, uint64_t epoch, struct write **written,
                  redoubt_error *error);
void write_set_roll_back(struct write_set *set, struct budget *budget, size_t trail_count);
/* Only once no savepoint can be rolled back to. */
void write_set_remove(struct write_set *set, struct budget *budget, struct write *write);
void write_set_free(struct write_set *set, struct budget *budget);

#endif
