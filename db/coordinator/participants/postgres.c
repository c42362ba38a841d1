/*
 * PostgreSQL as a participant: all of libredoubt-postgres, on libredoubt's public API.
 *
 * 1. Every wait for the server has a deadline. A connection that misses it is closed.
 * 2. A statement that ends a transaction block is judged by its tag, since in a failed block
 *    COMMIT and PREPARE TRANSACTION both succeed, as ROLLBACK.
 * 3. A gid has no quotes (coordinator.h), so it can stand in a statement as it is.
 */
#include <errno.h>
#include <libpq-fe.h>
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <redoubt/postgres.h>

#include "base/error.h"
#include "db/coordinator/gid.h"

#define KIND "postgres"
#define MAX_IDLE_CONNECTIONS 16

_Static_assert(sizeof(struct gid) <= 200, "PostgreSQL wants a gid under 200 bytes");

struct server {
    pthread_mutex_t mutex;
    PGconn *idle[MAX_IDLE_CONNECTIONS];
    size_t idle_count;
    char conninfo[];
};

/* One call's use of a connection. */
struct talk {
    struct server *server;
    PGconn *connection; /* NULL once it is lost */
    int64_t deadline_ms;
    redoubt_error *error;
    PGresult *result; /* of the latest statement */
    char sqlstate[6];
};

static int64_t now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static struct talk talk_of(void *server, PGconn *connection, uint64_t timeout_ns,
                           redoubt_error *error)
{
    return (struct talk){server, connection, now_ms() + (int64_t)(timeout_ns / 1000000) + 1, error};
}

static int describe(struct talk *talk, int status, const char *message)
{
    int size = (int)strlen(message);
    while (size && message[size - 1] == '\n')
        size--;
    return error_set(talk->error, status, "PostgreSQL: %.*s", size, message);
}

static int hang_up(struct talk *talk, const char *reason)
{
    describe(talk, REDOUBT_IO, reason ? reason : PQerrorMessage(talk->connection));
    PQfinish(talk->connection);
    talk->connection = NULL;
    return REDOUBT_IO;
}

static int await(struct talk *talk, short events)
{
    struct pollfd wanted = {PQsocket(talk->connection), events};
    if (wanted.fd < 0)
        return hang_up(talk, NULL);
    for (int64_t left_ms; (left_ms = talk->deadline_ms - now_ms()) > 0;) {
        int ready = poll(&wanted, 1, (int)MIN(left_ms, INT_MAX));
        if (ready > 0)
            return REDOUBT_OK;
        if (ready < 0 && errno != EINTR)
            return hang_up(talk, "cannot wait for the server");
    }
    return hang_up(talk, "no answer in time");
}

static int status_of(const char *sqlstate)
{
    return strncmp(sqlstate, "40", 2) == 0 || strcmp(sqlstate, "55P03") == 0 ? REDOUBT_CONFLICT
           : strncmp(sqlstate, "23", 2) == 0                                 ? REDOUBT_CONSTRAINT
           : strncmp(sqlstate, "53", 2) == 0                                 ? REDOUBT_LIMIT
                                                                             : REDOUBT_INVALID;
}

static int run(struct talk *talk, const char *statement)
{
    PGconn *connection = talk->connection;
    talk->sqlstate[0] = '\0';
    if (!PQsendQuery(connection, statement))
        return hang_up(talk, NULL);
    for (;;) {
        while (PQisBusy(connection)) {
            TRY(await(talk, POLLIN));
            if (!PQconsumeInput(connection))
                return hang_up(talk, NULL);
        }
        PGresult *result = PQgetResult(connection);
        if (!result)
            break;
        PQclear(talk->result);
        talk->result = result;
    }
    ExecStatusType kind = PQresultStatus(talk->result);
    if (kind == PGRES_COMMAND_OK || kind == PGRES_TUPLES_OK)
        return REDOUBT_OK;
    const char *sqlstate = PQresultErrorField(talk->result, PG_DIAG_SQLSTATE);
    if (!sqlstate || PQstatus(connection) != CONNECTION_OK)
        return hang_up(talk, NULL);
    snprintf(talk->sqlstate, sizeof talk->sqlstate, "%s", sqlstate);
    return describe(talk, status_of(sqlstate), PQresultErrorMessage(talk->result));
}

static int run_on_gid(struct talk *talk, const char *verb, const char *gid)
{
    char statement[32 + sizeof(struct gid)];
    snprintf(statement, sizeof statement, "%s '%s'", verb, gid);
    return run(talk, statement);
}

static bool answer_is(const struct talk *talk, const char *value)
{
    return PQntuples(talk->result) == 1 && strcmp(PQgetvalue(talk->result, 0, 0), value) == 0;
}

static void ignore_notice(void *context, const char *message)
{
    (void)context, (void)message;
}

static int connect_anew(struct talk *talk)
{
    if (!(talk->connection = PQconnectStart(talk->server->conninfo)))
        return error_no_memory(talk->error);
    PQsetNoticeProcessor(talk->connection, ignore_notice, NULL); /* libpq's own one prints */
    PostgresPollingStatusType step = PGRES_POLLING_WRITING;
    while (step != PGRES_POLLING_OK) {
        if (step == PGRES_POLLING_FAILED || PQstatus(talk->connection) == CONNECTION_BAD)
            return hang_up(talk, NULL);
        TRY(await(talk, step == PGRES_POLLING_READING ? POLLIN : POLLOUT));
        step = PQconnectPoll(talk->connection);
    }
    TRY(run(talk, "SHOW max_prepared_transactions"));
    if (!answer_is(talk, "0"))
        return REDOUBT_OK;
    hang_up(talk, "max_prepared_transactions is 0, so the server cannot prepare. Raise it in "
                  "postgresql.conf, and restart the server.");
    return talk->error->status = REDOUBT_INVALID;
}

/* An idle connection has nothing to say, unless the server has dropped it. */
static int take_connection(struct talk *talk)
{
    struct server *server = talk->server;
    for (;;) {
        pthread_mutex_lock(&server->mutex);
        talk->connection = server->idle_count ? server->idle[--server->idle_count] : NULL;
        pthread_mutex_unlock(&server->mutex);
        if (!talk->connection)
            return connect_anew(talk);
        if (poll(&(struct pollfd){PQsocket(talk->connection), POLLIN}, 1, 0) == 0)
            return REDOUBT_OK;
        PQfinish(talk->connection);
    }
}

/* Closing a connection that is inside a block rolls that back. Returns `status`. */
static int end_talk(struct talk *talk, int status)
{
    struct server *server = talk->server;
    PQclear(talk->result);
    pthread_mutex_lock(&server->mutex);
    bool kept = talk->connection && PQtransactionStatus(talk->connection) == PQTRANS_IDLE &&
                server->idle_count < MAX_IDLE_CONNECTIONS;
    if (kept)
        server->idle[server->idle_count++] = talk->connection;
    pthread_mutex_unlock(&server->mutex);
    if (!kept)
        PQfinish(talk->connection);
    return status;
}

static int begin(void *server, redoubt_branch *branch, redoubt_error *error)
{
    struct talk talk = talk_of(server, NULL, branch->timeout_ns, error);
    int status = take_connection(&talk);
    if (status == REDOUBT_OK)
        status = run(&talk, "BEGIN");
    if (status != REDOUBT_OK)
        return end_talk(&talk, status);
    PQclear(talk.result);
    branch->state = branch->handle = talk.connection;
    return REDOUBT_OK;
}

/* Commits or prepares. Only a connection that is lost on the way leaves the fate unknown. */
static int end_block(struct talk *talk, redoubt_branch *branch, bool prepares)
{
    const char *verb = prepares ? "PREPARE TRANSACTION" : "COMMIT";
    int status = prepares ? run_on_gid(talk, verb, branch->gid) : run(talk, verb);
    if (status == REDOUBT_OK && strcmp(PQcmdStatus(talk->result), verb) != 0)
        status = describe(talk, REDOUBT_CONFLICT,
                          "an earlier statement failed, so the transaction was rolled back");
    if (status != REDOUBT_OK && talk->connection)
        branch->fate = REDOUBT_FATE_ROLLED_BACK;
    return status;
}

static int check_in_block(struct talk *talk)
{
    if (PQtransactionStatus(talk->connection) != PQTRANS_IDLE)
        return REDOUBT_OK;
    return describe(talk, REDOUBT_INVALID,
                    "the transaction block was ended on the connection, behind the coordinator");
}

static int vote(struct talk *talk, redoubt_branch *branch)
{
    TRY(check_in_block(talk));
    bool read_only = false;
    if (PQtransactionStatus(talk->connection) != PQTRANS_INERROR) {
        int status = run(talk, "SELECT pg_catalog.txid_current_if_assigned() IS NULL");
        if (status != REDOUBT_OK) {
            branch->fate = REDOUBT_FATE_ROLLED_BACK;
            return status;
        }
        read_only = answer_is(talk, "t");
    }
    TRY(end_block(talk, branch, !read_only));
    if (read_only)
        branch->fate = REDOUBT_FATE_COMMITTED;
    return REDOUBT_OK;
}

static int prepare(void *server, redoubt_branch *branch, redoubt_error *error)
{
    struct talk talk = talk_of(server, branch->state, branch->timeout_ns, error);
    return end_talk(&talk, vote(&talk, branch));
}

static int commit(void *server, redoubt_branch *branch, redoubt_error *error)
{
    struct talk talk = talk_of(server, branch->state, branch->timeout_ns, error);
    int status = check_in_block(&talk);
    return end_talk(&talk, status == REDOUBT_OK ? end_block(&talk, branch, false) : status);
}

static int rollback(void *server, redoubt_branch *branch, redoubt_error *error)
{
    struct talk talk = talk_of(server, branch->state, branch->timeout_ns, error);
    return end_talk(&talk, run(&talk, "ROLLBACK"));
}

/* 42704 does not tell which way it ended, so a lost connection is not retried here. */
static int finish(void *server, const char *verb, const redoubt_branch *branch,
                  redoubt_error *error)
{
    struct talk talk = talk_of(server, NULL, branch->timeout_ns, error);
    int status = take_connection(&talk);
    if (status == REDOUBT_OK && (status = run_on_gid(&talk, verb, branch->gid)) != REDOUBT_OK &&
        strcmp(talk.sqlstate, "42704") == 0)
        status = REDOUBT_NOT_FOUND;
    return end_talk(&talk, status);
}

static int commit_prepared(void *server, redoubt_branch *branch, redoubt_error *error)
{
    return finish(server, "COMMIT PREPARED", branch, error);
}

static int rollback_prepared(void *server, redoubt_branch *branch, redoubt_error *error)
{
    return finish(server, "ROLLBACK PREPARED", branch, error);
}

/* The view covers the cluster, but a branch can be finished only from its own database. */
static int list(void *server, uint64_t timeout_ns, redoubt_gid_visitor *visit, void *context,
                redoubt_error *error)
{
    struct talk talk = talk_of(server, NULL, timeout_ns, error);
    int status = take_connection(&talk);
    if (status == REDOUBT_OK)
        status = run(&talk, "SELECT gid FROM pg_catalog.pg_prepared_xacts "
                            "WHERE database = pg_catalog.current_database() ORDER BY prepared");
    for (int row = 0; status == REDOUBT_OK && row < PQntuples(talk.result); row++)
        status = visit(PQgetvalue(talk.result, row, 0), context);
    return end_talk(&talk, status);
}

static void close_server(void *context)
{
    struct server *server = context;
    while (server->idle_count)
        PQfinish(server->idle[--server->idle_count]);
    pthread_mutex_destroy(&server->mutex);
    free(server);
}

static const redoubt_participant postgres_participant = {
    .size = sizeof(redoubt_participant),
    .kind = KIND,
    .begin = begin,
    .prepare = prepare,
    .commit = commit,
    .rollback = rollback,
    .commit_prepared = commit_prepared,
    .rollback_prepared = rollback_prepared,
    .list = list,
    .close = close_server,
};

static int check_conninfo(const char *conninfo, redoubt_error *error)
{
    char *problem = NULL;
    PQconninfoOption *options = PQconninfoParse(conninfo, &problem);
    int status = options   ? REDOUBT_OK
                 : problem ? describe(&(struct talk){.error = error}, REDOUBT_INVALID, problem)
                           : error_no_memory(error);
    PQconninfoFree(options);
    PQfreemem(problem);
    return status;
}

int redoubt_coordinator_add_postgres(redoubt_coordinator *coordinator, const char *name,
                                     const char *conninfo, redoubt_error *error)
{
    if (!conninfo)
        return error_set(error, REDOUBT_INVALID, "%s was given NULL", __func__);
    TRY(check_conninfo(conninfo, error));
    struct server *server = calloc(1, sizeof *server + strlen(conninfo) + 1);
    if (!server)
        return error_no_memory(error);
    pthread_mutex_init(&server->mutex, NULL);
    memcpy(server->conninfo, conninfo, strlen(conninfo) + 1);
    int status = redoubt_coordinator_add(coordinator, name, &postgres_participant, server, error);
    if (status != REDOUBT_OK)
        close_server(server);
    return status;
}

int redoubt_global_postgres(redoubt_global *global, const char *name, PGconn **connection,
                            redoubt_error *error)
{
    if (!connection)
        return error_set(error, REDOUBT_INVALID, "%s was given NULL", __func__);
    void *handle;
    int status = redoubt_global_join(global, name, KIND, &handle, error);
    *connection = handle;
    return status;
}
