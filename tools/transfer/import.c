/* redoubt import: loads the text format of db_dump and mdb_dump. */
#include <inttypes.h>

#include "base/text/json.h"
#include "tools/cli/cli.h"
#include "tools/transfer/common.h"

static void print_totals(const struct transfer_totals *totals, bool as_json)
{
    if (!as_json) {
        printf("imported %" PRIu64 " pair%s into %" PRIu64 " table%s\n", totals->pairs,
               cli_plural(totals->pairs), totals->tables, cli_plural(totals->tables));
        return;
    }
    struct json json = {.out = stdout};
    json_begin_object(&json, NULL);
    json_put_uint(&json, "tables", totals->tables);
    json_put_uint(&json, "pairs", totals->pairs);
    json_put_uint(&json, "bytes", totals->bytes);
    json_end_object(&json);
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    struct settings settings = {0};
    const char *table = "main";
    bool json = false;
    const struct cli_option options[] = {
        {"table", "NAME", CLI_TEXT, &table, "where a section without a name goes (default main)"},
        {"json", NULL, CLI_FLAG, &json, "print the totals as one JSON object"},
        SETTINGS_OPTIONS(settings),
        {NULL},
    };
    struct cli_operands operands = {.least = 1, .most = 2};
    int exit_status;
    if (!cli_parse(command, argc, argv, options, &operands, &exit_status))
        return exit_status;
    redoubt_error error;
    redoubt_db *db;
    struct text_reader *input;
    struct transfer_totals totals = {.on_progress = transfer_show_progress};
    if (text_open(operands.items[1], &input, &error) != REDOUBT_OK)
        return cli_fail(&error);
    if (transfer_open(&settings, operands.items[0], true, &db, &error) != REDOUBT_OK)
        exit_status = cli_fail(&error);
    else
        exit_status =
            transfer_close(db, transfer_import(db, input, table, &totals, &error), &error);
    text_close(input);
    if (exit_status == CLI_FINE)
        print_totals(&totals, json);
    return exit_status;
}

const struct cli_command import_command = {
    .name = "import",
    .summary = "load the output of db_dump, mdb_dump or export",
    .operands = "DB [FILE]",
    .description = "Loads FILE or standard input in one transaction, and creates DB if it is not\n"
                   "there. Keys that exist get the new value; other keys stay. A file that is\n"
                   "truncated, malformed or holds a key twice is refused, and nothing is imported.",
    .example =
        "db5.3_dump old.db | redoubt import stock\nmdb_dump -a lmdb-dir | redoubt import stock",
    .run = run,
};
