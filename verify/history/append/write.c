/* Writes a history as Jepsen does: an invocation and a completion for each transaction. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/text/escape.h"
#include "verify/history/append/store.h"

struct event {
    uint64_t at;
    uint32_t txn, first_op;
    bool completes;
};

struct syntax {
    const char *open, *between, *close, *comma, *nothing;
    const char *index, *type, *process, *value, *read, *append;
    const char *types[HISTORY_INFO + 1], *invoke;
};

static const struct syntax syntaxes[] = {
    [HISTORY_EDN] = {"",
                     "\n",
                     "\n",
                     " ",
                     "nil",
                     "{:index ",
                     ", :type ",
                     ", :process ",
                     ", :f :txn, :value [",
                     "[:r ",
                     "[:append ",
                     {":ok", ":fail", ":info"},
                     ":invoke"},
    [HISTORY_JSON] = {"[",
                      ",\n",
                      "]\n",
                      ",",
                      "null",
                      "{\"index\":",
                      ",\"type\":",
                      ",\"process\":",
                      ",\"f\":\"txn\",\"value\":[",
                      "[\"r\",",
                      "[\"append\",",
                      {"\"ok\"", "\"fail\"", "\"info\""},
                      "\"invoke\""},
};

/* At one time, invocations go first: a tie says nothing about order. */
static int compare_events(const void *left, const void *right)
{
    const struct event *a = left, *b = right;
    if (a->at != b->at)
        return a->at < b->at ? -1 : 1;
    if (a->completes != b->completes)
        return a->completes - b->completes;
    return (a->txn > b->txn) - (a->txn < b->txn);
}

static void write_atom(const struct history *history, int64_t atom, FILE *out)
{
    redoubt_bytes name;
    if (history_atom_name(history, atom, &name))
        escape_json(out, name);
    else
        fprintf(out, "%" PRId64, atom);
}

static void write_op(const struct history *history, const struct syntax *syntax,
                     const struct op *op, bool answered, FILE *out)
{
    fputs(op->is_read ? syntax->read : syntax->append, out);
    write_atom(history, history->keys.items[op->key].atom, out);
    fputs(syntax->comma, out);
    if (!op->is_read) {
        write_atom(history, op->value, out);
    } else if (!answered) {
        fputs(syntax->nothing, out);
    } else {
        fputc('[', out);
        for (uint32_t i = 0; i < op->length; i++) {
            fputs(i ? syntax->comma : "", out);
            write_atom(history, values_read(history, op)[i], out);
        }
        fputc(']', out);
    }
    fputc(']', out);
}

static void write_event(const struct history *history, const struct syntax *syntax,
                        const struct event *event, size_t index, FILE *out)
{
    const struct history_txn *txn = &history->txns.items[event->txn];
    fprintf(out, "%s%s%zu%s%s%s", index ? syntax->between : "", syntax->index, index, syntax->type,
            event->completes ? syntax->types[txn->outcome] : syntax->invoke, syntax->process);
    write_atom(history, txn->process, out);
    fputs(syntax->value, out);
    for (size_t i = event->first_op;
         i < history->ops.count && history->ops.items[i].txn == event->txn; i++) {
        fputs(i > event->first_op ? syntax->comma : "", out);
        write_op(history, syntax, &history->ops.items[i],
                 event->completes && txn->outcome != HISTORY_FAIL, out);
    }
    fputs("]}", out);
}

int history_write(const struct history *history, enum history_format format, FILE *out,
                  redoubt_error *error)
{
    TRY(history_status(history, error));
    size_t count = 0;
    struct event *events = calloc(2 * history->txns.count + 1, sizeof *events);
    if (!events)
        return error_no_memory(error);
    for (uint32_t i = 0, op = 0; i < history->txns.count; i++) {
        const struct history_txn *txn = &history->txns.items[i];
        while (op < history->ops.count && history->ops.items[op].txn < i)
            op++;
        events[count++] = (struct event){txn->invoked_at, i, op, false};
        events[count++] = (struct event){MAX(txn->invoked_at, txn->completed_at), i, op, true};
    }
    qsort(events, count, sizeof *events, compare_events);
    const struct syntax *syntax = &syntaxes[format];
    fputs(syntax->open, out);
    for (size_t i = 0; i < count; i++)
        write_event(history, syntax, &events[i], i, out);
    fputs(syntax->close, out);
    free(events);
    return REDOUBT_OK;
}
