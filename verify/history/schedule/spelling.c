#include "verify/history/schedule/spelling.h"

#include <ctype.h>

static const struct {
    const char *written, *plain;
} folds[] = {
    {"₀", "0"},
    {"₁", "1"},
    {"₂", "2"},
    {"₃", "3"},
    {"₄", "4"},
    {"₅", "5"},
    {"₆", "6"},
    {"₇", "7"},
    {"₈", "8"},
    {"₉", "9"},
    {"ᵢ", "_i"},
    {"ⱼ", "_j"},
    {"ₖ", "_k"},
    {"⁰", "0"},
    {"¹", "1"},
    {"²", "2"},
    {"³", "3"},
    {"⁴", "4"},
    {"⁵", "5"},
    {"⁶", "6"},
    {"⁷", "7"},
    {"⁸", "8"},
    {"⁹", "9"},
    {"→", ">"},
    {"⟶", ">"},
    {"⇒", ">"},
    {"⟹", ">"},
    {"➔", ">"},
    {"➜", ">"},
    {"↦", ">"},
    {"≺", ">"},
    {"⟨", "<"},
    {"⟩", ">"},
    {"〈", "<"},
    {"〉", ">"},
    {"←", "="},
    {"∈", " in "},
    {"…", " "},
    {"⋯", " "},
    {"·", " "},
    {"•", " "},
    {"–", "-"},
    {"—", "-"},
    {"−", "-"},
    {"′", "'"},
    {"’", "'"},
    {"‘", "'"},
    {"“", "\""},
    {"”", "\""},
    {"（", "("},
    {"）", ")"},
    {"［", "["},
    {"］", "]"},
    {"，", ","},
    {"、", ","},
    {"；", ";"},
    {"：", ":"},
    {"。", "."},
    /* No-break, thin, narrow, ideographic and zero-width spaces, and a stray byte-order mark. */
    {"\u00a0", " "},
    {"\u2009", " "},
    {"\u202f", " "},
    {"\u3000", " "},
    {"\u2002", " "},
    {"\u2003", " "},
    {"\u200b", ""},
    {"\ufeff", ""},
    {"\x1a", ""},
    {"<sub>", "_"},
    {"</sub>", ""},
    {"$", ""},
    {"`", ""},
    {"~", " "},
    {"\\rightarrow", ">"},
    {"\\Rightarrow", ">"},
    {"\\longrightarrow", ">"},
    {"\\to", ">"},
    {"\\prec", ">"},
    {"\\langle", "<"},
    {"\\rangle", ">"},
    {"\\left", ""},
    {"\\right", ""},
    {"\\ldots", " "},
    {"\\cdots", " "},
    {"\\dots", " "},
    {"\\quad", " "},
    {"\\qquad", " "},
    {"\\in", " in "},
    {"\\,", " "},
    {"\\;", " "},
    {"\\:", " "},
    {"\\ ", " "},
    {"\\\\", " "},
    {"\\{", "{"},
    {"\\}", "}"},
    {"\\_", "_"},
};

struct folder {
    const char *at, *end;
    bool in_subscript; /* after "_{" */
    bool line_is_blank;
};

static bool starts(const struct folder *folder, const char *text)
{
    return (size_t)(folder->end - folder->at) >= strlen(text) &&
           memcmp(folder->at, text, strlen(text)) == 0;
}

static bool at_comment(const struct folder *folder)
{
    return *folder->at == '#' || starts(folder, "//") ||
           (folder->line_is_blank && (starts(folder, "-- ") || *folder->at == '%'));
}

/* Takes one piece of the text, and returns what it becomes. */
static redoubt_bytes fold_next(struct folder *folder)
{
    const char *start = folder->at;
    unsigned char byte = (unsigned char)*start;
    if (at_comment(folder)) {
        const char *line_end = memchr(start, '\n', (size_t)(folder->end - start));
        folder->at = line_end ? line_end : folder->end;
        return bytes_of("", 0);
    }
    folder->line_is_blank = byte == '\n' || (folder->line_is_blank && isspace(byte));
    if (starts(folder, "_{")) {
        folder->in_subscript = true;
        folder->at += 2;
        return bytes_of("_", 1);
    }
    if (folder->in_subscript && byte == '}') {
        folder->in_subscript = false;
        folder->at++;
        return bytes_of("", 0);
    }
    for (size_t i = 0; (byte >= 0xc0 || strchr("<$`~\\\x1a", byte)) && i < COUNT_OF(folds); i++) {
        if (*folds[i].written == *start && starts(folder, folds[i].written)) {
            folder->at += strlen(folds[i].written);
            return bytes_of(folds[i].plain, strlen(folds[i].plain));
        }
    }
    return bytes_of(folder->at++, 1);
}

static struct folder folder_of(redoubt_bytes text)
{
    return (struct folder){text.data, (const char *)text.data + text.size, false, true};
}

bool spelling_fold(redoubt_bytes text, struct blob *plain)
{
    for (struct folder folder = folder_of(text); folder.at < folder.end;) {
        redoubt_bytes piece = fold_next(&folder);
        if (!blob_append(NULL, plain, piece.data, piece.size))
            return false;
    }
    if (!vector_push(NULL, plain, 0))
        return false;
    plain->count--;
    return true;
}

size_t spelling_origin(redoubt_bytes text, size_t offset)
{
    size_t folded = 0;
    for (struct folder folder = folder_of(text); folder.at < folder.end;) {
        const char *start = folder.at;
        folded += fold_next(&folder).size;
        if (folded > offset)
            return (size_t)(start - (const char *)text.data);
    }
    return text.size;
}
