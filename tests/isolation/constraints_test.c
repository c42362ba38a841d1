#include "tests/isolation/levels.h"

static int not_negative(redoubt_txn *txn, const redoubt_write *write, void *context,
                        redoubt_error *error)
{
    (void)txn, (void)context;
    if (!write->value || !memchr(write->value->data, '-', write->value->size))
        return REDOUBT_OK;
    snprintf(error->message, sizeof error->message, "%s would be overdrawn", write->table);
    return REDOUBT_CONSTRAINT;
}

/* The key that `context` names must exist. */
static int key_exists(redoubt_txn *txn, const redoubt_write *write, void *context,
                      redoubt_error *error)
{
    (void)write;
    redoubt_bytes value;
    return redoubt_get(txn, "t", S(context), &value, error);
}

static int either_exists(redoubt_txn *txn, const redoubt_write *write, void *context,
                         redoubt_error *error)
{
    (void)context;
    int status = key_exists(txn, write, "a", error);
    return status == REDOUBT_NOT_FOUND ? key_exists(txn, write, "b", error) : status;
}

static int meddles(redoubt_txn *txn, const redoubt_write *write, void *context,
                   redoubt_error *error)
{
    (void)write, (void)context;
    ck_assert_int_eq(redoubt_rollback(txn, 1, error), REDOUBT_INVALID);
    ck_assert_int_eq(redoubt_table_drop(txn, "t", error), REDOUBT_INVALID);
    return redoubt_put(txn, "t", S("k"), S("v"), error);
}

static int ignores_failure(redoubt_txn *txn, const redoubt_write *write, void *context,
                           redoubt_error *error)
{
    (void)key_exists(txn, write, context, error);
    return REDOUBT_OK;
}

START_TEST(an_immediate_constraint_rejects_the_write_and_the_transaction_goes_on)
{
    for (enum concurrency scheme = CONCURRENCY_2PL; scheme <= CONCURRENCY_MVCC; scheme++) {
        redoubt_db *db = open_scheme(scheme);
        OK(redoubt_constraint_add(db, "solvent", "t", REDOUBT_IMMEDIATE, not_negative, NULL,
                                  &failure));
        redoubt_txn *txn = begin(db);
        put(txn, "x", "1");
        FAILS(redoubt_put(txn, "t", S("x"), S("-1"), &failure), REDOUBT_CONSTRAINT,
              "the constraint \"solvent\" rejects the write: t would be overdrawn");
        (void)redoubt_table_create(txn, "other", &failure);
        OK(redoubt_put(txn, "other", S("x"), S("-1"), &failure));
        commit(txn);
        expect_one(db, "x", "1");
        OK(redoubt_constraint_remove(db, "solvent", &failure));
        put_one(db, "x", "-1");
        close_sound(db);
    }
}

START_TEST(a_deferred_constraint_judges_the_end_state_and_aborts_the_transaction)
{
    for (enum concurrency scheme = CONCURRENCY_2PL; scheme <= CONCURRENCY_MVCC; scheme++) {
        redoubt_db *db = open_scheme(scheme);
        OK(redoubt_constraint_add(db, "rooted", NULL, REDOUBT_DEFERRED, key_exists, "root",
                                  &failure));
        expect_one(db, "root", NULL);
        FAILS(write_and_commit(begin(db), "leaf", "1"), REDOUBT_CONSTRAINT,
              "the constraint \"rooted\" rejects the transaction");
        expect_one(db, "leaf", NULL);
        redoubt_txn *txn = begin(db);
        put(txn, "leaf", "1");
        OK(write_and_commit(txn, "root", "1"));

        put(txn = begin(db), "root", NULL);
        FAILS(redoubt_prepare(txn, S("gid"), NULL, &failure), REDOUBT_CONSTRAINT, "rooted");
        put(txn = begin(db), "root", NULL);
        FAILS(redoubt_commit_async(txn, NULL, &failure), REDOUBT_CONSTRAINT, "rooted");
        OK(redoubt_table_drop(txn = begin(db), "t", &failure));
        FAILS(redoubt_commit(txn, NULL, &failure), REDOUBT_CONSTRAINT, "rooted");
        expect_one(db, "root", "1");
        close_sound(db);
    }
}

START_TEST(two_transactions_cannot_break_a_constraint_between_them)
{
    for (enum concurrency scheme = CONCURRENCY_2PL; scheme <= CONCURRENCY_MVCC; scheme++) {
        redoubt_db *db = open_scheme(scheme);
        put_one(db, "a", "1");
        put_one(db, "b", "1");
        OK(redoubt_constraint_add(db, "on call", "t", REDOUBT_DEFERRED, either_exists, NULL,
                                  &failure));
        redoubt_txn *first = begin(db), *second = begin(db);
        put(second, "b", NULL);
        int one = write_and_commit(first, "a", NULL), other = redoubt_commit(second, NULL, NULL);
        ck_assert((one == REDOUBT_OK) != (other == REDOUBT_OK));
        redoubt_txn *txn = begin(db);
        OK(either_exists(txn, NULL, NULL, &failure));
        commit(txn);
        close_sound(db);
    }
}

START_TEST(what_a_check_reads_does_not_disturb_the_value_being_written)
{
    redoubt_db *db = open_scheme(CONCURRENCY_2PL);
    put_one(db, "root", "something else altogether");
    put_one(db, "from", "copied");
    OK(redoubt_constraint_add(db, "rooted", "t", REDOUBT_IMMEDIATE, key_exists, "root", &failure));
    redoubt_txn *txn = begin(db);
    redoubt_bytes value;
    OK(redoubt_get(txn, "t", S("from"), &value, &failure));
    OK(redoubt_put(txn, "t", S("to"), value, &failure));
    expect(txn, "to", "copied");
    commit(txn);
    close_sound(db);
}

START_TEST(a_check_can_neither_write_nor_hide_a_conflict)
{
    redoubt_db *db = open_scheme(CONCURRENCY_2PL);
    OK(redoubt_constraint_add(db, "meddler", "t", REDOUBT_IMMEDIATE, meddles, NULL, &failure));
    redoubt_txn *txn = begin(db);
    OK(redoubt_savepoint(txn, &(uint64_t){0}, &failure));
    FAILS(write_and_commit(txn, "x", "1"), REDOUBT_INVALID,
          "\"meddler\" could not be checked: a constraint's check may only read");
    OK(redoubt_constraint_remove(db, "meddler", &failure));

    OK(redoubt_constraint_add(db, "deaf", "t", REDOUBT_IMMEDIATE, ignores_failure, "a", &failure));
    put(txn = begin(db), "a", "locked");
    ck_assert_int_eq(write_and_commit(begin(db), "x", "1"), REDOUBT_CONFLICT);
    commit(txn);
    expect_one(db, "x", NULL);
    close_sound(db);
}

START_TEST(a_wrong_registration_is_refused)
{
    char *name = repeated('n', REDOUBT_MAX_CONSTRAINT_NAME_SIZE + 1);
    redoubt_db *db = open_scheme(CONCURRENCY_2PL);
    FAILS(redoubt_constraint_add(db, "", NULL, 0, meddles, NULL, &failure), REDOUBT_INVALID,
          "name");
    FAILS(redoubt_constraint_add(db, name, NULL, 0, meddles, NULL, &failure), REDOUBT_LIMIT, "128");
    FAILS(redoubt_constraint_add(db, "c", name, 0, meddles, NULL, &failure), REDOUBT_LIMIT,
          "table");
    FAILS(redoubt_constraint_add(db, "c", NULL, 2, meddles, NULL, &failure), REDOUBT_INVALID,
          "flags");
    FAILS(redoubt_constraint_add(db, "c", NULL, 0, NULL, NULL, &failure), REDOUBT_INVALID, "NULL");
    OK(redoubt_constraint_add(db, name + 1, NULL, 0, meddles, NULL, NULL));
    FAILS(redoubt_constraint_add(db, name + 1, NULL, 0, meddles, NULL, &failure), REDOUBT_EXISTS,
          "exists already");
    ck_assert_int_eq(redoubt_constraint_remove(db, "c", &failure), REDOUBT_NOT_FOUND);
    redoubt_txn *txn = begin(db);
    FAILS(redoubt_constraint_remove(db, name + 1, &failure), REDOUBT_BUSY, "transactions are open");
    commit(txn);
    close_sound(db);
    free(name);
}

TESTS("isolation/constraints",
      an_immediate_constraint_rejects_the_write_and_the_transaction_goes_on,
      a_deferred_constraint_judges_the_end_state_and_aborts_the_transaction,
      two_transactions_cannot_break_a_constraint_between_them,
      what_a_check_reads_does_not_disturb_the_value_being_written,
      a_check_can_neither_write_nor_hide_a_conflict, a_wrong_registration_is_refused)
