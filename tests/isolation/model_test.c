/* Random statements against a model, and every seek against every write for phantoms. */
#include "base/rng.h"
#include "tests/isolation/levels.h"

#define KEYS 40
#define SNAPSHOTS 3

/* A value is a number above 0, as text, padded to a size that follows from it. */
struct table_model {
    unsigned values[KEYS];
};

static const char *key_text(int key)
{
    static char text[16];
    snprintf(text, sizeof text, "%02d", key);
    return text;
}

static const char *value_text(unsigned value)
{
    static char text[3001];
    snprintf(text, sizeof text, "%*u", value % 7 ? 30 : 3000, value);
    return value ? text : NULL;
}

static int model_seek(const struct table_model *model, enum redoubt_seek how, int target)
{
    const int starts[] = {0, KEYS - 1, target, target, target + 1, target - 1};
    int key = starts[how], step = how % 2 ? -1 : 1;
    while (key >= 0 && key < KEYS && !model->values[key])
        key += step;
    return key;
}

static void write_both(redoubt_txn *txn, struct table_model *model, struct rng *rng)
{
    int key = (int)rng_below(rng, KEYS);
    unsigned value = rng_one_in(rng, 2) ? 0 : (unsigned)rng_between(rng, 1, 99999);
    if (value || model->values[key])
        put(txn, key_text(key), value_text(value));
    else
        ck_assert(redoubt_delete(txn, "t", S(key_text(key)), &failure) == REDOUBT_NOT_FOUND);
    model->values[key] = value;
}

/* A seek, then steps either way, with writes under the cursor if `writes`. */
static void walk(redoubt_txn *txn, struct table_model *model, bool writes, struct rng *rng)
{
    redoubt_cursor *cursor;
    redoubt_bytes key, value;
    enum redoubt_seek how = (enum redoubt_seek)rng_below(rng, REDOUBT_BEFORE + 1);
    int at = (int)rng_below(rng, KEYS);
    expect(txn, key_text(at), value_text(model->values[at]));
    OK(redoubt_cursor_open(txn, "t", &cursor, &failure));
    int status = redoubt_cursor_seek(cursor, how, S(key_text(at)), &key, &value, &failure);
    for (int steps = 0; steps < 8; steps++) {
        at = model_seek(model, how, at);
        if (status != (at >= 0 && at < KEYS ? REDOUBT_OK : REDOUBT_NOT_FOUND) ||
            (status == REDOUBT_OK && (!bytes_equal(key, S(key_text(at))) ||
                                      !bytes_equal(value, S(value_text(model->values[at]))))))
            ck_abort_msg("seek %d should find key %d; status %d", how, at, status);
        if (status != REDOUBT_OK)
            break;
        if (writes && rng_one_in(rng, 3))
            write_both(txn, model, rng);
        how = rng_one_in(rng, 2) ? REDOUBT_AFTER : REDOUBT_BEFORE;
        status = (how == REDOUBT_AFTER ? redoubt_cursor_next
                                       : redoubt_cursor_prev)(cursor, &key, &value, &failure);
    }
    redoubt_cursor_close(cursor);
}

static void replace_table(redoubt_txn *txn, struct table_model *model)
{
    OK(redoubt_table_drop(txn, "t", &failure));
    OK(redoubt_table_create(txn, "t", &failure));
    *model = (struct table_model){0};
}

static void random_txn(redoubt_db *db, struct table_model *committed, bool drops, struct rng *rng)
{
    struct table_model model = *committed, saved[4];
    uint64_t savepoints[COUNT_OF(saved)];
    size_t depth = 0;
    redoubt_txn *txn = begin(db);
    for (uint64_t steps = rng_below(rng, 25); steps > 0; steps--) {
        uint64_t choice = rng_below(rng, 40);
        if (choice < 20) {
            write_both(txn, &model, rng);
        } else if (choice < 25 && depth < COUNT_OF(saved)) {
            saved[depth] = model;
            OK(redoubt_savepoint(txn, &savepoints[depth++], &failure));
        } else if (choice < 30 && depth) {
            depth = rng_between(rng, 1, depth);
            OK(redoubt_rollback(txn, savepoints[depth - 1], &failure));
            model = saved[depth - 1];
        } else if (choice == 30 && drops) {
            replace_table(txn, &model);
        } else {
            walk(txn, &model, true, rng);
        }
    }
    if (rng_one_in(rng, 5)) {
        give_up(txn);
        return;
    }
    commit(txn);
    *committed = model;
}

START_TEST(a_transaction_sees_its_own_writes_through_savepoints_cursors_and_drops)
{
    for (enum concurrency scheme = CONCURRENCY_2PL; scheme <= CONCURRENCY_MVCC; scheme++) {
        struct rng rng = rng_seeded(scheme);
        struct table_model model = {0};
        redoubt_db *db = open_scheme(scheme);
        for (int i = 0; i < 200; i++)
            random_txn(db, &model, true, &rng);
        close_sound(db);
    }
}

START_TEST(snapshots_of_any_age_keep_seeing_their_own_moment)
{
    struct rng rng = rng_seeded(7);
    struct table_model model = {0}, seen[SNAPSHOTS];
    redoubt_txn *readers[SNAPSHOTS] = {0};
    redoubt_db *db = open_scheme(CONCURRENCY_MVCC);
    for (int i = 0; i < 400; i++) {
        for (unsigned reader = 0; reader < SNAPSHOTS; reader++) {
            if (readers[reader] && rng_one_in(&rng, 4u << 2 * reader)) {
                commit(readers[reader]);
                readers[reader] = NULL;
            }
            if (!readers[reader]) {
                readers[reader] = begin_at(db, i % 2 ? REDOUBT_SNAPSHOT : REDOUBT_SERIALIZABLE);
                seen[reader] = model;
            }
            walk(readers[reader], &seen[reader], false, &rng);
        }
        random_txn(db, &model, false, &rng);
    }
    for (unsigned reader = 0; reader < SNAPSHOTS; reader++)
        commit(readers[reader]);
    close_sound(db);
}

/* A seek and one step on. Returns the keys that it found, as one number. */
static int model_scan(const struct table_model *model, enum redoubt_seek how, int target)
{
    int first = model_seek(model, how, target);
    bool more = first >= 0 && first < KEYS;
    return first * 100 +
           (more ? model_seek(model, how % 2 ? REDOUBT_BEFORE : REDOUBT_AFTER, first) : 0);
}

static void scan(redoubt_txn *txn, enum redoubt_seek how, int target)
{
    redoubt_cursor *cursor;
    OK(redoubt_cursor_open(txn, "t", &cursor, &failure));
    int status = redoubt_cursor_seek(cursor, how, S(key_text(target)), NULL, NULL, &failure);
    if (status == REDOUBT_OK)
        status =
            (how % 2 ? redoubt_cursor_prev : redoubt_cursor_next)(cursor, NULL, NULL, &failure);
    ck_assert(status == REDOUBT_OK || status == REDOUBT_NOT_FOUND);
    redoubt_cursor_close(cursor);
}

/*
 * One scans and then writes a flag; the other reads the flag and then inserts or deletes `key`.
 * Returns whether both committed.
 */
static bool both_commit(redoubt_db *db, enum redoubt_seek how, int target, int key, bool exists)
{
    redoubt_txn *writer = begin(db), *scanner = begin(db);
    scan(scanner, how, target);
    ck_assert_int_eq(redoubt_get(writer, "flags", S("flag"), NULL, &failure), REDOUBT_OK);
    int written = write_and_commit(writer, key_text(key), exists ? NULL : "new");
    int scanned = redoubt_put(scanner, "flags", S("flag"), S(""), &failure);
    scanned = scanned ? redoubt_abort(scanner, NULL), scanned : redoubt_commit(scanner, NULL, NULL);
    ck_assert((!written && scanned == REDOUBT_CONFLICT) ||
              (written == REDOUBT_CONFLICT && !scanned) || (!written && !scanned));
    if (!written)
        put_one(db, key_text(key), exists ? "old" : NULL);
    return !written && !scanned;
}

START_TEST(no_scan_in_either_direction_misses_a_write_that_would_change_it)
{
    const struct table_model model = {{[1] = 1, [3] = 1, [5] = 1, [7] = 1}};
    for (enum concurrency scheme = CONCURRENCY_2PL; scheme <= CONCURRENCY_MVCC; scheme++) {
        redoubt_db *db = open_scheme(scheme);
        redoubt_txn *txn = begin(db);
        (void)redoubt_table_create(txn, "flags", &failure);
        OK(redoubt_put(txn, "flags", S("flag"), S(""), &failure));
        for (int key = 1; key < 9; key += 2)
            put(txn, key_text(key), "old");
        commit(txn);
        for (int i = 0; i < 6 * 9 * 9; i++) {
            enum redoubt_seek how = (enum redoubt_seek)(i / 81);
            int target = i / 9 % 9, key = i % 9;
            struct table_model changed = model;
            changed.values[key] ^= 1;
            bool matters = model_scan(&model, how, target) != model_scan(&changed, how, target);
            bool both = both_commit(db, how, target, key, model.values[key]);
            /* Next-key locks cover whole gaps. The other schemes know just what was read. */
            if (matters ? both : !both && scheme != CONCURRENCY_2PL)
                ck_abort_msg("scheme %d, seek %d to %d, key %d: %s", scheme, how, target, key,
                             both ? "a phantom" : "a needless conflict");
        }
        close_sound(db);
    }
}

TESTS("isolation/model", a_transaction_sees_its_own_writes_through_savepoints_cursors_and_drops,
      snapshots_of_any_age_keep_seeing_their_own_moment,
      no_scan_in_either_direction_misses_a_write_that_would_change_it)
