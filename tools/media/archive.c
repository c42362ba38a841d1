#include <inttypes.h>

#include "tools/media/common.h"

struct request {
    struct media_run run;
    const char *path, *dump;
    bool on, off;
};

static void print_state(const struct request *request)
{
    const struct media_report *report = &request->run.job.report;
    if (!report->timeline) /* an archive directory does not know */
        return;
    if (report->archiving)
        media_print("Archiving is on, to %s.\n", report->place);
    else if (request->off && report->place[0])
        media_print("Archiving is off: dumps will not restore past the log that is recycled from "
                    "now on.\nWhat is in %s stays until you remove it.\n",
                    report->place);
    else
        media_print("Archiving is off.\n");
}

static void print_segments(const struct request *request)
{
    const struct media_run *run = &request->run;
    const struct media_report *report = &run->job.report;
    char size[SIZE_TEXT_SIZE];
    if (run->event_count)
        media_print("%8s %14s %14s %10s  file\n", "timeline", "from LSN", "to LSN", "size");
    for (size_t i = 0; i < run->event_count; i++) {
        const redoubt_media_event *event = &run->events[i];
        if (i && event[-1].number == event->number && event[-1].end_lsn < event->lsn)
            media_print("%8" PRIu64 " %14" PRIu64 " %14" PRIu64 " %10s  (a gap)\n", event->number,
                        event[-1].end_lsn, event->lsn, "");
        media_print("%8" PRIu64 " %14" PRIu64 " %14" PRIu64 " %10s  %s\n", event->number,
                    event->lsn, event->end_lsn, media_size(size, event->size), event->text);
    }
    media_print("%s%" PRIu64 " segment%s, %s.\n", request->dump ? "Removed " : "", report->segments,
                cli_plural(report->segments), media_size(size, report->bytes));
}

static void print_json(const struct request *request)
{
    const struct media_run *run = &request->run;
    struct json json = {.out = stdout};
    json_begin_object(&json, NULL);
    media_put_archive(&json, &run->job.report);
    json_put_uint(&json, "bytes", run->job.report.bytes);
    json_begin_array(&json, request->dump ? "removed" : "segments");
    for (size_t i = 0; i < run->event_count; i++) {
        json_begin_object(&json, NULL);
        json_put_text(&json, "file", run->events[i].text);
        json_put_uint(&json, "timeline", run->events[i].number);
        json_put_uint(&json, "lsn", run->events[i].lsn);
        json_put_uint(&json, "end_lsn", run->events[i].end_lsn);
        json_put_uint(&json, "bytes", run->events[i].size);
        json_end_object(&json);
    }
    json_end_array(&json);
    json_end_object(&json);
}

static int carry_out(struct request *request, redoubt_error *error)
{
    struct media_job *job = &request->run.job;
    bool switching = request->on || request->off;
    TRY(media_run_begin(&request->run, error));
    if (switching || request->dump)
        TRY(media_check_owner(request->path, error));
    if (switching)
        TRY(media_archive_switch(job, request->path, request->on, error));
    TRY(request->dump ? media_archive_prune(job, request->path, request->dump, error)
                      : media_archive_list(job, request->path, error));
    if (request->run.json) {
        print_json(request);
    } else {
        print_state(request);
        if (!switching)
            print_segments(request);
    }
    return REDOUBT_OK;
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    struct request request = {0};
    const struct cli_option options[] = {
        {"prune", "DUMP", CLI_TEXT, &request.dump, "remove the segments that DUMP does not need"},
        {"to", "DIR", CLI_TEXT, &request.run.archive, "archive there from now on"},
        {"on", NULL, CLI_FLAG, &request.on, "archive again, where it last did"},
        {"off", NULL, CLI_FLAG, &request.off, "stop archiving; the next backup starts it again"},
        {"json", NULL, CLI_FLAG, &request.run.json, "print one JSON object"},
        {NULL},
    };
    struct cli_operands operands = {1, 1};
    int exit_status;
    if (!cli_parse(command, argc, argv, options, &operands, &exit_status))
        return exit_status;
    request.path = operands.items[0];
    request.on |= request.run.archive != NULL;
    if (request.on + request.off + (request.dump != NULL) > 1)
        return cli_misuse(command, "give only one of --prune, --off, and --on or --to");
    redoubt_error error;
    const redoubt_error *warning = &request.run.job.report.warning;
    exit_status = media_run_end(&request.run, carry_out(&request, &error), &error);
    if (exit_status != CLI_FINE || warning->status == REDOUBT_OK)
        return exit_status;
    fflush(stdout);
    cli_message("%s", warning->message);
    return CLI_FOUND;
}

const struct cli_command archive_command = {
    "archive",
    "list the archived log, prune it, move it or turn it off",
    "DB|LOGDIR|ARCHIVEDIR",
    "Without options, lists the archived segments. The database may be in use. Exits\n"
    "1 if the archive cannot be written, so that the log is being held back.\n"
    "\n"
    "--prune first checks the dump. Give it the oldest one that you keep: older ones\n"
    "then restore only to their own end.",
    "redoubt archive shop\nredoubt archive shop --prune monday.dump",
    run,
};
