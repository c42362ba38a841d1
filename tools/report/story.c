#include "tools/report/story.h"

#include <inttypes.h>

#include "fault-inject/disk/must.h"
#include "tools/cli/cli.h"
#include "tools/report/html/markup.h"
#include "tools/report/html/timeline.h"

/* A finding that was not shrunk can be long. Its end is what matters. */
#define MAX_TXNS 40
#define MAX_OPERATIONS 24
#define MAX_MARKS 100
#define MAX_EVENTS 500

struct teller {
    const json_t *txns, *events;
    uint64_t suspect;
    uint64_t from_step; /* what ends before this is left out */
    struct timeline timeline;
};

static size_t tail_start(const json_t *array, size_t most)
{
    return json_array_size(array) > most ? json_array_size(array) - most : 0;
}

/*
 * One that was never told its end lasts until the crash after its last sign of life. Without such
 * a crash it is no loser: it was running when the story ended.
 */
static uint64_t end_of(const struct teller *teller, const json_t *txn, enum bar_kind *kind)
{
    uint64_t name = member_count(txn, "name"), end = member_count(txn, "end_step");
    uint64_t crash = end;
    bool cut_short = false;
    if (*kind != BAR_LOSER && *kind != BAR_IN_DOUBT)
        return end;
    for (size_t i = json_array_size(teller->events); i--;) {
        const json_t *event = json_array_get(teller->events, i);
        if (member_count(event, "step") > end || member_is(event, "type", "violation"))
            continue;
        if (member_count(event, "txn") == name)
            break;
        if (member_is(event, "type", "crash") || member_is(event, "type", "close")) {
            crash = member_count(event, "step");
            cut_short = true;
        }
    }
    if (*kind == BAR_LOSER && !cut_short)
        *kind = BAR_RUNNING;
    return crash;
}

/* Its first operation, and how many follow. */
static char *deeds_of(const struct teller *teller, const json_t *txn)
{
    const char *first = "";
    uint64_t count = 0;
    for (size_t i = 0; i < json_array_size(teller->events); i++) {
        const json_t *event = json_array_get(teller->events, i);
        uint64_t step = member_count(event, "step");
        if (member_count(event, "txn") == member_count(txn, "name") &&
            member_is(event, "type", "operation") && step >= member_count(txn, "begin_step") &&
            step <= member_count(txn, "end_step") && count++ == 0)
            first = member_text(event, "text");
    }
    return count > 1 ? must_format("%s, and %" PRIu64 " more", first, count - 1)
                     : must_format("%s", first);
}

static void add_txn(struct teller *teller, const json_t *txn)
{
    char name[24], *deeds = deeds_of(teller, txn);
    enum bar_kind kind = timeline_kind_named(member_text(txn, "outcome"));
    uint64_t end = end_of(teller, txn, &kind);
    snprintf(name, sizeof name, "T%" PRIu64, member_count(txn, "name"));
    timeline_add_bar(&teller->timeline, kind, member_count(txn, "begin_step"), end, name, deeds)
        ->suspect = teller->suspect && member_count(txn, "name") == teller->suspect;
    free(deeds);
}

static void add_txns(struct teller *teller)
{
    size_t start = tail_start(teller->txns, MAX_TXNS);
    if (start)
        teller->from_step = member_count(json_array_get(teller->txns, start), "begin_step");
    for (size_t i = start; i--;) {
        if (member_count(json_array_get(teller->txns, i), "name") == teller->suspect) {
            add_txn(teller, json_array_get(teller->txns, i));
            break;
        }
    }
    for (size_t i = start; i < json_array_size(teller->txns); i++)
        add_txn(teller, json_array_get(teller->txns, i));
}

/* The text reads "lost: write of 512 bytes at 0 of db/data, issued at step 7". */
static void add_operation(struct teller *teller, const json_t *event)
{
    const char *text = member_text(event, "text"), *colon = strstr(text, ": ");
    char *what = must_format("%s", colon ? colon + 2 : text), *issued = strstr(what, ", issued at");
    if (issued)
        *issued = '\0';
    timeline_add_bar(&teller->timeline, timeline_kind_named(member_text(event, "outcome")),
                     member_count(event, "issued_step"), member_count(event, "step"), "I/O", what);
    free(what);
}

/* Returns how many there are. */
static size_t add_operations(struct teller *teller)
{
    size_t count = 0, start = 0;
    for (size_t i = json_array_size(teller->events); i--;)
        if (member_is(json_array_get(teller->events, i), "type", "disk") &&
            ++count == MAX_OPERATIONS)
            start = i;
    for (size_t i = start; i < json_array_size(teller->events); i++) {
        const json_t *event = json_array_get(teller->events, i);
        if (member_is(event, "type", "disk") && member_count(event, "step") >= teller->from_step)
            add_operation(teller, event);
    }
    return count;
}

static void add_marks(struct teller *teller)
{
    static const char *const types[MARK_KINDS] = {
        [MARK_VIOLATION] = "violation", [MARK_CRASH] = "crash",           [MARK_DAMAGE] = "damage",
        [MARK_FAULT] = "fault",         [MARK_CHECKPOINT] = "checkpoint", [MARK_CLOSE] = "close"};
    struct timeline *timeline = &teller->timeline;
    uint64_t restart_end = 0;
    for (size_t i = json_array_size(teller->events); i-- && timeline->marks.count < MAX_MARKS;) {
        const json_t *event = json_array_get(teller->events, i);
        uint64_t step = member_count(event, "step");
        const char *text = member_text(event, "text");
        if (step < teller->from_step)
            break;
        if (!restart_end || member_is(event, "type", "opened") || member_is(event, "type", "crash"))
            restart_end = step;
        if (member_is(event, "type", "open") && strstr(text, "restart"))
            must_push(&timeline->restarts, (struct timeline_band){step, restart_end});
        for (enum mark_kind kind = 0; kind < MARK_KINDS; kind++)
            if (member_is(event, "type", types[kind]) &&
                !(kind == MARK_CHECKPOINT && strstr(text, "durable")))
                timeline_add_mark(timeline, kind, step, text);
    }
}

void story_draw(FILE *out, const json_t *finding)
{
    const json_t *story = json_object_get(finding, "story");
    struct teller teller = {json_object_get(story, "transactions"),
                            json_object_get(story, "events"), member_count(finding, "txn"),
                            .timeline = {"step"}};
    add_txns(&teller);
    size_t all = json_array_size(teller.txns) + add_operations(&teller);
    add_marks(&teller);
    timeline_draw(out, &teller.timeline);
    if (all > teller.timeline.bars.count)
        markup(out,
               "<p class='soft'>%s earlier transactions and file operations are left out.</p>\n",
               grouped(all - teller.timeline.bars.count));
    timeline_free(&teller.timeline);
}

void story_tabulate(FILE *out, const json_t *finding)
{
    const json_t *story = json_object_get(finding, "story");
    const json_t *events = json_object_get(story, "events");
    size_t start = tail_start(events, MAX_EVENTS), count = json_array_size(events) - start;
    markup(out,
           "<details><summary>%s %zu event%s</summary><div class='scroll'><table class='list'>\n"
           "<tr><th>step</th><th>round</th><th>who</th><th class='wide'>what</th></tr>\n",
           start || member_count(story, "omitted") ? "The last" : "All", count, cli_plural(count));
    for (size_t i = start; i < json_array_size(events); i++) {
        const json_t *event = json_array_get(events, i);
        bool alert = member_is(event, "type", "violation");
        markup(out, "<tr class='%s'><td>%" PRIu64 "</td><td>%" PRIu64 "</td><td>",
               alert ? "alert" : "", member_count(event, "step"), member_count(event, "round"));
        if (member_count(event, "txn") && !alert)
            markup(out, "T%" PRIu64, member_count(event, "txn"));
        else
            markup(out, "%s", member_text(event, "type"));
        markup(out, "</td><td class='wide'>%s</td></tr>\n", member_text(event, "text"));
    }
    fputs("</table></div></details>\n", out);
}
