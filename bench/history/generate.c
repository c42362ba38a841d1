/* Writes a generated list-append history to standard output. */
#include "bench/history/generator.h"
#include "tools/cli/cli.h"

static const struct cli_command command = {
    .name = "generate-history",
    .operands = "",
    .description = "Writes a list-append history, for benchmarks of `redoubt history`.",
    .example = "generate-history --txns 1000000 --level snapshot > history.edn",
};

int main(int argc, char **argv)
{
    static const char *const levels[] = {"serial", "snapshot", "committed", NULL};
    struct generator_options shape = {
        .seed = 1, .txns = 1000, .processes = 20, .keys = 100, .appends = 32, .ops = 4};
    int level = GENERATE_SERIAL, exit_status;
    bool json = false;
    const struct cli_option options[] = {
        {"txns", "N", CLI_COUNT, &shape.txns, "transactions (1000)"},
        {"level", "L", CLI_CHOICE, &level, "serial (the default), snapshot or committed", levels},
        {"seed", "N", CLI_COUNT, &shape.seed, "the seed (1)"},
        {"processes", "N", CLI_COUNT, &shape.processes, "concurrent clients (20)"},
        {"keys", "N", CLI_COUNT, &shape.keys, "keys in use at one time (100)"},
        {"appends", "N", CLI_COUNT, &shape.appends, "appends to each key (32)"},
        {"ops", "N", CLI_COUNT, &shape.ops, "most operations in a transaction (4)"},
        {"json", NULL, CLI_FLAG, &json, "write JSON in place of EDN"},
        {NULL},
    };
    if (!cli_parse(&command, argc, argv, options, &(struct cli_operands){0}, &exit_status))
        return exit_status;
    if (!shape.processes || !shape.keys || !shape.appends || !shape.ops ||
        shape.ops > GENERATOR_MAX_OPS) {
        cli_message("every count must be above 0, and --ops at most %d", GENERATOR_MAX_OPS);
        return CLI_USAGE;
    }
    shape.level = (enum generator_level)level;
    redoubt_error error;
    struct history *history = generate_history(&shape);
    int status = history ? history_write(history, json ? HISTORY_JSON : HISTORY_EDN, stdout, &error)
                         : error_no_memory(&error);
    history_free(history);
    if (status)
        return cli_fail(&error);
    return fflush(stdout) == 0 && !ferror(stdout) ? CLI_FINE : CLI_UNABLE;
}
