/* The coordinator over an XA switch: ours, with some of its answers replaced. */
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "tests/twopc/fixture.h"
#include "tests/twopc/xa_stores.h"

static redoubt_coordinator *coordinator;
static redoubt_db *db;
static struct xa_switch_t xa;
static _Atomic int commit_code, prepare_code, opens;
static bool stays; /* a replaced commit leaves the branch prepared; else it is rolled back */

static int open_entry(char *info, int rmid, long flags)
{
    opens++;
    return redoubt_xa_switch.xa_open_entry(info, rmid, flags);
}

static int close_entry(char *info, int rmid, long flags)
{
    opens--;
    return redoubt_xa_switch.xa_close_entry(info, rmid, flags);
}

static int prepare_entry(XID *xid, int rmid, long flags)
{
    int code = redoubt_xa_switch.xa_prepare_entry(xid, rmid, flags);
    return prepare_code ? prepare_code : code;
}

static int commit_entry(XID *xid, int rmid, long flags)
{
    int code = commit_code;
    if (!code)
        return redoubt_xa_switch.xa_commit_entry(xid, rmid, flags);
    if (!stays)
        ck_assert_int_eq(redoubt_xa_switch.xa_rollback_entry(xid, rmid, TMNOFLAGS), XA_OK);
    return code;
}

static void start_coordinator(void)
{
    coordinator = open_coordinator();
    OK(redoubt_coordinator_add_db(coordinator, "a", db, &failure));
    OK(redoubt_coordinator_add_xa(coordinator, "x", &xa, redoubt_store.info, RMID, &failure));
}

static void set_up(void)
{
    xa = redoubt_xa_switch;
    xa.xa_open_entry = open_entry;
    xa.xa_close_entry = close_entry;
    xa.xa_prepare_entry = prepare_entry;
    xa.xa_commit_entry = commit_entry;
    redoubt_store.make();
    db = open_store("a");
    start_coordinator();
}

/* Returns how many of the keys "0" to "99" the XA store has. */
static int tear_down(void)
{
    int count = 0;
    OK(redoubt_coordinator_recover(coordinator, &failure));
    redoubt_global *global = begin_global(coordinator);
    OK(redoubt_global_join(global, "x", "xa", NULL, &failure));
    for (int i = 0; i < 100; i++) {
        char key[16];
        snprintf(key, sizeof key, "%d", i);
        count += redoubt_store.has(key);
    }
    OK(redoubt_global_commit(global, NULL, &failure));
    OK(redoubt_coordinator_close(coordinator, &failure));
    OK(redoubt_close(db, &failure));
    ck_assert_int_eq(opens, 0);
    return count;
}

static int commit_key(int number, bool alone, enum redoubt_fate *fate)
{
    char key[16];
    snprintf(key, sizeof key, "%d", number);
    redoubt_global *global = begin_global(coordinator);
    OK(redoubt_global_join(global, "x", NULL, NULL, &failure));
    redoubt_store.write(key);
    if (!alone)
        put(join(global, "a"), key, "v");
    return redoubt_global_commit(global, fate, &failure);
}

START_TEST(a_commit_that_may_still_succeed_is_retried)
{
    const int codes[] = {XA_RETRY, XAER_RMFAIL, XAER_RMERR, XAER_PROTO, 12345};
    set_up();
    stays = true;
    for (int i = 0; i < (int)COUNT_OF(codes); i++) {
        commit_code = codes[i];
        OK(commit_key(i, false, NULL));
        ck_assert_int_ne(redoubt_coordinator_recover(coordinator, &failure), REDOUBT_OK);
        ck_assert_ptr_nonnull(strstr(failure.message, "x: xa_commit of Redoubt returned"));
        commit_code = XA_OK;
        OK(redoubt_coordinator_recover(coordinator, &failure));
    }
    ck_assert_uint_eq(stat_of(coordinator, "heuristics"), 0);
    ck_assert_int_eq(tear_down(), COUNT_OF(codes));
}
END_TEST

START_TEST(a_commit_that_went_otherwise_is_damage)
{
    const struct {
        int code;
        enum redoubt_fate found;
    } cases[] = {{XA_HEURRB, REDOUBT_FATE_ROLLED_BACK},
                 {XAER_RMERR, REDOUBT_FATE_ROLLED_BACK},
                 {XA_HEURMIX, REDOUBT_FATE_UNKNOWN},
                 {XA_HEURHAZ, REDOUBT_FATE_UNKNOWN},
                 {XAER_NOTA, REDOUBT_FATE_UNKNOWN}};
    set_up();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        commit_code = cases[i].code;
        FAILS(commit_key(0, false, NULL), REDOUBT_HEURISTIC, "was committed");
        const char *gid = expect_damage(coordinator, "x", REDOUBT_FATE_COMMITTED, cases[i].found);
        OK(redoubt_heuristic_forget(coordinator, gid, &failure));
    }
    commit_code = XA_OK;
    ck_assert_int_eq(tear_down(), 0);
}
END_TEST

START_TEST(a_failure_before_the_decision_tells_what_is_known)
{
    enum redoubt_fate fate;
    set_up();
    commit_code = XA_RBDEADLOCK;
    FAILS(commit_key(0, true, &fate), REDOUBT_CONFLICT, "XA_RBDEADLOCK");
    ck_assert_int_eq(fate, REDOUBT_FATE_ROLLED_BACK);
    commit_code = XAER_RMFAIL;
    FAILS(commit_key(0, true, &fate), REDOUBT_IO, "XAER_RMFAIL");
    ck_assert_int_eq(fate, REDOUBT_FATE_UNKNOWN);
    commit_code = XA_OK;
    prepare_code = XAER_RMERR;
    FAILS(commit_key(0, false, &fate), REDOUBT_INVALID, "XAER_RMERR");
    ck_assert_int_eq(fate, REDOUBT_FATE_ROLLED_BACK);
    expect_one(db, "0", NULL);
    ck_assert_int_eq(tear_down(), 0);
}
END_TEST

START_TEST(a_scan_takes_more_than_one_batch)
{
    set_up();
    redoubt_db *inside;
    OK(redoubt_xa_db(RMID, &inside, &failure));
    for (uint64_t number = 0; number < 40; number++) {
        struct gid gid = gid_of(coordinator->log.id, number, "x");
        XID xid = {number % 8 ? 0x52444254 : 1, GID_TXN_SIZE, 2};
        memcpy(xid.data, gid.text, sizeof gid.text);
        ck_assert_int_eq(xa.xa_start_entry(&xid, RMID, TMNOFLAGS), XA_OK);
        redoubt_store.write(gid.text);
        ck_assert_int_eq(xa.xa_end_entry(&xid, RMID, TMSUCCESS), XA_OK);
        ck_assert_int_eq(xa.xa_prepare_entry(&xid, RMID, TMNOFLAGS), XA_OK);
        redoubt_global_rollback(begin_global(coordinator));
    }
    OK(redoubt_coordinator_recover(coordinator, &failure));
    ck_assert_uint_eq(count_in_doubt(inside), 5); /* of another format */
    ck_assert_int_eq(tear_down(), 0);
}
END_TEST

static void *commit_one(void *unused)
{
    OK(commit_key(0, false, NULL));
    return unused;
}

START_TEST(each_thread_opens_the_switch_and_closes_it_when_it_ends)
{
    pthread_t thread;
    set_up();
    stays = true;
    commit_code = XA_RETRY;
    ck_assert_int_eq(pthread_create(&thread, NULL, commit_one, NULL), 0);
    pthread_join(thread, NULL);
    ck_assert_int_eq(opens, 1);
    commit_code = XA_OK;
    OK(redoubt_coordinator_set(coordinator, "retry_interval", "1ms", &failure));
    while (stat_of(coordinator, "pending"))
        usleep(1000);
    ck_assert_int_eq(opens, 2);
    FAILS(redoubt_coordinator_add_xa(coordinator, "x", &xa, "db", 2, &failure), REDOUBT_EXISTS,
          "x");
    FAILS(redoubt_coordinator_add_xa(coordinator, "y", &(struct xa_switch_t){"Y", TMREGISTER}, "",
                                     2, &failure),
          REDOUBT_INVALID, "dynamically");
    FAILS(redoubt_coordinator_add_xa(coordinator, "y", &redoubt_xa_switch, "y;create=off", 2,
                                     &failure),
          REDOUBT_IO, "no database at y");
    ck_assert_int_eq(tear_down(), 1);
}
END_TEST

TESTS("xa-participant", a_commit_that_may_still_succeed_is_retried,
      a_commit_that_went_otherwise_is_damage, a_failure_before_the_decision_tells_what_is_known,
      a_scan_takes_more_than_one_batch, each_thread_opens_the_switch_and_closes_it_when_it_ends)
