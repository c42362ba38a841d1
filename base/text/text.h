/*
 * The one reader of text that users write, from a file, a pipe or memory.
 *
 * 1. What comes out is UTF-8 with "\n" line ends. UTF-16 and UTF-32 are decoded, with or without a
 *    byte-order mark; CRLF and CR become LF. Any other byte passes as it is, valid UTF-8 or not.
 * 2. A complete line is returned without another read, so a pipe can be driven line by line.
 * 3. Memory is constant, plus the longest line if the text is read by lines.
 * 4. Lines and columns count from 1, and columns count characters.
 * 5. A reader is read by lines or by chunks, never both.
 * 6. Input that cannot be opened or decoded is REDOUBT_INVALID.
 */
#ifndef BASE_TEXT_TEXT_H
#define BASE_TEXT_TEXT_H

#include "base/bytes.h"
#include "base/error.h"

struct text_reader;

struct text_position {
    uint64_t line, column;
};

/* A NULL path or "-" is standard input. `path`, `name` and `bytes` must outlive the reader. */
int text_open(const char *path, struct text_reader **reader, redoubt_error *error);
int text_open_memory(const char *name, redoubt_bytes bytes, struct text_reader **reader,
                     redoubt_error *error);
void text_close(struct text_reader *reader); /* NULL is allowed */

/* The path, or "standard input". */
const char *text_name(const struct text_reader *reader);

/*
 * The next line without its end, followed by a NUL, or REDOUBT_NOT_FOUND after the last one. It
 * lives until the next call. A line of more than `limit` bytes is REDOUBT_LIMIT.
 */
int text_read_line(struct text_reader *reader, size_t limit, redoubt_bytes *line,
                   redoubt_error *error);

/* Whether the last line had a line end. */
bool text_line_ended(const struct text_reader *reader);

/*
 * The next piece, of any size above 0 and followed by a NUL, or REDOUBT_NOT_FOUND at the end. It
 * lives until the next call.
 */
int text_read_chunk(struct text_reader *reader, redoubt_bytes *chunk, redoubt_error *error);

/* Where byte `offset` of the last line or chunk stands. It takes time in proportion to `offset`. */
struct text_position text_locate(const struct text_reader *reader, size_t offset);

/* Moves `position` past `bytes`. */
void text_advance(struct text_position *position, redoubt_bytes bytes);

/* Sets "NAME: line L, column C: message" and yields REDOUBT_INVALID. Column 0 is left out. */
#define text_error(reader, position, error, ...)                                                   \
    (error_format(error, REDOUBT_INVALID, __VA_ARGS__), text_prefix(reader, position, error),      \
     REDOUBT_INVALID)
void text_prefix(const struct text_reader *reader, struct text_position position,
                 redoubt_error *error);

/* The value of a hexadecimal digit, or -1. */
static inline int text_hex_digit(int digit)
{
    if (digit >= '0' && digit <= '9')
        return digit - '0';
    digit |= 0x20;
    return digit >= 'a' && digit <= 'f' ? digit - 'a' + 10 : -1;
}

/* Writes up to 4 bytes and returns the position after them. */
uint8_t *text_encode_utf8(uint8_t *to, uint32_t code);

#endif
