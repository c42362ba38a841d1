/* Getting the results of crash tests to their reports: from a run, or from directories. */
#include "base/text/escape.h"
#include "fault-inject/campaign/plan/fields.h"
#include "fault-inject/crashtest/crashtest.h"
#include "tools/report/crashtest.h"
#include "tools/report/report.h"

int report_crashtest(const struct report_files *files, const struct crashtest_options *options,
                     const struct crashtest_result *result, int exit_status)
{
    if (!files->html && !files->junit)
        return exit_status;
    struct phrase text;
    crashtest_write_json(phrase_begin(&text), options, result);
    /* As reals, because a seed may be too large for the library's integers. */
    struct saved_test test = {
        options->out,
        must(json_loads(phrase_end(&text), JSON_DECODE_INT_AS_REAL | JSON_ALLOW_NUL, NULL))};
    exit_status = report_write(files, crashtest_write_html, crashtest_write_junit,
                               &(struct saved_tests){&test, 1}, exit_status);
    json_decref(test.result);
    free(text.text);
    return exit_status;
}

static int load(const char *dir, char path[ENV_PATH_MAX], json_t **result, redoubt_error *error)
{
    *result = NULL;
    TRY(env_join_path(path, dir, "result.json", error));
    return fields_load(path, result, error);
}

bool report_holds_crashtest(const char *dir)
{
    char path[ENV_PATH_MAX];
    json_t *result;
    redoubt_error ignored;
    bool holds = !load(dir, path, &result, &ignored) && member_is(result, "kind", "crashtest");
    json_decref(result);
    return holds;
}

/* What the verdict rests on must be sound. The rest is only shown. */
static int check(const json_t *result, redoubt_error *error)
{
    static const char *const needed[] = {"verdict", "states", "violations", "findings"};
    static const char *const verdicts[] = {"pass", "fail", "undecided", NULL};
    const json_t *findings;
    uint64_t count;
    int verdict;
    if (member_is(result, "kind", "campaign"))
        return error_set(error, REDOUBT_INVALID,
                         "a campaign cannot share a report with crash tests");
    TRY(fields_check_kind(result, "crashtest", error));
    for (size_t i = 0; i < COUNT_OF(needed); i++)
        if (!json_object_get(result, needed[i]))
            return error_set(error, REDOUBT_INVALID, "\"%s\" is missing", needed[i]);
    TRY(field_choice(result, "verdict", verdicts, &verdict, error));
    TRY(field_u64(result, "states", 0, UINT64_C(1) << 53, &count, error));
    TRY(field_u64(result, "violations", 0, UINT64_C(1) << 53, &count, error));
    TRY(field_objects(result, "findings", count, &findings, error));
    return REDOUBT_OK;
}

static int load_all(struct saved_tests *tests, char *const *dirs, redoubt_error *error)
{
    for (size_t i = 0; i < tests->count; i++) {
        char path[ENV_PATH_MAX];
        tests->items[i].dir = dirs[i];
        TRY(load(dirs[i], path, &tests->items[i].result, error));
        int status = check(tests->items[i].result, error);
        if (status != REDOUBT_OK) {
            error_prefix(error, "%s", path);
            return status;
        }
    }
    return REDOUBT_OK;
}

static void print_line(const char *label, const char *text)
{
    fputs(label, stdout);
    escape_text(stdout, redoubt_string(text));
    putchar('\n');
}

static void print_text(const struct saved_test *test)
{
    const json_t *findings = json_object_get(test->result, "findings");
    char *command = saved_test_command(test), *headline = saved_test_headline(test);
    printf("%s: ", verdict_words[saved_test_verdict(test)]);
    print_line("", command);
    print_line("  ", headline);
    for (size_t i = 0; i < json_array_size(findings); i++) {
        char *replay = saved_test_replay(test, i);
        printf("  Finding %zu: ", i + 1);
        print_line("", member_text(json_array_get(findings, i), "summary"));
        print_line("    ", replay);
        free(replay);
    }
    free(command);
    free(headline);
}

static void print_json(const struct saved_tests *tests)
{
    json_t *results = must(json_array());
    uint64_t states = 0, violations = 0;
    double seconds = 0;
    for (size_t i = 0; i < tests->count; i++) {
        json_t *result = tests->items[i].result;
        MUST(json_array_append(results, result) == 0);
        states += member_count(result, "states");
        violations += member_count(result, "violations");
        seconds += member_real(result, "seconds");
    }
    json_t *sum = must(json_pack("{ss si sI sI sf so}", "kind", "crashtests", "format", 1, "states",
                                 (json_int_t)states, "violations", (json_int_t)violations,
                                 "seconds", seconds, "results", results));
    json_dumpf(tests->count == 1 ? tests->items[0].result : sum, stdout,
               JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(12));
    putchar('\n');
    json_decref(sum);
}

static int present(const struct report_files *files, const struct saved_tests *tests, bool as_json)
{
    static const int exit_statuses[] = {
        [VERDICT_PASS] = CLI_FINE, [VERDICT_UNDECIDED] = CLI_UNABLE, [VERDICT_FAIL] = CLI_FOUND};
    enum verdict worst = VERDICT_PASS;
    for (size_t i = 0; i < tests->count; i++) {
        worst = MAX(worst, saved_test_verdict(&tests->items[i]));
        if (!as_json)
            print_text(&tests->items[i]);
    }
    if (as_json)
        print_json(tests);
    return report_write(files, crashtest_write_html, crashtest_write_junit, tests,
                        exit_statuses[worst]);
}

int report_saved_crashtests(const struct report_files *files, char *const *dirs, size_t count,
                            bool as_json)
{
    struct saved_tests tests = {must_zalloc(count, sizeof *tests.items), count};
    redoubt_error error;
    int exit_status = load_all(&tests, dirs, &error) == REDOUBT_OK ? present(files, &tests, as_json)
                                                                   : cli_fail(&error);
    for (size_t i = 0; i < count; i++)
        json_decref(tests.items[i].result);
    free(tests.items);
    return exit_status;
}
