/* Real threads in one database. */
#include "tests/support/database.h"

#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

#include "base/rng.h"

#define THREADS 24 /* more than the tiny cache admits at once */
#define ACCOUNTS 300

struct teller {
    redoubt_db *db;
    struct rng rng;
    pthread_t thread;
};

/* An account's balance is its value's size, and an empty account is absent. */
static int add(redoubt_txn *txn, uint32_t account, int amount, redoubt_error *error)
{
    static const uint8_t zeros[100 * ACCOUNTS];
    redoubt_bytes key = bytes_of(&account, 4), value = {0};
    int status = redoubt_get_for_update(txn, "t", key, &value, error);
    if (status != REDOUBT_OK && status != REDOUBT_NOT_FOUND)
        return status;
    size_t balance = value.size + amount;
    return balance ? redoubt_put(txn, "t", key, bytes_of(zeros, balance), error)
                   : redoubt_delete(txn, "t", key, error);
}

static int transfer(redoubt_txn *txn, void *context, redoubt_error *error)
{
    struct rng *rng = context;
    uint32_t from = rng_below(rng, ACCOUNTS), to = rng_below(rng, ACCOUNTS);
    redoubt_bytes balance;
    int status = redoubt_get(txn, "t", bytes_of(&from, 4), &balance, error);
    if (status != REDOUBT_OK)
        return status == REDOUBT_NOT_FOUND ? REDOUBT_OK : status;
    int amount = (int)(rng_one_in(rng, 2) ? balance.size : 1 + rng_below(rng, balance.size));
    TRY(add(txn, from, -amount, error));
    return add(txn, to, amount, error);
}

static int audit(redoubt_txn *txn, void *context, redoubt_error *error)
{
    bool forward = rng_one_in(context, 2);
    redoubt_cursor *cursor;
    redoubt_bytes value;
    size_t total = 0;
    int status;
    TRY(redoubt_cursor_open(txn, "t", &cursor, error));
    while (!(status = (forward ? redoubt_cursor_next : redoubt_cursor_prev)(cursor, NULL, &value,
                                                                            error)))
        total += value.size;
    if (status != REDOUBT_NOT_FOUND)
        return status;
    return total == 100 * ACCOUNTS ? REDOUBT_OK : error_set(error, REDOUBT_INVALID, "%zu", total);
}

static void *work(void *argument)
{
    struct teller *teller = argument;
    for (unsigned i = 0; i < 100; i++)
        OK(redoubt_transact(teller->db, 0, 10000, i % 50 == 7 ? audit : transfer, &teller->rng,
                            &failure));
    return NULL;
}

START_TEST(money_is_conserved_among_many_threads_and_across_a_kill)
{
    struct engine_config config = tiny_config();
    config.checkpoint_size = 100000;
    config.txn.lock_escalation = 40;
    redoubt_db *db = open_db(&config);
    redoubt_txn *txn = begin(db);
    for (uint32_t account = 0; account < ACCOUNTS; account++)
        OK(add(txn, account, 100, &failure));
    OK(redoubt_commit(txn, NULL, &failure));
    for (unsigned round = 0; round < 2; round++) {
        struct teller tellers[THREADS];
        for (unsigned i = 0; i < THREADS; i++) {
            tellers[i] = (struct teller){db, rng_seeded(round * THREADS + i)};
            ck_assert_int_eq(pthread_create(&tellers[i].thread, NULL, work, &tellers[i]), 0);
        }
        for (unsigned i = 0; i < THREADS; i++)
            pthread_join(tellers[i].thread, NULL);
        ck_assert_uint_gt(counter(db, "checkpoints"), 0);
        db_abandon(db);
        OK(db_open("db", &config, &db, &failure));
    }
    OK(redoubt_transact(db, 0, 1, audit, &(struct rng){0}, &failure));
    expect_sound(db);
    OK(redoubt_close(db, &failure));
}
END_TEST

static void *put_b_and_commit(void *txn)
{
    put(txn, "b", "first");
    OK(redoubt_commit(txn, NULL, &failure));
    return NULL;
}

START_TEST(whoever_closes_a_cycle_is_rolled_back_and_the_other_goes_on)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    redoubt_txn *first = begin(db), *second = begin(db);
    put(first, "a", "first");
    put(second, "b", "second");
    pthread_t thread;
    ck_assert_int_eq(pthread_create(&thread, NULL, put_b_and_commit, first), 0);
    while (!db_txn_waiting(first))
        sched_yield();
    FAILS(redoubt_put(second, "t", S("a"), S("second"), &failure), REDOUBT_CONFLICT, "deadlock");
    pthread_join(thread, NULL);
    FAILS(redoubt_commit(second, NULL, &failure), REDOUBT_CONFLICT, "rolled back");
    expect_one(db, "b", "first");
    ck_assert_uint_eq(counter(db, "deadlocks"), 1);
    OK(redoubt_close(db, &failure));
}
END_TEST

START_TEST(many_key_locks_become_one_table_lock)
{
    struct engine_config config = tiny_config();
    config.txn.lock_escalation = 10;
    config.txn.lock_timeout_ns = 1000;
    redoubt_db *db = open_db(&config);
    redoubt_txn *large = begin(db);
    for (uint32_t account = 0; account < 12; account++) {
        redoubt_txn *other = begin(db);
        ck_assert_int_eq(redoubt_get(other, "t", S("elsewhere"), NULL, NULL),
                         counter(db, "escalations") ? REDOUBT_CONFLICT : REDOUBT_NOT_FOUND);
        OK(redoubt_abort(other, &failure));
        OK(add(large, account, 1, &failure));
    }
    ck_assert_uint_eq(counter(db, "escalations"), 1);
    OK(redoubt_commit(large, NULL, &failure));
    OK(redoubt_close(db, &failure));
}
END_TEST

START_TEST(a_ticket_becomes_durable_by_itself_and_the_descriptor_says_so)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    struct pollfd watched = {.events = POLLIN};
    uint64_t ticket = 0, events;
    OK(redoubt_ticket_fd(db, &watched.fd, &failure));
    for (uint32_t i = 0; i < 200; i++) {
        redoubt_txn *txn = begin(db);
        OK(add(txn, 0, 1, &failure));
        OK(redoubt_commit_async(txn, &ticket, &failure));
    }
    while (redoubt_ticket_poll(db, ticket, &failure) == REDOUBT_PENDING)
        ck_assert(poll(&watched, 1, -1) == 1 && read(watched.fd, &events, 8) == 8);
    FAILS(redoubt_ticket_wait(db, ticket << 20, &failure), REDOUBT_INVALID, "not a ticket");
    db_abandon(db);
    db = open_db(&config);
    redoubt_txn *txn = begin(db);
    redoubt_bytes value;
    OK(redoubt_get(txn, "t", bytes_of(&(uint32_t){0}, 4), &value, &failure));
    ck_assert_uint_eq(value.size, 200);
    db_abandon(db);
}
END_TEST

START_TEST(a_reader_of_a_pipelined_commit_is_not_acknowledged_before_it)
{
    struct engine_config config = tiny_config();
    redoubt_db *db = open_db(&config);
    for (unsigned i = 0; i < 50; i++) {
        uint64_t ticket;
        redoubt_txn *txn = begin(db);
        put(txn, "a", i % 2 ? "odd" : "even");
        OK(redoubt_commit_async(txn, &ticket, &failure));
        expect_one(db, "a", i % 2 ? "odd" : "even");
        ck_assert_int_eq(redoubt_ticket_poll(db, ticket, &failure), REDOUBT_OK);
    }
    OK(redoubt_close(db, &failure));
}
END_TEST

TESTS("threads", money_is_conserved_among_many_threads_and_across_a_kill,
      whoever_closes_a_cycle_is_rolled_back_and_the_other_goes_on,
      many_key_locks_become_one_table_lock,
      a_ticket_becomes_durable_by_itself_and_the_descriptor_says_so,
      a_reader_of_a_pipelined_commit_is_not_acknowledged_before_it)
