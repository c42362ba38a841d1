/* Writing HTML, SVG and XML files in which whatever a user or a disk gave us stays text. */
#ifndef TOOLS_REPORT_HTML_MARKUP_H
#define TOOLS_REPORT_HTML_MARKUP_H

#include <stdio.h>

#include "base/error.h"

/*
 * As fprintf(), but each %s is escaped, for text and for quoted attributes alike. What is not
 * printable, apart from newlines and tabs, becomes \xNN. Besides a bare %s it takes %%, and d, u,
 * x and f with any flags.
 */
void markup(FILE *out, const char *format, ...) PRINTF_LIKE(2, 3);
void markup_bytes(FILE *out, redoubt_bytes bytes);

/* "1,234,567", in storage that lasts to the end of the enclosing block. */
#define GROUPED_SIZE 28
#define grouped(number) markup_group((char[GROUPED_SIZE]){0}, number)
const char *markup_group(char text[GROUPED_SIZE], uint64_t number);

/* Text that is put together with stdio. After phrase_end() the caller frees `text`. */
struct phrase {
    FILE *out;
    char *text;
    size_t size;
};

FILE *phrase_begin(struct phrase *phrase);
char *phrase_end(struct phrase *phrase);

/* Refuses to overwrite a file of a database. */
int markup_open(const char *path, FILE **out, redoubt_error *error);
int markup_close(const char *path, FILE *out, redoubt_error *error);

#endif
