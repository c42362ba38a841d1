#include "tools/media/common.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text/escape.h"
#include "base/text/timestamp.h"
#include "base/vector.h"
#include "db/db.h"
#include "restart/data_file.h"
#include "restart/media/archive/setting.h"

static void observe(const redoubt_media_event *event, void *context)
{
    struct media_run *run = context;
    if (event->kind == REDOUBT_MEDIA_PROGRESS) {
        if (event->size)
            cli_progress("%s: %.0f%%", event->text,
                         100 * (double)event->number / (double)event->size);
        else
            cli_progress("%s: %" PRIu64, event->text, event->number);
        return;
    }
    redoubt_media_event kept = *event;
    bool room = run->event_count < run->event_capacity ||
                vector_grow(NULL, &run->events, &run->event_capacity, run->event_count,
                            run->event_count + 1, sizeof kept);
    if (room && (!event->text || (kept.text = strdup(event->text))))
        run->events[run->event_count++] = kept;
    else
        cli_message("out of memory: the list will be incomplete");
}

/* The application that does the archiving has a working directory of its own. */
static int make_absolute(char absolute[ENV_PATH_MAX], const char *path, redoubt_error *error)
{
    absolute[0] = 0;
    if (!*path)
        return error_set(error, REDOUBT_INVALID, "the archive's path is empty");
    if (path[0] != '/' && !getcwd(absolute, ENV_PATH_MAX))
        return error_system(error, errno, "cannot find the working directory");
    TRY(env_join_path(absolute, absolute, path, error));
    for (size_t size = strlen(absolute); size > 1 && absolute[size - 1] == '/';)
        absolute[--size] = 0;
    return REDOUBT_OK;
}

int media_run_begin(struct media_run *run, redoubt_error *error)
{
    struct media_job *job = &run->job;
    job->config = engine_config_default();
    job->observe = observe;
    job->context = run;
    if (run->cache)
        TRY(db_config_set(&job->config, "cache_size", run->cache, error));
    if (run->io)
        TRY(db_config_set(&job->config, "io", run->io, error));
    if (run->archive) {
        TRY(make_absolute(run->archive_path, run->archive, error));
        job->archive = run->archive_path;
    }
    _Static_assert(COUNT_OF(run->logs.items) <= MEDIA_MAX_LOGS, "a job holds every --log");
    for (size_t i = 0; i < run->logs.count; i++)
        job->logs[job->log_count++] = run->logs.items[i];
    return env_system_new(job->config.backend, &job->config.env, error);
}

int media_run_end(struct media_run *run, int status, const redoubt_error *error)
{
    for (size_t i = 0; i < run->event_count; i++)
        free((void *)run->events[i].text);
    vector_release(NULL, run->events);
    env_destroy(run->job.config.env);
    cli_progress_end();
    return status == REDOUBT_OK ? CLI_FINE : cli_fail(error);
}

int media_check_owner(const char *path, redoubt_error *error)
{
    char file[ENV_PATH_MAX];
    struct stat status;
    TRY(env_join_path(file, path, DATA_NAME, error));
    bool found = stat(file, &status) == 0;
    TRY(env_join_path(file, path, SETTING_NAME, error));
    if ((!found && stat(file, &status) != 0) || status.st_uid == geteuid())
        return REDOUBT_OK;
    return error_set(error, REDOUBT_IO,
                     "%s belongs to another user, who could not read the files that this would add "
                     "to it.\nRun it as that user: sudo -u '#%lu' redoubt ...",
                     path, (unsigned long)status.st_uid);
}

void media_warn_if_held(const char *log_dir)
{
    struct media_job job = {0};
    redoubt_error error;
    if (env_system_new(ENV_PREAD, &job.config.env, &error) != REDOUBT_OK)
        return;
    if (media_archive_state(&job, log_dir, &error) != REDOUBT_OK)
        cli_message("warning: %s", error.message);
    else if (job.report.warning.status != REDOUBT_OK)
        cli_message("warning: %s", job.report.warning.message);
    env_destroy(job.config.env);
}

void media_print(const char *format, ...)
{
    char text[3 * ENV_PATH_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    cli_progress_end();
    escape_lines(stdout, redoubt_string(text));
}

const char *media_size(char text[SIZE_TEXT_SIZE], uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB"};
    double size = (double)bytes;
    unsigned unit = 0;
    for (; size >= 1024 && unit + 1 < COUNT_OF(units); unit++)
        size /= 1024;
    snprintf(text, SIZE_TEXT_SIZE, "%.*f %s", unit > 0, size, units[unit]);
    return text;
}

void media_print_last_commit(const struct media_report *report, const char *where)
{
    char time[TIMESTAMP_SIZE];
    if (!report->last_commit_lsn)
        media_print("There is no commit %s.\n", where);
    else if (!report->last_commit_time_us)
        media_print("The last commit %s is at LSN %" PRIu64 ".\n", where, report->last_commit_lsn);
    else
        media_print("The last commit %s is at LSN %" PRIu64 " (%s).\n", where,
                    report->last_commit_lsn,
                    timestamp_format(time, (int64_t)report->last_commit_time_us));
}

void media_put_time(struct json *json, const char *name, uint64_t time_us)
{
    char time[TIMESTAMP_SIZE];
    json_put_text(json, name, time_us ? timestamp_format(time, (int64_t)time_us) : NULL);
}

void media_put_last_commit(struct json *json, const struct media_report *report)
{
    json_put_uint(json, "last_lsn", report->last_lsn);
    json_put_uint(json, "last_commit_lsn", report->last_commit_lsn);
    media_put_time(json, "last_commit_time", report->last_commit_time_us);
}

void media_put_archive(struct json *json, const struct media_report *report)
{
    json_put_bool(json, "archiving", report->archiving);
    json_put_text(json, "archive", report->place[0] ? report->place : NULL);
    json_put_text(json, "warning", report->warning.status ? report->warning.message : NULL);
}
