/*
 * A session is one client of the script: "T1:", or the one without a name. session.c says what its
 * statements mean, and runner.c decides when they run.
 *
 * 1. One session at a time has the turn. Only it prints, ends a transaction or touches what the
 *    sessions share.
 * 2. A session loses the turn by blocking in the engine. When that call returns it waits for the
 *    turn again, so the output does not depend on which thread wakes first.
 */
#ifndef DB_SCRIPT_SESSION_H
#define DB_SCRIPT_SESSION_H

#include "base/map.h"
#include "base/vector.h"
#include "db/script/script.h"
#include "db/script/statement.h"

struct savepoint {
    struct blob name;
    uint64_t number;
};

struct session {
    redoubt_db *db;
    const struct script_options *options;
    char name[STATEMENT_MAX_SESSION_SIZE + 1];

    redoubt_txn *txn;    /* from begin, or NULL */
    bool given_up;       /* the engine aborted it, and the script has not ended it yet */
    bool locked_catalog; /* it listed or dropped tables, so another could not create one for it */
    struct map tables_used; /* hashes of the names that it has locked, which need no creating */
    VECTOR(struct savepoint) savepoints;
};

int session_execute(struct session *session, const struct statement *statement,
                    redoubt_error *error);

/* Starts a line of output with the session's name, and ends and flushes it. */
FILE *session_begin_line(const struct session *session);
int session_end_line(const struct session *session, redoubt_error *error);

/* Aborts the session's transaction, if any, without a word. */
int session_roll_back(struct session *session, redoubt_error *error);

/*
 * The runner supplies these. They surround each engine call that may block in `txn`.
 * session_resume() returns `status` once the session has the turn again.
 */
void session_may_block(struct session *session, redoubt_txn *txn);
int session_resume(struct session *session, int status);

/* Whether the script has failed, after which nothing more may commit. */
bool session_is_cancelled(const struct session *session);

#endif
