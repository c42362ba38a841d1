#include "db/script/statement.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/text/units.h"

static const struct form {
    const char *name, *usage;
    enum verb verb;
    size_t least, most;
    size_t limit; /* of the first word */
} forms[] = {
    {"put", "put KEY VALUE", VERB_PUT, 2, 2, REDOUBT_MAX_KEY_SIZE},
    {"get", "get KEY", VERB_GET, 1, 1, REDOUBT_MAX_KEY_SIZE},
    {"del", "del KEY", VERB_DEL, 1, 1, REDOUBT_MAX_KEY_SIZE},
    {"delete", "del KEY", VERB_DEL, 1, 1, REDOUBT_MAX_KEY_SIZE},
    {"scan", "scan [FROM [TO]]", VERB_SCAN, 0, 2, REDOUBT_MAX_KEY_SIZE},
    {"begin", "begin [LEVEL] [read-only]", VERB_BEGIN, 0, 4, 32},
    {"commit", "commit", VERB_COMMIT, 0, 0, 0},
    {"abort", "abort", VERB_ABORT, 0, 0, 0},
    {"use", "use TABLE", VERB_USE, 1, 1, REDOUBT_MAX_TABLE_NAME_SIZE},
    {"drop", "drop TABLE", VERB_DROP, 1, 1, REDOUBT_MAX_TABLE_NAME_SIZE},
    {"tables", "tables", VERB_TABLES, 0, 0, 0},
    {"savepoint", "savepoint NAME", VERB_SAVEPOINT, 1, 1, REDOUBT_MAX_KEY_SIZE},
    {"rollback", "rollback SAVEPOINT", VERB_ROLLBACK, 0, 1, REDOUBT_MAX_KEY_SIZE},
    {"prepare", "prepare GID", VERB_PREPARE, 1, 1, REDOUBT_MAX_GID_SIZE},
    {"commit-prepared", "commit-prepared GID", VERB_COMMIT_PREPARED, 1, 1, REDOUBT_MAX_GID_SIZE},
    {"abort-prepared", "abort-prepared GID", VERB_ABORT_PREPARED, 1, 1, REDOUBT_MAX_GID_SIZE},
    {"checkpoint", "checkpoint", VERB_CHECKPOINT, 0, 0, 0},
    {"flush", "flush", VERB_FLUSH, 0, 0, 0},
    {"crash", "crash", VERB_CRASH, 0, 0, 0},
    {"sleep", "sleep TIME", VERB_SLEEP, 1, 1, 32},
    {"quit", "quit", VERB_QUIT, 0, 0, 0},
    {"exit", "quit", VERB_QUIT, 0, 0, 0},
};

struct parser {
    const struct text_reader *input;
    const char *line, *at, *end; /* a NUL follows `end` */
    uint8_t *to;
    redoubt_error *error;
};

#define FAIL(parser, where, ...)                                                                   \
    text_error((parser)->input, text_locate((parser)->input, (size_t)((where) - (parser)->line)),  \
               (parser)->error, __VA_ARGS__)

static bool is_blank(char byte)
{
    return byte == ' ' || byte == '\t';
}

/* Skips blanks. Returns whether a word follows. */
static bool find_word(struct parser *parser)
{
    while (is_blank(*parser->at))
        parser->at++;
    return parser->at < parser->end && *parser->at != '#';
}

static int parse_escape(struct parser *parser)
{
    static const char names[] = "\"\\nrt", bytes[] = "\"\\\n\r\t";
    const char *at = parser->at, *name = at[1] ? strchr(names, at[1]) : NULL;
    if (name) {
        *parser->to++ = (uint8_t)bytes[name - names];
        parser->at += 2;
        return REDOUBT_OK;
    }
    if (at[1] != 'x' || text_hex_digit(at[2]) < 0 || text_hex_digit(at[3]) < 0)
        return FAIL(parser, at,
                    "unknown escape; in quotes there are \\\" \\\\ \\n \\r \\t and \\xNN");
    *parser->to++ = (uint8_t)(text_hex_digit(at[2]) * 16 + text_hex_digit(at[3]));
    parser->at += 4;
    return REDOUBT_OK;
}

static int parse_quoted(struct parser *parser)
{
    const char *open = parser->at++;
    while (*parser->at != '"') {
        if (parser->at == parser->end)
            return FAIL(parser, open, "this quote is not closed");
        if (*parser->at == '\\')
            TRY(parse_escape(parser));
        else
            *parser->to++ = (uint8_t)*parser->at++;
    }
    if (++parser->at < parser->end && !is_blank(*parser->at))
        return FAIL(parser, parser->at,
                    "expected a space after the closing quote; a quote inside quotes is \\\"");
    return REDOUBT_OK;
}

static int parse_word(struct parser *parser, redoubt_bytes *word)
{
    uint8_t *start = parser->to;
    if (*parser->at == '"') {
        TRY(parse_quoted(parser));
    } else {
        while (parser->at < parser->end && !is_blank(*parser->at))
            *parser->to++ = (uint8_t)*parser->at++;
    }
    *word = bytes_of(start, (size_t)(parser->to - start));
    *parser->to++ = 0;
    return REDOUBT_OK;
}

static int parse_session(struct parser *parser, struct statement *statement)
{
    const char *start = parser->at, *end = start;
    while (isalnum((unsigned char)*end) || *end == '_')
        end++;
    const char *colon = end + strspn(end, " \t");
    bool numbered = end > start && isdigit((unsigned char)end[-1]);
    if (end == start || *colon != ':' || (colon > end && !numbered))
        return REDOUBT_OK;
    if (end - start > STATEMENT_MAX_SESSION_SIZE)
        return FAIL(parser, start, "a session's name has at most %d bytes",
                    STATEMENT_MAX_SESSION_SIZE);
    memcpy(statement->session, start, (size_t)(end - start));
    parser->at = colon + 1;
    if (!find_word(parser))
        return FAIL(parser, parser->at, "expected a statement after %s:", statement->session);
    return REDOUBT_OK;
}

static int parse_verb(struct parser *parser, const struct form **form)
{
    size_t size = strcspn(parser->at, " \t#");
    for (*form = forms; *form < forms + COUNT_OF(forms); ++*form) {
        if (strlen((*form)->name) == size && strncasecmp(parser->at, (*form)->name, size) == 0) {
            parser->at += size;
            return REDOUBT_OK;
        }
    }
    return FAIL(parser, parser->at, "unknown statement \"%.*s\". See: redoubt exec --help",
                (int)MIN(size, 40), parser->at);
}

/* A name may be one word, as "read-committed", or two. */
static int parse_begin_flags(struct statement *statement, redoubt_error *error)
{
    static const char *const names[] = {"read-only",
                                        "read-uncommitted",
                                        "read-committed",
                                        "repeatable-read",
                                        "snapshot",
                                        "serializable",
                                        NULL};
    for (size_t i = 0; i < statement->count; i++) {
        const char *word = statement->words[i].data;
        char pair[80];
        int chosen;
        snprintf(pair, sizeof pair, "%.32s %.32s", word,
                 i + 1 < statement->count ? (const char *)statement->words[i + 1].data : "-");
        if (units_parse_choice(pair, names, &chosen, NULL) == REDOUBT_OK)
            i++;
        else
            TRY(units_parse_choice(word, names, &chosen, error));
        if (chosen && statement->flags & ~REDOUBT_READ_ONLY)
            return error_set(error, REDOUBT_INVALID, "a transaction has one isolation level");
        statement->flags |= chosen ? (unsigned)chosen : REDOUBT_READ_ONLY;
    }
    return REDOUBT_OK;
}

static int interpret(struct parser *parser, const char *start, struct statement *statement)
{
    redoubt_bytes name = statement->words[0];
    if (statement->verb == VERB_ROLLBACK && !statement->count)
        statement->verb = VERB_ABORT;
    if (statement->verb == VERB_USE || statement->verb == VERB_DROP) {
        if (!name.size || memchr(name.data, 0, name.size))
            return FAIL(parser, start, "a table's name cannot be empty or hold a zero byte");
        memcpy(statement->table, name.data, name.size);
    }
    if ((statement->verb == VERB_BEGIN && parse_begin_flags(statement, parser->error)) ||
        (statement->verb == VERB_SLEEP &&
         units_parse_duration(name.data, &statement->duration_ns, parser->error))) {
        text_prefix(parser->input, text_locate(parser->input, (size_t)(start - parser->line)),
                    parser->error);
        return REDOUBT_INVALID;
    }
    return REDOUBT_OK;
}

static int parse(struct parser *parser, struct statement *statement)
{
    const struct form *form;
    TRY(parse_session(parser, statement));
    TRY(parse_verb(parser, &form));
    statement->verb = form->verb;
    find_word(parser);
    const char *first = parser->at;
    while (find_word(parser)) {
        const char *start = parser->at;
        if (statement->count == form->most)
            return FAIL(parser, start, "too many words for: %s%s", form->usage,
                        form->most ? ". Put a word with spaces in double quotes" : "");
        size_t limit =
            statement->count && form->verb == VERB_PUT ? REDOUBT_MAX_VALUE_SIZE : form->limit;
        redoubt_bytes *word = &statement->words[statement->count++];
        TRY(parse_word(parser, word));
        if (word->size > limit)
            return FAIL(parser, start, "this word has %zu bytes, and the limit is %zu", word->size,
                        limit);
    }
    if (statement->count < form->least)
        return FAIL(parser, parser->at, "too few words for: %s", form->usage);
    return interpret(parser, first, statement);
}

int statement_parse(const struct text_reader *input, redoubt_bytes line,
                    struct statement **statement, redoubt_error *error)
{
    const char *text = line.data;
    struct parser parser = {input, text, text, text + line.size, NULL, error};
    *statement = NULL;
    if (!find_word(&parser))
        return REDOUBT_OK;
    struct statement *parsed = malloc(sizeof *parsed + line.size + STATEMENT_MAX_WORDS);
    if (!parsed)
        return error_no_memory(error);
    *parsed = (struct statement){.line = text_locate(input, 0).line};
    parser.to = parsed->storage;
    int status = parse(&parser, parsed);
    if (status)
        free(parsed);
    else
        *statement = parsed;
    return status;
}
