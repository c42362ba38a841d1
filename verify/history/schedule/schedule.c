/* A schedule's accesses, the order in which it is judged, and the wording of reasons. */
#include <stdarg.h>
#include <stdlib.h>

#include "base/text/escape.h"
#include "verify/history/schedule/judge.h"

#define ORDER_SHOWN 100
#define NAME_BYTES_SHOWN 80

void schedule_free(struct schedule *schedule)
{
    vector_free(NULL, &schedule->steps);
    vector_free(NULL, &schedule->txns);
    vector_free(NULL, &schedule->accesses);
    names_free(&schedule->txn_names);
    names_free(&schedule->item_names);
}

static int add_access(struct schedule *schedule, uint32_t step, uint32_t item, redoubt_error *error)
{
    const struct step *from = &schedule->steps.items[step];
    struct access access = {step, from->txn, item, from->kind == STEP_WRITE};
    if (schedule->accesses.count == SCHEDULE_MAX_ACCESSES)
        return error_set(error, REDOUBT_LIMIT,
                         "the schedule passes the limit of %d reads and writes, counting each item "
                         "that a predicate covers",
                         SCHEDULE_MAX_ACCESSES);
    return vector_push(NULL, &schedule->accesses, access) ? REDOUBT_OK : error_no_memory(error);
}

static bool cover(struct numbers *covered, struct map *pairs, uint32_t predicate, uint32_t item)
{
    size_t known = pairs->count;
    return map_insert(pairs, (uint64_t)predicate << 32 | item) &&
           (pairs->count == known || vector_push(NULL, &covered[predicate], item));
}

/* Lists the items that each predicate covers. */
static bool find_covered(const struct schedule *schedule, struct numbers *covered)
{
    uint32_t everything = names_find(&schedule->item_names, bytes_of("*", 1));
    struct map pairs = map_of(NULL, 0);
    bool fine = true;
    for (size_t i = 0; fine && i < schedule->steps.count; i++) {
        const struct step *step = &schedule->steps.items[i];
        if (step->kind == STEP_WRITE && step->predicate != NONE && step->predicate != step->item)
            fine = cover(covered, &pairs, step->predicate, step->item);
        if (fine && step->kind == STEP_WRITE && everything != NONE && everything != step->item)
            fine = cover(covered, &pairs, everything, step->item);
    }
    map_free(&pairs);
    return fine;
}

static int compare_accesses(const void *left, const void *right)
{
    const struct access *a = left, *b = right;
    if (a->item != b->item)
        return a->item < b->item ? -1 : 1;
    return (a->step > b->step) - (a->step < b->step);
}

int schedule_expand(struct schedule *schedule, redoubt_error *error)
{
    size_t items = schedule->item_names.ends.count;
    struct numbers *covered = calloc(items + 1, sizeof *covered);
    if (!covered)
        return error_no_memory(error);
    int status = find_covered(schedule, covered) ? REDOUBT_OK : error_no_memory(error);
    for (uint32_t step = 0; !status && step < schedule->steps.count; step++) {
        uint32_t item = schedule->steps.items[step].item;
        if (item == NONE)
            continue;
        status = add_access(schedule, step, item, error);
        for (size_t i = 0; !status && i < covered[item].count; i++)
            status = add_access(schedule, step, covered[item].items[i], error);
    }
    for (size_t i = 0; i < items; i++)
        vector_free(NULL, &covered[i]);
    free(covered);
    if (!status && schedule->accesses.count)
        qsort(schedule->accesses.items, schedule->accesses.count, sizeof(struct access),
              compare_accesses);
    return status;
}

static void print_name(FILE *out, const struct names *names, uint32_t number, size_t skipped)
{
    redoubt_bytes name = names_get(names, number);
    escape_text(out, bytes_of((const char *)name.data + skipped,
                              MIN(name.size - skipped, NAME_BYTES_SHOWN)));
    fputs(name.size - skipped > NAME_BYTES_SHOWN ? "..." : "", out);
}

static void print_step(FILE *out, const struct schedule *schedule, const struct step *step)
{
    fputc("rwca"[step->kind], out);
    print_name(out, &schedule->txn_names, step->txn, strlen("T"));
    if (step->item == NONE)
        return;
    fputc('(', out);
    print_name(out, &schedule->item_names, step->item, 0);
    if (step->predicate != NONE) {
        fputs(" in ", out);
        print_name(out, &schedule->item_names, step->predicate, 0);
    }
    fputc(')', out);
}

void judge_say(struct judge *judge, char **text, const char *wording, ...)
{
    const struct schedule *schedule = judge->schedule;
    char *longer = NULL;
    size_t size;
    FILE *out = open_memstream(&longer, &size);
    if (!out) {
        judge->out_of_memory = true;
        return;
    }
    fputs(*text ? *text : "", out);
    va_list arguments;
    va_start(arguments, wording);
    for (const char *at = wording; *at; at++) {
        if (*at != '$') {
            fputc(*at, out);
        } else if (*++at == 'w') {
            fputs(va_arg(arguments, const char *), out);
        } else {
            uint32_t number = va_arg(arguments, uint32_t);
            if (*at == 's')
                print_step(out, schedule, &schedule->steps.items[number]);
            else if (*at == 'n')
                fprintf(out, "%u", number);
            else
                print_name(out, *at == 't' ? &schedule->txn_names : &schedule->item_names, number,
                           0);
        }
    }
    va_end(arguments);
    judge->out_of_memory |= fclose(out) != 0 || !longer;
    free(*text);
    *text = longer;
}

void judge_say_order(struct judge *judge, char **text, const struct numbers *order)
{
    for (size_t i = 0; i < MIN(order->count, ORDER_SHOWN); i++)
        judge_say(judge, text, "$w$t", i ? ", " : "", order->items[i]);
    if (order->count > ORDER_SHOWN)
        judge_say(judge, text, " and $n more", (uint32_t)(order->count - ORDER_SHOWN));
    if (!order->count)
        judge_say(judge, text, "(empty: every transaction aborted)");
}

int schedule_check(const struct schedule *schedule, struct schedule_report *report,
                   redoubt_error *error)
{
    static void (*const parts[])(struct judge *) = {judge_conflicts, judge_view, judge_recovery,
                                                    judge_anomalies};
    *report = (struct schedule_report){0};
    struct judge judge = {schedule, report, .graph = graph_of((uint32_t)schedule->txns.count)};
    judge.kept.items = calloc(schedule->accesses.count + 1, sizeof *judge.kept.items);
    if (!judge.kept.items)
        return error_no_memory(error);
    for (size_t i = 0; i < schedule->accesses.count; i++)
        if (!schedule->txns.items[schedule->accesses.items[i].txn].aborted)
            judge.kept.items[judge.kept.count++] = schedule->accesses.items[i];
    for (size_t i = 0; !judge.out_of_memory && i < COUNT_OF(parts); i++)
        parts[i](&judge);
    view_close(&judge.view);
    graph_free(&judge.graph);
    vector_free(NULL, &judge.kept);
    return judge.out_of_memory ? error_no_memory(error) : REDOUBT_OK;
}

void schedule_report_free(struct schedule_report *report)
{
    for (size_t i = 0; i < SCHEDULE_CLASSES; i++)
        free(report->reasons[i]);
    for (size_t i = 0; i < SCHEDULE_ANOMALIES; i++)
        free(report->witnesses[i]);
    vector_free(NULL, &report->serial_order);
    vector_free(NULL, &report->view_order);
    vector_free(NULL, &report->cycle);
}
