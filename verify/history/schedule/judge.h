/* What the parts of the schedule checker share. */
#ifndef VERIFY_HISTORY_SCHEDULE_JUDGE_H
#define VERIFY_HISTORY_SCHEDULE_JUDGE_H

#include "verify/history/schedule/schedule.h"

#define LINES_SHOWN 24 /* of one reason */

struct judge {
    const struct schedule *schedule;
    struct schedule_report *report;
    VECTOR(struct access) kept; /* the accesses of transactions that did not abort */
    struct graph graph;         /* has a path for each conflict; its operations are steps */
    struct view view;
    bool out_of_memory;
};

/*
 * Appends to *text. In `wording`, each of these takes a uint32_t: $s a step, $t a transaction, $i
 * an item and $n a number. $w takes a string.
 */
void judge_say(struct judge *judge, char **text, const char *wording, ...);

/* Appends "T1, T2, ...", cut short if it is long. */
void judge_say_order(struct judge *judge, char **text, const struct numbers *order);

void judge_conflicts(struct judge *judge);
void judge_view(struct judge *judge);
void judge_recovery(struct judge *judge);
void judge_anomalies(struct judge *judge);

/* Fills schedule->accesses from its steps. */
int schedule_expand(struct schedule *schedule, redoubt_error *error);

/* The end of the accesses of the item at `first`. */
static inline const struct access *end_of_item(const struct access *first, const struct access *end)
{
    const struct access *next = first;
    while (next < end && next->item == first->item)
        next++;
    return next;
}

#endif
