/*
 * Streams the tokens of JSON or EDN. A tree-building parser would need many times the size of a
 * history in memory, and most of the time.
 *
 * 1. The first key of the first map decides: a string means JSON, anything else EDN.
 * 2. The lexer checks the grammar: brackets, pairs in maps, and JSON's commas, colons and words.
 *    Values may follow each other at the top level, and a trailing comma is let through.
 * 3. EDN's comments, tags and discarded values never come out. Lists and sets are sequences.
 * 4. The first failure sticks: from then on every token is TOKEN_END, and `status` says why.
 */
#ifndef VERIFY_HISTORY_APPEND_LEXER_H
#define VERIFY_HISTORY_APPEND_LEXER_H

#include "base/text/text.h"
#include "verify/history/append/store.h"

#define LEXER_MAX_DEPTH 256
#define LEXER_MAX_TOKEN_SIZE (16 << 20)

enum token {
    TOKEN_END,
    TOKEN_CLOSE,
    TOKEN_SEQUENCE,
    TOKEN_MAP,
    TOKEN_NIL,
    TOKEN_INTEGER, /* in `integer`; of at most 18 digits */
    TOKEN_STRING,  /* in `text`, without its quotes, and with its escapes as they are */
    TOKEN_WORD,    /* in `text`: a keyword with its colon, a symbol, or another number */
};

/* A place in the input. Its line and column are worked out only if it outlives its chunk. */
struct mark {
    const uint8_t *at; /* NULL: see `position` */
    struct text_position position;
};

struct lexer {
    int64_t integer;
    redoubt_bytes text; /* lives until the next token */
    unsigned depth;
    struct mark token; /* where the last token starts */
    struct mark kept;  /* the caller's */
    int status;

    const uint8_t *at, *end, *chunk;
    struct text_position chunk_position;
    struct text_reader *reader;
    redoubt_error *error;
    enum {
        DIALECT_UNKNOWN,
        DIALECT_JSON,
        DIALECT_EDN
    } dialect;
    struct blob spill; /* a token that crosses chunks */
    unsigned discarding;
    struct level {
        uint8_t closer;
        bool is_map, filled, awaits_value;
    } levels[LEXER_MAX_DEPTH + 1];
};

/* `start`, followed by a NUL, is what was taken from `reader` already. */
void lexer_start(struct lexer *lexer, redoubt_bytes start, struct text_reader *reader,
                 redoubt_error *error);
void lexer_free(struct lexer *lexer);

enum token lexer_next(struct lexer *lexer);

/* Takes the plain integers that come next in a sequence, faster than lexer_next(). May take none.
 */
void lexer_take_integers(struct lexer *lexer, struct list *list);

/* Skips tokens until only `depth` brackets are open. */
void lexer_leave(struct lexer *lexer, unsigned depth);

/* Each fails the lexer, unless it has failed already. */
void lexer_fail(struct lexer *lexer, struct mark *where, const char *format, ...) PRINTF_LIKE(3, 4);
void lexer_out_of_memory(struct lexer *lexer);

#endif
