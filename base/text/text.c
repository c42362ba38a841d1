#include "base/text/text.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/vector.h"

#define RAW_SIZE 65536
#define SNIFF_SIZE 256
#define UTF8_MARK "\xef\xbb\xbf"

struct text_reader {
    const char *name;
    int fd; /* -1: reading `memory` */
    bool owns_fd, at_end;
    redoubt_bytes memory;

    unsigned unit_size; /* 1, 2 or 4; 0 until the first bytes are seen */
    bool big_endian, after_cr, undecodable;
    size_t raw_size;

    redoubt_bytes unread;          /* decoded, and not yet part of a line */
    redoubt_bytes last;            /* the line or chunk that the caller has */
    struct text_position position; /* of `last` */
    struct blob line;
    bool line_ended;

    uint8_t raw[RAW_SIZE + 1];
    uint8_t decoded[RAW_SIZE / 2 * 3 + 1];
};

static int new_reader(const char *name, struct text_reader **reader, redoubt_error *error)
{
    *reader = calloc(1, sizeof **reader);
    if (!*reader)
        return error_no_memory(error);
    (*reader)->name = name;
    (*reader)->fd = -1;
    (*reader)->position = (struct text_position){1, 1};
    return REDOUBT_OK;
}

int text_open(const char *path, struct text_reader **reader, redoubt_error *error)
{
    bool named = path && strcmp(path, "-") != 0;
    TRY(new_reader(named ? path : "standard input", reader, error));
    (*reader)->fd = named ? open(path, O_RDONLY | O_CLOEXEC) : STDIN_FILENO;
    (*reader)->owns_fd = named;
    if ((*reader)->fd >= 0)
        return REDOUBT_OK;
    error_format(error, REDOUBT_INVALID, "cannot open %s: %s", path, strerror(errno));
    free(*reader);
    *reader = NULL;
    return REDOUBT_INVALID;
}

int text_open_memory(const char *name, redoubt_bytes bytes, struct text_reader **reader,
                     redoubt_error *error)
{
    TRY(new_reader(name, reader, error));
    (*reader)->memory = bytes;
    return REDOUBT_OK;
}

void text_close(struct text_reader *reader)
{
    if (!reader)
        return;
    if (reader->owns_fd)
        close(reader->fd);
    vector_free(NULL, &reader->line);
    free(reader);
}

const char *text_name(const struct text_reader *reader)
{
    return reader->name;
}

bool text_line_ended(const struct text_reader *reader)
{
    return reader->line_ended;
}

static int read_more(struct text_reader *reader, redoubt_error *error)
{
    uint8_t *to = reader->raw + reader->raw_size;
    size_t room = RAW_SIZE - reader->raw_size;
    ssize_t got;
    if (reader->fd < 0) {
        struct decoder in = decoder_of(reader->memory);
        got = encode_raw(to, decode_raw(&in, MIN(room, reader->memory.size))) - to;
        reader->memory = bytes_of(in.at, decoder_left(&in));
    } else {
        while ((got = read(reader->fd, to, room)) < 0 && (errno == EINTR || errno == EAGAIN))
            poll(&(struct pollfd){.fd = reader->fd, .events = POLLIN}, 1, -1);
    }
    if (got < 0)
        return error_set(error, REDOUBT_INVALID, "cannot read %s: %s", reader->name,
                         strerror(errno));
    reader->raw_size += (size_t)got;
    reader->at_end = got == 0;
    return REDOUBT_OK;
}

static bool raw_starts(const struct text_reader *reader, const char *bytes, size_t size)
{
    return reader->raw_size >= size && memcmp(reader->raw, bytes, size) == 0;
}

static void drop_raw(struct text_reader *reader, size_t size)
{
    reader->raw_size -= size;
    memmove(reader->raw, reader->raw + size, reader->raw_size);
}

/* Without a mark, wide text shows by the zero bytes of its ASCII characters. */
static void guess_encoding(struct text_reader *reader)
{
    size_t size = MIN(reader->raw_size, SNIFF_SIZE), zeros[4] = {0};
    for (size_t i = 0; i < size; i++)
        zeros[i % 4] += reader->raw[i] == 0;
    size_t even = zeros[0] + zeros[2], odd = zeros[1] + zeros[3];
    reader->unit_size = 1;
    if (MAX(even, odd) * 8 <= size || even + odd == size)
        return;
    reader->unit_size = 2 * (even + odd) > size + size / 4 ? 4 : 2;
    reader->big_endian = reader->unit_size == 4 ? zeros[0] > zeros[3] : even > odd;
}

static int detect_encoding(struct text_reader *reader, redoubt_error *error)
{
    static const struct {
        const char *bytes;
        size_t size;
        unsigned unit_size;
        bool big_endian;
    } marks[] = {
        {UTF8_MARK, 3, 1, false},  {"\xff\xfe\0\0", 4, 4, false}, {"\0\0\xfe\xff", 4, 4, true},
        {"\xff\xfe", 2, 2, false}, {"\xfe\xff", 2, 2, true},
    };
    while (!reader->at_end && reader->raw_size < 4 &&
           !(reader->raw_size >= 2 && memchr(reader->raw + 1, '\n', reader->raw_size - 1)))
        TRY(read_more(reader, error));
    if (raw_starts(reader, "\x1f\x8b", 2))
        return error_set(error, REDOUBT_INVALID, "%s is compressed with gzip: pipe it through zcat",
                         reader->name);
    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        if (raw_starts(reader, marks[i].bytes, marks[i].size)) {
            reader->unit_size = marks[i].unit_size;
            reader->big_endian = marks[i].big_endian;
            drop_raw(reader, marks[i].size);
            return REDOUBT_OK;
        }
    }
    guess_encoding(reader);
    return REDOUBT_OK;
}

uint8_t *text_encode_utf8(uint8_t *to, uint32_t code)
{
    static const uint8_t leads[] = {0, 0xc0, 0xe0, 0xf0};
    unsigned more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    *to++ = (uint8_t)(leads[more] | code >> 6 * more);
    while (more--)
        *to++ = (uint8_t)(0x80 | (code >> 6 * more & 0x3f));
    return to;
}

static uint32_t unit_at(const struct text_reader *reader, size_t offset)
{
    uint32_t unit = 0;
    for (unsigned i = 0; i < reader->unit_size; i++)
        unit =
            unit << 8 | reader->raw[offset + (reader->big_endian ? i : reader->unit_size - 1 - i)];
    return unit;
}

/* Stops before a bad character, so that the error comes at its position. */
static size_t decode_wide(struct text_reader *reader)
{
    uint8_t *to = reader->decoded;
    size_t at = 0;
    while (at + reader->unit_size <= reader->raw_size) {
        uint32_t code = unit_at(reader, at);
        size_t size = reader->unit_size;
        if (size == 2 && code >= 0xd800 && code < 0xdc00) {
            if (at + 4 > reader->raw_size)
                break;
            uint32_t low = unit_at(reader, at + 2);
            if (low >= 0xdc00 && low < 0xe000)
                code = 0x10000 + ((code - 0xd800) << 10) + (low - 0xdc00);
            size = 4;
        }
        if (code > 0x10ffff || (code >= 0xd800 && code < 0xe000)) {
            reader->undecodable = true;
            break;
        }
        to = text_encode_utf8(to, code);
        at += size;
    }
    drop_raw(reader, at);
    reader->undecodable |= reader->at_end && reader->raw_size;
    return (size_t)(to - reader->decoded);
}

/* A CR ends its line at once, and the LF after it is dropped whenever it comes. */
static size_t normalise_line_ends(struct text_reader *reader, uint8_t *data, size_t size)
{
    if (!reader->after_cr && !memchr(data, '\r', size))
        return size;
    size_t kept = 0;
    for (size_t i = 0; i < size; i++) {
        uint8_t byte = data[i];
        if (byte != '\n' || !reader->after_cr)
            data[kept++] = byte == '\r' ? '\n' : byte;
        reader->after_cr = byte == '\r';
    }
    return kept;
}

/* `pending` is what was decoded since `position`. */
static int decode_more(struct text_reader *reader, redoubt_bytes pending, redoubt_bytes *piece,
                       redoubt_error *error)
{
    if (!reader->unit_size)
        TRY(detect_encoding(reader, error));
    for (;;) {
        uint8_t *data = reader->unit_size == 1 ? reader->raw : reader->decoded;
        size_t size = reader->raw_size;
        if (reader->unit_size == 1)
            reader->raw_size = 0;
        else
            size = decode_wide(reader);
        size = normalise_line_ends(reader, data, size);
        if (size) {
            data[size] = 0;
            *piece = bytes_of(data, size);
            return REDOUBT_OK;
        }
        if (reader->undecodable) {
            struct text_position position = reader->position;
            text_advance(&position, pending);
            return text_error(reader, position, error,
                              "the text starts as UTF-%u, but this character is broken or cut off. "
                              "Is it a binary file?",
                              8 * reader->unit_size);
        }
        if (reader->at_end)
            return REDOUBT_NOT_FOUND;
        TRY(read_more(reader, error));
    }
}

int text_read_chunk(struct text_reader *reader, redoubt_bytes *chunk, redoubt_error *error)
{
    text_advance(&reader->position, reader->last);
    reader->last = bytes_of("", 0);
    TRY(decode_more(reader, reader->last, chunk, error));
    reader->last = *chunk;
    return REDOUBT_OK;
}

int text_read_line(struct text_reader *reader, size_t limit, redoubt_bytes *line,
                   redoubt_error *error)
{
    struct blob *held = &reader->line;
    reader->position.line += reader->line_ended;
    reader->line_ended = false;
    reader->last = bytes_of("", 0);
    held->count = 0;
    while (!reader->line_ended) {
        if (!reader->unread.size) {
            int status = decode_more(reader, blob_bytes(held), &reader->unread, error);
            if (status == REDOUBT_NOT_FOUND && held->count)
                break;
            TRY(status);
        }
        const uint8_t *data = reader->unread.data, *end = memchr(data, '\n', reader->unread.size);
        size_t size = end ? (size_t)(end - data) : reader->unread.size;
        if (size > limit - held->count)
            return error_set(error, REDOUBT_LIMIT,
                             "%s: line %" PRIu64 ": longer than the limit of %zu bytes",
                             reader->name, reader->position.line, limit);
        if (!blob_append(NULL, held, data, size))
            return error_no_memory(error);
        reader->line_ended = end != NULL;
        size += reader->line_ended;
        reader->unread = bytes_of(data + size, reader->unread.size - size);
    }
    if (!vector_reserve(NULL, held, held->count + 1))
        return error_no_memory(error);
    held->items[held->count] = 0;
    /* Files joined with cat keep their marks. */
    size_t mark = held->count >= 3 && memcmp(held->items, UTF8_MARK, 3) == 0 ? 3 : 0;
    *line = reader->last = bytes_of(held->items + mark, held->count - mark);
    return REDOUBT_OK;
}

void text_advance(struct text_position *position, redoubt_bytes bytes)
{
    if (!bytes.size)
        return;
    const uint8_t *at = bytes.data, *end = at + bytes.size;
    for (const uint8_t *line_end; (line_end = memchr(at, '\n', (size_t)(end - at)));) {
        *position = (struct text_position){position->line + 1, 1};
        at = line_end + 1;
    }
    /* A whole history can be one line, so ASCII is counted a word at a time. */
    while (at < end) {
        bool ascii = end - at >= 8 && !(load_u64(at) & UINT64_C(0x8080808080808080));
        position->column += ascii ? 8 : (*at & 0xc0) != 0x80;
        at += ascii ? 8 : 1;
    }
}

struct text_position text_locate(const struct text_reader *reader, size_t offset)
{
    struct text_position position = reader->position;
    text_advance(&position, bytes_of(reader->last.data, MIN(offset, reader->last.size)));
    return position;
}

void text_prefix(const struct text_reader *reader, struct text_position position,
                 redoubt_error *error)
{
    if (position.column)
        error_prefix(error, "%s: line %" PRIu64 ", column %" PRIu64, reader->name, position.line,
                     position.column);
    else
        error_prefix(error, "%s: line %" PRIu64, reader->name, position.line);
}
