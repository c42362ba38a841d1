/* The lock table under many locks and long queues. */
#include "tests/support/support.h"

#include "base/hash.h"
#include "txn/lock/queue.h"

#define MANY 20000

struct fixture {
    struct env *env;
    struct lock_table table;
};

/* One bucket, so that every lock shares it. */
static void set_up(struct fixture *fixture)
{
    *fixture = (struct fixture){0};
    OK(env_system_new(ENV_PREAD, &fixture->env, &failure));
    OK(lock_table_init(&fixture->table, fixture->env, 1, 0, &failure));
}

static void tear_down(struct fixture *fixture)
{
    ck_assert(!fixture->table.buckets->count && !fixture->table.buckets->chains);
    lock_table_destroy(&fixture->table);
    env_destroy(fixture->env);
}

static int take(struct lock_table *table, struct lock_owner *owner, uint64_t key, unsigned modes,
                enum lock_manner manner)
{
    return lock_acquire(table, owner, &(struct lock_wish){hash_mix(key), 0, modes, manner},
                        &failure);
}

static unsigned longest_chain(struct lock_bucket *bucket)
{
    unsigned longest = 0;
    struct lock_request **chain;
    for (uint64_t index = 0; (chain = lock_chain_at(bucket, index)); index++) {
        unsigned length = 0;
        for (const struct lock_request *request = *chain; request; request = request->next)
            length++;
        longest = MAX(longest, length);
    }
    return longest;
}

START_TEST(chains_stay_short_however_many_locks_are_held)
{
    struct fixture fixture;
    struct lock_table *table = &fixture.table;
    struct lock_owner holder = {0}, other = {0};
    set_up(&fixture);
    for (uint64_t key = 0; key < MANY; key++)
        OK(take(table, &holder, key, LOCK_X, LOCK_TRY));
    ck_assert_uint_lt(longest_chain(table->buckets), 32);
    unsigned refused = 0;
    for (uint64_t key = 0; key < 2 * (uint64_t)MANY; key++)
        refused += take(table, &other, key, LOCK_S, LOCK_PROBE) == REDOUBT_BUSY;
    ck_assert_uint_eq(refused, MANY);
    ck_assert(lock_drop(table, &holder, hash_mix(7), LOCK_X));
    OK(take(table, &other, 7, LOCK_S, LOCK_TRY));
    lock_release_all(table, &holder, 0);
    lock_release_all(table, &other, 0);
    tear_down(&fixture);
}
END_TEST

#define WAITERS 40

struct waiter {
    struct lock_table *table;
    struct lock_owner owner;
    struct env_thread *thread;
    _Atomic unsigned *served;
    unsigned place;
};

static void wait_in_turn(void *argument)
{
    struct waiter *waiter = argument;
    if (take(waiter->table, &waiter->owner, 0, LOCK_X, LOCK_WAIT) == REDOUBT_OK)
        waiter->place = ++*waiter->served;
    lock_release_all(waiter->table, &waiter->owner, 0);
}

START_TEST(a_long_queue_keeps_its_order_and_hides_no_deadlock)
{
    struct fixture fixture;
    struct lock_table *table = &fixture.table;
    struct lock_owner holder = {0};
    static struct waiter waiters[WAITERS];
    _Atomic unsigned served = 0;
    set_up(&fixture);
    OK(take(table, &holder, 0, LOCK_X, LOCK_TRY));
    for (unsigned i = 0; i < WAITERS; i++) {
        struct waiter *waiter = &waiters[i];
        waiter->table = table;
        waiter->served = &served;
        OK(take(table, &waiter->owner, 1 + i, LOCK_X, LOCK_TRY));
        OK(env_spawn(fixture.env, "waiter", wait_in_turn, waiter, &waiter->thread, &failure));
        while (!waiter->owner.blocked)
            env_sleep(fixture.env, 100000);
    }
    for (unsigned i = 0; i < WAITERS; i++)
        FAILS(take(table, &holder, 1 + i, LOCK_S, LOCK_WAIT), REDOUBT_CONFLICT, "deadlock");
    for (uint64_t key = 1000; key < 2000; key++)
        OK(take(table, &holder, key, LOCK_X, LOCK_TRY));
    lock_release_all(table, &holder, 0);
    for (unsigned i = 0; i < WAITERS; i++) {
        env_join(fixture.env, &waiters[i].thread);
        ck_assert_uint_eq(waiters[i].place, i + 1);
    }
    tear_down(&fixture);
}
END_TEST

TESTS("locks", chains_stay_short_however_many_locks_are_held,
      a_long_queue_keeps_its_order_and_hides_no_deadlock)
