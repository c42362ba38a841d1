#include "base/text/escape.h"

/* The size of the valid UTF-8 sequence at `at`, or 0. */
static size_t decode_utf8(const uint8_t *at, size_t left, uint32_t *code)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    *code = at[0];
    if (at[0] < 0x80)
        return 1;
    size_t size = at[0] >= 0xf8 ? 0 : at[0] >= 0xf0 ? 4 : at[0] >= 0xe0 ? 3 : at[0] >= 0xc0 ? 2 : 0;
    if (size == 0 || size > left)
        return 0;
    *code &= 0x7fu >> size;
    for (size_t i = 1; i < size; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        *code = *code << 6 | (at[i] & 0x3fu);
    }
    bool surrogate = *code >= 0xd800 && *code <= 0xdfff;
    return *code < least[size] || *code > 0x10ffff || surrogate ? 0 : size;
}

static bool harmless(uint32_t code)
{
    return code >= 0x20 && !(code >= 0x7f && code <= 0x9f) && code != 0x61c && code != 0x200e &&
           code != 0x200f && !(code >= 0x2028 && code <= 0x202e) &&
           !(code >= 0x2066 && code <= 0x2069) && code != 0xfeff && code != 0xfffe &&
           code != 0xffff;
}

size_t escape_printable(redoubt_bytes bytes)
{
    uint32_t code = 0;
    size_t size = bytes.size ? decode_utf8(bytes.data, bytes.size, &code) : 0;
    return harmless(code) ? size : 0;
}

/* Bytes in `kept` pass as they are; those in `named` become a backslash and their `names` entry. */
static void print(FILE *out, redoubt_bytes bytes, const char *kept, const char *named,
                  const char *names)
{
    const uint8_t *data = bytes.data;
    size_t run = 0; /* where the bytes start that pass as they are */
    for (size_t i = 0; i < bytes.size;) {
        bool special = data[i] && (data[i] < 0x20 || data[i] == '"' || data[i] == '\\');
        const char *name = special ? strchr(named, data[i]) : NULL;
        size_t size = special && strchr(kept, data[i])
                          ? 1
                          : escape_printable(bytes_of(data + i, bytes.size - i));
        if (size && !name) {
            i += size;
            continue;
        }
        fwrite(data + run, 1, i - run, out);
        if (name)
            fprintf(out, "\\%c", names[name - named]);
        else
            fprintf(out, "\\x%02x", data[i]);
        run = ++i;
    }
    if (run < bytes.size)
        fwrite(data + run, 1, bytes.size - run, out);
}

void escape_text(FILE *out, redoubt_bytes bytes)
{
    print(out, bytes, "", "", "");
}

void escape_lines(FILE *out, redoubt_bytes bytes)
{
    print(out, bytes, "\n\t", "", "");
}

void escape_quoted(FILE *out, redoubt_bytes bytes)
{
    fputc('"', out);
    print(out, bytes, "", "\"\\\n\r\t", "\"\\nrt");
    fputc('"', out);
}

void escape_word(FILE *out, redoubt_bytes bytes)
{
    const uint8_t *data = bytes.data;
    size_t i = 0, size;
    while (i < bytes.size && data[i] != ' ' && data[i] != '"' && data[i] != '\\' &&
           (size = escape_printable(bytes_of(data + i, bytes.size - i))))
        i += size;
    if (i && i == bytes.size && data[0] != '#')
        fwrite(data, 1, bytes.size, out);
    else
        escape_quoted(out, bytes);
}

/* What opens the word: nothing, ' or $'. */
static const char *shell_opening(redoubt_bytes bytes)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./+:,@=";
    const char *data = bytes.data;
    bool bare = bytes.size > 0 && data[0] != '=';
    for (size_t i = 0, size; i < bytes.size; i += size) {
        if (!(size = escape_printable(bytes_of(data + i, bytes.size - i))))
            return "$'";
        bare = bare && strchr(plain, data[i]);
    }
    return bare ? "" : "'";
}

#define SHELL_BYTE_SIZE 5

static const char *shell_byte(char text[SHELL_BYTE_SIZE], uint8_t byte, const char *opening)
{
    bool coded = opening[0] == '$' && (byte < ' ' || byte > '~' || byte == '\'' || byte == '\\');
    snprintf(text, SHELL_BYTE_SIZE, coded ? "\\%03o" : "%c", byte);
    return !coded && byte == '\'' ? "'\\''" : text;
}

void escape_shell(FILE *out, redoubt_bytes bytes)
{
    char text[SHELL_BYTE_SIZE];
    const char *opening = shell_opening(bytes);
    fputs(opening, out);
    for (size_t i = 0; i < bytes.size; i++)
        fputs(shell_byte(text, ((const uint8_t *)bytes.data)[i], opening), out);
    fputs(*opening ? "'" : "", out);
}

struct shell_operand escape_operand(const char *path)
{
    struct shell_operand operand;
    char text[SHELL_BYTE_SIZE];
    const char *opening = shell_opening(bytes_of(path, strlen(path)));
    char *end = stpcpy(stpcpy(operand.text, opening), path[0] == '-' ? "./" : "");
    for (; *path && end + SHELL_BYTE_SIZE < operand.text + sizeof operand.text; path++)
        end = stpcpy(end, shell_byte(text, (uint8_t)*path, opening));
    stpcpy(end, *opening ? "'" : "");
    return operand;
}

void escape_json(FILE *out, redoubt_bytes bytes)
{
    const uint8_t *data = bytes.data;
    size_t run = 0;
    fputc('"', out);
    for (size_t i = 0; i < bytes.size;) {
        uint32_t code;
        size_t size = decode_utf8(data + i, bytes.size - i, &code);
        if (size && harmless(code) && code != '"' && code != '\\') {
            i += size;
            continue;
        }
        fwrite(data + run, 1, i - run, out);
        if (!size)
            fprintf(out, "\\\\x%02x", data[i]);
        else if (code == '"' || code == '\\' || code == '\n')
            fprintf(out, "\\%c", code == '\n' ? 'n' : (int)code);
        else
            fprintf(out, "\\u%04x", code);
        run = i += size ? size : 1;
    }
    if (run < bytes.size)
        fwrite(data + run, 1, bytes.size - run, out);
    fputc('"', out);
}

bool escape_is_utf8(redoubt_bytes bytes)
{
    uint32_t code;
    for (size_t i = 0, size; i < bytes.size; i += size)
        if (!(size = decode_utf8((const uint8_t *)bytes.data + i, bytes.size - i, &code)))
            return false;
    return true;
}
