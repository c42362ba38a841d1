#include "verify/history/input.h"

#include <ctype.h>

#define SNIFF_SIZE (1 << 20)

/* Reads until `text` has more than `size` bytes or the input ends, and puts a NUL after it. */
static int read_past(struct text_reader *reader, struct blob *text, size_t size,
                     redoubt_error *error)
{
    while (text->count <= size) {
        redoubt_bytes chunk;
        int status = text_read_chunk(reader, &chunk, error);
        if (status == REDOUBT_NOT_FOUND)
            break;
        TRY(status);
        if (!blob_append(NULL, text, chunk.data, chunk.size))
            return error_no_memory(error);
    }
    if (!vector_reserve(NULL, text, text->count + 1))
        return error_no_memory(error);
    text->items[text->count] = 0;
    return REDOUBT_OK;
}

/* Skips blanks and EDN comments. */
static const char *skip_blanks(const char *at)
{
    for (at += strspn(at, " \t\n,"); *at == ';'; at += strspn(at, " \t\n,"))
        at += strcspn(at, "\n");
    return at;
}

/* A history starts with a map that has a string or keyword for its first key, or is empty. */
static bool is_history(const char *text)
{
    const char *at = skip_blanks(text);
    /* Neither syntax has such lines, but the error should be about the history after them. */
    while (!strncmp(at, "//", 2) || !strncmp(at, "# ", 2) || !strncmp(at, "```", 3))
        at = skip_blanks(at + strcspn(at, "\n"));
    if (*at == '[' || *at == '(') {
        at = skip_blanks(at + 1);
        if (*at == ']' || *at == ')' || !*at)
            return true;
    }
    while (*at == '#' && (at[1] == '_' || isalpha((unsigned char)at[1]))) {
        at += strcspn(at, " \t\n{");
        at += strspn(at, " \t");
    }
    return *at == '{' && strchr("\":}", *skip_blanks(at + 1));
}

static int read_text(struct text_reader *reader, struct blob *text, struct history_input *input,
                     redoubt_error *error)
{
    TRY(read_past(reader, text, SNIFF_SIZE, error));
    if (is_history((const char *)text->items)) {
        input->history = history_new();
        if (!input->history)
            return error_no_memory(error);
        return history_parse(blob_bytes(text), reader, input->history, &input->remarks, error);
    }
    TRY(read_past(reader, text, SCHEDULE_MAX_SIZE, error));
    if (text->count > SCHEDULE_MAX_SIZE)
        return error_set(error, REDOUBT_LIMIT,
                         "%s does not start like a Jepsen history, and as a schedule it passes the "
                         "limit of 16 MiB",
                         text_name(reader));
    return schedule_parse(blob_bytes(text), reader, &input->schedule, error);
}

int history_input_read(struct text_reader *reader, struct history_input *input,
                       redoubt_error *error)
{
    *input = (struct history_input){0};
    struct blob text = {0};
    int status = read_text(reader, &text, input, error);
    vector_free(NULL, &text);
    return status;
}

void history_input_free(struct history_input *input)
{
    history_free(input->history);
    schedule_free(&input->schedule);
}
