/* Puts what the checker found into words. A witness stays short however long its lists are. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/text/escape.h"
#include "verify/history/append/checker.h"

#define VALUES_SHOWN 8
#define STEPS_SHOWN 24
#define NAME_BYTES_SHOWN 80

/* In a wording, $A and $B are the transactions of two operations, $a and $b their values or lists,
 * $k the key, $o what the second one does, and $v the value at the position. */
static const struct {
    const char *name, *wording;
} anomalies[ANOMALIES] = {
    [ANOMALY_G0] = {"G0", "a cycle of writes"},
    [ANOMALY_G1C] = {"G1c", "information flows in a cycle"},
    [ANOMALY_G_SINGLE] = {"G-single-item", "a cycle with one anti-dependency"},
    [ANOMALY_G_NONADJACENT] = {"G-nonadjacent-item",
                               "a cycle with no two anti-dependencies in a row"},
    [ANOMALY_G2_ITEM] = {"G2-item", "a cycle with two anti-dependencies in a row"},
    [ANOMALY_G1A] = {"G1a", "$A read key $k as $a, but $B, which appended $b, failed"},
    [ANOMALY_G1B] = {"G1b", "$A read key $k as $a, but $B appended more to it after $b"},
    [ANOMALY_DIRTY_UPDATE] = {"dirty-update",
                              "$A committed $a to key $k on top of $b from $B, which failed"},
    [ANOMALY_LOST_UPDATE] = {"lost-update",
                             "$B and $A both read key $k as $a and then appended to it"},
    [ANOMALY_INTERNAL] = {"internal",
                          "$A read key $k as $a, which contradicts its own earlier $o $b"},
    [ANOMALY_FUTURE_READ] = {"future-read", "$A read key $k as $a before it appended $b itself"},
    [ANOMALY_DUPLICATE_ELEMENTS] = {"duplicate-elements",
                                    "$A read key $k as $a, which holds $v more than once"},
    [ANOMALY_INCOMPATIBLE_ORDER] = {"incompatible-order",
                                    "$A read key $k as $a and $B as $b: neither extends the other"},
    [ANOMALY_GARBAGE_READ] = {"garbage-read", "$A read key $k as $a, but nobody appended $v"},
    [ANOMALY_REORDERED_APPENDS] = {"reordered-appends",
                                   "$A read key $k as $a, but $B appended $b before $v"},
};

static const char *const edge_wordings[] = {
    [EDGE_WW] = "$B appended $b to key $k after $A appended $a",
    [EDGE_WR] = "$B read key $k as $b, which ends with $a from $A",
    [EDGE_RW] = "$A read key $k as $a, before $B appended $b",
    [EDGE_PROCESS] = "one process ran $A and then $B",
    [EDGE_REALTIME] = "$A completed before $B was invoked",
};

struct subject {
    const struct history *history;
    uint32_t txns[2], ops[2];
    uint32_t position; /* lists are shown around here; NONE: their end */
};

static void print_atom(FILE *out, const struct history *history, int64_t atom)
{
    redoubt_bytes name;
    if (!history_atom_name(history, atom, &name)) {
        fprintf(out, "%" PRId64, atom);
        return;
    }
    escape_text(out, bytes_of(name.data, MIN(name.size, NAME_BYTES_SHOWN)));
    fputs(name.size > NAME_BYTES_SHOWN ? "..." : "", out);
}

static void print_operand(FILE *out, const struct subject *subject, uint32_t index)
{
    const struct op *op = &subject->history->ops.items[index];
    if (!op->is_read) {
        print_atom(out, subject->history, op->value);
        return;
    }
    uint64_t end = MIN(op->length, MAX(VALUES_SHOWN, (uint64_t)subject->position + 3));
    uint64_t start = end - MIN(end, VALUES_SHOWN);
    fputs(start ? "[... " : "[", out);
    for (uint64_t i = start; i < end; i++) {
        fputs(i > start ? " " : "", out);
        print_atom(out, subject->history, values_read(subject->history, op)[i]);
    }
    fputs(end < op->length ? " ...]" : "]", out);
}

static void print_wording(FILE *out, const struct subject *subject, const char *wording)
{
    const struct history *history = subject->history;
    const struct op *ops = history->ops.items;
    for (const char *at = wording; *at; at++) {
        if (*at != '$')
            fputc(*at, out);
        else if (*++at == 'A' || *at == 'B')
            fprintf(out, "T%" PRIu64, history->txns.items[subject->txns[*at - 'A']].id);
        else if (*at == 'a' || *at == 'b')
            print_operand(out, subject, subject->ops[*at - 'a']);
        else if (*at == 'k')
            print_atom(out, history, history->keys.items[ops[subject->ops[0]].key].atom);
        else if (*at == 'o')
            fputs(ops[subject->ops[1]].is_read ? "read of" : "append of", out);
        else
            print_atom(out, history,
                       values_read(history, &ops[subject->ops[0]])[subject->position]);
    }
}

static struct subject subject_of(const struct history *history, const struct sighting *sighting)
{
    uint32_t other = sighting->other == NONE ? sighting->op : sighting->other;
    return (struct subject){history,
                            {history->ops.items[sighting->op].txn, history->ops.items[other].txn},
                            {sighting->op, other},
                            sighting->position};
}

/* NULL when memory runs out. */
static char *word_sighting(const struct subject *subject, const char *wording)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return NULL;
    print_wording(out, subject, wording);
    fclose(out);
    return text;
}

static char *word_cycle(const struct history *history, const struct cycle *cycle,
                        const char *heading)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return NULL;
    fputs(heading, out);
    for (size_t i = 0; i < MIN(cycle->count, STEPS_SHOWN); i++) {
        const struct edge *step = &cycle->items[i];
        struct subject subject = {
            history, {step->from, step->to}, {step->from_op, step->to_op}, NONE};
        print_wording(out, &subject, "\n$A -");
        fputs(edge_kind_names[step->kind], out);
        print_wording(out, &subject, "-> $B: ");
        print_wording(out, &subject, edge_wordings[step->kind]);
    }
    if (cycle->count > STEPS_SHOWN)
        fprintf(out, "\nand %zu more steps", cycle->count - STEPS_SHOWN);
    fclose(out);
    return text;
}

static struct history_witness *add_witness(struct history_report *report, enum anomaly anomaly,
                                           const char *order)
{
    if (!vector_push(NULL, &report->witnesses, (struct history_witness){0}))
        return NULL;
    struct history_witness *witness = &report->witnesses.items[report->witnesses.count - 1];
    snprintf(witness->anomaly, sizeof witness->anomaly, "%s%s%s", anomalies[anomaly].name,
             order ? "-" : "", order ? order : "");
    return witness;
}

static bool add_sighting(const struct checker *checker, enum anomaly anomaly,
                         struct history_report *report)
{
    const struct history_txn *txns = checker->history->txns.items;
    struct subject subject = subject_of(checker->history, &checker->sightings[anomaly]);
    struct history_witness *witness = add_witness(report, anomaly, NULL);
    if (!witness)
        return false;
    witness->text = word_sighting(&subject, anomalies[anomaly].wording);
    return witness->text && vector_push(NULL, &witness->txns, txns[subject.txns[0]].id) &&
           (subject.txns[0] == subject.txns[1] ||
            vector_push(NULL, &witness->txns, txns[subject.txns[1]].id));
}

static bool add_cycle(const struct checker *checker, enum anomaly anomaly, bool ordered,
                      struct history_report *report)
{
    const struct cycle *cycle = &checker->cycles[ordered][anomaly];
    struct history_witness *witness =
        add_witness(report, anomaly, ordered ? edge_kind_names[checker->order] : NULL);
    if (!witness)
        return false;
    for (const struct edge *step = cycle->items; step < cycle->items + cycle->count; step++)
        if (!vector_push(NULL, &witness->txns, checker->history->txns.items[step->from].id) ||
            !vector_push(NULL, &witness->kinds, step->kind))
            return false;
    witness->text = word_cycle(checker->history, cycle, anomalies[anomaly].wording);
    return witness->text != NULL;
}

int checker_explain(const struct checker *checker, struct history_report *report,
                    redoubt_error *error)
{
    if (checker->repeated_append.seen) {
        struct subject subject = subject_of(checker->history, &checker->repeated_append);
        report->undecided_because = word_sighting(
            &subject, "$B and $A both append $a to key $k, and a key's values must be unique");
        return report->undecided_because ? REDOUBT_OK : error_no_memory(error);
    }
    bool fine = true;
    for (enum anomaly anomaly = CYCLE_ANOMALIES; fine && anomaly < ANOMALIES; anomaly++)
        if (checker->sightings[anomaly].seen && checker->forbidden & ANOMALY(anomaly))
            fine = add_sighting(checker, anomaly, report);
    for (int ordered = 0; ordered < 2; ordered++)
        for (enum anomaly anomaly = 0; fine && anomaly < CYCLE_ANOMALIES; anomaly++)
            if (checker->cycles[ordered][anomaly].count)
                fine = add_cycle(checker, anomaly, ordered, report);
    return fine ? REDOUBT_OK : error_no_memory(error);
}
