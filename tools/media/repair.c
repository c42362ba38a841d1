#include <inttypes.h>

#include "tools/media/common.h"

#define MAX_LISTED 20

static void print_text(const struct media_run *run)
{
    const struct media_report *report = &run->job.report;
    if (!report->repaired) {
        media_print("No page is damaged. Nothing was changed.\n");
        return;
    }
    media_print("Rebuilt %" PRIu64 " page%s:", report->repaired, cli_plural(report->repaired));
    for (size_t i = 0; i < MIN(run->event_count, MAX_LISTED); i++)
        media_print(" %" PRIu64, run->events[i].number);
    media_print("%s\n", run->event_count > MAX_LISTED ? " ..." : "");
}

static void print_json(const struct media_run *run)
{
    struct json json = {.out = stdout};
    json_begin_object(&json, NULL);
    json_put_uint(&json, "repaired", run->job.report.repaired);
    json_begin_array(&json, "pages");
    for (size_t i = 0; i < run->event_count; i++)
        json_put_uint(&json, NULL, run->events[i].number);
    json_end_array(&json);
    json_end_object(&json);
}

static int repair(struct media_run *run, const char *db, const char *dump, redoubt_error *error)
{
    TRY(media_run_begin(run, error));
    TRY(media_repair(&run->job, db, dump, error));
    cli_progress_end();
    (run->json ? print_json : print_text)(run);
    return REDOUBT_OK;
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    struct media_run media = {0};
    const struct cli_option options[] = {
        {"log", "DIR", CLI_TEXTS, &media.logs,
         "more log to read than the database's own and its archive; may repeat"},
        MEDIA_OPTIONS(media),
        {NULL},
    };
    struct cli_operands operands = {2, 2};
    int exit_status;
    if (!cli_parse(command, argc, argv, options, &operands, &exit_status))
        return exit_status;
    redoubt_error error;
    return media_run_end(&media, repair(&media, operands.items[0], operands.items[1], &error),
                         &error);
}

const struct cli_command repair_command = {
    "repair",
    "rebuild damaged pages in place, from a dump and the log since",
    "DB DUMP",
    "Finds the pages that fail their checksum, missed a write or were cut off, and\n"
    "rebuilds just those. No commit is lost. The database must be closed. Exits 0\n"
    "when no damaged page is left, and 1 if the dump or the log is damaged too.",
    "redoubt repair shop monday.dump",
    run,
};
