/* PostgreSQL as a participant. postgres_test.sh runs this on a scratch cluster. */
#include <libpq-fe.h>
#include <stdio.h>
#include <stdlib.h>

#include <redoubt/postgres.h>

#include "tests/twopc/fixture.h"

static redoubt_coordinator *coordinator;
static redoubt_db *db;
static struct probe *probe;

static const char *conninfo_of(const char *database)
{
    static char text[400];
    snprintf(text, sizeof text, "%s dbname=%s", getenv("CLUSTER_CONNINFO"), database);
    return text;
}

static void command(const char *variable, const char *arguments)
{
    char text[800];
    snprintf(text, sizeof text, "%s %s", getenv(variable), arguments);
    ck_assert_int_eq(system(text), 0);
}

/* On a connection of its own. Gives the first value, if there is one. */
static const char *sql_in(const char *database, const char *statement)
{
    static char value[200];
    PGconn *connection = PQconnectdb(conninfo_of(database));
    PGresult *result = PQexec(connection, statement);
    ck_assert_msg(!*PQerrorMessage(connection), "%s", PQerrorMessage(connection));
    snprintf(value, sizeof value, "%s", PQntuples(result) ? PQgetvalue(result, 0, 0) : "");
    PQclear(result);
    PQfinish(connection);
    return value;
}

#define sql(statement) sql_in("postgres", statement)
#define expect_rows(count) ck_assert_str_eq(sql("SELECT count(*) FROM t"), #count)
#define expect_prepared(count)                                                                     \
    ck_assert_str_eq(sql("SELECT count(*) FROM pg_prepared_xacts"), #count)

static void set_up(void)
{
    sql("SET client_min_messages = error; DROP TABLE IF EXISTS t;"
        "CREATE TABLE t (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)");
    coordinator = open_coordinator();
    db = open_store("a");
    probe = add_probe(coordinator, "a", db);
    OK(redoubt_coordinator_add_postgres(coordinator, "pg", conninfo_of("postgres"), &failure));
}

static void tear_down(void)
{
    OK(redoubt_coordinator_close(coordinator, &failure));
    OK(redoubt_close(db, &failure));
}

/* PostgreSQL joins first, so the probe sees what lies between its vote and its outcome. */
static redoubt_global *work(const char *statement, bool with_redoubt)
{
    redoubt_global *global = begin_global(coordinator);
    PGconn *connection;
    OK(redoubt_global_postgres(global, "pg", &connection, &failure));
    PQclear(PQexec(connection, statement));
    if (with_redoubt)
        put(join(global, "a"), "k", "v");
    return global;
}

START_TEST(it_commits_rolls_back_and_takes_both_shortcuts)
{
    set_up();
    OK(redoubt_global_commit(work("INSERT INTO t VALUES (1)", true), NULL, &failure));
    ck_assert_uint_eq(stat_of(coordinator, "messages"), 8);
    OK(redoubt_global_commit(work("INSERT INTO t VALUES (2)", false), NULL, &failure));
    ck_assert_uint_eq(stat_of(coordinator, "messages"), 8 + 2);
    OK(redoubt_global_commit(work("SELECT * FROM t", true), NULL, &failure));
    ck_assert_uint_eq(stat_of(coordinator, "messages"), 8 + 2 + 4);
    redoubt_global_rollback(work("INSERT INTO t VALUES (3)", true));
    expect_rows(2);
    expect_prepared(0);
    tear_down();
}
END_TEST

START_TEST(a_failed_transaction_votes_no_although_its_prepare_succeeds)
{
    set_up();
    for (int alone = 0; alone < 2; alone++) {
        enum redoubt_fate fate;
        FAILS(redoubt_global_commit(work("INSERT INTO t VALUES (1); SELECT 1/0", !alone), &fate,
                                    &failure),
              REDOUBT_CONFLICT, "an earlier statement failed");
        ck_assert_int_eq(fate, REDOUBT_FATE_ROLLED_BACK);
        FAILS(redoubt_global_commit(work("INSERT INTO t VALUES (1), (1)", !alone), &fate, &failure),
              REDOUBT_CONSTRAINT, "duplicate key");
        ck_assert_int_eq(fate, REDOUBT_FATE_ROLLED_BACK);
    }
    FAILS(redoubt_global_commit(work("ROLLBACK", true), NULL, &failure), REDOUBT_INVALID,
          "behind the coordinator");
    expect_rows(0);
    expect_one(db, "k", NULL);
    tear_down();
}
END_TEST

START_TEST(the_longest_name_fits_in_a_gid)
{
    char name[REDOUBT_MAX_PARTICIPANT_NAME_SIZE + 1] = "";
    memset(name, 'n', sizeof name - 1);
    set_up();
    OK(redoubt_coordinator_add_postgres(coordinator, name, conninfo_of("postgres"), &failure));
    redoubt_global *global = work("INSERT INTO t VALUES (1)", false);
    PGconn *connection;
    OK(redoubt_global_postgres(global, name, &connection, &failure));
    PQclear(PQexec(connection, "INSERT INTO t VALUES (2)"));
    OK(redoubt_global_commit(global, NULL, &failure));
    expect_rows(2);
    tear_down();
}
END_TEST

START_TEST(recovery_leaves_other_databases_and_other_owners_alone)
{
    char statement[300];
    set_up();
    redoubt_global *global = begin_global(coordinator);
    snprintf(statement, sizeof statement, "BEGIN; PREPARE TRANSACTION '%s:elsewhere'",
             redoubt_global_id(global));
    sql_in("other", statement);
    snprintf(statement, sizeof statement,
             "BEGIN; INSERT INTO t VALUES (1); PREPARE TRANSACTION '%s:pg'",
             redoubt_global_id(global));
    sql(statement);
    redoubt_global_rollback(global);
    sql("BEGIN; PREPARE TRANSACTION 'redoubt-0000000000000001-0000000000000000:pg'");
    OK(redoubt_coordinator_recover(coordinator, &failure));
    expect_rows(0);
    expect_prepared(2);
    OK(redoubt_coordinator_add_postgres(coordinator, "elsewhere", conninfo_of("other"), &failure));
    OK(redoubt_coordinator_recover(coordinator, &failure));
    expect_prepared(1);
    sql("ROLLBACK PREPARED 'redoubt-0000000000000001-0000000000000000:pg'");
    tear_down();
}
END_TEST

static void finish_by_hand(const char *verb)
{
    char statement[300];
    snprintf(statement, sizeof statement, "%s PREPARED '%s'", verb,
             sql("SELECT gid FROM pg_prepared_xacts"));
    sql(statement);
}

static void roll_back_by_hand(const char *gid)
{
    (void)gid;
    finish_by_hand("ROLLBACK");
}

static void crash_server(const char *gid)
{
    (void)gid;
    command("CLUSTER_CRASH", "");
}

START_TEST(a_gid_that_is_gone_at_the_first_attempt_is_damage_of_unknown_kind)
{
    set_up();
    probe->after_prepare = roll_back_by_hand;
    FAILS(redoubt_global_commit(work("INSERT INTO t VALUES (1)", true), NULL, &failure),
          REDOUBT_HEURISTIC, "\"pg\"");
    expect_damage(coordinator, "pg", REDOUBT_FATE_COMMITTED, REDOUBT_FATE_UNKNOWN);
    tear_down();
}
END_TEST

START_TEST(a_commit_outlasts_a_server_that_stops_and_a_repeat_of_it_is_no_damage)
{
    set_up();
    probe->after_prepare = crash_server;
    for (int repeated = 0; repeated < 2; repeated++) {
        OK(redoubt_global_commit(work("INSERT INTO t VALUES (NULL)", true), NULL, &failure));
        ck_assert_uint_eq(stat_of(coordinator, "pending"), 1);
        FAILS(redoubt_coordinator_recover(coordinator, &failure), REDOUBT_IO, "pg: PostgreSQL");
        command("CLUSTER_START", "");
        if (repeated)
            finish_by_hand("COMMIT");
        OK(redoubt_coordinator_recover(coordinator, &failure));
        ck_assert_uint_eq(stat_of(coordinator, "pending") + stat_of(coordinator, "heuristics"), 0);
    }
    expect_rows(2);
    tear_down();
}
END_TEST

/* Its unique check waits for the other connection, and it is prepared after we have given up. */
START_TEST(a_vote_that_comes_too_late_is_rolled_back_by_a_later_scan)
{
    set_up();
    PGconn *blocker = PQconnectdb(conninfo_of("postgres"));
    PQclear(PQexec(blocker, "BEGIN; INSERT INTO t VALUES (1)"));
    redoubt_global *global = work("INSERT INTO t VALUES (1)", true);
    OK(redoubt_coordinator_set(coordinator, "call_timeout", "500ms", &failure));
    enum redoubt_fate fate;
    FAILS(redoubt_global_commit(global, &fate, &failure), REDOUBT_IO, "no answer in time");
    ck_assert_int_eq(fate, REDOUBT_FATE_ROLLED_BACK);
    PQfinish(blocker);
    sql("DO $$ BEGIN WHILE EXISTS (SELECT FROM pg_stat_activity WHERE state = 'active' AND query "
        "LIKE 'PREPARE%') LOOP PERFORM pg_sleep(0.01), pg_stat_clear_snapshot(); END LOOP; END $$");
    OK(redoubt_coordinator_set(coordinator, "call_timeout", "0", &failure));
    OK(redoubt_coordinator_recover(coordinator, &failure));
    expect_prepared(0);
    expect_rows(0);
    expect_one(db, "k", NULL);
    tear_down();
}
END_TEST

START_TEST(a_server_that_cannot_prepare_is_named_before_any_work)
{
    set_up();
    OK(redoubt_coordinator_recover(coordinator, &failure)); /* leaves a connection to go stale */
    sql("CHECKPOINT"); /* without slots, it could not replay the earlier tests' prepares */
    command("CLUSTER_CRASH", "");
    command("CLUSTER_START", "-o '-c max_prepared_transactions=0'");
    redoubt_global *global = begin_global(coordinator);
    PGconn *connection;
    FAILS(redoubt_global_postgres(global, "pg", &connection, &failure), REDOUBT_INVALID,
          "max_prepared_transactions is 0");
    FAILS(redoubt_global_postgres(global, "a", &connection, &failure), REDOUBT_INVALID, "of kind");
    FAILS(redoubt_coordinator_add_postgres(coordinator, "bad", "nonsense=1", &failure),
          REDOUBT_INVALID, "nonsense");
    redoubt_global_rollback(global);
    tear_down();
}
END_TEST

TESTS("postgres", it_commits_rolls_back_and_takes_both_shortcuts,
      a_failed_transaction_votes_no_although_its_prepare_succeeds, the_longest_name_fits_in_a_gid,
      recovery_leaves_other_databases_and_other_owners_alone,
      a_gid_that_is_gone_at_the_first_attempt_is_damage_of_unknown_kind,
      a_commit_outlasts_a_server_that_stops_and_a_repeat_of_it_is_no_damage,
      a_vote_that_comes_too_late_is_rolled_back_by_a_later_scan,
      a_server_that_cannot_prepare_is_named_before_any_work)
