#include <inttypes.h>
#include <stdlib.h>

#include "base/text/escape.h"
#include "base/text/json.h"
#include "base/text/units.h"
#include "tools/cli/cli.h"
#include "verify/database.h"

#define MAX_LISTED 100

struct problems {
    size_t count;
    struct {
        uint32_t page;
        char message[sizeof((redoubt_error){0}.message)];
    } items[MAX_LISTED];
};

static void keep_problem(void *context, uint32_t page, const char *message)
{
    struct problems *problems = context;
    if (problems->count == MAX_LISTED)
        return;
    problems->items[problems->count].page = page;
    snprintf(problems->items[problems->count++].message, sizeof problems->items->message, "%s",
             message);
}

static void print_json(const struct database_report *report, const struct problems *problems)
{
    struct json json = {.out = stdout};
    json_begin_object(&json, NULL);
    json_put_bool(&json, "ok", report->problems == 0);
    json_put_bool(&json, "pages_checked", report->opened);
    json_put_bool(&json, "needs_recovery", report->crashed);
    json_put_uint(&json, "pages", report->structure.pages);
    json_put_uint(&json, "free_pages", report->structure.free_pages);
    json_put_uint(&json, "tables", report->structure.tables);
    json_put_uint(&json, "keys", report->structure.keys);
    json_put_uint(&json, "log_records", report->log_records);
    json_put_bool(&json, "torn_tail", report->torn_tail);
    json_put_uint(&json, "torn_pages", report->torn_pages);
    json_put_uint(&json, "losers", report->losers);
    json_put_uint(&json, "in_doubt", report->in_doubt);
    json_put_uint(&json, "problem_count", report->problems);
    json_begin_array(&json, "problems");
    for (size_t i = 0; i < problems->count; i++) {
        json_begin_object(&json, NULL);
        if (problems->items[i].page)
            json_put_uint(&json, "page", problems->items[i].page);
        json_put_text(&json, "message", problems->items[i].message);
        json_end_object(&json);
    }
    json_end_array(&json);
    json_end_object(&json);
}

/* A problem's first line says what and where. The advice after it is given once. */
static void print_problems(const struct database_report *report, const struct problems *problems)
{
    for (size_t i = 0; i < problems->count; i++) {
        const char *message = problems->items[i].message;
        escape_lines(stdout, bytes_of(message, i + 1 == problems->count ? strlen(message)
                                                                        : strcspn(message, "\n")));
        putchar('\n');
    }
    printf("damaged: %" PRIu64 " problem%s%s%s\n", report->problems, cli_plural(report->problems),
           report->problems > problems->count ? ", of which the first are listed" : "",
           report->opened ? "" : "; restart cannot get past this, so nothing else was checked");
}

static void print_sound(const struct database_report *report)
{
    const struct structure_report *found = &report->structure;
    printf("ok: %" PRIu64 " key%s in %" PRIu64 " table%s, %" PRIu64 " pages (%" PRIu64
           " free), %" PRIu64 " log records\n",
           found->keys, cli_plural(found->keys), found->tables, cli_plural(found->tables),
           found->pages, found->free_pages, report->log_records);
    if (report->crashed)
        printf("It was not closed. This is how restart will leave it, after undoing %" PRIu64
               " loser%s and repairing %" PRIu64 " torn page%s%s.\n",
               report->losers, cli_plural(report->losers), report->torn_pages,
               cli_plural(report->torn_pages),
               report->torn_tail ? ", with the log's torn tail cut" : "");
    if (report->in_doubt)
        printf("%" PRIu64 " in doubt, counted as if committed; see redoubt indoubt.\n",
               report->in_doubt);
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    static struct problems problems;
    uint64_t cache_size = 16 * MIB;
    bool json = false;
    const struct cli_option options[] = {
        {"cache", "SIZE", CLI_SIZE, &cache_size, "memory for pages (default 16M)"},
        {"json", NULL, CLI_FLAG, &json, "print one JSON object"},
        {NULL},
    };
    struct cli_operands operands = {1, 1};
    int exit_status;
    if (!cli_parse(command, argc, argv, options, &operands, &exit_status))
        return exit_status;
    struct database_report report = {{keep_problem, &problems}};
    redoubt_error error;
    int status = database_check(operands.items[0], cache_size, &report, &error);
    if (status != REDOUBT_OK && status != REDOUBT_CORRUPT)
        return cli_fail_reading(&error);
    if (json)
        print_json(&report, &problems);
    else if (report.problems)
        print_problems(&report, &problems);
    else
        print_sound(&report);
    return report.problems ? CLI_FOUND : CLI_FINE;
}

const struct cli_command verify_command = {
    "verify",
    "check a database's pages, trees and log; changes nothing",
    "DB",
    "Checks every log record and every page: checksums, key order, each page\n"
    "reachable once or free, none ahead of the log, none an older version of itself.\n"
    "A crashed database is checked as restart would leave it; what restart would\n"
    "write goes to a scratch file in $TMPDIR. Exits 1 if anything is damaged.\n\n"
    "The database must not be in use. To check a dump, see redoubt restore --check.",
    "redoubt verify shop",
    run,
};
