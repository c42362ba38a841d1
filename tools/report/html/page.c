#include "tools/report/html/page.h"

#include "base/text/escape.h"

const char *const verdict_words[] = {"PASS", "UNDECIDED", "FAIL"};
static const char *const classes[] = {"pass", "undecided", "fail"};

/* Fills that tell the bars apart in grey, too. */
static const char patterns[] =
    "<svg class='defs' aria-hidden='true'><defs>"
    "<pattern id='hatch' width='6' height='6' patternUnits='userSpaceOnUse' "
    "patternTransform='rotate(45)'><rect width='6' height='6' class='paper'/>"
    "<rect width='3' height='6' class='ink-bad'/></pattern>"
    "<pattern id='dots' width='5' height='5' patternUnits='userSpaceOnUse'>"
    "<rect width='5' height='5' class='paper'/>"
    "<circle cx='2.5' cy='2.5' r='1.4' class='ink-doubt'/></pattern></defs></svg>\n";

void page_begin(FILE *out, const char *command, enum verdict verdict, const char *headline)
{
    markup(out,
           "<!DOCTYPE html>\n<html lang='en'>\n<head>\n<meta charset='utf-8'/>\n"
           "<meta name='viewport' content='width=device-width, initial-scale=1'/>\n"
           "<meta http-equiv='Content-Security-Policy' "
           "content=\"default-src 'none'; style-src 'unsafe-inline'\"/>\n"
           "<title>%s: redoubt %s</title>\n",
           verdict_words[verdict], command);
    fprintf(out, "<style>\n%s</style>\n</head>\n<body>\n%s", page_style, patterns);
    markup(out,
           "<main>\n<header class='verdict %s'>\n<p class='kicker'><b class='badge'>%s</b> "
           "redoubt %s</p>\n<h1>%s</h1>\n",
           classes[verdict], verdict_words[verdict], command, headline);
}

void page_begin_part(FILE *out, size_t number, const char *name, enum verdict verdict,
                     const char *headline)
{
    markup(out,
           "<header id='test-%zu' class='verdict part %s'>\n<p class='kicker'>"
           "<b class='badge'>%s</b> %s</p>\n<h2>%s</h2>\n",
           number, classes[verdict], verdict_words[verdict], name, headline);
}

void page_end_verdict(FILE *out)
{
    fputs("</header>\n", out);
}

void page_end(FILE *out)
{
    fputs("<footer>Redoubt " REDOUBT_RELEASE "</footer>\n</main>\n</body>\n</html>\n", out);
}

void page_tile(FILE *out, const char *label, const char *value)
{
    markup(out, "<div><b>%s</b><span>%s</span></div>\n", value, label);
}

void page_begin_card(FILE *out, const char *title)
{
    markup(out, "<section><h3>%s</h3><table class='meters'>\n", title);
}

void page_end_card(FILE *out)
{
    fputs("</table></section>\n", out);
}

void page_fact(FILE *out, const char *label, const char *text)
{
    if (*text)
        markup(out, "<b>%s</b><p>%s</p>\n", label, text);
}

void page_code_fact(FILE *out, const char *label, const char *code)
{
    if (*code)
        markup(out, "<b>%s</b><pre><code>%s</code></pre>\n", label, code);
}

void page_meter(FILE *out, const char *label, uint64_t part, uint64_t whole)
{
    markup(out, "<tr><th>%s</th>", label);
    if (whole)
        markup(out, "<td class='meter'><i style='width:%.1f%%'></i></td>",
               part ? MAX(1.5, 100.0 * (double)MIN(part, whole) / (double)whole) : 0);
    markup(out, "<td class='number'>%s</td></tr>\n", grouped(part));
}

char *page_replay_command(const char *path)
{
    struct phrase command;
    fprintf(phrase_begin(&command), "redoubt replay %s", path[0] == '-' ? "./" : "");
    escape_shell(command.out, redoubt_string(path));
    return phrase_end(&command);
}
