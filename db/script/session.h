/*
 * A session is one client of the script: "T1:", or the one without a name. session.c says what its
 * statements mean, and runner.c decides when they run.
 *
 * 1. One session at a time has the turn, and only that one runs.
 * 2. A session loses the turn by waiting for a lock. When the wait ends it asks for the turn again,
 *    so the result does not depend on which thread wakes first.
 */
#ifndef DB_SCRIPT_SESSION_H
#define DB_SCRIPT_SESSION_H

#include "base/map.h"
#include "base/vector.h"
#include "db/script/script.h"
#include "db/script/statement.h"
#include "txn/lock/watch.h"

struct savepoint {
    struct blob name;
    uint64_t number;
};

struct session {
    redoubt_db *db;
    const struct script_options *options;
    char name[STATEMENT_MAX_SESSION_SIZE + 1];
    struct lock_watch watch; /* of each of its transactions */
    bool cancelled;          /* the runner has ended its wait, and has said why */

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

#endif
