#include "fault-inject/campaign/driver/campaign.h"

#include <inttypes.h>
#include <sched.h>

#include "base/text/units.h"
#include "fault-inject/campaign/media/media.h"
#include "fault-inject/campaign/workloads/workload.h"
#include "tools/campaign/summary.h"
#include "tools/report/report.h"

#define DEFAULT_DURATION_NS (10 * SECOND_NS)
#define DEFAULT_EXHAUSTIVE_RUNS 4

static const char *const workload_aliases[] = {"list-append", "append", "range-scan", "range",
                                               NULL};

static volatile sig_atomic_t interrupted;

static void on_signal(int number)
{
    (void)number;
    interrupted = true;
}

static void show_progress(const struct tally *tally, double seconds,
                          const struct finding *shrinking)
{
    if (shrinking) {
        /* The line would be dropped if it came right after the one before. */
        usleep(isatty(STDERR_FILENO) ? 100000 : 0);
        cli_progress("shrinking the %s of run %" PRIu64 " (Ctrl-C keeps it as it is)",
                     shrinking->violation.check, shrinking->run);
    } else {
        cli_progress("%.0f s: %" PRIu64 " runs, %" PRIu64 " crashes, %" PRIu64 " violations",
                     seconds, tally->runs, tally->crashes, tally->violations);
    }
}

static uint64_t core_count(void)
{
    cpu_set_t allowed;
    long count = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                     ? CPU_COUNT(&allowed)
                     : sysconf(_SC_NPROCESSORS_ONLN);
    return (uint64_t)MIN(MAX(count, 1), CAMPAIGN_MAX_JOBS);
}

/* 0/N is N/N, so that job arrays may count from 0 or from 1. */
static bool parse_shard(const char *text, struct campaign_options *options)
{
    char first[32];
    uint64_t shard, count;
    size_t size = strcspn(text, "/");
    if (!text[size] || size >= sizeof first)
        return false;
    snprintf(first, sizeof first, "%.*s", (int)size, text);
    if (units_parse_count(first, &shard, NULL) ||
        units_parse_count(text + size + 1, &count, NULL) || count < 1 ||
        count > RESULT_MAX_SHARDS || shard > count)
        return false;
    options->shard = (uint32_t)(shard ? shard : count);
    options->shard_count = (uint32_t)count;
    return true;
}

struct arguments {
    struct campaign_options options;
    uint64_t jobs;
    int mode, model, workload;
    const char *shard;
    struct report_files files;
    bool runs_given, duration_given, model_given, out_given, json;
};

/* Completes the options. Returns what is wrong with them, or NULL. */
static const char *settle(struct arguments *given)
{
    struct campaign_options *options = &given->options;
    struct recipe *recipe = &options->recipe;
    recipe->mode = (enum plan_mode)given->mode;
    recipe->model = recipe->mode == MODE_KILL ? DISK_PROCESS : (enum disk_model)given->model;
    recipe->workload = given->workload < 0 ? NULL : workloads[given->workload];
    if (recipe->seed > INT64_MAX || options->runs > INT64_MAX)
        return "--seed and --runs must be below 2^63";
    if ((given->runs_given && !options->runs) || (given->duration_given && !options->duration_ns))
        return "--runs and --duration must be above 0";
    if (given->jobs < 1 || given->jobs > CAMPAIGN_MAX_JOBS)
        return "--jobs must be from 1 to 1024";
    if (!parse_shard(given->shard, options))
        return "--shard must read like 3/8: shard 3 of 8, with at most 100000 shards";
    if (!options->out[0])
        return "--out needs the name of a directory";
    if (options->histories && (!options->histories[0] || recipe->exhaustive ||
                               (recipe->workload && !recipe->workload->export_history)))
        return "--histories needs a directory and the append or range workload, without "
               "--exhaustive";
    if (recipe->mode == MODE_KILL && given->model_given && given->model != DISK_PROCESS)
        return "--mode kill cannot cut the power, so its only model is \"process\"";
    if (recipe->mode == MODE_KILL && recipe->exhaustive)
        return "--exhaustive needs the simulator, since real threads never repeat their steps";
    if (recipe->workload && recipe->workload->execute &&
        (recipe->mode == MODE_KILL || recipe->exhaustive))
        return "the 2pc workload runs neither with --mode kill nor with --exhaustive";
    if (recipe->media && (recipe->exhaustive || options->histories ||
                          (recipe->workload && !media_suits(recipe->workload))))
        return "--media needs the random or bank workload, without --exhaustive or --histories";
    options->jobs = (uint32_t)given->jobs;
    options->stop_at_first |= !given->runs_given;
    if (!given->runs_given && !given->duration_given && recipe->exhaustive)
        options->runs = DEFAULT_EXHAUSTIVE_RUNS;
    else if (!given->runs_given && !given->duration_given)
        options->duration_ns = DEFAULT_DURATION_NS;
    return NULL;
}

static int conduct(const struct arguments *given)
{
    static struct result result;
    const struct campaign_options *options = &given->options;
    redoubt_error error;
    if (given->out_given && (campaign_make_directory(options->out, &error) != REDOUBT_OK ||
                             result_check_directory(options->out, &error) != REDOUBT_OK))
        return cli_fail(&error);
    if (options->histories && campaign_make_directory(options->histories, &error) != REDOUBT_OK)
        return cli_fail(&error);
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    signal(SIGCHLD, SIG_DFL);
    int status = campaign_run(options, &result, &error);
    if (status == REDOUBT_OK && given->out_given)
        status = result_save(&result, options->out, &error);
    int exit_status = status == REDOUBT_OK || result.tally.runs
                          ? summary_print(&result, given->json)
                          : CLI_UNABLE;
    if (status == REDOUBT_OK)
        return report_campaign(&given->files, &result, exit_status);
    cli_message("%s", error.message);
    return exit_status == CLI_FOUND ? CLI_FOUND : CLI_UNABLE;
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    struct arguments given = {
        .options = {.recipe = {.seed = 1, .sync = true},
                    .shrink_ns = 20 * SECOND_NS,
                    .out = "redoubt-findings",
                    .interrupted = &interrupted,
                    .progress = show_progress},
        .jobs = core_count(),
        .model = DISK_HOSTILE,
        .workload = -1,
        .shard = "1/1",
    };
    struct campaign_options *to = &given.options;
    const struct cli_option options[] = {
        {"seed", "N", CLI_COUNT, &to->recipe.seed, "which runs to do (default 1)"},
        {"runs", "N", CLI_COUNT, &to->runs, "do N runs of about ten crashes each",
         .given = &given.runs_given},
        {"duration", "T", CLI_DURATION, &to->duration_ns,
         "stop after this long (default 10s; with --runs, no limit)",
         .given = &given.duration_given},
        {"jobs", "N", CLI_COUNT, &given.jobs, "worker processes (default: one per core)"},
        {"mode", "sim|kill", CLI_CHOICE, &given.mode,
         "sim: a simulated disk (the default); kill: real processes", plan_mode_names},
        {"model", "M", CLI_CHOICE, &given.model,
         "what a power cut may leave: process, ordered, posix or hostile (the default)",
         disk_model_names, &given.model_given},
        {"workload", "W", CLI_CHOICE, &given.workload,
         "only random, bank, 2pc, append or range (default: a share of each)", workload_names,
         .aliases = workload_aliases},
        {"sync", "on|off", CLI_SWITCH, &to->recipe.sync,
         "off: acknowledge without syncing, which must lose commits"},
        {"media", NULL, CLI_FLAG, &to->recipe.media,
         "dumps, disasters and restores in every run (default: in some)"},
        {"exhaustive", NULL, CLI_FLAG, &to->recipe.exhaustive,
         "every fault at every step of small workloads (default 4 runs; each has some 100,000 "
         "crashes)"},
        {"shard", "I/N", CLI_TEXT, &given.shard, "do only the Ith of every N runs"},
        {"out", "DIR", CLI_TEXT, &to->out,
         "write result.json and findings here (default: findings only, in redoubt-findings)",
         .given = &given.out_given},
        {"histories", "DIR", CLI_TEXT, &to->histories,
         "write the history of each append or range run here, for Elle"},
        {"fail-fast", NULL, CLI_FLAG, &to->stop_at_first,
         "stop at the first violation even with --runs"},
        {"shrink", "T", CLI_DURATION, &to->shrink_ns,
         "the most time to spend on shrinking findings (default 20s)"},
        {"scratch", "DIR", CLI_TEXT, &to->scratch, "where --mode kill works (default $TMPDIR)"},
        {"json", NULL, CLI_FLAG, &given.json, "print one JSON object"},
        REPORT_OPTIONS(&given.files),
        {NULL},
    };
    int exit_status;
    if (!cli_parse(command, argc, argv, options, &(struct cli_operands){0}, &exit_status))
        return exit_status;
    const char *mistake = settle(&given);
    return mistake ? cli_misuse(command, "%s", mistake) : conduct(&given);
}

const struct cli_command campaign_command = {
    .name = "campaign",
    .summary = "crash the engine at random points, restart it and verify",
    .operands = "",
    .description =
        "Runs concurrent clients on the engine, crashes it at any I/O step or failpoint,\n"
        "also during restart, and checks that exactly what was promised survives. I/O\n"
        "errors, failed allocations and damage to stored bytes are injected as well.\n\n"
        "A violation is shrunk and saved for `redoubt replay`. Without --runs, the first\n"
        "one ends the campaign. Ctrl-C prints the summary so far.\n\n"
        "--mode kill uses real processes and files. A kill does not test power loss.",
    .example = "redoubt campaign\n"
               "redoubt campaign --sync off\n"
               "redoubt campaign --seed 7 --runs 100000 --shard 3/8 --out results/3",
    .run = run,
};
