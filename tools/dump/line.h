/* A line of named fields, as `name=value` words or as a JSON object: one description gives both. */
#ifndef TOOLS_DUMP_LINE_H
#define TOOLS_DUMP_LINE_H

#include "base/text/json.h"

struct line {
    FILE *out;
    bool is_json;
    struct json json;
    bool listing, listed; /* inside a list; and it has an item */
};

/* In text, the caller writes the line's opening columns itself. */
struct line line_begin(FILE *out, bool is_json);
void line_end(struct line *line);

/* `name` is NULL inside a list. */
void line_number(struct line *line, const char *name, uint64_t number);
void line_bytes(struct line *line, const char *name, redoubt_bytes bytes);
void line_time(struct line *line, const char *name, int64_t time_us);
void line_flag(struct line *line, const char *name); /* is true */

/* The start of a longer value: `name="start"...` in text, and the member NAME_start in JSON. */
void line_excerpt(struct line *line, const char *name, redoubt_bytes start);

/* Of numbers or bytes. */
void line_begin_list(struct line *line, const char *name);
void line_end_list(struct line *line);

/* Of rows of fields. In text each row is an indented line, so a table must come last. */
void line_begin_table(struct line *line, const char *name);
void line_begin_row(struct line *line);
void line_end_row(struct line *line);
void line_end_table(struct line *line);

#endif
