/*
 * Moves money between Redoubt, Berkeley DB and PostgreSQL: in all three, or in none. Kill it, or
 * the server, wherever you like; the next run recovers first, and the total is still 300.
 *
 *   cc transfer.c berkeley.c $(pkg-config --cflags --libs redoubt-postgres) -ldb -o transfer
 *   ./transfer bank dbname=test open       # three accounts of 100
 *   ./transfer bank dbname=test move 5     # Redoubt pays 5 to each of the others
 *   ./transfer bank dbname=test show
 */
#include <db.h>
#include <libpq-fe.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <redoubt/postgres.h>

#include "berkeley.h"

#define OPENING_BALANCE 100

static redoubt_error error;
static redoubt_coordinator *coordinator;
static redoubt_db *redoubt;
static DB *berkeley;

/* Leaving in mid-transaction is no worse than a crash. */
static void die(const char *message)
{
    fprintf(stderr, "transfer: %s\n", message);
    _exit(1);
}

static void must(int status)
{
    if (status != REDOUBT_OK)
        die(error.message);
}

static void must_berkeley(int code)
{
    if (code != 0)
        die(db_strerror(code));
}

static void open_stores(const char *dir, const char *conninfo)
{
    mkdir(dir, 0700);
    if (chdir(dir) != 0)
        die("cannot enter the directory");
    mkdir("berkeley", 0700);
    must(redoubt_open("redoubt", NULL, &redoubt, &error));
    must(redoubt_coordinator_open("coordinator", &coordinator, &error));
    must(redoubt_coordinator_set(coordinator, "retry_interval", "0", &error)); /* a short life */
    must(redoubt_coordinator_add_db(coordinator, "redoubt", redoubt, &error));
    must(redoubt_coordinator_add_xa(coordinator, "berkeley", berkeley_switch(), "berkeley", 1,
                                    &error));
    must(redoubt_coordinator_add_postgres(coordinator, "postgres", conninfo, &error));
    /* Before any work, since branches in doubt hold their locks. */
    must(redoubt_coordinator_recover(coordinator, &error));
    must_berkeley(db_create(&berkeley, NULL, DB_XA_CREATE));
    must_berkeley(berkeley->open(berkeley, NULL, "accounts.db", NULL, DB_BTREE,
                                 DB_CREATE | DB_AUTO_COMMIT | DB_THREAD, 0600));
}

/* Each of these adds to one account and returns the new balance. Adding 0 only reads. */
static long add_in_redoubt(redoubt_global *global, long amount, bool opening)
{
    redoubt_txn *txn;
    redoubt_bytes key = redoubt_string("balance"), found;
    long balance = 0;
    must(redoubt_global_txn(global, "redoubt", &txn, &error));
    if (opening) {
        must(redoubt_table_create(txn, "accounts", &error));
    } else {
        must(redoubt_get_for_update(txn, "accounts", key, &found, &error));
        memcpy(&balance, found.data, sizeof balance);
    }
    balance += amount;
    if (amount)
        must(redoubt_put(txn, "accounts", key, (redoubt_bytes){&balance, sizeof balance}, &error));
    return balance;
}

static long add_in_berkeley(redoubt_global *global, long amount, bool opening)
{
    long balance = 0;
    DBT key = {.data = "balance", .size = 7};
    DBT value = {
        .data = &balance, .size = sizeof balance, .ulen = sizeof balance, .flags = DB_DBT_USERMEM};
    must(redoubt_global_join(global, "berkeley", NULL, NULL, &error));
    if (!opening)
        must_berkeley(berkeley->get(berkeley, NULL, &key, &value, DB_RMW));
    balance += amount;
    if (amount)
        must_berkeley(berkeley->put(berkeley, NULL, &key, &value, 0));
    return balance;
}

static long add_in_postgres(redoubt_global *global, long amount, bool opening)
{
    PGconn *connection;
    char statement[200];
    must(redoubt_global_postgres(global, "postgres", &connection, &error));
    snprintf(statement, sizeof statement,
             "%s UPDATE accounts SET balance = balance + %ld WHERE %ld <> 0;"
             "SELECT balance FROM accounts",
             opening ? "CREATE TABLE accounts AS SELECT 0::bigint AS balance;" : "", amount,
             amount);
    PGresult *result = PQexec(connection, statement);
    if (PQresultStatus(result) != PGRES_TUPLES_OK || PQntuples(result) != 1)
        die(PQerrorMessage(connection));
    long balance = strtol(PQgetvalue(result, 0, 0), NULL, 10);
    PQclear(result);
    return balance;
}

static void transact(long amount, bool opening)
{
    redoubt_global *global;
    must(redoubt_global_begin(coordinator, &global, &error));
    long a = add_in_redoubt(global, opening ? amount : -2 * amount, opening);
    long b = add_in_berkeley(global, amount, opening);
    long c = add_in_postgres(global, amount, opening);
    must(redoubt_global_commit(global, NULL, &error));
    printf("redoubt %ld, berkeley %ld, postgres %ld, total %ld\n", a, b, c, a + b + c);
    fflush(stdout);
}

int main(int argc, char **argv)
{
    bool opening = argc == 4 && strcmp(argv[3], "open") == 0;
    bool showing = argc == 4 && strcmp(argv[3], "show") == 0;
    long amount = opening ? OPENING_BALANCE : 0;
    char *end = NULL;
    if (argc == 5 && strcmp(argv[3], "move") == 0)
        amount = strtol(argv[4], &end, 10);
    if (!opening && !showing && (!end || *end || amount < 1 || amount > 1000000)) {
        fputs("Usage: transfer DIR CONNINFO open | show | move AMOUNT (1 to 1000000)\n", stderr);
        return 2;
    }
    open_stores(argv[1], argv[2]);
    transact(amount, opening);
    must_berkeley(berkeley->close(berkeley, 0));
    must(redoubt_coordinator_close(coordinator, &error));
    must(redoubt_close(redoubt, &error));
    return 0;
}
