#include "db/script/session.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <unistd.h>

#include "base/hash.h"
#include "base/text/escape.h"
#include "db/db.h"

FILE *session_begin_line(const struct session *session)
{
    if (*session->name)
        fprintf(session->options->out, "%s: ", session->name);
    return session->options->out;
}

int session_end_line(const struct session *session, redoubt_error *error)
{
    FILE *out = session->options->out;
    if (fputc('\n', out) == EOF || fflush(out) != 0)
        return error_system(error, errno, "cannot write the output");
    return REDOUBT_OK;
}

static int say(const struct session *session, const char *text, redoubt_error *error)
{
    fputs(text, session_begin_line(session));
    return session_end_line(session, error);
}

static int say_committed(const struct session *session, uint64_t lsn, redoubt_error *error)
{
    fprintf(session_begin_line(session), "committed %" PRIu64, lsn);
    return session_end_line(session, error);
}

/* A NULL value: not found. */
static int say_pair(const struct session *session, redoubt_bytes key, const redoubt_bytes *value,
                    redoubt_error *error)
{
    FILE *out = session_begin_line(session);
    escape_word(out, key);
    fputs(value ? " " : " not found", out);
    if (value)
        escape_word(out, *value);
    return session_end_line(session, error);
}

/* An abort by the engine is a result, not a failure of the script. */
static int say_if_aborted(const struct session *session, int status, redoubt_error *error)
{
    if (status != REDOUBT_CONFLICT)
        return status;
    if (session->cancelled)
        return REDOUBT_OK;
    FILE *out = session_begin_line(session);
    fputs("aborted (", out);
    escape_text(out, redoubt_string(error->message));
    fputc(')', out);
    return session_end_line(session, error);
}

static void drop_savepoints(struct session *session, size_t kept)
{
    for (size_t i = kept; i < session->savepoints.count; i++)
        vector_free(NULL, &session->savepoints.items[i].name);
    session->savepoints.count = kept;
}

/* Hands over the transaction, for the caller to end. */
static redoubt_txn *take_txn(struct session *session)
{
    redoubt_txn *txn = session->txn;
    drop_savepoints(session, 0);
    vector_free(NULL, &session->savepoints);
    session->txn = NULL;
    session->given_up = session->locked_catalog = false;
    map_free(&session->tables_used);
    return txn;
}

int session_roll_back(struct session *session, redoubt_error *error)
{
    return redoubt_abort(take_txn(session), error);
}

static int begin(struct session *session, unsigned flags, redoubt_txn **txn, redoubt_error *error)
{
    TRY(redoubt_begin(session->db, flags, txn, error));
    db_txn_watch(*txn, &session->watch);
    return REDOUBT_OK;
}

/* Ends a transaction that the script did not begin. `status` is how its work went. */
static int finish_own(const struct session *session, redoubt_txn *txn, int status,
                      redoubt_error *error)
{
    /* A cancelled wait can still be granted, when one ahead of it withdraws. */
    if (status != REDOUBT_OK || session->cancelled) {
        redoubt_abort(txn, NULL);
        return status;
    }
    return redoubt_commit(txn, NULL, error);
}

static int create_if_missing(redoubt_txn *txn, const char *table, redoubt_error *error)
{
    int status = redoubt_table_create(txn, table, error);
    return status == REDOUBT_EXISTS ? REDOUBT_OK : status;
}

/*
 * Even a read of a missing table locks its name, and creating one locks it until the end. Either
 * would make interleaved transactions wait for each other, so a separate one creates the table.
 */
static int provide_table(struct session *session, const char *table, redoubt_error *error)
{
    uint64_t hash = hash_bytes(0, table, strlen(table)) >> 1;
    if (session->locked_catalog || map_find(&session->tables_used, hash))
        return REDOUBT_OK;
    redoubt_txn *txn;
    TRY(begin(session, 0, &txn, error));
    /* Committed, a mere look would make an older transaction's drop too late under `to`. */
    int status = redoubt_table_create(txn, table, error);
    TRY(status == REDOUBT_EXISTS ? redoubt_abort(txn, error)
                                 : finish_own(session, txn, status, error));
    return map_insert(&session->tables_used, hash) ? REDOUBT_OK : error_no_memory(error);
}

static int get(struct session *session, redoubt_txn *txn, const struct statement *statement,
               redoubt_error *error)
{
    redoubt_bytes key = statement->words[0], value;
    int status = redoubt_get(txn, statement->table, key, &value, error);
    if (status == REDOUBT_NOT_FOUND || status == REDOUBT_NO_TABLE)
        return say_pair(session, key, NULL, error);
    return status ? status : say_pair(session, key, &value, error);
}

static int scan(struct session *session, redoubt_txn *txn, const struct statement *statement,
                redoubt_error *error)
{
    redoubt_cursor *cursor;
    int status = redoubt_cursor_open(txn, statement->table, &cursor, error);
    if (status)
        return status == REDOUBT_NO_TABLE ? REDOUBT_OK : status;
    redoubt_bytes key, value;
    enum redoubt_seek how = statement->count ? REDOUBT_AT_OR_AFTER : REDOUBT_FIRST;
    status = redoubt_cursor_seek(cursor, how, statement->words[0], &key, &value, error);
    while (!status && (statement->count < 2 || bytes_compare(key, statement->words[1]) < 0)) {
        status = say_pair(session, key, &value, error);
        if (!status)
            status = redoubt_cursor_next(cursor, &key, &value, error);
    }
    redoubt_cursor_close(cursor);
    return status == REDOUBT_NOT_FOUND || status == REDOUBT_NO_TABLE ? REDOUBT_OK : status;
}

static int list_tables(struct session *session, redoubt_txn *txn, redoubt_error *error)
{
    char after[REDOUBT_MAX_TABLE_NAME_SIZE + 1] = "";
    for (;;) {
        const char *table;
        int status = redoubt_table_next(txn, *after ? after : NULL, &table, error);
        if (status)
            return status == REDOUBT_NOT_FOUND ? REDOUBT_OK : status;
        snprintf(after, sizeof after, "%s", table);
        escape_word(session_begin_line(session), redoubt_string(table));
        TRY(session_end_line(session, error));
    }
}

static int put(redoubt_txn *txn, const struct statement *statement, redoubt_error *error)
{
    const char *table = statement->table;
    redoubt_bytes key = statement->words[0], value = statement->words[1];
    int status = redoubt_put(txn, table, key, value, error);
    if (status != REDOUBT_NO_TABLE)
        return status;
    TRY(create_if_missing(txn, table, error));
    return redoubt_put(txn, table, key, value, error);
}

static int access_data(struct session *session, redoubt_txn *txn, const struct statement *statement,
                       redoubt_error *error)
{
    const char *table = statement->table;
    int status;
    switch (statement->verb) {
    case VERB_GET:
        return get(session, txn, statement, error);
    case VERB_SCAN:
        return scan(session, txn, statement, error);
    case VERB_TABLES:
        return list_tables(session, txn, error);
    case VERB_PUT:
        return put(txn, statement, error);
    case VERB_DEL:
        status = redoubt_delete(txn, table, statement->words[0], error);
        return status == REDOUBT_NOT_FOUND || status == REDOUBT_NO_TABLE ? REDOUBT_OK : status;
    default:
        return redoubt_table_drop(txn, table, error);
    }
}

static int access_alone(struct session *session, const struct statement *statement,
                        redoubt_error *error)
{
    redoubt_txn *txn;
    TRY(begin(session, statement->verb < VERB_PUT ? REDOUBT_READ_ONLY : 0, &txn, error));
    int status = finish_own(session, txn, access_data(session, txn, statement, error), error);
    return say_if_aborted(session, status, error);
}

static int roll_back_to(struct session *session, redoubt_bytes name, redoubt_error *error)
{
    for (size_t i = session->savepoints.count; i--;) {
        const struct savepoint *savepoint = &session->savepoints.items[i];
        if (bytes_equal(blob_bytes(&savepoint->name), name)) {
            drop_savepoints(session, i + 1);
            return redoubt_rollback(session->txn, savepoint->number, error);
        }
    }
    return error_set(error, REDOUBT_INVALID, "this transaction has no savepoint \"%.80s\"",
                     (const char *)name.data);
}

static int add_savepoint(struct session *session, redoubt_bytes name, redoubt_error *error)
{
    struct savepoint savepoint = {0};
    TRY(redoubt_savepoint(session->txn, &savepoint.number, error));
    if (!vector_reserve(NULL, &session->savepoints, session->savepoints.count + 1) ||
        !blob_set(NULL, &savepoint.name, name))
        return error_no_memory(error);
    session->savepoints.items[session->savepoints.count++] = savepoint;
    return REDOUBT_OK;
}

/* Statements that leave the transaction open, unless the engine gives it up. */
static int continue_txn(struct session *session, const struct statement *statement,
                        redoubt_error *error)
{
    int status = REDOUBT_OK;
    if (statement->verb == VERB_SAVEPOINT) {
        status = add_savepoint(session, statement->words[0], error);
    } else if (statement->verb == VERB_ROLLBACK) {
        status = roll_back_to(session, statement->words[0], error);
    } else {
        session->locked_catalog |= statement->verb == VERB_DROP || statement->verb == VERB_TABLES;
        status = provide_table(session, statement->table, error);
        if (!status)
            status = access_data(session, session->txn, statement, error);
    }
    if (status == REDOUBT_CONFLICT) {
        session_roll_back(session, NULL);
        session->given_up = true;
    }
    return say_if_aborted(session, status, error);
}

static int end_txn(struct session *session, const struct statement *statement, redoubt_error *error)
{
    redoubt_txn *txn = take_txn(session);
    if (statement->verb == VERB_ABORT) {
        TRY(redoubt_abort(txn, error));
        return say(session, "aborted", error);
    }
    if (!txn)
        return say(session, "aborted (the engine gave this transaction up earlier)", error);
    uint64_t lsn = 0;
    int status = statement->verb == VERB_COMMIT
                     ? redoubt_commit(txn, &lsn, error)
                     : redoubt_prepare(txn, statement->words[0], NULL, error);
    if (status)
        return say_if_aborted(session, status, error);
    return statement->verb == VERB_COMMIT ? say_committed(session, lsn, error)
                                          : say(session, "prepared", error);
}

static int resolve(struct session *session, const struct statement *statement, redoubt_error *error)
{
    redoubt_bytes gid = statement->words[0];
    uint64_t lsn = 0;
    bool commits = statement->verb == VERB_COMMIT_PREPARED;
    int status = commits ? redoubt_commit_prepared(session->db, gid, &lsn, error)
                         : redoubt_abort_prepared(session->db, gid, error);
    if (status == REDOUBT_NOT_FOUND)
        return error_set(error, REDOUBT_NOT_FOUND, "no transaction is prepared as \"%s\"",
                         (const char *)gid.data);
    TRY(status);
    return commits ? say_committed(session, lsn, error) : say(session, "aborted", error);
}

static int skip(const struct session *session, const struct statement *statement)
{
    char message[120];
    snprintf(message, sizeof message, "line %" PRIu64 " is skipped: its transaction was aborted",
             statement->line);
    session->options->warn(message);
    return REDOUBT_OK;
}

int session_execute(struct session *session, const struct statement *statement,
                    redoubt_error *error)
{
    switch (statement->verb) {
    case VERB_BEGIN:
        if (session->txn)
            return error_set(error, REDOUBT_INVALID,
                             "a transaction is open already: commit or abort it first");
        session->given_up = false;
        session->tables_used = map_of(NULL, 0);
        return begin(session, statement->flags, &session->txn, error);
    case VERB_COMMIT_PREPARED:
    case VERB_ABORT_PREPARED:
        return resolve(session, statement, error);
    case VERB_CHECKPOINT:
        return redoubt_checkpoint(session->db, error);
    case VERB_FLUSH:
        return redoubt_flush(session->db, error);
    case VERB_CRASH:
        kill(getpid(), SIGKILL);
        /* The first process of a container cannot be killed from inside. */
        _exit(128 + SIGKILL);
    default:
        break;
    }
    if (!session->txn && !session->given_up) {
        if (statement->verb < VERB_BEGIN)
            return access_alone(session, statement, error);
        return error_set(error, REDOUBT_INVALID,
                         "no transaction is open: start one with \"%s%sbegin\"", session->name,
                         *session->name ? ": " : "");
    }
    if (statement->verb >= VERB_COMMIT)
        return end_txn(session, statement, error);
    return session->given_up ? skip(session, statement) : continue_txn(session, statement, error);
}
