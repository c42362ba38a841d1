#include "tools/report/html/markup.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <sys/stat.h>

#include "base/text/escape.h"
#include "fault-inject/disk/must.h"

#define MAGIC_PREFIX "RDBT"

void markup_bytes(FILE *out, redoubt_bytes bytes)
{
    static const char special[] = "&<>\"'";
    static const char *const entities[] = {"&amp;", "&lt;", "&gt;", "&quot;", "&#39;"};
    const char *data = bytes.data;
    size_t run = 0;
    for (size_t i = 0; i < bytes.size; i++) {
        const char *found = data[i] ? strchr(special, data[i]) : NULL;
        if (!found)
            continue;
        escape_lines(out, bytes_of(data + run, i - run));
        fputs(entities[found - special], out);
        run = i + 1;
    }
    if (run < bytes.size)
        escape_lines(out, bytes_of(data + run, bytes.size - run));
}

/* Prints the conversion at `format`, and returns its length. */
static size_t convert(FILE *out, const char *format, va_list *arguments)
{
    char spec[16];
    size_t size = 2 + strcspn(format + 1, "%sduxf");
    ASSERT(format[size - 1] && size < sizeof spec);
    memcpy(spec, format, size);
    spec[size] = '\0';
    ASSERT(spec[size - 1] != 's' || size == 2); /* with flags it would not be escaped */
    /* NOLINTBEGIN(bugprone-branch-clone): the types differ */
    if (strcmp(spec, "%%") == 0)
        fputc('%', out);
    else if (strcmp(spec, "%s") == 0)
        markup_bytes(out, redoubt_string(va_arg(*arguments, const char *)));
    else if (strchr(spec, 'f'))
        fprintf(out, spec, va_arg(*arguments, double));
    else if (strstr(spec, "ll"))
        fprintf(out, spec, va_arg(*arguments, unsigned long long));
    else if (strpbrk(spec, "lz"))
        fprintf(out, spec, va_arg(*arguments, unsigned long));
    else
        fprintf(out, spec, va_arg(*arguments, unsigned));
    /* NOLINTEND(bugprone-branch-clone) */
    return size;
}

void markup(FILE *out, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    while (*format) {
        size_t plain = strcspn(format, "%");
        fwrite(format, 1, plain, out);
        format += plain;
        if (*format)
            format += convert(out, format, &arguments);
    }
    va_end(arguments);
}

const char *markup_group(char text[GROUPED_SIZE], uint64_t number)
{
    char digits[21], *to = text;
    int count = snprintf(digits, sizeof digits, "%" PRIu64, number);
    for (int i = 0; i < count; i++) {
        if (i && (count - i) % 3 == 0)
            *to++ = ',';
        *to++ = digits[i];
    }
    *to = '\0';
    return text;
}

FILE *phrase_begin(struct phrase *phrase)
{
    return phrase->out = must(open_memstream(&phrase->text, &phrase->size));
}

char *phrase_end(struct phrase *phrase)
{
    MUST(fclose(phrase->out) == 0);
    return phrase->text;
}

static bool is_database_file(const char *path)
{
    char magic[sizeof MAGIC_PREFIX] = "";
    struct stat status;
    FILE *in = stat(path, &status) == 0 && S_ISREG(status.st_mode) ? fopen(path, "re") : NULL;
    if (!in)
        return false;
    bool ours = fgets(magic, sizeof magic, in) && strcmp(magic, MAGIC_PREFIX) == 0;
    fclose(in);
    return ours;
}

int markup_open(const char *path, FILE **out, redoubt_error *error)
{
    if (is_database_file(path))
        return error_set(error, REDOUBT_EXISTS,
                         "%s is part of a database, and a report will not overwrite it", path);
    *out = fopen(path, "we");
    return *out ? REDOUBT_OK : error_system(error, errno, "cannot create %s", path);
}

int markup_close(const char *path, FILE *out, redoubt_error *error)
{
    bool failed = ferror(out);
    if (fclose(out) != 0 || failed)
        return error_system(error, errno ? errno : EIO, "cannot write %s", path);
    return REDOUBT_OK;
}
