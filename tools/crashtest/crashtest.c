/* redoubt crashtest */
#include <sched.h>

#include "base/text/units.h"
#include "tools/cli/cli.h"
#include "tools/crashtest/render.h"
#include "tools/report/report.h"

static volatile sig_atomic_t stop;

static void request_stop(int number)
{
    (void)number;
    stop = 1;
}

static void catch_signals(void)
{
    const int numbers[] = {SIGINT, SIGTERM, SIGHUP};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        sigaction(numbers[i], &(struct sigaction){.sa_handler = request_stop}, NULL);
    /* If our parent ignores it, we could not learn how our children end. */
    signal(SIGCHLD, SIG_DFL);
}

static void show_progress(const char *activity, uint64_t states, uint64_t violations)
{
    cli_progress("%s: %llu states, %llu failed", activity, (unsigned long long)states,
                 (unsigned long long)violations);
}

static uint64_t count_processors(void)
{
    cpu_set_t set;
    int count = sched_getaffinity(0, sizeof set, &set) == 0 ? CPU_COUNT(&set) : 1;
    return (uint64_t)MIN(count, 16);
}

static int parse_faults(const struct cli_texts *lists, bool *faults, redoubt_error *error)
{
    int status = REDOUBT_OK;
    for (size_t i = 0; i < lists->count && status == REDOUBT_OK; i++) {
        char *list = must(strdup(lists->items[i])), *rest = list;
        for (char *name; status == REDOUBT_OK && (name = strsep(&rest, ","));) {
            int kind;
            if ((status = units_parse_choice(name, recorder_fault_names, &kind, error)) ==
                REDOUBT_OK)
                faults[kind] = true;
        }
        free(list);
    }
    return status;
}

static const char *find_mistake(const struct crashtest_options *test)
{
    if (!test->check || !test->check[strspn(test->check, " \t\n")])
        return "crashtest needs --check CMD: a shell command that fails on a bad state";
    if (test->jobs < 1 || test->jobs > CRASHTEST_JOBS_MAX)
        return "--jobs must be from 1 to 256";
    if (test->states < 2)
        return "--states must be at least 2";
    if (test->duration_ns == 0)
        return "--duration must be above 0";
    return !test->out || *test->out ? NULL : "--out needs a directory";
}

static int run_test(const struct crashtest_options *test, bool json,
                    const struct report_files *files)
{
    static const int exit_statuses[] = {CLI_FINE, CLI_FOUND, CLI_UNABLE};
    struct crashtest_result result;
    redoubt_error error;
    catch_signals();
    int status = crashtest_run(test, &result, &error);
    cli_progress_end();
    for (size_t i = 0; i < result.warnings.count; i++)
        cli_message("warning: %s", result.warnings.items[i]);
    if (status == REDOUBT_OK && json)
        crashtest_write_json(stdout, test, &result);
    else if (status == REDOUBT_OK)
        render_crashtest(test, &result);
    int exit_status = status == REDOUBT_OK ? exit_statuses[result.verdict] : cli_fail(&error);
    if (status == REDOUBT_OK)
        exit_status = report_crashtest(files, test, &result, exit_status);
    crashtest_result_free(&result);
    return exit_status;
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    struct crashtest_options test = {.seed = 1,
                                     .jobs = count_processors(),
                                     .states = 4000,
                                     .duration_ns = 60 * SECOND_NS,
                                     .stop = &stop,
                                     .progress = show_progress};
    int model = DISK_ORDERED, exit_status;
    bool json = false;
    struct report_files files = {0};
    struct cli_texts faults = {0};
    const struct cli_option options[] = {
        {"check", "CMD", CLI_TEXT, &test.check, "shell command that exits non-zero on a bad state"},
        {"setup", "CMD", CLI_TEXT, &test.setup, "shell command that makes the durable first state"},
        {"from", "DIR", CLI_TEXT, &test.from, "start from a copy of DIR, not from nothing"},
        {"model", "M", CLI_CHOICE, &model,
         "what a crash may leave: process, ordered (the default, like ext4), posix or hostile",
         disk_model_names},
        {"fail", "CALL", CLI_TEXTS, &faults,
         "also rerun with each such call failing in turn: sync, write or nospace; may repeat"},
        {"recrash", NULL, CLI_FLAG, &test.recrash, "also crash the check's own recovery"},
        {"states", "N", CLI_COUNT, &test.states, "check at most N states (default 4000)"},
        {"duration", "T", CLI_DURATION, &test.duration_ns, "explore for at most T (default 60s)"},
        {"seed", "N", CLI_COUNT, &test.seed, "picks the order and the samples (default 1)"},
        {"jobs", "N", CLI_COUNT, &test.jobs, "checks at a time (default: one per core, up to 16)"},
        {"check-timeout", "T", CLI_DURATION, &test.check_limit_ns,
         "a check that takes longer has failed (default: 30s without a crash; then 20 times what "
         "that run "
         "took, and at least 10s)"},
        {"run-timeout", "T", CLI_DURATION, &test.run_limit_ns,
         "kill COMMAND after T (default: never)"},
        {"allow-failure", NULL, CLI_FLAG, &test.allow_failure,
         "pass even if COMMAND exits non-zero"},
        {"out", "DIR", CLI_TEXT, &test.out,
         "write result.json and findings here (default: redoubt-crashtest, made only if there are "
         "findings)"},
        {"json", NULL, CLI_FLAG, &json, "print one JSON object"},
        REPORT_OPTIONS(&files),
        {0},
    };
    struct cli_operands operands = {.least = 1, .most = -1};
    if (!cli_parse(command, argc, argv, options, &operands, &exit_status))
        return exit_status;
    redoubt_error error;
    if (parse_faults(&faults, test.faults, &error) != REDOUBT_OK)
        return cli_misuse(command, "--fail: %s", error.message);
    if (find_mistake(&test))
        return cli_misuse(command, "%s", find_mistake(&test));
    test.command = operands.items;
    test.model = (enum disk_model)model;
    return run_test(&test, json, &files);
}

const struct cli_command crashtest_command = {
    "crashtest",
    "crash-test any program, unmodified",
    "--check CMD -- COMMAND...",
    "Runs COMMAND once in a recorded directory, builds the states that a crash could\n"
    "leave there, and runs the check in a scratch copy of each. $REDOUBT_STDOUT names\n"
    "a file with what COMMAND had printed by the crash. Failures are shrunk, grouped\n"
    "by cause and saved as plain directories. Needs FUSE.\n\n"
    "Nothing runs in the current directory: name your own files by absolute path, or\n"
    "under $REDOUBT_ORIGIN. For pipes and redirections, let COMMAND be sh -c '...'.",
    "redoubt crashtest --setup 'seq 20000 >data' \\\n"
    "  --check 'test -s data || gzip -t data.gz' -- gzip data",
    run,
};
