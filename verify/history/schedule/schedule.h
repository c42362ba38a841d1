/*
 * Textbook schedules: the reads, writes, commits and aborts of transactions, in one total order.
 *
 * 1. A transaction without commit or abort is still running. Serializability is judged without the
 *    aborted ones; the three recovery classes and the dirty anomalies are judged with them.
 * 2. A read reads from the latest write of its item whose transaction has not aborted by then.
 * 3. A predicate covers every item that the schedule writes "in" it; a read of the predicate reads
 *    them all. The predicate * covers every item.
 */
#ifndef VERIFY_HISTORY_SCHEDULE_SCHEDULE_H
#define VERIFY_HISTORY_SCHEDULE_SCHEDULE_H

#include <stdio.h>

#include "base/text/text.h"
#include "verify/history/graph.h"

#define SCHEDULE_MAX_SIZE (16 << 20)  /* bytes of text */
#define SCHEDULE_MAX_ACCESSES 4000000 /* after predicates are expanded */
#define SCHEDULE_VIEW_TXNS 20         /* view serializability is always decided up to here */
#define SCHEDULE_MAX_DRAWN_TXNS 200

enum step_kind {
    STEP_READ,
    STEP_WRITE,
    STEP_COMMIT,
    STEP_ABORT
};

struct step {
    enum step_kind kind;
    uint32_t txn;
    uint32_t item;      /* NONE for a commit or abort; a predicate counts as an item */
    uint32_t predicate; /* that a write is "in", or NONE */
};

struct schedule_txn {
    uint32_t end; /* the step that commits or aborts it, or NONE, which is later than any */
    bool aborted;
};

/* One step's read or write of one item. */
struct access {
    uint32_t step, txn, item;
    bool writes;
};

struct schedule {
    VECTOR(struct step) steps;
    VECTOR(struct schedule_txn) txns;
    struct names txn_names, item_names; /* "T1", "x" */
    VECTOR(struct access) accesses;     /* by item, then by step */
    uint32_t case_twins[2];             /* two items that differ only in case, or NONE */
};

/* `text`, followed by a NUL, came from `reader`. Free the schedule whatever the result. */
int schedule_parse(redoubt_bytes text, const struct text_reader *reader, struct schedule *schedule,
                   redoubt_error *error);
void schedule_free(struct schedule *schedule);

enum schedule_class {
    CLASS_CSR,
    CLASS_VSR,
    CLASS_RC,
    CLASS_ACA,
    CLASS_ST,
    SCHEDULE_CLASSES
};

enum schedule_anomaly {
    DIRTY_WRITE,
    DIRTY_READ,
    LOST_UPDATE,
    NON_REPEATABLE_READ,
    READ_SKEW,
    WRITE_SKEW,
    PHANTOM,
    SCHEDULE_ANOMALIES,
};

extern const char *const schedule_anomaly_names[SCHEDULE_ANOMALIES];

enum answer {
    ANSWER_NO,
    ANSWER_YES,
    ANSWER_UNDECIDED
};

struct numbers {
    uint32_t *items;
    size_t count, capacity;
};

struct schedule_report {
    enum answer answers[SCHEDULE_CLASSES];
    /* Lines that name the operations, safe on a terminal. A witness is NULL if there is none. */
    char *reasons[SCHEDULE_CLASSES], *witnesses[SCHEDULE_ANOMALIES];
    struct numbers serial_order, view_order, cycle; /* of transactions */
};

/* Free the report whatever the result. */
int schedule_check(const struct schedule *schedule, struct schedule_report *report,
                   redoubt_error *error);
void schedule_report_free(struct schedule_report *report);

/* Writes the conflict graph in DOT, with the report's cycle in red. */
int schedule_draw(const struct schedule *schedule, const struct schedule_report *report, FILE *out,
                  redoubt_error *error);

#endif
