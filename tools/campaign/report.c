#include "tools/report/report.h"

#include <sys/stat.h>

#include "fault-inject/disk/must.h"
#include "tools/campaign/summary.h"

#define MAX_NAMED 20 /* missing shards */

struct merger {
    struct result sum, shard;
    const char *sources[RESULT_MAX_SHARDS + 1]; /* the directory of each shard */
    size_t merged, unreadable;
};

/* False if the directories cannot be merged at all. */
static bool add_directory(struct merger *merger, const char *dir)
{
    redoubt_error error;
    if (result_load(&merger->shard, dir, &error) != REDOUBT_OK) {
        cli_message("%s", error.message);
        merger->unreadable++;
        return true;
    }
    const struct result *shard = &merger->shard;
    if (merger->merged++ == 0) {
        merger->sum = *shard;
    } else if (result_merge(&merger->sum, shard, &error) != REDOUBT_OK) {
        cli_message("cannot merge %s: %s", dir, error.message);
        return false;
    }
    if (merger->sources[shard->shard]) {
        cli_message("shard %u/%u is there twice: in %s and in %s", shard->shard, shard->shard_count,
                    merger->sources[shard->shard], dir);
        return false;
    }
    merger->sources[shard->shard] = dir;
    if (!shard->complete)
        cli_message("shard %u/%u, in %s, was stopped before it had done its runs", shard->shard,
                    shard->shard_count, dir);
    return true;
}

static size_t name_missing(const struct merger *merger)
{
    size_t missing = 0;
    for (uint32_t shard = 1; shard <= merger->sum.shard_count; shard++)
        if (!merger->sources[shard] && ++missing <= MAX_NAMED)
            cli_message("shard %u/%u is missing", shard, merger->sum.shard_count);
    if (missing > MAX_NAMED)
        cli_message("and so are %zu more", missing - MAX_NAMED);
    return missing;
}

static int merge(const struct cli_command *command, struct merger *merger,
                 const struct cli_operands *dirs, const struct report_files *files, bool json)
{
    for (int i = 0; i < dirs->count; i++)
        if (!add_directory(merger, dirs->items[i]))
            return CLI_USAGE;
    if (merger->merged == 0)
        return cli_misuse(command, "name each directory that was given to --out");
    if (name_missing(merger))
        merger->sum.complete = false;
    int exit_status = summary_print(&merger->sum, json);
    merger->sum.complete &= !merger->unreadable;
    exit_status = report_campaign(files, &merger->sum, exit_status);
    return merger->unreadable && exit_status != CLI_FOUND ? CLI_USAGE : exit_status;
}

/* Lets DIR/result.json stand for DIR. */
static void drop_file_name(char *path)
{
    char *slash = strrchr(path, '/');
    struct stat status;
    if (strcmp(slash ? slash + 1 : path, "result.json") != 0 || stat(path, &status) != 0 ||
        !S_ISREG(status.st_mode))
        return;
    if (slash)
        slash[slash == path] = 0;
    else
        memcpy(path, ".", sizeof ".");
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    bool json = false;
    struct report_files files = {0};
    const struct cli_option options[] = {
        {"json", NULL, CLI_FLAG, &json, "print one JSON object"},
        REPORT_OPTIONS(&files),
        {NULL},
    };
    struct cli_operands dirs = {.least = 1, .most = -1};
    int exit_status;
    if (!cli_parse(command, argc, argv, options, &dirs, &exit_status))
        return exit_status;
    for (int i = 0; i < dirs.count; i++)
        drop_file_name(dirs.items[i]);
    if (report_holds_crashtest(dirs.items[0]))
        return report_saved_crashtests(&files, dirs.items, (size_t)dirs.count, json);
    struct merger *merger = must_zalloc(1, sizeof *merger);
    exit_status = merge(command, merger, &dirs, &files, json);
    free(merger);
    return exit_status;
}

const struct cli_command report_command = {
    .name = "report",
    .summary = "merge saved results, and render them as HTML or JUnit XML",
    .operands = "DIR...",
    .description =
        "Merges what `redoubt campaign --shard I/N --out DIR` left in each DIR into the\n"
        "result that one campaign would have had. A missing or unfinished shard is named,\n"
        "and gives exit status 3. A doubled or foreign one is refused.\n\n"
        "Each DIR may instead hold what `redoubt crashtest --out DIR` left.",
    .example = "redoubt report results/* --html report.html --junit junit.xml",
    .run = run,
};
