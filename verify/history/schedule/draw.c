/* The whole conflict graph in DOT. An edge is labelled with the items that cause it. */
#include <stdlib.h>

#include "base/text/escape.h"
#include "verify/history/schedule/judge.h"

#define ITEMS_SHOWN 4

struct label {
    uint32_t count, items[ITEMS_SHOWN];
    bool on_cycle;
};

static void print_name(FILE *out, const struct names *names, uint32_t number)
{
    redoubt_bytes name = names_get(names, number);
    const char *text = name.data;
    for (size_t i = 0, size; i < name.size; i += MAX(size, 1)) {
        size = escape_printable(bytes_of(text + i, name.size - i));
        if (!size)
            fprintf(out, "\\\\x%02x", (uint8_t)text[i]);
        else if (text[i] == '&')
            fputs("&amp;", out);
        else
            fprintf(out, "%s%.*s", strchr("\"\\", text[i]) ? "\\" : "", (int)size, text + i);
    }
}

static void label_item(const struct schedule *schedule, const struct access *first,
                       const struct access *end, struct label *labels)
{
    size_t txns = schedule->txns.count, earlier_count = 0;
    uint32_t earlier[SCHEDULE_MAX_DRAWN_TXNS];
    bool touched[SCHEDULE_MAX_DRAWN_TXNS] = {0}, wrote[SCHEDULE_MAX_DRAWN_TXNS] = {0};
    for (const struct access *access = first; access < end; access++) {
        if (schedule->txns.items[access->txn].aborted)
            continue;
        for (size_t i = 0; i < earlier_count; i++) {
            struct label *label = &labels[earlier[i] * txns + access->txn];
            uint32_t last = MIN(label->count, ITEMS_SHOWN) - 1;
            if (earlier[i] == access->txn || !(access->writes || wrote[earlier[i]]) ||
                (label->count && label->items[last] == first->item))
                continue;
            if (label->count < ITEMS_SHOWN)
                label->items[label->count] = first->item;
            label->count++;
        }
        if (!touched[access->txn])
            earlier[earlier_count++] = access->txn;
        touched[access->txn] = true;
        wrote[access->txn] |= access->writes;
    }
}

static void print_edge(FILE *out, const struct schedule *schedule, uint32_t from, uint32_t to,
                       const struct label *label)
{
    fputs("  \"", out);
    print_name(out, &schedule->txn_names, from);
    fputs("\" -> \"", out);
    print_name(out, &schedule->txn_names, to);
    fputs("\" [label=\"", out);
    for (uint32_t i = 0; i < MIN(label->count, ITEMS_SHOWN); i++) {
        fputs(i ? ", " : "", out);
        print_name(out, &schedule->item_names, label->items[i]);
    }
    fprintf(out, "%s\"%s];\n", label->count > ITEMS_SHOWN ? ", ..." : "",
            label->on_cycle ? ", color=red" : "");
}

int schedule_draw(const struct schedule *schedule, const struct schedule_report *report, FILE *out,
                  redoubt_error *error)
{
    uint32_t txns = (uint32_t)schedule->txns.count;
    if (txns > SCHEDULE_MAX_DRAWN_TXNS)
        return error_set(error, REDOUBT_LIMIT, "cannot draw %u transactions: the limit is %d", txns,
                         SCHEDULE_MAX_DRAWN_TXNS);
    struct label *labels = calloc((size_t)txns * txns + 1, sizeof *labels);
    if (!labels)
        return error_no_memory(error);
    const struct access *accesses = schedule->accesses.items;
    for (size_t i = 0, next; i < schedule->accesses.count; i = next) {
        next = (size_t)(end_of_item(accesses + i, accesses + schedule->accesses.count) - accesses);
        label_item(schedule, accesses + i, accesses + next, labels);
    }
    const struct numbers *cycle = &report->cycle;
    for (size_t i = 0; i < cycle->count; i++)
        labels[cycle->items[i] * txns + cycle->items[(i + 1) % cycle->count]].on_cycle = true;

    fputs("digraph conflicts {\n", out);
    for (uint32_t txn = 0; txn < txns; txn++) {
        if (schedule->txns.items[txn].aborted)
            continue;
        fputs("  \"", out);
        print_name(out, &schedule->txn_names, txn);
        fputs("\";\n", out);
    }
    for (uint32_t from = 0; from < txns; from++)
        for (uint32_t to = 0; to < txns; to++)
            if (labels[from * txns + to].count)
                print_edge(out, schedule, from, to, &labels[from * txns + to]);
    fputs("}\n", out);
    free(labels);
    return REDOUBT_OK;
}
