#include "verify/history/append/lexer.h"

#include <stdarg.h>

#define MAX_DIGITS 18

enum {
    BLANK = 1,
    ENDS_WORD = 2,
    ENDS_STRING = 4
};

/* The NUL after each chunk ends every loop, so none of them needs a bound. */
static const uint8_t classes[256] = {
    [0] = ENDS_WORD | ENDS_STRING,
    ['"'] = ENDS_WORD | ENDS_STRING,
    ['\\'] = ENDS_STRING,
    [' '] = BLANK | ENDS_WORD,
    ['\t'] = BLANK | ENDS_WORD,
    ['\n'] = BLANK | ENDS_WORD,
    ['\f'] = BLANK | ENDS_WORD,
    [','] = ENDS_WORD,
    [';'] = ENDS_WORD,
    ['('] = ENDS_WORD,
    [')'] = ENDS_WORD,
    ['['] = ENDS_WORD,
    [']'] = ENDS_WORD,
    ['{'] = ENDS_WORD,
    ['}'] = ENDS_WORD,
};

static const uint8_t nothing[1];

void lexer_start(struct lexer *lexer, redoubt_bytes start, struct text_reader *reader,
                 redoubt_error *error)
{
    *lexer = (struct lexer){.reader = reader, .error = error, .chunk_position = {1, 1}};
    lexer->at = lexer->chunk = start.data;
    lexer->end = lexer->at + start.size;
}

void lexer_free(struct lexer *lexer)
{
    vector_free(NULL, &lexer->spill);
}

static void resolve(const struct lexer *lexer, struct mark *mark)
{
    if (!mark->at)
        return;
    mark->position = lexer->chunk_position;
    text_advance(&mark->position, bytes_of(lexer->chunk, (size_t)(mark->at - lexer->chunk)));
    mark->at = NULL;
}

static void stop(struct lexer *lexer, int status)
{
    lexer->status = status;
    lexer->at = lexer->end = lexer->chunk = nothing;
    lexer->token.at = lexer->kept.at = NULL;
}

void lexer_fail(struct lexer *lexer, struct mark *where, const char *format, ...)
{
    if (lexer->status)
        return;
    char message[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    resolve(lexer, where);
    stop(lexer, text_error(lexer->reader, where->position, lexer->error, "%s", message));
}

void lexer_out_of_memory(struct lexer *lexer)
{
    if (!lexer->status)
        stop(lexer, error_no_memory(lexer->error));
}

static bool refill(struct lexer *lexer)
{
    if (lexer->status)
        return false;
    resolve(lexer, &lexer->token);
    resolve(lexer, &lexer->kept);
    redoubt_bytes chunk = bytes_of(nothing, 0);
    int status = text_read_chunk(lexer->reader, &chunk, lexer->error);
    lexer->chunk_position = text_locate(lexer->reader, 0);
    if (status) {
        stop(lexer, status == REDOUBT_NOT_FOUND ? REDOUBT_OK : status);
        return false;
    }
    lexer->at = lexer->chunk = chunk.data;
    lexer->end = lexer->at + chunk.size;
    return true;
}

/* The next byte, or -1 at the end. */
static int peek(struct lexer *lexer)
{
    return lexer->at < lexer->end || refill(lexer) ? *lexer->at : -1;
}

static void spill_byte(struct lexer *lexer)
{
    if (peek(lexer) < 0)
        return;
    if (lexer->spill.count == LEXER_MAX_TOKEN_SIZE)
        lexer_fail(lexer, &lexer->token, "this word or string passes the limit of 16 MiB");
    else if (!vector_push(NULL, &lexer->spill, *lexer->at++))
        lexer_out_of_memory(lexer);
}

/* The slow path of words and strings. A backslash protects the byte after it. */
static void spill_until(struct lexer *lexer, bool string)
{
    lexer->spill.count = 0;
    for (int byte; (byte = peek(lexer)) >= 0;) {
        if (string ? byte == '"' : classes[byte] & ENDS_WORD)
            break;
        if (byte == '\\')
            spill_byte(lexer);
        spill_byte(lexer);
    }
    lexer->text = blob_bytes(&lexer->spill);
}

static inline enum token scan_string(struct lexer *lexer)
{
    const uint8_t *start = ++lexer->at, *at = start;
    while (!(classes[*at] & ENDS_STRING))
        at++;
    if (*at == '"') {
        lexer->text = bytes_of(start, (size_t)(at - start));
        lexer->at = at + 1;
        return TOKEN_STRING;
    }
    spill_until(lexer, true);
    if (peek(lexer) != '"') {
        lexer_fail(lexer, &lexer->token, "this string is never closed");
        return TOKEN_END;
    }
    lexer->at++;
    return TOKEN_STRING;
}

static inline void scan_word(struct lexer *lexer)
{
    const uint8_t *start = lexer->at, *at = start;
    while (!(classes[*at] & ENDS_WORD))
        at++;
    if (at == lexer->end || *start == '\\') {
        spill_until(lexer, false);
        return;
    }
    lexer->text = bytes_of(start, (size_t)(at - start));
    lexer->at = at;
}

static bool is_digit(int byte)
{
    return byte >= '0' && byte <= '9';
}

/* Returns the position after the digits, or NULL if they are not a whole integer of this chunk. */
static inline const uint8_t *scan_digits(const uint8_t *start, int64_t *integer)
{
    uint64_t value = 0;
    const uint8_t *at = start;
    for (; is_digit(*at); at++)
        value = value * 10 + (uint64_t)(*at - '0');
    *integer = (int64_t)value;
    return at > start && at - start <= MAX_DIGITS && *at && classes[*at] & ENDS_WORD ? at : NULL;
}

/* Takes a sign, and the N of EDN's big integers. */
static bool parse_integer(redoubt_bytes word, int64_t *integer)
{
    const uint8_t *at = word.data, *end = at + word.size;
    bool negative = *at == '-';
    at += negative || *at == '+';
    end -= end[-1] == 'N';
    if (at >= end || end - at > MAX_DIGITS)
        return false;
    for (*integer = 0; at < end; at++) {
        if (!is_digit(*at))
            return false;
        *integer = *integer * 10 + (*at - '0');
    }
    *integer = negative ? -*integer : *integer;
    return true;
}

static inline bool word_is(const struct lexer *lexer, const char *word)
{
    return bytes_equal(lexer->text, bytes_of(word, strlen(word)));
}

static bool is_json_word(const struct lexer *lexer)
{
    const uint8_t *word = lexer->text.data;
    size_t size = 0;
    while (size < lexer->text.size && strchr("0123456789+-.eE", word[size]))
        size++;
    return (size == lexer->text.size && is_digit(word[size - 1])) || word_is(lexer, "true") ||
           word_is(lexer, "false");
}

static enum token scan_other(struct lexer *lexer)
{
    bool json = lexer->dialect == DIALECT_JSON;
    scan_word(lexer);
    if (!lexer->text.size) {
        lexer_fail(lexer, &lexer->token, "unexpected character");
        return TOKEN_END;
    }
    if (json ? word_is(lexer, "null") : word_is(lexer, "nil"))
        return TOKEN_NIL;
    if (parse_integer(lexer->text, &lexer->integer))
        return TOKEN_INTEGER;
    if (json && !is_json_word(lexer))
        lexer_fail(lexer, &lexer->token, "'%.*s' is not a JSON value",
                   (int)MIN(lexer->text.size, 40), (const char *)lexer->text.data);
    return lexer->status ? TOKEN_END : TOKEN_WORD;
}

static inline enum token open_bracket(struct lexer *lexer, uint8_t closer, bool is_map)
{
    if (lexer->depth == LEXER_MAX_DEPTH) {
        lexer_fail(lexer, &lexer->token, "nested deeper than the limit of %d", LEXER_MAX_DEPTH);
        return TOKEN_END;
    }
    lexer->at++;
    lexer->levels[++lexer->depth] = (struct level){closer, is_map, false, false};
    return is_map ? TOKEN_MAP : TOKEN_SEQUENCE;
}

static inline enum token close_bracket(struct lexer *lexer, int byte)
{
    const struct level *level = &lexer->levels[lexer->depth];
    if (byte == level->closer && !level->awaits_value) {
        lexer->at++;
        lexer->depth--;
        return TOKEN_CLOSE;
    }
    if (!lexer->depth)
        lexer_fail(lexer, &lexer->token, "this '%c' closes nothing", byte);
    else if (level->awaits_value)
        lexer_fail(lexer, &lexer->token, "the last key of this map has no value");
    else
        lexer_fail(lexer, &lexer->token, "expected '%c', not '%c'", level->closer, byte);
    return TOKEN_END;
}

/* Counts one more item of the open bracket, which `separator` (or 0) came before. */
static inline bool begin_item(struct lexer *lexer, int byte, int separator)
{
    struct level *level = &lexer->levels[lexer->depth];
    bool is_key = level->is_map && !level->awaits_value;
    if (lexer->dialect == DIALECT_UNKNOWN && is_key)
        lexer->dialect = byte == '"' ? DIALECT_JSON : DIALECT_EDN;
    if (lexer->dialect == DIALECT_JSON && lexer->depth) {
        int wanted = level->awaits_value ? ':' : level->filled ? ',' : 0;
        if (separator != wanted && wanted)
            lexer_fail(lexer, &lexer->token, "expected '%c' before this", wanted);
        else if (separator != wanted)
            lexer_fail(lexer, &lexer->token, "unexpected '%c' before this", separator);
        else if (is_key && byte != '"')
            lexer_fail(lexer, &lexer->token, "expected a name in double quotes");
    }
    level->filled = true;
    level->awaits_value = is_key;
    return !lexer->status;
}

/* Returns the first byte of the next token, or -1. */
static inline int skip_blanks(struct lexer *lexer, int *separator)
{
    bool json = lexer->dialect == DIALECT_JSON;
    for (;;) {
        int byte = *lexer->at;
        if (classes[byte] & BLANK) {
            lexer->at++;
        } else if (json ? (byte == ',' || byte == ':') && !*separator : byte == ',') {
            *separator = byte;
            lexer->at++;
        } else if (byte == ';' && !json) {
            while ((byte = peek(lexer)) >= 0 && byte != '\n')
                lexer->at++;
        } else if (byte || lexer->at < lexer->end) {
            return byte;
        } else if (!refill(lexer)) {
            return -1;
        }
    }
}

static void discard_value(struct lexer *lexer)
{
    unsigned depth = lexer->depth;
    struct level level = lexer->levels[depth];
    if (++lexer->discarding > LEXER_MAX_DEPTH)
        lexer_fail(lexer, &lexer->token, "nested deeper than the limit of %d", LEXER_MAX_DEPTH);
    if (lexer_next(lexer) <= TOKEN_CLOSE)
        lexer_fail(lexer, &lexer->token, "expected a value after #_");
    lexer_leave(lexer, depth);
    lexer->discarding--;
    lexer->levels[depth] = level;
}

/* What follows a '#'. Returns TOKEN_END if it is not a value: a tag, or something discarded. */
static enum token scan_dispatch(struct lexer *lexer)
{
    lexer->at++;
    int byte = peek(lexer);
    if (byte == '{')
        return begin_item(lexer, byte, 0) ? open_bracket(lexer, '}', false) : TOKEN_END;
    if (byte == '#')
        return begin_item(lexer, byte, 0) ? scan_other(lexer) : TOKEN_END;
    if (byte == '_') {
        lexer->at++;
        discard_value(lexer);
    } else {
        scan_word(lexer);
    }
    return TOKEN_END;
}

static inline enum token scan_value(struct lexer *lexer, int byte)
{
    if (byte == '"')
        return scan_string(lexer);
    if (byte == '[')
        return open_bracket(lexer, ']', false);
    if (byte == '{')
        return open_bracket(lexer, '}', true);
    if (byte == '(' && lexer->dialect != DIALECT_JSON)
        return open_bracket(lexer, ')', false);
    if (byte == ':' && lexer->dialect != DIALECT_JSON) {
        scan_word(lexer);
        return lexer->status ? TOKEN_END : TOKEN_WORD;
    }
    const uint8_t *after = scan_digits(lexer->at, &lexer->integer);
    if (!after)
        return scan_other(lexer);
    lexer->at = after;
    return TOKEN_INTEGER;
}

enum token lexer_next(struct lexer *lexer)
{
    for (;;) {
        int separator = 0, byte = skip_blanks(lexer, &separator);
        lexer->token.at = lexer->at;
        if (byte < 0) {
            if (lexer->depth)
                lexer_fail(lexer, &lexer->token, "the input ends before the closing '%c'",
                           lexer->levels[lexer->depth].closer);
            return TOKEN_END;
        }
        if (byte == ']' || byte == '}' || byte == ')')
            return close_bracket(lexer, byte);
        if (byte != '#' || lexer->dialect == DIALECT_JSON)
            return begin_item(lexer, byte, separator) ? scan_value(lexer, byte) : TOKEN_END;
        enum token token = scan_dispatch(lexer);
        if (token != TOKEN_END)
            return token;
    }
}

void lexer_take_integers(struct lexer *lexer, struct list *list)
{
    struct level *level = &lexer->levels[lexer->depth];
    uint8_t separator = lexer->dialect == DIALECT_JSON ? ',' : ' ';
    const uint8_t *taken = lexer->at;
    while (list->count < list->capacity) {
        const uint8_t *at = taken;
        if (level->filled && *at++ != separator)
            break;
        at = scan_digits(at + (*at == ' '), &list->items[list->count]);
        if (!at)
            break;
        taken = at;
        list->count++;
        level->filled = true;
    }
    lexer->at = taken;
}

void lexer_leave(struct lexer *lexer, unsigned depth)
{
    while (lexer->depth > depth && !lexer->status)
        lexer_next(lexer);
}
