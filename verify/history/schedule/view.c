/*
 * View serializability: is there a serial order in which every read sees the same write, and every
 * item has the same final write? The question is NP-complete.
 *
 * 1. Transactions that are not linked by conflicts fall into separate groups. Only groups with a
 *    conflict cycle need a search.
 * 2. Whether a transaction may come next depends on the set already placed, not on its order. The
 *    search visits each set once, so a group of n takes at most 2^n steps.
 */
#include <stdlib.h>

#include "verify/history/schedule/judge.h"

#define MAX_GROUP 64
#define MAX_SETS (UINT64_C(1) << SCHEDULE_VIEW_TXNS)
#define MAX_SETS_IN_ALL (4 * MAX_SETS)
#define BIT(member) (UINT64_C(1) << (member))

/* Why one member must precede another. */
struct cause {
    const char *wording;
    uint32_t steps[2];
};

struct group {
    uint32_t count, txns[MAX_GROUP];
    uint64_t before[MAX_GROUP];
    struct cause causes[MAX_GROUP][MAX_GROUP];
    /* readers[k][j]: those that read from j an item that k writes. k may not come in between. */
    uint64_t readers[MAX_GROUP][MAX_GROUP], sources[MAX_GROUP];
    struct map dead_ends;
    uint32_t order[MAX_GROUP];
};

struct member {
    uint32_t leader, next; /* a group is a list that starts at its leader */
    uint32_t number;       /* within the group */
    uint32_t first_item;   /* of a leader: where the group's items start in `item_links` */
    uint32_t first_write, last_write; /* of the item in hand, as indexes into judge->kept */
    bool cyclic;                      /* of a leader */
};

struct viewer {
    struct judge *judge;
    char **reason;
    struct member *members;
    struct item_link {
        uint32_t first_access, next;
    } * item_links;
    uint32_t *ranked; /* the transactions, by falling component */
    uint64_t sets_visited;
    struct group group;
};

static uint32_t leader_of(struct member *members, uint32_t txn)
{
    while (members[txn].leader != txn)
        txn = members[txn].leader = members[members[txn].leader].leader;
    return txn;
}

static int compare_ranks(const void *left, const void *right, void *components)
{
    const uint32_t *component = components, a = *(const uint32_t *)left,
                   b = *(const uint32_t *)right;
    return component[a] != component[b] ? (component[a] > component[b] ? -1 : 1)
                                        : (a > b) - (a < b);
}

static void form_groups(struct viewer *viewer)
{
    const struct judge *judge = viewer->judge;
    const struct graph *graph = &judge->graph;
    struct member *members = viewer->members;
    for (uint32_t txn = 0; txn < graph->txns; txn++) {
        members[txn] = (struct member){txn, NONE, 0, NONE, NONE, NONE, false};
        viewer->ranked[txn] = txn;
    }
    qsort_r(viewer->ranked, graph->txns, sizeof *viewer->ranked, compare_ranks,
            judge->view.component);
    for (size_t i = 0; i < graph->edges.count; i++) {
        uint32_t a = leader_of(members, graph->edges.items[i].from);
        uint32_t b = leader_of(members, graph->edges.items[i].to);
        members[MAX(a, b)].leader = MIN(a, b);
    }
    for (size_t i = 0; i < graph->edges.count; i++)
        if (view_on_cycle(&judge->view, &graph->edges.items[i]))
            members[leader_of(members, graph->edges.items[i].from)].cyclic = true;
    for (uint32_t txn = graph->txns; txn--;) {
        struct member *leader = &members[leader_of(members, txn)];
        if (leader != &members[txn]) {
            members[txn].next = leader->next;
            leader->next = txn;
        }
    }
}

/*
 * Whatever the order, a serial schedule shows a transaction its own latest write, and others only
 * its last. Also files the item with its group, if it is written at all.
 */
static bool reads_are_possible(struct viewer *viewer, const struct access *first,
                               const struct access *end, uint32_t link)
{
    const struct access *kept = viewer->judge->kept.items, *source = NULL;
    for (const struct access *access = first; access < end; access++)
        viewer->members[access->txn].first_write = NONE;
    for (const struct access *access = first; access < end; access++) {
        struct member *member = &viewer->members[access->txn];
        if (access->writes) {
            member->last_write = (uint32_t)(access - kept);
            member->first_write = MIN(member->first_write, member->last_write);
        }
    }
    for (const struct access *access = first; access < end; access++) {
        source = access->writes ? access : source;
        if (access->writes || !source || source->txn == access->txn)
            continue;
        uint32_t own = viewer->members[access->txn].first_write;
        const struct access *last = &kept[viewer->members[source->txn].last_write];
        if (own < access - kept)
            judge_say(viewer->judge, viewer->reason, "$s reads from $s, and not from its own $s",
                      access->step, source->step, kept[own].step);
        else if (last != source)
            judge_say(viewer->judge, viewer->reason,
                      "$s reads from $s, which $t overwrites later with $s", access->step,
                      source->step, source->txn, last->step);
        else
            continue;
        return false;
    }
    if (source) {
        struct member *leader = &viewer->members[leader_of(viewer->members, source->txn)];
        viewer->item_links[link] = (struct item_link){(uint32_t)(first - kept), leader->first_item};
        leader->first_item = link;
    }
    return true;
}

static void require(struct group *group, uint32_t earlier, uint32_t later, struct cause cause)
{
    if (earlier == later || group->before[later] & BIT(earlier))
        return;
    group->before[later] |= BIT(earlier);
    group->causes[earlier][later] = cause;
}

static void constrain(struct viewer *viewer, const struct access *first, const struct access *end)
{
    struct group *group = &viewer->group;
    uint32_t write_steps[MAX_GROUP] = {0}, final = 0, source = NONE, source_step = NONE;
    uint64_t writers = 0;
    for (const struct access *access = first; access < end; access++) {
        if (access->writes) {
            final = viewer->members[access->txn].number;
            writers |= BIT(final);
            write_steps[final] = access->step;
        }
    }
    for (uint32_t k = 0; k < group->count; k++)
        if (writers & BIT(k))
            require(group, k, final,
                    (struct cause){"$s is the final write, so it follows $s",
                                   {write_steps[final], write_steps[k]}});
    for (const struct access *access = first; access < end; access++) {
        uint32_t reader = viewer->members[access->txn].number;
        if (access->writes) {
            source = reader;
            source_step = access->step;
        }
        if (source == reader)
            continue;
        if (source != NONE)
            require(group, source, reader,
                    (struct cause){"$s reads from $s", {access->step, source_step}});
        for (uint32_t k = 0; k < group->count; k++) {
            if (!(writers & BIT(k)) || k == reader || k == source)
                continue;
            if (source == NONE) {
                require(group, reader, k,
                        (struct cause){"$s reads the initial value, so it precedes $s",
                                       {access->step, write_steps[k]}});
            } else {
                group->readers[k][source] |= BIT(reader);
                group->sources[k] |= BIT(source);
            }
        }
    }
}

/* Looks for a cycle among the orders that are forced outright, and words it. */
static bool say_forced_cycle(struct viewer *viewer)
{
    const struct group *group = &viewer->group;
    uint64_t left = UINT64_MAX >> (MAX_GROUP - group->count), seen = 0;
    for (uint32_t round = 0; round < group->count; round++)
        for (uint32_t k = 0; k < group->count; k++)
            if (!(group->before[k] & left))
                left &= ~BIT(k);
    if (!left)
        return false;
    uint32_t successor[MAX_GROUP] = {0}, at = (uint32_t)__builtin_ctzll(left);
    while (!(seen & BIT(at))) {
        uint32_t earlier = (uint32_t)__builtin_ctzll(group->before[at] & left);
        seen |= BIT(at);
        successor[earlier] = at;
        at = earlier;
    }
    judge_say(viewer->judge, viewer->reason, "the reads and final writes demand a cycle");
    uint32_t start = at;
    do {
        const struct cause *cause = &group->causes[at][successor[at]];
        judge_say(viewer->judge, viewer->reason, "\n$t -> $t: ", group->txns[at],
                  group->txns[successor[at]]);
        judge_say(viewer->judge, viewer->reason, cause->wording, cause->steps[0], cause->steps[1]);
    } while ((at = successor[at]) != start);
    return true;
}

static bool may_come_next(const struct group *group, uint64_t placed, uint32_t k)
{
    if (placed & BIT(k) || group->before[k] & ~placed)
        return false;
    for (uint64_t sources = group->sources[k] & placed; sources; sources &= sources - 1)
        if (group->readers[k][__builtin_ctzll(sources)] & ~placed)
            return false;
    return true;
}

/* Recurses at most MAX_GROUP deep. */
static enum answer search(struct viewer *viewer, uint64_t placed, uint32_t count)
{
    struct group *group = &viewer->group;
    if (count == group->count)
        return ANSWER_YES;
    if (map_find(&group->dead_ends, placed))
        return ANSWER_NO;
    if (group->dead_ends.count >= MAX_SETS || ++viewer->sets_visited > MAX_SETS_IN_ALL)
        return ANSWER_UNDECIDED;
    for (uint32_t k = 0; k < group->count; k++) {
        if (!may_come_next(group, placed, k))
            continue;
        group->order[count] = group->txns[k];
        enum answer answer = search(viewer, placed | BIT(k), count + 1);
        if (answer != ANSWER_NO)
            return answer;
    }
    if (map_insert(&group->dead_ends, placed))
        return ANSWER_NO;
    viewer->judge->out_of_memory = true;
    return ANSWER_UNDECIDED;
}

static void say_no_order(struct viewer *viewer, uint32_t leader)
{
    struct judge *judge = viewer->judge;
    const struct access *end = judge->kept.items + judge->kept.count;
    size_t lines = 0;
    judge_say(judge, viewer->reason, "no order of ");
    judge_say_order(judge, viewer->reason,
                    &(struct numbers){viewer->group.txns, viewer->group.count, 0});
    judge_say(judge, viewer->reason, " keeps all of these");
    for (uint32_t link = viewer->members[leader].first_item; link != NONE;
         link = viewer->item_links[link].next) {
        const struct access *first = &judge->kept.items[viewer->item_links[link].first_access];
        const struct access *source = NULL, *next = end_of_item(first, end);
        for (const struct access *access = first; access < next; access++) {
            source = access->writes ? access : source;
            if (!source && lines++ < LINES_SHOWN)
                judge_say(judge, viewer->reason, "\n$s reads the initial value", access->step);
            else if (source && source->txn != access->txn && lines++ < LINES_SHOWN)
                judge_say(judge, viewer->reason, "\n$s reads from $s", access->step, source->step);
        }
        if (source && lines++ < LINES_SHOWN)
            judge_say(judge, viewer->reason, "\n$s is the final write", source->step);
    }
    if (lines > LINES_SHOWN)
        judge_say(judge, viewer->reason, "\nand $n more", (uint32_t)(lines - LINES_SHOWN));
}

static enum answer order_group(struct viewer *viewer, uint32_t leader)
{
    struct judge *judge = viewer->judge;
    struct group *group = &viewer->group;
    group->count = 0;
    for (uint32_t txn = leader; txn != NONE; txn = viewer->members[txn].next) {
        if (group->count == MAX_GROUP)
            return ANSWER_UNDECIDED;
        group->before[group->count] = group->sources[group->count] = 0;
        memset(group->readers[group->count], 0, sizeof group->readers[0]);
        viewer->members[txn].number = group->count;
        group->txns[group->count++] = txn;
    }
    for (uint32_t link = viewer->members[leader].first_item; link != NONE;
         link = viewer->item_links[link].next) {
        const struct access *first = &judge->kept.items[viewer->item_links[link].first_access];
        constrain(viewer, first, end_of_item(first, judge->kept.items + judge->kept.count));
    }
    if (say_forced_cycle(viewer))
        return ANSWER_NO;
    group->dead_ends = map_of(NULL, 0);
    enum answer answer = search(viewer, 0, 0);
    map_free(&group->dead_ends);
    if (answer == ANSWER_NO)
        say_no_order(viewer, leader);
    for (uint32_t i = 0; answer == ANSWER_YES && i < group->count; i++)
        judge->out_of_memory |= !vector_push(NULL, &judge->report->view_order, group->order[i]);
    return answer;
}

static enum answer decide(struct viewer *viewer)
{
    struct judge *judge = viewer->judge;
    const struct access *end = judge->kept.items + judge->kept.count;
    form_groups(viewer);
    for (const struct access *first = judge->kept.items, *next; first < end; first = next)
        if (!reads_are_possible(viewer, first, next = end_of_item(first, end), first->item))
            return ANSWER_NO;
    enum answer answer = ANSWER_YES;
    for (uint32_t i = 0; answer != ANSWER_NO && i < judge->graph.txns; i++) {
        uint32_t txn = viewer->ranked[i], leader = leader_of(viewer->members, txn);
        if (!viewer->members[leader].cyclic && !judge->schedule->txns.items[txn].aborted) {
            judge->out_of_memory |= !vector_push(NULL, &judge->report->view_order, txn);
        } else if (viewer->members[leader].cyclic && txn == leader) {
            enum answer of_group = order_group(viewer, leader);
            answer = of_group == ANSWER_YES ? answer : of_group;
        }
    }
    return answer;
}

void judge_view(struct judge *judge)
{
    struct schedule_report *report = judge->report;
    struct viewer *viewer = calloc(1, sizeof *viewer);
    if (!viewer) {
        judge->out_of_memory = true;
        return;
    }
    viewer->judge = judge;
    viewer->reason = &report->reasons[CLASS_VSR];
    viewer->members = calloc(judge->graph.txns, sizeof *viewer->members);
    viewer->ranked = calloc(judge->graph.txns, sizeof *viewer->ranked);
    viewer->item_links =
        calloc(judge->schedule->item_names.ends.count + 1, sizeof(struct item_link));
    judge->out_of_memory = !viewer->members || !viewer->ranked || !viewer->item_links;
    enum answer answer = judge->out_of_memory ? ANSWER_UNDECIDED : decide(viewer);
    report->answers[CLASS_VSR] = answer;
    if (answer == ANSWER_YES) {
        judge_say(judge, viewer->reason, "same reads and final writes as the serial order ");
        judge_say_order(judge, viewer->reason, &report->view_order);
    } else {
        report->view_order.count = 0;
    }
    if (answer == ANSWER_UNDECIDED)
        judge_say(judge, viewer->reason,
                  "too large: an answer is certain only up to $n transactions",
                  (uint32_t)SCHEDULE_VIEW_TXNS);
    free(viewer->members);
    free(viewer->ranked);
    free(viewer->item_links);
    free(viewer);
}
