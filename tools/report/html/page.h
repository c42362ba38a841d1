/* The parts of a report's page, which has no scripts and loads nothing. */
#ifndef TOOLS_REPORT_HTML_PAGE_H
#define TOOLS_REPORT_HTML_PAGE_H

#include "tools/report/html/markup.h"

enum verdict {
    VERDICT_PASS,
    VERDICT_UNDECIDED,
    VERDICT_FAIL, /* the worst comes last */
};

extern const char *const verdict_words[];
extern const char page_style[];

/* Opens the page and its verdict's box, to which the caller may add before page_end_verdict(). */
void page_begin(FILE *out, const char *command, enum verdict verdict, const char *headline);
/* Another such box, further down, with the anchor "test-NUMBER". */
void page_begin_part(FILE *out, size_t number, const char *name, enum verdict verdict,
                     const char *headline);
void page_end_verdict(FILE *out);
void page_end(FILE *out);

/* Each goes inside a <div> of that class: "tiles", "cards", "facts". */
void page_tile(FILE *out, const char *label, const char *value);
void page_begin_card(FILE *out, const char *title);
void page_end_card(FILE *out);
void page_fact(FILE *out, const char *label, const char *text); /* nothing if that is empty */
void page_code_fact(FILE *out, const char *label, const char *code);

/* A row of a card, with a bar unless `whole` is 0. */
void page_meter(FILE *out, const char *label, uint64_t part, uint64_t whole);

/* "redoubt replay PATH", quoted for a shell. The caller frees it. */
char *page_replay_command(const char *path);

#endif
