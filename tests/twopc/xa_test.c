/* XA beyond single calls: data, threads, scans, heuristics and failure. Some run on both stores. */
#include <pthread.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "db/handle.h"
#include "db/xa/xid.h"
#include "tests/twopc/xa_stores.h"

static const struct xa_store *store = &redoubt_store;

#define XA(entry, xid, flags, code)                                                                \
    ck_assert_int_eq(store->xa->xa_##entry##_entry(xid, RMID, flags), code)
#define OURS_OR(ours, theirs) (store == &redoubt_store ? (ours) : (theirs))

static XID one = {7, 3, 2, "abcde"}, two = {7, 3, 2, "vwxyz"};

static void open_store(void)
{
    XA(open, store->info, TMNOFLAGS, XA_OK);
    store->attach();
}

static void set_up(void)
{
    store->make();
    open_store();
}

static void tear_down(void)
{
    store->detach();
    XA(close, store->info, TMNOFLAGS, XA_OK);
}

static void prepare_write(XID *xid, const char *key)
{
    XA(start, xid, TMNOFLAGS, XA_OK);
    store->write(key);
    XA(end, xid, TMSUCCESS, XA_OK);
    XA(prepare, xid, TMNOFLAGS, XA_OK);
}

static void expect_key(const char *key, bool present)
{
    XID reader = {7, 6, 0, "reader"};
    XA(start, &reader, TMNOFLAGS, XA_OK);
    ck_assert_msg(store->has(key) == present, "%s in %s", key, store->xa->name);
    XA(end, &reader, TMSUCCESS, XA_OK);
    XA(commit, &reader, TMONEPHASE, XA_OK);
}

static int scan(XID *xids, long count, long flags)
{
    return store->xa->xa_recover_entry(xids, count, RMID, flags);
}

static redoubt_db *database(void)
{
    redoubt_db *db;
    OK(redoubt_xa_db(RMID, &db, &failure));
    return db;
}

static void on_both(void (*scenario)(void))
{
    scenario();
    store = &berkeley_store;
    if (store->xa)
        scenario();
    else
        support_skip("Berkeley DB 5.3 is not in this build");
}

static void in_thread(void *(*run)(void *))
{
    pthread_t thread;
    ck_assert_int_eq(pthread_create(&thread, NULL, run, NULL), 0);
    pthread_join(thread, NULL);
}

static void end_in_every_way(void)
{
    set_up();
    prepare_write(&one, "committed");
    XA(commit, &one, TMNOFLAGS, XA_OK);
    XA(commit, &one, TMNOFLAGS, XAER_NOTA);
    prepare_write(&one, "rolled back");
    XA(rollback, &one, TMNOFLAGS, XA_OK);
    XA(start, &one, TMNOFLAGS, XA_OK);
    store->write("first");
    XA(end, &one, TMSUSPEND, XA_OK);
    XA(start, &one, TMRESUME, XA_OK);
    store->write("resumed");
    XA(end, &one, TMSUCCESS, XA_OK);
    XA(start, &one, TMJOIN, XA_OK);
    ck_assert(store->has("first"));
    store->write("joined");
    XA(end, &one, TMSUCCESS, XA_OK);
    XA(commit, &one, TMONEPHASE, XA_OK);
    const char *const present[] = {"committed", "first", "resumed", "joined"};
    for (size_t i = 0; i < COUNT_OF(present); i++)
        expect_key(present[i], true);
    expect_key("rolled back", false);
    tear_down();
}

START_TEST(both_keep_the_same_data)
{
    on_both(end_in_every_way);
}
END_TEST

static void crash_while_prepared(void)
{
    XID found[2];
    int status;
    store->make();
    pid_t child = fork();
    if (child == 0) {
        open_store();
        prepare_write(&one, "k");
        _exit(0);
    }
    ck_assert(waitpid(child, &status, 0) == child && status == 0);
    XA(open, store->info, TMNOFLAGS, XA_OK);
    ck_assert_int_eq(scan(found, 2, TMSTARTRSCAN), 1);
    ck_assert_mem_eq(found[0].data, one.data, XIDDATASIZE);
    ck_assert_int_eq(found[0].formatID, OURS_OR(7, 0));
    ck_assert_int_eq(found[0].gtrid_length, OURS_OR(3, 0));
    ck_assert_int_eq(found[0].bqual_length, OURS_OR(2, 0));
    XA(close, store->info, TMNOFLAGS, XA_OK);
}

START_TEST(d13_only_ours_keeps_the_whole_xid_through_a_crash)
{
    on_both(crash_while_prepared);
}
END_TEST

static void *start_without_opening(void *unused)
{
    XID found;
    ck_assert_int_eq(scan(&found, 1, TMSTARTRSCAN), OURS_OR(XAER_PROTO, 0));
    return unused;
}

static void open_twice(void)
{
    XID found;
    store->make();
    XA(open, store->info, TMNOFLAGS, XA_OK);
    XA(open, store->info, TMNOFLAGS, XA_OK);
    in_thread(start_without_opening);
    XA(close, store->info, TMNOFLAGS, XA_OK);
    ck_assert_int_eq(scan(&found, 1, TMSTARTRSCAN), OURS_OR(XAER_PROTO, 0));
    XA(close, store->info, TMNOFLAGS, XA_OK);
}

START_TEST(d14_ours_is_open_for_each_thread_and_theirs_counts_opens)
{
    on_both(open_twice);
}
END_TEST

static void *join_beside(void *unused)
{
    XA(open, store->info, TMNOFLAGS, XA_OK);
    XA(start, &one, TMJOIN | TMNOWAIT, OURS_OR(XA_RETRY, XA_OK));
    XA(end, &one, TMSUCCESS, OURS_OR(XAER_PROTO, XA_OK));
    XA(close, store->info, TMNOFLAGS, XA_OK);
    return unused;
}

static void join_an_active_branch(void)
{
    set_up();
    XA(start, &one, TMNOFLAGS, XA_OK);
    in_thread(join_beside);
    XA(end, &one, TMSUCCESS, XA_OK);
    XA(rollback, &one, TMNOFLAGS, XA_OK);
    tear_down();
}

START_TEST(d15_ours_lets_one_thread_at_a_time_work_in_a_branch)
{
    on_both(join_an_active_branch);
}
END_TEST

static void *take_over(void *unused)
{
    XA(open, store->info, TMNOFLAGS, XA_OK);
    XA(start, &two, TMRESUME, XAER_PROTO);
    XA(start, &one, TMRESUME, XA_OK);
    store->write("migrated");
    XA(end, &one, TMSUCCESS, XA_OK);
    XA(close, store->info, TMNOFLAGS, XA_OK);
    return unused;
}

START_TEST(d16_ours_lets_a_suspended_association_migrate)
{
    ck_assert_int_eq(redoubt_xa_switch.flags, TMNOFLAGS);
    if (berkeley_store.xa)
        ck_assert_int_eq(berkeley_store.xa->flags, TMNOMIGRATE);
    set_up();
    XA(start, &one, TMNOFLAGS, XA_OK);
    XA(end, &one, TMSUSPEND | TMMIGRATE, XA_OK);
    XA(start, &two, TMNOFLAGS, XA_OK);
    XA(end, &two, TMSUSPEND, XA_OK);
    in_thread(take_over);
    XA(start, &one, TMRESUME, XAER_PROTO);
    XA(commit, &one, TMONEPHASE, XA_OK);
    XA(rollback, &two, TMNOFLAGS, XA_OK);
    XA(start, &two, TMRESUME, XAER_NOTA);
    expect_key("migrated", true);
    tear_down();
}
END_TEST

static void *join_and_write(void *key)
{
    XA(open, store->info, TMNOFLAGS, XA_OK);
    for (int i = 0; i < 50; i++) {
        XA(start, &one, TMJOIN, XA_OK);
        store->write(key);
        XA(end, &one, TMSUCCESS, XA_OK);
    }
    XA(close, store->info, TMNOFLAGS, XA_OK);
    return NULL;
}

START_TEST(threads_that_join_one_branch_take_turns)
{
    static char keys[][2] = {"a", "b", "c"};
    pthread_t threads[COUNT_OF(keys)];
    set_up();
    XA(start, &one, TMNOFLAGS, XA_OK);
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        ck_assert_int_eq(pthread_create(&threads[i], NULL, join_and_write, keys[i]), 0);
    store->write("own");
    XA(end, &one, TMSUCCESS, XA_OK);
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        pthread_join(threads[i], NULL);
    XA(commit, &one, TMONEPHASE, XA_OK);
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        expect_key(keys[i], true);
    tear_down();
}
END_TEST

START_TEST(a_scan_gives_each_xid_once_exactly_and_no_other_global_ids)
{
    XID xids[5], found[2];
    set_up();
    for (size_t i = 0; i < COUNT_OF(xids); i++) {
        xids[i] = (XID){i % 2 ? LONG_MIN : 0, i ? MAXGTRIDSIZE : 1, 16 * (long)i};
        for (long at = 0; at < xids[i].gtrid_length + xids[i].bqual_length; at++)
            xids[i].data[at] = (char)(at * 37);
        prepare_write(&xids[i], (char[]){(char)('a' + i), '\0'});
    }
    const char *const foreign[] = {"order-17",  "xa:",         "xa:07:61:62",
                                   "xa:7:6:62", "xa:7:61:62:", "x"};
    for (size_t i = 0; i < COUNT_OF(foreign); i++)
        OK(redoubt_prepare(begin(database()), S(foreign[i]), NULL, &failure));
    tear_down();
    open_store();
    size_t seen = 0;
    for (int count = scan(found, 2, TMSTARTRSCAN); count; count = scan(found, 2, TMNOFLAGS))
        for (int i = 0; i < count; i++) {
            ck_assert_uint_lt(seen, COUNT_OF(xids));
            ck_assert_mem_eq(&found[i], &xids[seen++], sizeof(XID));
            XA(commit, &found[i], TMNOFLAGS, XA_OK);
        }
    ck_assert_uint_eq(seen, COUNT_OF(xids));
    ck_assert_int_eq(scan(NULL, 0, TMENDRSCAN), 0);
    ck_assert_int_eq(scan(found, 2, TMNOFLAGS), XAER_INVAL);
    ck_assert_int_eq(scan(NULL, 2, TMSTARTRSCAN), XAER_INVAL);
    ck_assert_int_eq(scan(found, -1, TMSTARTRSCAN), XAER_INVAL);
    tear_down();
}
END_TEST

START_TEST(an_operators_decision_is_reported_until_it_is_forgotten)
{
    XID found[3];
    set_up();
    prepare_write(&one, "a");
    prepare_write(&two, "b");
    OK(redoubt_indoubt_decide(database(), S("xa:7:616263:6465"), REDOUBT_HEURISTIC_COMMIT,
                              &failure));
    OK(redoubt_indoubt_decide(database(), S("xa:7:767778:797a"), REDOUBT_HEURISTIC_ABORT,
                              &failure));
    tear_down();
    open_store();
    ck_assert_int_eq(scan(found, 3, TMSTARTRSCAN | TMENDRSCAN), 2);
    XA(start, &one, TMNOFLAGS, XAER_DUPID);
    XA(commit, &one, TMNOFLAGS, XA_HEURCOM);
    XA(rollback, &one, TMNOFLAGS, XA_HEURCOM);
    XA(commit, &two, TMNOFLAGS, XA_HEURRB);
    XA(rollback, &two, TMNOFLAGS, XA_HEURRB);
    XA(forget, &one, TMNOFLAGS, XA_OK);
    XA(forget, &one, TMNOFLAGS, XAER_NOTA);
    ck_assert_int_eq(scan(found, 3, TMSTARTRSCAN | TMENDRSCAN), 1);
    expect_key("a", true);
    expect_key("b", false);
    tear_down();
}
END_TEST

static int refuse_all(redoubt_txn *txn, const redoubt_write *write, void *context,
                      redoubt_error *error)
{
    (void)txn, (void)write, (void)context, (void)error;
    return REDOUBT_CONSTRAINT;
}

START_TEST(a_branch_that_the_engine_gives_up_says_why)
{
    redoubt_txn *txn;
    set_up();
    prepare_write(&one, "k");
    XA(start, &two, TMNOFLAGS, XA_OK);
    OK(redoubt_xa_txn(RMID, &txn, &failure));
    ck_assert_int_eq(redoubt_put(txn, "t", S("k"), S(""), NULL), REDOUBT_CONFLICT);
    XA(end, &two, TMSUSPEND, XA_RBTRANSIENT);
    FAILS(redoubt_xa_txn(RMID, &txn, &failure), REDOUBT_INVALID, "xa_start");
    XA(prepare, &two, TMNOFLAGS, XA_RBTRANSIENT);
    XA(rollback, &two, TMNOFLAGS, XAER_NOTA);

    OK(redoubt_constraint_add(database(), "never", NULL, REDOUBT_DEFERRED, refuse_all, NULL,
                              &failure));
    XA(start, &two, TMNOFLAGS, XA_OK);
    store->write("l");
    XA(end, &two, TMSUCCESS, XA_OK);
    XA(prepare, &two, TMNOFLAGS, XA_RBINTEGRITY);
    ck_assert_ptr_nonnull(strstr(redoubt_xa_message(), "never"));
    tear_down();
}
END_TEST

START_TEST(closing_rolls_back_only_what_is_not_prepared)
{
    set_up();
    prepare_write(&one, "a");
    XA(start, &two, TMNOFLAGS, XA_OK);
    store->write("b");
    XA(end, &two, TMSUCCESS, XA_OK);
    tear_down();
    open_store();
    XA(commit, &two, TMONEPHASE, XAER_NOTA);
    XA(commit, &one, TMNOFLAGS, XA_OK);
    expect_key("a", true);
    expect_key("b", false);
    tear_down();
}
END_TEST

START_TEST(a_database_that_has_stopped_restarts_at_xa_open)
{
    set_up();
    prepare_write(&one, "k");
    wal_fail(database()->engine->store.wal, &(redoubt_error){REDOUBT_IO, 0, "the disk broke"});
    XA(commit, &one, TMNOFLAGS, XAER_RMFAIL);
    XA(start, &two, TMNOFLAGS, XAER_RMFAIL);
    ck_assert_ptr_nonnull(strstr(redoubt_xa_message(), "the disk broke"));
    open_store();
    XA(commit, &one, TMNOFLAGS, XA_OK);
    expect_key("k", true);
    tear_down();
}
END_TEST

START_TEST(the_string_for_xa_open_is_checked)
{
    static const struct {
        char *info;
        int code;
        const char *words;
    } cases[] = {
        {"", XAER_INVAL, "empty"},
        {NULL, XAER_INVAL, "NULL"},
        {"db;cache", XAER_INVAL, "not an option"},
        {"db;cash=1M", XAER_INVAL, "unknown option"},
        {"db;cache_size=", XAER_INVAL, "cache_size"},
        {"absent;create=off", XAER_RMERR, "no database"},
        {" db ;; cache_size = 1M ;\r\n", XA_OK, ""},
        {"other", XAER_INVAL, "another string"},
    };
    store->make();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        XA(open, cases[i].info, TMNOFLAGS, cases[i].code);
        ck_assert_msg(strstr(redoubt_xa_message(), cases[i].words), "%s", redoubt_xa_message());
    }
    expect_key("k", false);
    tear_down();
}
END_TEST

TESTS("xa", both_keep_the_same_data, d13_only_ours_keeps_the_whole_xid_through_a_crash,
      d14_ours_is_open_for_each_thread_and_theirs_counts_opens,
      d15_ours_lets_one_thread_at_a_time_work_in_a_branch,
      d16_ours_lets_a_suspended_association_migrate, threads_that_join_one_branch_take_turns,
      a_scan_gives_each_xid_once_exactly_and_no_other_global_ids,
      an_operators_decision_is_reported_until_it_is_forgotten,
      a_branch_that_the_engine_gives_up_says_why, closing_rolls_back_only_what_is_not_prepared,
      a_database_that_has_stopped_restarts_at_xa_open, the_string_for_xa_open_is_checked)
