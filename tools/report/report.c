#include "tools/report/report.h"

#include "tools/report/html/markup.h"

static bool write_file(const char *path, report_writer *write, const void *subject)
{
    FILE *out;
    redoubt_error error;
    if (!path)
        return true;
    fflush(stdout);
    if (markup_open(path, &out, &error) == REDOUBT_OK) {
        write(out, subject);
        if (markup_close(path, out, &error) == REDOUBT_OK)
            return true;
    }
    cli_message("%s", error.message);
    return false;
}

int report_write(const struct report_files *files, report_writer *html, report_writer *junit,
                 const void *subject, int exit_status)
{
    bool written = write_file(files->html, html, subject);
    written = write_file(files->junit, junit, subject) && written;
    return written || exit_status != CLI_FINE ? exit_status : CLI_UNABLE;
}
