/*
 * Parses a schedule, after spelling.c has folded its typography.
 *
 *     schedule  = [label (":" | "=")] {operation | txn [":" | "."]}   with any separators between
 *     operation = verb [txn] ["(" [txn ","] [item] ")"]               also with [] or {}
 *     item      = ["insert" | "delete" | "update"] name ["in" name] ["=" value | "," value]
 *
 * "T1:" names the transaction of the operations that follow it and name none themselves.
 */
#include <ctype.h>
#include <strings.h>

#include "verify/history/schedule/judge.h"
#include "verify/history/schedule/spelling.h"

#define MAX_LABEL_SIZE 60

enum {
    VERB_MARKER = STEP_ABORT + 1,
    VERB_LOCK
}; /* these two are checked, then dropped */

/* Longer words first: the first one that fits is taken. */
static const struct verb {
    const char *word;
    int kind;
} verbs[] = {
    {"begin_transaction", VERB_MARKER},
    {"end_transaction", VERB_MARKER},
    {"write_item", STEP_WRITE},
    {"write_lock", VERB_LOCK},
    {"read_item", STEP_READ},
    {"read_lock", VERB_LOCK},
    {"committed", STEP_COMMIT},
    {"rollback", STEP_ABORT},
    {"commits", STEP_COMMIT},
    {"aborted", STEP_ABORT},
    {"commit", STEP_COMMIT},
    {"aborts", STEP_ABORT},
    {"writes", STEP_WRITE},
    {"unlock", VERB_LOCK},
    {"lock-s", VERB_LOCK},
    {"lock-x", VERB_LOCK},
    {"write", STEP_WRITE},
    {"reads", STEP_READ},
    {"abort", STEP_ABORT},
    {"begin", VERB_MARKER},
    {"start", VERB_MARKER},
    {"read", STEP_READ},
    {"lock", VERB_LOCK},
    {"com", STEP_COMMIT},
    {"cmt", STEP_COMMIT},
    {"bot", VERB_MARKER},
    {"end", VERB_MARKER},
    {"rc", STEP_READ},
    {"wc", STEP_WRITE},
    {"rl", VERB_LOCK},
    {"wl", VERB_LOCK},
    {"sl", VERB_LOCK},
    {"xl", VERB_LOCK},
    {"ru", VERB_LOCK},
    {"wu", VERB_LOCK},
    {"ul", VERB_LOCK},
    {"r", STEP_READ},
    {"w", STEP_WRITE},
    {"c", STEP_COMMIT},
    {"a", STEP_ABORT},
    {"b", VERB_MARKER},
    {"e", VERB_MARKER},
    {"u", VERB_LOCK},
};

struct parser {
    struct schedule *schedule;
    redoubt_bytes text;
    const struct text_reader *reader;
    redoubt_error *error;
    const char *plain, *at, *end;
    redoubt_bytes speaker; /* the transaction of the last "T1:" */
    struct blob scratch;
};

static int fail(const struct parser *parser, const char *where, const char *message)
{
    struct text_position position = {1, 1};
    size_t offset = spelling_origin(parser->text, (size_t)(where - parser->plain));
    text_advance(&position, bytes_of(parser->text.data, offset));
    return text_error(parser->reader, position, parser->error, "%s", message);
}

static bool is_digit(char byte)
{
    return byte >= '0' && byte <= '9';
}

static bool is_letter(char byte)
{
    return isalpha((unsigned char)byte) || (unsigned char)byte >= 0x80;
}

static bool among(char byte, const char *bytes)
{
    return byte && strchr(bytes, byte);
}

static const char *skip_blanks(const char *at)
{
    return at + strspn(at, " \t");
}

static redoubt_bytes between(const char *start, const char *end)
{
    return bytes_of(start, (size_t)(end - start));
}

/*
 * The end of "1", "T1", "_1", "_T1" or "_a" at `at`, or NULL. A single letter needs no underscore
 * if it is among `letters`.
 */
static const char *scan_txn(const char *at, const char *letters, redoubt_bytes *txn)
{
    bool subscript = *at == '_';
    at += subscript;
    if (among(*at, "Tt") &&
        (at[1] == '_' || is_digit(at[1]) || (is_letter(at[1]) && !is_letter(at[2])))) {
        subscript = true;
        at += at[1] == '_' ? 2 : 1;
    }
    if (is_digit(*at)) {
        while (*at == '0' && is_digit(at[1]))
            at++;
        *txn = bytes_of(at, strspn(at, "0123456789"));
        return at + txn->size;
    }
    if (!isalpha((unsigned char)*at) || isalnum((unsigned char)at[1]) ||
        !(subscript || among(*at, letters)))
        return NULL;
    *txn = bytes_of(at, 1);
    return at + 1;
}

/* The end of "T1:", "T1." or "T1" at `at`, or NULL. */
static const char *scan_speaker(const char *at, redoubt_bytes *txn)
{
    const char *after = among(*at, "Tt") ? scan_txn(at, "", txn) : NULL;
    if (!after && strncasecmp(at, "transaction", strlen("transaction")) == 0)
        after = scan_txn(skip_blanks(at + strlen("transaction")), "", txn);
    if (!after)
        return NULL;
    after = skip_blanks(after);
    return after + among(*after, ":.");
}

/* The end of "S:", "H1 =" or "Schedule A:" at `at`, or NULL. */
static const char *scan_label(const char *at)
{
    if (strncasecmp(at, "start", strlen("start")) == 0)
        return NULL;
    if (!among(*at, "SsHh") && !(isupper((unsigned char)*at) && among(*skip_blanks(at + 1), ":=")))
        return NULL;
    const char *start = at;
    while (at < start + MAX_LABEL_SIZE && (is_letter(*at) || is_digit(*at) || among(*at, " \t_.'")))
        at++;
    return among(*at, ":=") ? at + 1 + (at[1] == '=') : NULL;
}

static const struct verb *scan_verb(struct parser *parser, redoubt_bytes *txn)
{
    for (const struct verb *verb = verbs; verb < verbs + COUNT_OF(verbs); verb++) {
        size_t size = strlen(verb->word);
        if (*verb->word != (*parser->at | 0x20) || strncasecmp(parser->at, verb->word, size) != 0)
            continue;
        const char *after = parser->at + size, *named = scan_txn(after, "ijk", txn);
        if (!named && (is_letter(*after) || *after == '_'))
            continue;
        /* "commit T1" and "r 1(x)", but in "T2: commit T1: read(x)" the T1 starts something new. */
        const char *next = skip_blanks(after);
        if (!named && (is_digit(*next) || among(*next, "Tt"))) {
            named = scan_txn(next, "", txn);
            if (named && parser->speaker.size &&
                (*skip_blanks(named) == ':' || (*named == '.' && is_letter(named[1])) ||
                 !bytes_equal(*txn, parser->speaker)))
                named = NULL;
        }
        if (!named)
            txn->size = 0;
        parser->at = named ? named : after;
        return verb;
    }
    return NULL;
}

static redoubt_bytes scan_name(const char **at, const char *end)
{
    const char *start = *at = MIN(skip_blanks(*at), end);
    while (*at < end && !among(**at, " \t\n,;:=<+") && !(**at == '-' && among((*at)[1], "=")))
        ++*at;
    return between(start, *at);
}

static bool is_one_of(redoubt_bytes word, const char *const *words)
{
    for (; *words; words++)
        if (word.size == strlen(*words) && strncasecmp(word.data, *words, word.size) == 0)
            return true;
    return false;
}

/* Subscripts are written in many ways, so "x_1" is "x1". */
static int add_item(struct parser *parser, redoubt_bytes name, uint32_t *item)
{
    const char *text = name.data;
    parser->scratch.count = 0;
    for (size_t i = 0; i < name.size; i++)
        if (!(i && text[i] == '_' && is_digit(text[i + 1])) &&
            !vector_push(NULL, &parser->scratch, (uint8_t)text[i]))
            return error_no_memory(parser->error);
    *item = names_add(&parser->schedule->item_names, blob_bytes(&parser->scratch));
    return *item == NONE ? error_no_memory(parser->error) : REDOUBT_OK;
}

/* After a comma, "w1(x, 5)" has a value, but "w1(x, y)" may have a second item. */
static int check_value(const struct parser *parser, const char *at, const char *end)
{
    at = skip_blanks(at);
    if (at >= end || among(*at, "=:<+-"))
        return REDOUBT_OK;
    if (*at != ',')
        return fail(parser, at, "expected the end of the item, as in w1(x), w1(x=5) or w1(y in P)");
    const char *value = at = skip_blanks(at + 1);
    while (at < end && (is_letter(*at) || is_digit(*at) || among(*at, "_, \t")))
        at++;
    if (at >= end && is_letter(*value))
        return fail(parser, value,
                    "is this a value or a second item? Write w1(x=v) for a value, and w1(x) w1(y) "
                    "for two items");
    return REDOUBT_OK;
}

static int parse_item(struct parser *parser, const char *at, const char *end, struct step *step)
{
    static const char *const changes[] = {"insert", "delete", "update", "add", "remove", NULL};
    static const char *const places[] = {"in", "into", "to", "from", NULL};
    redoubt_bytes name = scan_name(&at, end);
    const char *after = at;
    redoubt_bytes word = scan_name(&after, end);
    if (word.size && is_one_of(name, changes) && !is_one_of(word, places)) {
        name = word;
        at = after;
        word = scan_name(&after, end);
    }
    if (!name.size)
        return fail(parser, at, "expected an item, as in r1(x)");
    TRY(add_item(parser, name, &step->item));
    if (is_one_of(word, places)) {
        redoubt_bytes predicate = scan_name(&after, end);
        if (!predicate.size)
            return fail(parser, after, "expected a predicate, as in w2[insert y in P]");
        if (step->kind == STEP_WRITE)
            TRY(add_item(parser, predicate, &step->predicate));
        at = after;
    }
    return check_value(parser, at, end);
}

/* Finds what stands between the brackets at parser->at, and moves past them. */
static int scan_brackets(struct parser *parser, const char **start, const char **end)
{
    const char *open = parser->at;
    char closer = (char)(*open == '(' ? ')' : *open == '[' ? ']' : '}');
    const char *at = open + 1, *name_end = at + strcspn(at, "=,:()[]{}\n");
    /* Only a value may hold brackets of its own. Elsewhere they mean that ours was left open. */
    for (size_t depth = 0; at < parser->end && *at != '\n'; at++) {
        if (*at == closer && !depth) {
            *start = open + 1;
            *end = at;
            parser->at = at + 1;
            return REDOUBT_OK;
        }
        if (among(*at, ")]}") ? !depth-- : among(*at, "([{") && (++depth, at == name_end))
            break;
    }
    return fail(parser, open, "this bracket is not closed");
}

static int add_step(struct parser *parser, const char *start, redoubt_bytes txn, struct step step)
{
    struct schedule *schedule = parser->schedule;
    if (!blob_set(NULL, &parser->scratch, bytes_of("T", 1)) ||
        !blob_append(NULL, &parser->scratch, txn.data, txn.size) ||
        (step.txn = names_add(&schedule->txn_names, blob_bytes(&parser->scratch))) == NONE ||
        (step.txn == schedule->txns.count &&
         !vector_push(NULL, &schedule->txns, (struct schedule_txn){NONE, false})))
        return error_no_memory(parser->error);
    struct schedule_txn *state = &schedule->txns.items[step.txn];
    if (state->end != NONE)
        return fail(parser, start,
                    state->aborted
                        ? "this transaction has already aborted; give its retry a new number"
                        : "this transaction has already committed");
    if (step.kind == STEP_COMMIT || step.kind == STEP_ABORT)
        *state = (struct schedule_txn){(uint32_t)schedule->steps.count, step.kind == STEP_ABORT};
    return vector_push(NULL, &schedule->steps, step) ? REDOUBT_OK : error_no_memory(parser->error);
}

/* Takes the "T1" of "Commit(T1)" or "read(T1, x)". */
static const char *scan_inner_txn(const char *at, const char *end, bool has_item,
                                  redoubt_bytes *txn)
{
    redoubt_bytes found;
    const char *after = scan_txn(skip_blanks(at), "ijk", &found);
    after = after ? skip_blanks(after) : NULL;
    if (!after || !(has_item ? among(*after, ",;:") : after == end))
        return at;
    *txn = found;
    return after + has_item;
}

static int parse_operation(struct parser *parser)
{
    const char *start = parser->at, *inside = NULL, *end = NULL;
    redoubt_bytes txn = {0};
    const struct verb *verb = scan_verb(parser, &txn);
    if (!verb)
        return fail(parser, start, "expected an operation, such as r1(x), w2(x), c1 or a2");
    bool has_item = verb->kind <= STEP_WRITE || verb->kind == VERB_LOCK;
    const char *next = skip_blanks(parser->at);
    if (among(*next, "([{") &&
        (has_item || next == parser->at || (!txn.size && !parser->speaker.size))) {
        parser->at = next;
        TRY(scan_brackets(parser, &inside, &end));
        if (!txn.size && !(has_item && parser->speaker.size))
            inside = scan_inner_txn(inside, end, has_item, &txn);
        if (!has_item && skip_blanks(inside) < end)
            return fail(parser, inside, "expected a transaction, as in Commit(T1)");
    } else if (has_item && verb->word[1] && is_letter(*next)) { /* "T1 reads x" */
        for (end = inside = next; is_letter(*end) || is_digit(*end) || *end == '_';)
            end++;
        parser->at = end;
    } else if (has_item) {
        return fail(parser, next, "expected an item in brackets, as in r1(x)");
    }
    if (verb->kind > STEP_ABORT)
        return REDOUBT_OK;
    txn = txn.size ? txn : parser->speaker;
    if (!txn.size)
        return fail(parser, start, "which transaction is this? Write r1(x), or T1: r(x)");
    struct step step = {(enum step_kind)verb->kind, NONE, NONE, NONE};
    if (has_item)
        TRY(parse_item(parser, inside, end, &step));
    return add_step(parser, start, txn, step);
}

static int parse_steps(struct parser *parser)
{
    for (;;) {
        parser->at += strspn(parser->at, " \t\n\f\v,;.|&<>-=()[]{}\"'");
        if (parser->at >= parser->end)
            break;
        const char *after = scan_speaker(parser->at, &parser->speaker);
        if (!after) {
            after = scan_label(parser->at);
            if (after && parser->schedule->steps.count)
                return fail(parser, parser->at,
                            "a second schedule starts here; judge one at a time");
        }
        if (after)
            parser->at = after;
        else
            TRY(parse_operation(parser));
    }
    if (!parser->schedule->steps.count)
        return fail(parser, parser->end,
                    "expected a schedule, such as r1(x) w2(x) c1, or a history");
    return REDOUBT_OK;
}

static bool find_case_twins(struct schedule *schedule, struct blob *scratch)
{
    schedule->case_twins[0] = schedule->case_twins[1] = NONE;
    for (uint32_t item = 0; item < schedule->item_names.ends.count; item++) {
        if (!blob_set(NULL, scratch, names_get(&schedule->item_names, item)))
            return false;
        for (size_t i = 0; i < scratch->count; i++)
            scratch->items[i] = (uint8_t)tolower(scratch->items[i]);
        uint32_t twin = names_find(&schedule->item_names, blob_bytes(scratch));
        if (twin != NONE && twin != item) {
            schedule->case_twins[0] = item;
            schedule->case_twins[1] = twin;
        }
    }
    return true;
}

int schedule_parse(redoubt_bytes text, const struct text_reader *reader, struct schedule *schedule,
                   redoubt_error *error)
{
    *schedule = (struct schedule){0};
    struct blob plain = {0};
    struct parser parser = {schedule, text, reader, error};
    int status = spelling_fold(text, &plain) ? REDOUBT_OK : error_no_memory(error);
    if (!status) {
        parser.plain = parser.at = (const char *)plain.items;
        parser.end = parser.plain + plain.count;
        status = parse_steps(&parser);
    }
    if (!status && !find_case_twins(schedule, &parser.scratch))
        status = error_no_memory(error);
    vector_free(NULL, &plain);
    vector_free(NULL, &parser.scratch);
    return status ? status : schedule_expand(schedule, error);
}
