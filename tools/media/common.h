/* What the media subcommands share: a job on the real machine, and the words for its report. */
#ifndef TOOLS_MEDIA_COMMON_H
#define TOOLS_MEDIA_COMMON_H

#include "base/text/json.h"
#include "restart/media/media.h"
#include "tools/cli/cli.h"

#define SIZE_TEXT_SIZE 24

/* Start with zeros, and fill it through the options. */
struct media_run {
    struct media_job job;
    const char *cache, *io, *archive;
    struct cli_texts logs;
    bool json;

    char archive_path[ENV_PATH_MAX];
    /* The events other than progress, kept until it is known that the job succeeded. */
    redoubt_media_event *events;
    size_t event_count, event_capacity;
};

#define MEDIA_OPTIONS(run)                                                                         \
    {"cache", "SIZE", CLI_TEXT, &(run).cache, "memory for pages (default 64M)"},                   \
        {"io", "KIND", CLI_TEXT, &(run).io, "auto (the default), io_uring or pread"},              \
    {                                                                                              \
        "json", NULL, CLI_FLAG, &(run).json, "print one JSON object"                               \
    }

/* media_run_end() frees the run, prints the error if `status` is one, and gives the exit status. */
int media_run_begin(struct media_run *run, redoubt_error *error);
int media_run_end(struct media_run *run, int status, const redoubt_error *error);

/* Files that another user adds to a database would be closed to the database's own. */
int media_check_owner(const char *path, redoubt_error *error);

/* Tells on stderr if a database that was just closed holds log back for its archive. */
void media_warn_if_held(const char *log_dir);

/* printf for stdout that keeps paths from driving a terminal. */
void media_print(const char *format, ...) PRINTF_LIKE(1, 2);

/* "512 B", "3.2 MiB". Returns `text`. */
const char *media_size(char text[SIZE_TEXT_SIZE], uint64_t bytes);

/* "The last commit WHERE is at LSN N (TIME)." and the same as members of a JSON object. */
void media_print_last_commit(const struct media_report *report, const char *where);
void media_put_last_commit(struct json *json, const struct media_report *report);
void media_put_time(struct json *json, const char *name, uint64_t time_us /* 0: null */);

/* The members "archiving", "archive" and "warning". */
void media_put_archive(struct json *json, const struct media_report *report);

#endif
