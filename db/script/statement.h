/*
 * One line of a script: [SESSION ":"] VERB WORD... ["#" comment]
 *
 * A word is bare, and then taken as it is, or in double quotes with the escapes that escape_word()
 * prints. So whatever `get` and `scan` print can be read back exactly.
 */
#ifndef DB_SCRIPT_STATEMENT_H
#define DB_SCRIPT_STATEMENT_H

#include "base/text/text.h"

/* Room for the largest key and value with every byte as \xNN. */
#define STATEMENT_MAX_LINE_SIZE (4 * (size_t)REDOUBT_MAX_VALUE_SIZE + 8192)
#define STATEMENT_MAX_SESSION_SIZE 32
#define STATEMENT_MAX_WORDS 4

enum verb {
    /* These run in the session's transaction, or else in one of their own. */
    VERB_GET,
    VERB_SCAN,
    VERB_TABLES,
    VERB_PUT,
    VERB_DEL,
    VERB_DROP,
    /* These steer the session's transaction. */
    VERB_BEGIN,
    VERB_SAVEPOINT,
    VERB_ROLLBACK,
    VERB_COMMIT,
    VERB_ABORT,
    VERB_PREPARE,
    /* These concern the whole database. */
    VERB_COMMIT_PREPARED,
    VERB_ABORT_PREPARED,
    VERB_CHECKPOINT,
    VERB_FLUSH,
    VERB_CRASH,
    /* These take effect as they are read. */
    VERB_USE,
    VERB_SLEEP,
    VERB_QUIT,
};

/* One allocation: free() it. */
struct statement {
    struct statement *next; /* in its session's queue */
    enum verb verb;
    uint64_t line;
    unsigned flags;       /* of begin */
    uint64_t duration_ns; /* of sleep */
    size_t count;
    redoubt_bytes words[STATEMENT_MAX_WORDS]; /* each followed by a NUL */
    char session[STATEMENT_MAX_SESSION_SIZE + 1];
    char table[REDOUBT_MAX_TABLE_NAME_SIZE + 1]; /* of use and drop; the runner fills the rest */
    uint8_t storage[];
};

/* Parses the line that `input` gave last. *statement is NULL if it is blank or a comment. */
int statement_parse(const struct text_reader *input, redoubt_bytes line,
                    struct statement **statement, redoubt_error *error);

#endif
