/* Tables, keys and cursors, from one thread. */
#include "tests/support/database.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/rng.h"
#include "verify/structure.h"

#define KEYS 1500

/* Key i sorts as i does, and values are made from a seed: 0 is absent. */
struct model {
    uint32_t seeds[KEYS];
};

static redoubt_bytes key_of(unsigned index, char *text)
{
    size_t size = 6 + (index % 7 == 0 ? hash_mix(index) % 200 : 0);
    memset(text, 'k', size);
    char digits[8];
    snprintf(digits, sizeof digits, "%06u", index % 1000000);
    memcpy(text, digits, 6);
    return bytes_of(text, size);
}

static redoubt_bytes value_of(uint32_t seed, uint8_t *data)
{
    struct rng rng = rng_seeded(seed);
    size_t size = rng_below(&rng, rng_one_in(&rng, 25) ? 5000 : 120);
    rng_fill(&rng, data, size);
    return bytes_of(data, size);
}

static void expect_model(redoubt_txn *txn, const struct model *model, bool forward)
{
    redoubt_cursor *cursor;
    redoubt_bytes key, value;
    char text[256];
    uint8_t data[5000];
    OK(redoubt_cursor_open(txn, "t", &cursor, &failure));
    for (unsigned step = 0; step < KEYS; step++) {
        unsigned i = forward ? step : KEYS - 1 - step;
        if (!model->seeds[i])
            continue;
        OK((forward ? redoubt_cursor_next : redoubt_cursor_prev)(cursor, &key, &value, &failure));
        if (!bytes_equal(key, key_of(i, text)) ||
            !bytes_equal(value, value_of(model->seeds[i], data)))
            ck_abort_msg("key %u differs", i);
    }
    ck_assert_int_eq(
        (forward ? redoubt_cursor_next : redoubt_cursor_prev)(cursor, NULL, NULL, NULL),
        REDOUBT_NOT_FOUND);
}

static void change_some(redoubt_txn *txn, struct model *model, struct rng *rng, bool shrinking)
{
    char text[256];
    uint8_t data[5000];
    for (uint64_t left = rng_below(rng, 400); left; left--) {
        unsigned i = rng_below(rng, KEYS);
        if (rng_one_in(rng, 30) != shrinking) {
            if (redoubt_delete(txn, "t", key_of(i, text), &failure) !=
                (model->seeds[i] ? REDOUBT_OK : REDOUBT_NOT_FOUND))
                ck_abort_msg("delete %u: %s", i, failure.message);
            model->seeds[i] = 0;
        } else {
            model->seeds[i] = (uint32_t)rng_next(rng) | 1;
            OK(redoubt_put(txn, "t", key_of(i, text), value_of(model->seeds[i], data), &failure));
        }
    }
}

START_TEST(random_work_with_rollbacks_and_kills_agrees_with_a_model)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    struct model committed = {0};
    struct rng rng = rng_seeded(1);
    for (unsigned round = 0; round < 90; round++) {
        struct model model = committed;
        redoubt_txn *txn = begin(db);
        bool shrinking = round % 45 > 12;
        uint64_t savepoint;
        change_some(txn, &model, &rng, shrinking);
        struct model saved = model;
        OK(redoubt_savepoint(txn, &savepoint, &failure));
        change_some(txn, &model, &rng, shrinking);
        if (rng_one_in(&rng, 3)) {
            OK(redoubt_rollback(txn, savepoint, &failure));
            model = saved;
        }
        expect_model(txn, &model, round % 2);
        if (rng_one_in(&rng, 6)) {
            OK(redoubt_abort(txn, &failure));
        } else if (rng_one_in(&rng, 5)) {
            db_abandon(db);
            db = open_db(&config);
        } else {
            OK(redoubt_commit(txn, NULL, &failure));
            committed = model;
        }
        txn = begin(db);
        expect_model(txn, &committed, round % 3);
        OK(redoubt_abort(txn, &failure));
        expect_sound(db);
    }
    OK(redoubt_close(db, &failure));
}
END_TEST

static struct structure_report survey(redoubt_db *db)
{
    struct structure_report report = {0};
    OK(structure_check(db, &report, &failure));
    return report;
}

static void fill(redoubt_db *db, bool deleting)
{
    redoubt_txn *txn = begin(db);
    for (unsigned i = 0; i < 3000; i++) {
        char key[16];
        snprintf(key, sizeof key, "%08x", (unsigned)hash_mix(i));
        put(txn, key, deleting ? NULL : "a value of some thirty bytes..");
    }
    OK(redoubt_commit(txn, NULL, &failure));
}

START_TEST(deleting_everything_frees_the_pages_and_they_are_reused)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    fill(db, false);
    uint64_t pages = survey(db).pages;
    fill(db, true);
    ck_assert_uint_eq(survey(db).free_pages, pages - 7);
    fill(db, false);
    ck_assert_uint_eq(survey(db).pages, pages);
    OK(redoubt_close(db, &failure));
}
END_TEST

START_TEST(creating_and_dropping_tables_is_transactional)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    fill(db, false);
    const char *name;
    redoubt_txn *txn = begin(db);
    OK(redoubt_table_drop(txn, "t", &failure));
    FAILS(redoubt_get(txn, "t", S("a"), NULL, &failure), REDOUBT_NO_TABLE, "\"t\"");
    OK(redoubt_table_create(txn, "u", &failure));
    FAILS(redoubt_table_create(txn, "u", &failure), REDOUBT_EXISTS, "\"u\"");
    OK(redoubt_table_next(txn, NULL, &name, &failure));
    ck_assert_str_eq(name, "u");
    OK(redoubt_abort(txn, &failure));
    ck_assert_uint_eq(survey(db).keys, 3000);
    ck_assert_uint_eq(survey(db).tables, 1);

    txn = begin(db);
    OK(redoubt_table_drop(txn, "t", &failure));
    OK(redoubt_commit(txn, NULL, &failure));
    ck_assert_uint_eq(survey(db).free_pages, survey(db).pages - 6);
    OK(redoubt_close(db, &failure));
}
END_TEST

START_TEST(the_largest_key_and_value_fit_and_larger_are_refused)
{
    struct engine_config config = engine_config_default();
    redoubt_db *db = open_db(&config);
    uint8_t *data = malloc(REDOUBT_MAX_VALUE_SIZE + 1);
    struct rng rng = rng_seeded(2);
    rng_fill(&rng, data, REDOUBT_MAX_VALUE_SIZE + 1);
    redoubt_bytes key = {data, REDOUBT_MAX_KEY_SIZE}, value = {data, REDOUBT_MAX_VALUE_SIZE}, found;
    redoubt_txn *txn = begin(db);
    FAILS(redoubt_put(txn, "t", bytes_of(data, key.size + 1), value, &failure), REDOUBT_LIMIT,
          "1000");
    FAILS(redoubt_put(txn, "t", key, bytes_of(data, value.size + 1), &failure), REDOUBT_LIMIT,
          "value");
    OK(redoubt_put(txn, "t", key, value, &failure));
    OK(redoubt_put(txn, "t", bytes_of(NULL, 0), bytes_of(NULL, 0), &failure));
    OK(redoubt_commit(txn, NULL, &failure));
    db_abandon(db);
    db = open_db(&config);
    txn = begin(db);
    OK(redoubt_get(txn, "t", key, &found, &failure));
    ck_assert(bytes_equal(found, value));
    expect(txn, "", "");
    db_abandon(db);
    free(data);
}
END_TEST

static void expect_seek(redoubt_cursor *cursor, enum redoubt_seek how, const char *target,
                        const char *wanted)
{
    redoubt_bytes key = S("");
    ck_assert_int_eq(redoubt_cursor_seek(cursor, how, S(target), &key, NULL, &failure),
                     wanted ? REDOUBT_OK : REDOUBT_NOT_FOUND);
    ck_assert(bytes_equal(key, S(wanted)));
}

START_TEST(a_cursor_seeks_turns_round_and_sees_its_own_writes)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    redoubt_txn *txn = begin(db);
    redoubt_cursor *cursor;
    redoubt_bytes key;
    put(txn, "b", "1");
    put(txn, "d", "2");
    OK(redoubt_cursor_open(txn, "t", &cursor, &failure));
    expect_seek(cursor, REDOUBT_AT_OR_AFTER, "b", "b");
    expect_seek(cursor, REDOUBT_AFTER, "b", "d");
    expect_seek(cursor, REDOUBT_AT_OR_BEFORE, "c", "b");
    expect_seek(cursor, REDOUBT_BEFORE, "b", NULL);
    expect_seek(cursor, REDOUBT_AFTER, "d", NULL);
    OK(redoubt_cursor_prev(cursor, &key, NULL, &failure));
    ck_assert(bytes_equal(key, S("d")));
    put(txn, "d", NULL);
    put(txn, "c", "3");
    OK(redoubt_cursor_prev(cursor, &key, NULL, &failure));
    ck_assert(bytes_equal(key, S("c")));
    FAILS(redoubt_close(db, &failure), REDOUBT_BUSY, "transactions are open");
    OK(redoubt_commit(txn, NULL, &failure));
    OK(redoubt_close(db, &failure));
}
END_TEST

START_TEST(rolling_back_discards_later_savepoints)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    redoubt_txn *txn = begin(db);
    uint64_t first, second;
    OK(redoubt_savepoint(txn, &first, &failure));
    OK(redoubt_table_drop(txn, "t", &failure));
    OK(redoubt_savepoint(txn, &second, &failure));
    OK(redoubt_rollback(txn, first, &failure));
    FAILS(redoubt_rollback(txn, second, &failure), REDOUBT_INVALID, "no such savepoint");
    put(txn, "a", "1");
    OK(redoubt_rollback(txn, first, &failure));
    expect(txn, "a", NULL);
    OK(redoubt_commit(txn, NULL, &failure));
    expect_sound(db);
    OK(redoubt_close(db, &failure));
}
END_TEST

TESTS("tables", random_work_with_rollbacks_and_kills_agrees_with_a_model,
      deleting_everything_frees_the_pages_and_they_are_reused,
      creating_and_dropping_tables_is_transactional,
      the_largest_key_and_value_fit_and_larger_are_refused,
      a_cursor_seeks_turns_round_and_sees_its_own_writes, rolling_back_discards_later_savepoints)
