#include "bench/driver/options.h"

#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define MAX_KEYS 1000000000
#define MAX_WINDOW 1000000

static const char help[] =
    "Measures one engine once, checks its data, and prints a metric a line. See bench/run.\n\n"
    "  load      fills the empty directory DIR\n"
    "  run       runs the workload on a fresh load\n"
    "  crash     commits --transactions on a fresh load, then dies of SIGKILL\n"
    "  restart   opens what crash left, given the same --transactions, and commits once more\n\n"
    "Options:\n"
    "  --keys N              the same for every action on one DIR (200000)\n"
    "  --cache SIZE          (256M)\n"
    "  --sync on|off         (on)\n"
    "  --checkpoints on|off  (on); off also measures the log\n"
    "  --set NAME=VALUE      an option of Redoubt, WiredTiger or RocksDB; may repeat\n"
    "  --workload KIND       write, update, read or scan (write)\n"
    "  --skewed              draw keys from a Zipf distribution\n"
    "  --hot-keys N          use only so many of the keys\n"
    "  --yield               let another thread run inside each transaction\n"
    "  --threads N           (1)\n"
    "  --duration TIME       (1s)\n"
    "  --transactions N      for each thread, in place of a duration\n"
    "  --window N            pipelined commit, with so many in flight for each thread\n";

static const struct option known[] = {
    {"keys", required_argument, NULL, 'k'},
    {"cache", required_argument, NULL, 'c'},
    {"sync", required_argument, NULL, 'y'},
    {"checkpoints", required_argument, NULL, 'p'},
    {"set", required_argument, NULL, 's'},
    {"workload", required_argument, NULL, 'l'},
    {"skewed", no_argument, NULL, 'z'},
    {"hot-keys", required_argument, NULL, 'o'},
    {"threads", required_argument, NULL, 't'},
    {"duration", required_argument, NULL, 'd'},
    {"window", required_argument, NULL, 'w'},
    {"transactions", required_argument, NULL, 'n'},
    {"yield", no_argument, NULL, 'i'},
    {"help", no_argument, NULL, 'h'},
    {0},
};

static int parse_between(const char *text, uint64_t least, uint64_t most, uint64_t *count,
                         redoubt_error *error)
{
    TRY(units_parse_count(text, count, error));
    if (*count < least || *count > most)
        return error_set(error, REDOUBT_INVALID, "%s is not between %" PRIu64 " and %" PRIu64, text,
                         least, most);
    return REDOUBT_OK;
}

static int add_setting(struct store_config *config, const char *text, redoubt_error *error)
{
    size_t count = 0;
    while (config->settings[count])
        count++;
    if (!store_type.takes_settings)
        return error_set(error, REDOUBT_INVALID, "this engine takes no settings");
    if (!strchr(text, '=') || count == MAX_SETTINGS)
        return error_set(error, REDOUBT_INVALID, "give NAME=VALUE, at most %d times", MAX_SETTINGS);
    config->settings[count] = text;
    return REDOUBT_OK;
}

static int assign(struct options *options, int letter, const char *text, redoubt_error *error)
{
    static const char *const kinds[] = {"write", "update", "read", "scan", NULL};
    int kind;
    switch (letter) {
    case 'k':
        return parse_between(text, TXN_KEYS, MAX_KEYS, &options->workload.keys, error);
    case 'o':
        return parse_between(text, TXN_KEYS, MAX_KEYS, &options->workload.hot_keys, error);
    case 'z':
        options->workload.skewed = true;
        return REDOUBT_OK;
    case 'i':
        options->workload.yields = true;
        return REDOUBT_OK;
    case 'l':
        TRY(units_parse_choice(text, kinds, &kind, error));
        options->workload.kind = (enum workload_kind)kind;
        return REDOUBT_OK;
    case 'c':
        return units_parse_size(text, &options->store.cache_size, error);
    case 'y':
        return units_parse_switch(text, &options->store.sync, error);
    case 'p':
        return units_parse_switch(text, &options->store.checkpoints, error);
    case 's':
        return add_setting(&options->store, text, error);
    case 't':
        return parse_between(text, 1, MAX_THREADS, &options->clients.threads, error);
    case 'd':
        return units_parse_duration(text, &options->clients.duration_ns, error);
    case 'n':
        return parse_between(text, 0, UINT32_MAX, &options->clients.transactions, error);
    case 'w':
        return parse_between(text, 0, MAX_WINDOW, &options->clients.window, error);
    case 'h':
        printf("Usage: %s ACTION DIR [OPTIONS]\n\n%s", program_invocation_short_name, help);
        exit(0);
    default:
        exit(2); /* getopt_long() has said why */
    }
}

static int parse(int argc, char **argv, struct options *options, redoubt_error *error)
{
    static const char *const actions[] = {"load", "run", "crash", "restart", NULL};
    int action, index = 0;
    for (int letter; (letter = getopt_long(argc, argv, "", known, &index)) != -1;) {
        int status = assign(options, letter, optarg, error);
        if (status != REDOUBT_OK) {
            error_prefix(error, "--%s", known[index].name);
            return status;
        }
    }
    if (argc - optind != 2)
        return error_set(error, REDOUBT_INVALID, "give an action and a directory; see --help");
    if (options->workload.hot_keys > options->workload.keys)
        return error_set(error, REDOUBT_INVALID, "--hot-keys is more than --keys");
    TRY(units_parse_choice(argv[optind], actions, &action, error));
    options->action = (enum action)action;
    options->store.path = argv[optind + 1];
    if (action == ACTION_CRASH && (!options->clients.transactions || options->clients.threads > 1))
        return error_set(error, REDOUBT_INVALID, "crash needs --transactions, and one thread");
    return REDOUBT_OK;
}

void options_parse(int argc, char **argv, struct options *options)
{
    redoubt_error error;
    *options = (struct options){
        .store = {.cache_size = 256 * MIB, .sync = true, .checkpoints = true},
        .workload = {.kind = WORKLOAD_WRITE, .keys = 200000},
        .clients = {.threads = 1, .duration_ns = SECOND_NS},
    };
    if (parse(argc, argv, options, &error) != REDOUBT_OK) {
        fprintf(stderr, "%s: %s\n", program_invocation_short_name, error.message);
        exit(2);
    }
}
