/*
 * A time line as inline SVG: a row for each bar, and marks across all rows.
 *
 * 1. Moments are spaced by their order and not to scale, so that a short transaction shows beside
 *    a long restart. The axis gives their true values.
 * 2. Nothing is told by colour alone: each bar has its word and its own fill, each mark its shape.
 * 3. Horizontal positions are percentages, so that text keeps its size at any width.
 */
#ifndef TOOLS_REPORT_HTML_TIMELINE_H
#define TOOLS_REPORT_HTML_TIMELINE_H

#include <stdio.h>

#include "base/vector.h"

enum bar_kind {
    BAR_WINNER,
    BAR_LOSER,
    BAR_IN_DOUBT,
    BAR_ABORTED,
    BAR_RUNNING,
    BAR_UNKNOWN,
    BAR_KEPT, /* from here on: file operations */
    BAR_LOST,
    BAR_TORN,
    BAR_DONE,
    BAR_FAILED,
    BAR_KINDS
};

enum mark_kind { /* where labels compete for room, the earlier kind wins */
    MARK_VIOLATION,
    MARK_CRASH,
    MARK_DAMAGE,
    MARK_FAULT,
    MARK_CHECKPOINT,
    MARK_CLOSE,
    MARK_KINDS
};

struct timeline_bar {
    enum bar_kind kind;
    uint64_t begin, end;
    bool suspect; /* the finding is about it */
    char *name, *note;
};

struct timeline_mark {
    enum mark_kind kind;
    uint64_t at;
    char *note;
};

struct timeline_band {
    uint64_t begin, end;
};

/* Start with {unit} and zeros. */
struct timeline {
    const char *unit; /* of the moments: "step", "LSN" */
    VECTOR(struct timeline_bar) bars;
    VECTOR(struct timeline_mark) marks;
    VECTOR(struct timeline_band) restarts;
};

/* These copy their texts. The bar lives until the next is added. */
struct timeline_bar *timeline_add_bar(struct timeline *timeline, enum bar_kind kind, uint64_t begin,
                                      uint64_t end, const char *name, const char *note);
void timeline_add_mark(struct timeline *timeline, enum mark_kind kind, uint64_t at,
                       const char *note);

/* The kind that has this word, with '-' for a space; else BAR_UNKNOWN. */
enum bar_kind timeline_kind_named(const char *word);

/* Writes a <figure> with its legend. */
void timeline_draw(FILE *out, const struct timeline *timeline);
void timeline_free(struct timeline *timeline);

#endif
