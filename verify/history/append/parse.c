#include "verify/history/append/parse.h"

#include <stdlib.h>

#include "verify/history/append/lexer.h"

enum {
    TYPE_INVOKE = HISTORY_INFO + 1,
    TYPE_MISSING
};

struct micro_op {
    int64_t key, value;
    size_t first, count; /* of a read's values */
    bool is_read, is_nil;
};

struct micro_ops {
    struct micro_op *items;
    size_t count, capacity;
};

/* One map of the file. */
struct operation {
    int type;
    int64_t process;
    uint64_t id;
    bool from_nemesis, other_function, has_value;
    const char *complaint; /* why the value is no transaction; the lexer has kept the place */
};

struct invocation {
    struct history_txn txn;
    struct micro_ops micro_ops;
    bool open;
};

struct parser {
    struct lexer lexer;
    struct history *history;
    struct history_remarks *remarks;
    uint64_t clock; /* operations so far */
    struct micro_ops micro_ops;
    struct list values;
    struct blob name;
    struct map open_by_process; /* to an index into `invocations` */
    VECTOR(struct invocation) invocations;
    VECTOR(uint32_t) spare; /* invocations that are not open */
};

/* A keyword without its colon, or a string. Empty for other tokens. */
static redoubt_bytes name_of(const struct lexer *lexer, enum token token)
{
    if (token != TOKEN_STRING && token != TOKEN_WORD)
        return bytes_of("", 0);
    const char *text = lexer->text.data;
    bool colon = lexer->text.size && *text == ':';
    return bytes_of(text + colon, lexer->text.size - colon);
}

static inline bool is(redoubt_bytes name, const char *text)
{
    return name.size == strlen(text) && memcmp(name.data, text, strlen(text)) == 0;
}

static bool append_name(struct parser *parser, enum token token)
{
    const struct lexer *lexer = &parser->lexer;
    struct blob *name = &parser->name;
    char text[32] = "";
    if (token == TOKEN_WORD || token == TOKEN_STRING)
        return blob_append(NULL, name, "\"", token == TOKEN_STRING) &&
               blob_append(NULL, name, lexer->text.data, lexer->text.size) &&
               blob_append(NULL, name, "\"", token == TOKEN_STRING);
    if (token == TOKEN_INTEGER)
        snprintf(text, sizeof text, "%lld", (long long)lexer->integer);
    else
        snprintf(text, sizeof text, "%s",
                 token == TOKEN_NIL     ? "nil"
                 : token == TOKEN_CLOSE ? "]"
                                        : "[");
    return blob_append(NULL, name, text, strlen(text));
}

/* Any value can be an atom. One that is no integer is known by its text. */
static int64_t parse_atom(struct parser *parser, enum token token)
{
    struct lexer *lexer = &parser->lexer;
    if (token == TOKEN_INTEGER)
        return lexer->integer;
    unsigned depth = lexer->depth - (token == TOKEN_SEQUENCE || token == TOKEN_MAP);
    parser->name.count = 0;
    bool fine = append_name(parser, token);
    while (fine && lexer->depth > depth && !lexer->status) {
        bool opened = token == TOKEN_SEQUENCE || token == TOKEN_MAP;
        token = lexer_next(lexer);
        fine = blob_append(NULL, &parser->name, " ", !opened && token != TOKEN_CLOSE) &&
               append_name(parser, token);
    }
    if (!fine)
        lexer_out_of_memory(lexer);
    return history_name(parser->history, blob_bytes(&parser->name));
}

static void parse_list(struct parser *parser)
{
    struct lexer *lexer = &parser->lexer;
    for (;;) {
        lexer_take_integers(lexer, &parser->values);
        enum token token = lexer_next(lexer);
        if (token <= TOKEN_CLOSE)
            return;
        int64_t value = parse_atom(parser, token);
        if (!vector_push(NULL, &parser->values, value))
            lexer_out_of_memory(lexer);
    }
}

/* These two return NULL, or a complaint about the last token. */
static const char *parse_micro_op(struct parser *parser, struct micro_op *op)
{
    struct lexer *lexer = &parser->lexer;
    redoubt_bytes function = name_of(lexer, lexer_next(lexer));
    op->is_read = is(function, "r") || is(function, "read");
    if (!op->is_read && !is(function, "append"))
        return "expected append or r: only list-append histories can be judged";
    enum token token = lexer_next(lexer);
    if (token <= TOKEN_CLOSE)
        return "expected a key";
    op->key = parse_atom(parser, token);
    token = lexer_next(lexer);
    op->is_nil = token == TOKEN_NIL || token == TOKEN_CLOSE;
    op->first = parser->values.count;
    if (!op->is_read && (op->is_nil || token == TOKEN_END))
        return "expected the value to append";
    if (!op->is_read)
        op->value = parse_atom(parser, token);
    else if (token == TOKEN_SEQUENCE)
        parse_list(parser);
    else if (!op->is_nil)
        return "expected a list or nil: only list-append histories can be judged";
    op->count = parser->values.count - op->first;
    if (token != TOKEN_CLOSE && lexer_next(lexer) != TOKEN_CLOSE)
        return "expected ']': a micro-operation has a function, a key and a value";
    return NULL;
}

static const char *parse_transaction(struct parser *parser, enum token token)
{
    if (token != TOKEN_SEQUENCE)
        return "expected a list of micro-operations, such as [[:append 1 2] [:r 1 [2]]]";
    while ((token = lexer_next(&parser->lexer)) != TOKEN_CLOSE) {
        if (token != TOKEN_SEQUENCE)
            return "expected a micro-operation, such as [:append 1 2] or [:r 1 [2]]";
        struct micro_op op = {0};
        const char *complaint = parse_micro_op(parser, &op);
        if (complaint)
            return complaint;
        if (!vector_push(NULL, &parser->micro_ops, op))
            lexer_out_of_memory(&parser->lexer);
    }
    return NULL;
}

static int parse_type(struct lexer *lexer, enum token token)
{
    redoubt_bytes name = name_of(lexer, token);
    if (is(name, "invoke"))
        return TYPE_INVOKE;
    if (is(name, "ok"))
        return HISTORY_OK;
    if (is(name, "fail"))
        return HISTORY_FAIL;
    if (!is(name, "info"))
        lexer_fail(lexer, &lexer->token, "the type must be invoke, ok, fail or info");
    return HISTORY_INFO;
}

static void parse_field(struct parser *parser, struct operation *operation, redoubt_bytes name,
                        unsigned depth)
{
    struct lexer *lexer = &parser->lexer;
    bool type = is(name, "type"), value = is(name, "value"), process = is(name, "process");
    bool index = is(name, "index"), function = is(name, "f");
    lexer_leave(lexer, depth);
    enum token token = lexer_next(lexer);
    if (token == TOKEN_END)
        return;
    if ((type && operation->type != TYPE_MISSING) || (value && operation->has_value)) {
        lexer_fail(lexer, &lexer->token, "this operation has a second %s", type ? "type" : "value");
    } else if (type) {
        operation->type = parse_type(lexer, token);
    } else if (value && token != TOKEN_NIL) {
        operation->has_value = true;
        operation->complaint = parse_transaction(parser, token);
        if (operation->complaint)
            lexer->kept = lexer->token;
    } else if (process) {
        operation->from_nemesis = is(name_of(lexer, token), "nemesis");
        operation->process = parse_atom(parser, token);
    } else if (index && token == TOKEN_INTEGER && lexer->integer >= 0) {
        operation->id = (uint64_t)lexer->integer;
    } else if (function) {
        operation->other_function = token != TOKEN_NIL && !is(name_of(lexer, token), "txn");
    }
    lexer_leave(lexer, depth);
}

/* Without `answered`, the operations come from an invocation, whose reads say nothing. */
static void add_txn(struct parser *parser, struct history_txn txn, const struct micro_ops *ops,
                    bool answered)
{
    history_add_txn(parser->history, txn);
    for (size_t i = 0; i < ops->count; i++) {
        const struct micro_op *op = &ops->items[i];
        bool known = txn.outcome == HISTORY_OK || (txn.outcome == HISTORY_INFO && !op->is_nil);
        if (!op->is_read)
            history_append(parser->history, op->key, op->value);
        else if (answered && known)
            history_read(parser->history, op->key,
                         op->count ? parser->values.items + op->first : NULL, op->count);
    }
}

static bool invoke(struct parser *parser, struct history_txn txn)
{
    size_t open_before = parser->open_by_process.count;
    uint32_t *slot = map_insert(&parser->open_by_process, atom_key(txn.process));
    if (!slot)
        return false;
    if (parser->open_by_process.count > open_before) {
        *slot = parser->spare.count ? parser->spare.items[--parser->spare.count]
                                    : (uint32_t)parser->invocations.count;
        if (*slot == parser->invocations.count &&
            !vector_push(NULL, &parser->invocations, (struct invocation){0}))
            return false;
    }
    struct invocation *invocation = &parser->invocations.items[*slot];
    if (invocation->open)
        add_txn(parser, invocation->txn, &invocation->micro_ops, false);
    struct micro_ops reusable = invocation->micro_ops;
    *invocation = (struct invocation){txn, parser->micro_ops, true};
    parser->micro_ops = reusable;
    return true;
}

static bool complete(struct parser *parser, struct history_txn txn)
{
    const uint32_t *slot = map_find(&parser->open_by_process, atom_key(txn.process));
    if (!slot) {
        parser->remarks->uninvoked++;
        txn.invoked_at = 0;
        add_txn(parser, txn, &parser->micro_ops, true);
        return true;
    }
    uint32_t index = *slot;
    struct invocation *invocation = &parser->invocations.items[index];
    txn.invoked_at = invocation->txn.invoked_at;
    /* A client that gave up may report only the part that it got through. */
    bool answered =
        txn.outcome == HISTORY_OK || parser->micro_ops.count >= invocation->micro_ops.count;
    add_txn(parser, txn, answered ? &parser->micro_ops : &invocation->micro_ops, answered);
    invocation->open = false;
    map_remove(&parser->open_by_process, atom_key(txn.process));
    return vector_push(NULL, &parser->spare, index);
}

static void accept_operation(struct parser *parser, const struct operation *operation)
{
    struct lexer *lexer = &parser->lexer;
    bool is_txn = operation->has_value && !operation->complaint;
    bool foreign = operation->other_function && !is_txn &&
                   !map_find(&parser->open_by_process, atom_key(operation->process));
    struct history_txn txn = {operation->id, operation->process, parser->clock, parser->clock,
                              (enum history_outcome)MIN(operation->type, HISTORY_INFO)};
    if (operation->type == TYPE_MISSING)
        lexer_fail(lexer, &lexer->token, "the operation that ends here has no type");
    else if (operation->from_nemesis || foreign)
        parser->remarks->skipped++;
    else if (operation->complaint)
        lexer_fail(lexer, &lexer->kept, "%s", operation->complaint);
    else if (operation->type == HISTORY_OK && !operation->has_value)
        lexer_fail(lexer, &lexer->token, "the ok operation that ends here has no value");
    else if (!(operation->type == TYPE_INVOKE ? invoke(parser, txn) : complete(parser, txn)))
        lexer_out_of_memory(lexer);
}

static void parse_operation(struct parser *parser)
{
    struct lexer *lexer = &parser->lexer;
    struct operation operation = {.type = TYPE_MISSING, .id = parser->clock++};
    parser->micro_ops.count = parser->values.count = 0;
    unsigned depth = lexer->depth;
    for (enum token token; (token = lexer_next(lexer)) > TOKEN_CLOSE;)
        parse_field(parser, &operation, name_of(lexer, token), depth);
    if (!lexer->status)
        accept_operation(parser, &operation);
}

static void parse_operations(struct parser *parser)
{
    struct lexer *lexer = &parser->lexer;
    for (enum token token; !parser->history->status && (token = lexer_next(lexer)) != TOKEN_END;) {
        if (token == TOKEN_MAP)
            parse_operation(parser);
        else if (token != TOKEN_CLOSE && (token != TOKEN_SEQUENCE || lexer->depth > 1))
            lexer_fail(lexer, &lexer->token,
                       "expected an operation: a map with a type, a process and a value");
    }
}

int history_parse(redoubt_bytes start, struct text_reader *reader, struct history *history,
                  struct history_remarks *remarks, redoubt_error *error)
{
    *remarks = (struct history_remarks){0};
    struct parser parser = {
        .history = history, .remarks = remarks, .open_by_process = map_of(NULL, sizeof(uint32_t))};
    lexer_start(&parser.lexer, start, reader, error);
    parse_operations(&parser);
    for (size_t i = 0; i < parser.invocations.count; i++) {
        struct invocation *invocation = &parser.invocations.items[i];
        if (invocation->open)
            add_txn(&parser, invocation->txn, &invocation->micro_ops, false);
        vector_free(NULL, &invocation->micro_ops);
    }
    vector_free(NULL, &parser.invocations);
    vector_free(NULL, &parser.spare);
    vector_free(NULL, &parser.micro_ops);
    vector_free(NULL, &parser.values);
    vector_free(NULL, &parser.name);
    map_free(&parser.open_by_process);
    lexer_free(&parser.lexer);
    return parser.lexer.status ? parser.lexer.status : history_status(history, error);
}
