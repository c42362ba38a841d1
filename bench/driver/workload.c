#include "bench/driver/workload.h"

#include <inttypes.h>
#include <math.h>
#include <sched.h>

#include "base/bytes.h"
#include "base/rng.h"

#define ZIPF_EXPONENT 0.99
#define SCATTER_PRIME UINT64_C(2147483647)

/* Expects the keys from `next` on, and keeps the last one's stamp. */
struct reader {
    struct visitor visitor;
    uint64_t next;
    struct stamp stamp;
};

/* The constants of the method in Gray and others, "Quickly Generating Billion-Record Synthetic
 * Databases", which draws from a Zipf distribution with one pow(). */
void workload_prepare(struct workload *workload)
{
    if (!workload->hot_keys)
        workload->hot_keys = workload->keys;
    if (!workload->skewed)
        return;
    for (uint64_t rank = 1; rank <= workload->hot_keys; rank++)
        workload->zeta += pow((double)rank, -ZIPF_EXPONENT);
    workload->eta = (1 - pow(2 / (double)workload->hot_keys, 1 - ZIPF_EXPONENT)) /
                    (1 - (1 + pow(2, -ZIPF_EXPONENT)) / workload->zeta);
}

static uint64_t draw_zipf(const struct workload *workload, struct rng *rng)
{
    double uniform = (double)(rng_next(rng) >> 11) * 0x1p-53;
    if (uniform * workload->zeta < 1 + pow(2, -ZIPF_EXPONENT))
        return uniform * workload->zeta >= 1;
    double share = pow(workload->eta * (uniform - 1) + 1, 1 / (1 - ZIPF_EXPONENT));
    return (uint64_t)(share * (double)workload->hot_keys);
}

static uint64_t draw_key(const struct workload *workload, struct rng *rng)
{
    uint64_t rank =
        workload->skewed ? draw_zipf(workload, rng) : rng_below(rng, workload->hot_keys);
    /* A permutation, so that popular keys do not share a page. */
    return rank * SCATTER_PRIME % workload->keys;
}

void workload_pick(const struct workload *workload, struct stamp stamp, uint64_t keys[TXN_KEYS])
{
    struct rng rng = rng_seeded((uint64_t)stamp.writer << 48 | stamp.sequence);
    for (unsigned count = 0; count < TXN_KEYS;) {
        bool fresh = true;
        keys[count] = draw_key(workload, &rng);
        for (unsigned i = 0; i < count; i++)
            fresh &= keys[i] != keys[count];
        count += fresh;
    }
}

unsigned workload_first_written(const struct workload *workload)
{
    if (workload->kind == WORKLOAD_WRITE)
        return 0;
    return workload->kind == WORKLOAD_UPDATE ? TXN_KEYS - UPDATED_KEYS : TXN_KEYS;
}

void workload_value(uint64_t key, struct stamp stamp, uint8_t value[VALUE_SIZE])
{
    struct rng rng = rng_seeded(hash_mix(key << 32 | stamp.updates) ^
                                ((uint64_t)stamp.writer << 48 | stamp.sequence));
    size_t at = sizeof key + sizeof stamp;
    store_u64(value, key);
    memcpy(value + sizeof key, &stamp, sizeof stamp);
    for (; at + 8 <= VALUE_SIZE; at += 8)
        store_u64(value + at, rng_next(&rng));
    rng_fill(&rng, value + at, VALUE_SIZE - at);
}

struct stamp workload_stamp_of(uint64_t key, const void *value, size_t size)
{
    struct stamp stamp;
    if (size != VALUE_SIZE || load_u64(value) != key)
        die("wrong data: key %" PRIu64 " has a value that was never written to it", key);
    memcpy(&stamp, (const uint8_t *)value + sizeof key, sizeof stamp);
    return stamp;
}

static void read_pair(struct visitor *visitor, uint64_t key, const void *value, size_t size)
{
    struct reader *reader = (struct reader *)visitor;
    if (key != reader->next)
        die("wrong data: key %" PRIu64 " came in place of %" PRIu64, key, reader->next);
    reader->stamp = workload_stamp_of(key, value, size);
    reader->next++;
}

static bool arrived(const struct reader *reader, uint64_t end)
{
    if (reader->next != end)
        die("wrong data: key %" PRIu64 " is missing", reader->next);
    return true;
}

static bool scan_from(const struct workload *workload, struct session *session, uint64_t from)
{
    struct reader reader = {{read_pair}, from};
    return store_type.scan(session, from, SCAN_PAIRS, &reader.visitor) &&
           arrived(&reader, MIN(from + SCAN_PAIRS, workload->keys));
}

bool workload_attempt(const struct workload *workload, struct session *session, struct stamp stamp)
{
    unsigned first_written = workload_first_written(workload);
    uint64_t keys[TXN_KEYS];
    uint8_t value[VALUE_SIZE];
    workload_pick(workload, stamp, keys);
    store_type.begin(session, first_written < TXN_KEYS);
    if (workload->kind == WORKLOAD_SCAN)
        return scan_from(workload, session, keys[0]);
    for (unsigned i = 0; i < TXN_KEYS; i++) {
        if (workload->yields && i == TXN_KEYS - 1)
            sched_yield();
        if (workload->kind != WORKLOAD_WRITE) {
            struct reader reader = {{read_pair}, keys[i]};
            if (!store_type.get(session, keys[i], i >= first_written, &reader.visitor) ||
                !arrived(&reader, keys[i] + 1))
                return false;
            stamp.updates = reader.stamp.updates + 1;
        }
        if (i < first_written)
            continue;
        workload_value(keys[i], stamp, value);
        if (!store_type.put(session, keys[i], value))
            return false;
    }
    return true;
}
