#include <inttypes.h>

#include "base/text/escape.h"
#include "tools/media/common.h"

static void print_text(const struct media_report *report, const char *db, const char *dump)
{
    char size[SIZE_TEXT_SIZE];
    media_print("Wrote %s: %" PRIu64 " pages of timeline %" PRIu64 " in %s.\n", dump, report->pages,
                report->timeline, media_size(size, report->bytes));
    media_print_last_commit(report, "in it");
    if (!report->archiving)
        media_print("Archiving was left as it is.\n");
    else if (!report->archiving_began)
        media_print("The log is archived in %s.\n", report->place);
    else
        media_print("From now on the log is archived in %s before it is recycled.\n"
                    "The archive grows until you prune it: redoubt archive %s --prune DUMP\n",
                    report->place, escape_operand(db).text);
}

static void print_json(const struct media_report *report, const char *dump)
{
    struct json json = {.out = stdout};
    json_begin_object(&json, NULL);
    json_put_text(&json, "dump", dump);
    json_put_uint(&json, "timeline", report->timeline);
    json_put_uint(&json, "pages", report->pages);
    json_put_uint(&json, "bytes", report->bytes);
    media_put_time(&json, "time", report->created_us);
    media_put_last_commit(&json, report);
    media_put_archive(&json, report);
    json_end_object(&json);
}

static int back_up(struct media_run *run, const char *db, const char *dump, redoubt_error *error)
{
    const struct media_report *report = &run->job.report;
    TRY(media_run_begin(run, error));
    if (!run->job.leave_archiving)
        TRY(media_check_owner(db, error));
    TRY(media_backup(&run->job, db, dump, error));
    cli_progress_end();
    if (run->json)
        print_json(report, dump);
    else
        print_text(report, db, dump);
    if (report->warning.status != REDOUBT_OK)
        cli_message("warning: %s", report->warning.message);
    return REDOUBT_OK;
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    struct media_run media = {0};
    const struct cli_option options[] = {
        {"archive", "DIR", CLI_TEXT, &media.archive,
         "archive the log there from now on (at first: DB/log/archive)"},
        {"no-archive", NULL, CLI_FLAG, &media.job.leave_archiving,
         "only take a copy: write nothing in DB, and do not turn archiving on"},
        {"io", "KIND", CLI_TEXT, &media.io, "auto (the default), io_uring or pread"},
        {"json", NULL, CLI_FLAG, &media.json, "print one JSON object"},
        {NULL},
    };
    struct cli_operands operands = {2, 2};
    int exit_status;
    if (!cli_parse(command, argc, argv, options, &operands, &exit_status))
        return exit_status;
    if (strcmp(operands.items[1], "-") == 0)
        return cli_misuse(command, "a dump cannot go to standard output: name a file");
    if (media.archive && media.job.leave_archiving)
        return cli_misuse(command, "--archive and --no-archive do not go together");
    redoubt_error error;
    return media_run_end(&media, back_up(&media, operands.items[0], operands.items[1], &error),
                         &error);
}

const struct cli_command backup_command = {
    "backup",
    "take a dump of a database, which may be in use",
    "DB DUMP",
    "Writes the new file DUMP, compressed and with checksums, whole or not at all.\n"
    "Writers go on. It holds every commit that was durable when the backup began;\n"
    "later ones are in the log, which is archived from the first dump on. Exits 1 if\n"
    "a page or the log is damaged.",
    "redoubt backup shop /mnt/safe/monday.dump --archive /mnt/safe/archive",
    run,
};
