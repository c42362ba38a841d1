/* Calls that a program should not make get an error, and do no harm. */
#include "tests/support/database.h"

static void try_to_end(redoubt_txn *txn, const char *words)
{
    uint64_t ticket;
    FAILS(redoubt_commit(txn, NULL, &failure), REDOUBT_INVALID, words);
    FAILS(redoubt_commit_async(txn, &ticket, &failure), REDOUBT_INVALID, words);
    FAILS(redoubt_prepare(txn, S("gid"), NULL, &failure), REDOUBT_INVALID, words);
    FAILS(redoubt_abort(txn, &failure), REDOUBT_INVALID, words);
}

static int body_that_ends(redoubt_txn *txn, void *context, redoubt_error *error)
{
    (void)context;
    try_to_end(txn, "redoubt_transact");
    return redoubt_put(txn, "t", S("key"), S("value"), error);
}

START_TEST(a_body_cannot_end_its_transaction)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    OK(redoubt_transact(db, 0, 0, body_that_ends, NULL, &failure));
    expect_one(db, "key", "value");
    OK(redoubt_close(db, &failure));
}
END_TEST

static int check_that_ends(redoubt_txn *txn, const redoubt_write *write, void *calls,
                           redoubt_error *error)
{
    (void)write;
    (void)error;
    ++*(unsigned *)calls;
    try_to_end(txn, "check");
    return REDOUBT_OK;
}

START_TEST(a_check_cannot_end_its_transaction)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    unsigned calls = 0;
    OK(redoubt_constraint_add(db, "now", "t", 0, check_that_ends, &calls, &failure));
    OK(redoubt_constraint_add(db, "later", "t", REDOUBT_DEFERRED, check_that_ends, &calls,
                              &failure));
    put_one(db, "key", "value");
    ck_assert_uint_eq(calls, 2);
    expect_one(db, "key", "value");
    OK(redoubt_close(db, &failure));
}
END_TEST

START_TEST(a_claim_needs_a_possible_key)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    redoubt_txn *txn = begin(db);
    static const char long_key[REDOUBT_MAX_KEY_SIZE + 1];
    redoubt_bytes key = {NULL, 3};
    redoubt_claim claim = {"t", &key, 1};
    FAILS(redoubt_preclaim(txn, &claim, 1, &failure), REDOUBT_INVALID, "no data");
    key = bytes_of(long_key, sizeof long_key);
    FAILS(redoubt_preclaim(txn, &claim, 1, &failure), REDOUBT_LIMIT, "at most");
    OK(redoubt_abort(txn, &failure));
    OK(redoubt_close(db, &failure));
}
END_TEST

TESTS("misuse", a_body_cannot_end_its_transaction, a_check_cannot_end_its_transaction,
      a_claim_needs_a_possible_key)
