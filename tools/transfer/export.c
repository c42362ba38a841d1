/* redoubt export: writes the text format of db_dump and mdb_dump. */
#include <unistd.h>

#include "tools/transfer/common.h"

static int run(const struct cli_command *command, int argc, char **argv)
{
    static const char *const formats[] = {"bytevalue", "print", NULL};
    struct settings settings = {0};
    struct export_options wanted = {0};
    struct cli_texts tables = {0};
    int format = 0;
    const struct cli_option options[] = {
        {"table", "NAME", CLI_TEXTS, &tables, "only this table; may repeat"},
        {"format", "F", CLI_CHOICE, &format,
         "bytevalue (hexadecimal, the default) or print (text with escapes)", formats},
        {"print", NULL, CLI_FLAG, &wanted.print, "the same as --format print"},
        {"unnamed", NULL, CLI_FLAG, &wanted.unnamed,
         "leave out the name, so that one table loads as a file's only database"},
        {"lmdb", NULL, CLI_FLAG, &wanted.lmdb,
         "add the map size that mdb_load needs beyond 1M of data; db_load rejects it"},
        SETTINGS_OPTIONS(settings),
        {NULL},
    };
    struct cli_operands operands = {.least = 1, .most = 1};
    int exit_status;
    if (!cli_parse(command, argc, argv, options, &operands, &exit_status))
        return exit_status;
    wanted.print |= format == 1;
    wanted.tables = tables.items;
    wanted.table_count = tables.count;
    if (wanted.print && wanted.lmdb)
        return cli_misuse(command,
                          "--lmdb needs the bytevalue format, which every LMDB reads alike");
    redoubt_error error;
    redoubt_db *db;
    if (transfer_open(&settings, operands.items[0], false, &db, &error) != REDOUBT_OK)
        return cli_fail(&error);
    struct transfer_totals totals = {0};
    if (!isatty(STDOUT_FILENO))
        totals.on_progress = transfer_show_progress;
    return transfer_close(db, transfer_export(db, &wanted, stdout, &totals, &error), &error);
}

const struct cli_command export_command = {
    .name = "export",
    .summary = "write the tables as text for db_load, mdb_load or import",
    .operands = "DB",
    .description = "Writes every table to standard output, in the text format of Berkeley DB's\n"
                   "db_dump and LMDB's mdb_dump.",
    .example = "redoubt export stock | db5.3_load stock.db\n"
               "redoubt export stock --lmdb | mdb_load lmdb-dir",
    .run = run,
};
