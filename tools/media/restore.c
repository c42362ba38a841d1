#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/text/timestamp.h"
#include "db/media/check.h"
#include "restart/data_file.h"
#include "tools/media/common.h"
#include "verify/structure.h"

struct request {
    struct media_run run;
    const char *path; /* of the new database */
    bool checking;
    struct media_check check;
    struct timestamp until;
};

static const char *const stop_names[] = {"target", "dump-end", "log-end", "torn-tail",
                                         "archive-end"};

static void print_stop(const struct request *request)
{
    static const char *const words[] = {
        "the target",
        "the end of the dump",
        "the end of the log",
        "the end of the log, where a torn tail was cut",
        "the end of the archive",
    };
    const struct media_job *job = &request->run.job;
    const struct media_report *report = &job->report;
    media_print("%s %s to %s (LSN %" PRIu64 " of timeline %" PRIu64 ").\n",
                request->checking ? request->check.dump : "Restored",
                request->checking ? "restores" : request->path,
                report->stop == MEDIA_STOP_TARGET && job->target == MEDIA_TO_END
                    ? "the point of comparison"
                    : words[report->stop],
                report->last_lsn, report->parent_timeline);
    media_print_last_commit(report, "kept");
    media_print("%" PRIu64 " commit%s after the dump, %" PRIu64 " loser%s undone, %" PRIu64
                " in doubt.\n",
                report->commits, cli_plural(report->commits), report->losers,
                cli_plural(report->losers), report->in_doubt);
    if (report->stop == MEDIA_STOP_DUMP_END)
        media_print("Commits made after the dump are in the log; to get them, add --log DIR.\n");
    if (report->stop == MEDIA_STOP_ARCHIVE_END)
        media_print("Commits that were not yet archived are in the log directory; if it survives, "
                    "add it with --log.\n");
}

static void print_text(const struct request *request)
{
    const struct media_report *report = &request->run.job.report;
    print_stop(request);
    if (request->checking) {
        media_print("The result is sound: %" PRIu64 " table%s, %" PRIu64 " key%s.\n",
                    report->tables, cli_plural(report->tables), report->keys,
                    cli_plural(report->keys));
        if (request->check.compare)
            media_print("It equals %s.\n", request->check.compare);
        return;
    }
    if (report->in_doubt)
        media_print("Transactions in doubt keep their locks; see redoubt indoubt.\n");
    media_print("It goes on as timeline %" PRIu64 "%s%s. Take a new dump of it.\n",
                report->timeline, report->archiving ? ", archived in " : "", report->place);
}

static void print_json(const struct request *request)
{
    const struct media_report *report = &request->run.job.report;
    struct json json = {.out = stdout};
    json_begin_object(&json, NULL);
    json_put_text(&json, "stopped_at", stop_names[report->stop]);
    media_put_last_commit(&json, report);
    json_put_uint(&json, "commits", report->commits);
    json_put_uint(&json, "losers", report->losers);
    json_put_uint(&json, "in_doubt", report->in_doubt);
    json_put_uint(&json, "parent_timeline", report->parent_timeline);
    json_put_text(&json, "zone_assumed", request->until.zone_assumed ? request->until.zone : NULL);
    if (request->checking) {
        json_put_uint(&json, "tables", report->tables);
        json_put_uint(&json, "keys", report->keys);
        json_put_text(&json, "equals", request->check.compare);
    } else {
        json_put_uint(&json, "timeline", report->timeline);
        json_put_text(&json, "archive", report->archiving ? report->place : NULL);
    }
    json_end_object(&json);
}

static int inspect(redoubt_db *db, redoubt_error *error)
{
    int status = structure_check(db, &(struct structure_report){0}, error);
    if (status == REDOUBT_CORRUPT)
        error_prefix(error, "the restored database is not sound");
    return status;
}

static int read_time(struct request *request, const char *text, redoubt_error *error)
{
    char time[TIMESTAMP_SIZE];
    TRY(timestamp_parse(text, &request->until, error));
    request->run.job.target_value = (uint64_t)request->until.time_us;
    if (request->until.zone_assumed && !request->run.json)
        media_print("The time names no zone, so local time (%s) is assumed: %s.\n",
                    request->until.zone, timestamp_format(time, request->until.time_us));
    fflush(stdout);
    return REDOUBT_OK;
}

static int restore(struct request *request, const char *time, redoubt_error *error)
{
    struct media_job *job = &request->run.job;
    if (time)
        TRY(read_time(request, time, error));
    TRY(media_run_begin(&request->run, error));
    TRY(request->checking ? media_check(job, &request->check, error)
                          : media_restore(job, request->check.dump, request->path, error));
    cli_progress_end();
    (request->run.json ? print_json : print_text)(request);
    return REDOUBT_OK;
}

static bool holds_database(const char *dir)
{
    char path[ENV_PATH_MAX];
    return env_join_path(path, dir, DATA_NAME, NULL) == REDOUBT_OK && access(path, F_OK) == 0;
}

/* NULL, or what is wrong with the combination. */
static const char *misuse_of(const struct request *request)
{
    if (request->run.archive && request->run.job.leave_archiving)
        return "--archive and --no-archive do not go together";
    if (request->checking && request->path && request->check.compare)
        return "name the database to compare with only once";
    if (request->checking && request->run.archive)
        return "--check keeps no database, so --archive does not apply; to read one, use --log";
    if (!request->checking && (request->check.compare || request->check.scratch))
        return "--compare and --scratch need --check";
    return request->checking || request->path ? NULL : "NEWDB is missing";
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    struct request request = {.check.inspect = inspect};
    struct media_job *job = &request.run.job;
    const char *time = NULL;
    bool by_lsn = false, by_txn = false;
    const struct cli_option options[] = {
        {"log", "DIR", CLI_TEXTS, &request.run.logs,
         "a database, log directory or archive to read; may repeat"},
        {"until-lsn", "N", CLI_COUNT, &job->target_value, "up to and including this LSN", NULL,
         &by_lsn},
        {"until-time", "T", CLI_TEXT, &time, "up to this ISO 8601 time; local if it has no zone"},
        {"before-txn", "N", CLI_COUNT, &job->target_value, "to just before this transaction ended",
         NULL, &by_txn},
        {"timeline", "N", CLI_COUNT, &job->timeline, "the one to follow (default: the latest)"},
        {"archive", "DIR", CLI_TEXT, &request.run.archive,
         "where NEWDB archives its log (default NEWDB/log/archive)"},
        {"no-archive", NULL, CLI_FLAG, &job->leave_archiving, "NEWDB does not archive its log"},
        {"check", NULL, CLI_FLAG, &request.checking, "restore into scratch space, and verify"},
        {"compare", "DB", CLI_TEXT, &request.check.compare,
         "with --check: the result must equal DB, which may be in use"},
        {"scratch", "DIR", CLI_TEXT, &request.check.scratch,
         "with --check: work there (default $TMPDIR, or /var/tmp)"},
        MEDIA_OPTIONS(request.run),
        {NULL},
    };
    struct cli_operands operands = {1, 2};
    int exit_status;
    if (!cli_parse(command, argc, argv, options, &operands, &exit_status))
        return exit_status;
    request.check.dump = operands.items[0];
    request.path = operands.items[1];
    if (by_lsn + by_txn + (time != NULL) > 1)
        return cli_misuse(command, "give only one of --until-lsn, --until-time and --before-txn");
    if (misuse_of(&request))
        return cli_misuse(command, "%s", misuse_of(&request));
    /* The command line of a real restore can be tried out by adding --check. */
    if (request.checking && request.path && holds_database(request.path))
        request.check.compare = request.path;
    else if (request.checking && request.path)
        cli_message("%s holds no database, so nothing is compared with it", request.path);
    job->target = by_lsn   ? MEDIA_UNTIL_LSN
                  : by_txn ? MEDIA_BEFORE_TXN
                  : time   ? MEDIA_UNTIL_TIME
                           : MEDIA_TO_END;
    const char *temporary = getenv("TMPDIR");
    if (!request.check.scratch)
        request.check.scratch = temporary && *temporary ? temporary : "/var/tmp";
    redoubt_error error;
    return media_run_end(&request.run, restore(&request, time, &error), &error);
}

const struct cli_command restore_command = {
    "restore",
    "rebuild a database from a dump and the log since",
    "DUMP [NEWDB]",
    "Rebuilds the database at NEWDB, which must be absent or empty, to the end of the\n"
    "log or to a target. Without --log it has only the commits in the dump. Losers\n"
    "are undone and a new timeline begins. NEWDB appears whole or not at all, so\n"
    "after a crash run it again. The inputs are only read.\n"
    "\n"
    "A refusal names the last point that can be reached. It exits 1 for damage, a gap\n"
    "or a difference, and 2 for a foreign dump or log or a target out of reach.",
    "redoubt restore monday.dump shop2 --log shop/log\n"
    "redoubt restore monday.dump shop2 --log shop --until-time '2025-03-10 14:05'\n"
    "redoubt restore --check monday.dump --log shop --compare shop",
    run,
};
