#include "tools/dump/line.h"

#include "base/text/escape.h"
#include "base/text/timestamp.h"

#define ROW_INDENT "\n              "

struct line line_begin(FILE *out, bool is_json)
{
    struct line line = {out, is_json, {.out = out}};
    if (is_json)
        json_begin_object(&line.json, NULL);
    return line;
}

void line_end(struct line *line)
{
    if (line->is_json)
        json_end_object(&line->json);
    else
        fputc('\n', line->out);
}

static void begin_word(struct line *line, const char *name)
{
    if (name) {
        fputc(' ', line->out);
        fputs(name, line->out);
        fputc('=', line->out);
    } else if (line->listed) {
        fputc(',', line->out);
    }
    line->listed = line->listing;
}

void line_number(struct line *line, const char *name, uint64_t number)
{
    if (line->is_json) {
        json_put_uint(&line->json, name, number);
        return;
    }
    char digits[20], *at = digits + sizeof digits;
    do
        *--at = (char)('0' + number % 10);
    while (number /= 10);
    begin_word(line, name);
    fwrite(at, 1, (size_t)(digits + sizeof digits - at), line->out);
}

void line_bytes(struct line *line, const char *name, redoubt_bytes bytes)
{
    if (line->is_json) {
        json_put_bytes(&line->json, name, bytes);
        return;
    }
    begin_word(line, name);
    if (line->listing && memchr(bytes.data, ',', bytes.size))
        escape_quoted(line->out, bytes);
    else
        escape_word(line->out, bytes);
}

void line_time(struct line *line, const char *name, int64_t time_us)
{
    char text[TIMESTAMP_SIZE];
    line_bytes(line, name, redoubt_string(timestamp_format(text, time_us)));
}

void line_flag(struct line *line, const char *name)
{
    if (line->is_json)
        json_put_bool(&line->json, name, true);
    else
        fprintf(line->out, " %s", name);
}

/* Without the half of a character that the cut may have left. */
static redoubt_bytes whole_characters(redoubt_bytes bytes)
{
    for (size_t cut = 0; cut <= 3 && cut < bytes.size; cut++)
        if (escape_is_utf8(bytes_of(bytes.data, bytes.size - cut)))
            return bytes_of(bytes.data, bytes.size - cut);
    return bytes;
}

void line_excerpt(struct line *line, const char *name, redoubt_bytes start)
{
    if (line->is_json) {
        char member[32];
        snprintf(member, sizeof member, "%s_start", name);
        json_put_bytes(&line->json, member, whole_characters(start));
        return;
    }
    begin_word(line, name);
    escape_quoted(line->out, whole_characters(start));
    fputs("...", line->out);
}

void line_begin_list(struct line *line, const char *name)
{
    if (line->is_json)
        json_begin_array(&line->json, name);
    else
        begin_word(line, name);
    line->listing = true;
}

void line_end_list(struct line *line)
{
    line->listing = line->listed = false;
    line_end_table(line);
}

void line_begin_table(struct line *line, const char *name)
{
    if (line->is_json)
        json_begin_array(&line->json, name);
}

void line_begin_row(struct line *line)
{
    if (line->is_json)
        json_begin_object(&line->json, NULL);
    else
        fputs(ROW_INDENT, line->out);
}

void line_end_row(struct line *line)
{
    if (line->is_json)
        json_end_object(&line->json);
}

void line_end_table(struct line *line)
{
    if (line->is_json)
        json_end_array(&line->json);
}
