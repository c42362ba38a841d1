#include "bench/driver/table.h"

#include <inttypes.h>
#include <stdlib.h>

#define LOAD_BATCH 10000
#define SCAN_BATCH 1000

struct entry {
    struct stamp stored;
    uint32_t writes;
    bool latest; /* `stored` is its writer's last write to this key */
};

struct survey {
    struct visitor visitor;
    uint64_t next, keys;
    struct entry *entries; /* NULL: only touch the pairs */
};

void table_load(struct store *store, const struct workload *workload)
{
    struct session *session = store_type.connect(store);
    uint8_t value[VALUE_SIZE];
    for (uint64_t first = 0; first < workload->keys; first += LOAD_BATCH) {
        bool alive = true;
        store_type.begin(session, true);
        for (uint64_t key = first; alive && key < MIN(first + LOAD_BATCH, workload->keys); key++) {
            workload_value(key, (struct stamp){0}, value);
            alive = store_type.put(session, key, value);
        }
        if (!alive || !store_type.commit(session))
            die("the load was rolled back, with nobody to conflict with");
    }
    store_type.disconnect(session);
}

static void survey_pair(struct visitor *visitor, uint64_t key, const void *value, size_t size)
{
    struct survey *survey = (struct survey *)visitor;
    uint8_t expected[VALUE_SIZE];
    if (key >= survey->keys)
        die("wrong data: key %" PRIu64 " was never written", key);
    if (key != survey->next)
        die("wrong data: key %" PRIu64 " came in place of %" PRIu64, key, survey->next);
    struct stamp stamp = workload_stamp_of(key, value, size);
    survey->next++;
    if (!survey->entries)
        return;
    workload_value(key, stamp, expected);
    if (memcmp(value, expected, VALUE_SIZE))
        die("wrong data: the value of key %" PRIu64 " is damaged", key);
    survey->entries[key].stored = stamp;
}

static void survey_table(struct store *store, uint64_t keys, struct entry *entries)
{
    struct survey survey = {{survey_pair}, 0, keys, entries};
    struct session *session = store_type.connect(store);
    for (bool more = true; more;) {
        uint64_t from = survey.next;
        store_type.begin(session, false);
        bool done = store_type.scan(session, from, SCAN_BATCH, &survey.visitor) &&
                    store_type.commit(session);
        more = !done || survey.next > from;
    }
    store_type.disconnect(session);
    if (survey.next != keys)
        die("wrong data: key %" PRIu64 " is missing", survey.next);
}

void table_warm(struct store *store, const struct workload *workload)
{
    survey_table(store, workload->keys, NULL);
}

static void replay(const struct workload *workload, struct stamp stamp, struct entry *entries)
{
    uint64_t keys[TXN_KEYS];
    workload_pick(workload, stamp, keys);
    for (unsigned i = workload_first_written(workload); i < TXN_KEYS; i++) {
        struct entry *entry = &entries[keys[i]];
        entry->writes++;
        if (entry->stored.writer == stamp.writer)
            entry->latest = entry->stored.sequence == stamp.sequence;
    }
}

static void judge(const struct workload *workload, uint64_t key, const struct entry *entry)
{
    const struct stamp *stored = &entry->stored;
    if (entry->writes && !stored->writer)
        die("wrong data: key %" PRIu64 " lost every write since the load", key);
    if (stored->writer && !entry->latest)
        die("wrong data: key %" PRIu64 " has the value of writer %" PRIu32 "'s transaction %" PRIu64
            ", which is not the last that it committed there",
            key, stored->writer, stored->sequence);
    if (workload->kind == WORKLOAD_UPDATE && stored->updates != entry->writes)
        die("wrong data: key %" PRIu64 " was counted up %" PRIu32 " times, and shows %" PRIu32, key,
            entry->writes, stored->updates);
}

void table_verify(struct store *store, const struct workload *workload, const uint64_t *commits,
                  size_t writers)
{
    struct entry *entries = allocate(workload->keys, sizeof *entries);
    survey_table(store, workload->keys, entries);
    if (workload_first_written(workload) < TXN_KEYS)
        for (uint32_t i = 0; i < writers; i++)
            for (uint64_t sequence = 0; sequence < commits[i]; sequence++)
                replay(workload, (struct stamp){.sequence = sequence, .writer = i + 1}, entries);
    for (uint64_t key = 0; key < workload->keys; key++)
        judge(workload, key, &entries[key]);
    free(entries);
}
