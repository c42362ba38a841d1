/* Printing bytes that a user or a disk gave us, so that they stay text wherever they land. */
#ifndef BASE_TEXT_ESCAPE_H
#define BASE_TEXT_ESCAPE_H

#include <stdio.h>

#include "base/bytes.h"

/*
 * The size of the character at the start of `bytes` if it is valid UTF-8 and harmless on a
 * terminal (no control character, line separator or direction override), else 0.
 */
size_t escape_printable(redoubt_bytes bytes);

/* For a terminal: what is not printable becomes \xNN. escape_lines keeps newlines and tabs. */
void escape_text(FILE *out, redoubt_bytes bytes);
void escape_lines(FILE *out, redoubt_bytes bytes);

/*
 * One word that reads back exactly: bare if it can be, else in double quotes with \" \\ \n \r \t
 * and \xNN. escape_quoted always quotes.
 */
void escape_word(FILE *out, redoubt_bytes bytes);
void escape_quoted(FILE *out, redoubt_bytes bytes);

/* One word for a shell: bare, in single quotes, or as $'...' if some byte is not printable. */
void escape_shell(FILE *out, redoubt_bytes bytes);

/* A path for a command that a message suggests: as escape_shell, with ./ before a leading dash. */
struct shell_operand {
    char text[4200]; /* what does not fit is cut */
};
struct shell_operand escape_operand(const char *path);

/* A JSON string, quotes included. A byte that is not UTF-8 becomes the text \xNN. */
void escape_json(FILE *out, redoubt_bytes bytes);

/* Whether escape_json keeps these bytes exactly. */
bool escape_is_utf8(redoubt_bytes bytes);

#endif
