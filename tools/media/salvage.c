#include "tools/media/salvage.h"

#include <inttypes.h>

#include "base/text/timestamp.h"

#define MAX_LISTED 20

int salvage_run(struct media_run *run, const char *path, redoubt_error *error)
{
    TRY(media_check_owner(path, error));
    TRY(media_run_begin(run, error));
    int status = media_salvage(&run->job, path, error);
    return status == REDOUBT_NOT_FOUND ? REDOUBT_CORRUPT : status;
}

void salvage_print(const struct media_run *run)
{
    const struct media_report *report = &run->job.report;
    char time[TIMESTAMP_SIZE];
    if (!report->cut_lsn)
        return;
    media_print("%s\nSalvaged the log below LSN %" PRIu64 ", as timeline %" PRIu64 ".\n",
                report->warning.message, report->cut_lsn, report->timeline);
    media_print_last_commit(report, "kept");
    media_print("Gave up any commits in the damaged part, and %" PRIu64 " after it%s\n",
                report->given_up, report->given_up ? ":" : ".");
    for (size_t i = 0; i < MIN(run->event_count, MAX_LISTED); i++)
        media_print("  LSN %" PRIu64 "  txn %" PRIu64 "  %s\n", run->events[i].lsn,
                    run->events[i].number, timestamp_format(time, run->events[i].time_us));
    if (report->given_up > MAX_LISTED)
        media_print("  and %" PRIu64 " more\n", report->given_up - MAX_LISTED);
    media_print("The old log is set aside in %s, where redoubt dump can read it.\n", report->place);
}

void salvage_put(struct json *json, const struct media_run *run)
{
    const struct media_report *report = &run->job.report;
    if (!report->cut_lsn) {
        json_put_text(json, "salvage", NULL);
        return;
    }
    json_begin_object(json, "salvage");
    json_put_text(json, "damage", report->warning.message);
    json_put_uint(json, "cut_lsn", report->cut_lsn);
    json_put_uint(json, "timeline", report->timeline);
    media_put_last_commit(json, report);
    json_put_text(json, "set_aside", report->place);
    json_begin_array(json, "given_up");
    for (size_t i = 0; i < run->event_count; i++) {
        json_begin_object(json, NULL);
        json_put_uint(json, "lsn", run->events[i].lsn);
        json_put_uint(json, "txn", run->events[i].number);
        media_put_time(json, "time", (uint64_t)run->events[i].time_us);
        json_end_object(json);
    }
    json_end_array(json);
    json_end_object(json);
}
