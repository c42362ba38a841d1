#include "tools/report/crashtest.h"

#include <inttypes.h>

#include "base/text/escape.h"
#include "fault-inject/disk/must.h"
#include "tools/cli/cli.h"
#include "tools/report/html/timeline.h"
#include "tools/report/junit.h"

#define MAX_DRAWN 60 /* operations; the table has them all */

enum verdict saved_test_verdict(const struct saved_test *test)
{
    if (member_count(test->result, "violations") || member_is(test->result, "verdict", "fail"))
        return VERDICT_FAIL;
    return member_is(test->result, "verdict", "pass") ? VERDICT_PASS : VERDICT_UNDECIDED;
}

char *saved_test_command(const struct saved_test *test)
{
    const json_t *words = json_object_get(test->result, "command");
    struct phrase command;
    phrase_begin(&command);
    for (size_t i = 0; i < json_array_size(words); i++) {
        fputs(i ? " " : "", command.out);
        escape_shell(command.out, redoubt_string(text_of(json_array_get(words, i))));
    }
    return phrase_end(&command);
}

char *saved_test_headline(const struct saved_test *test)
{
    uint64_t states = member_count(test->result, "states");
    uint64_t violations = member_count(test->result, "violations");
    return must_format("%s of %s crash state%s failed the check (%s model)%s",
                       violations ? grouped(violations) : "None", grouped(states),
                       cli_plural(states), member_text(test->result, "model"),
                       saved_test_verdict(test) == VERDICT_UNDECIDED ? ", but that is no pass"
                                                                     : "");
}

/* Never the command that the file holds, which anyone may have written. */
char *saved_test_replay(const struct saved_test *test, size_t finding)
{
    bool slash = *test->dir && test->dir[strlen(test->dir) - 1] == '/';
    char *path =
        must_format("%s%sfinding-%zu/finding.json", test->dir, slash ? "" : "/", finding + 1);
    char *command = page_replay_command(path);
    free(path);
    return command;
}

static const json_t *findings_of(const struct saved_test *test)
{
    return json_object_get(test->result, "findings");
}

static void write_warnings(FILE *out, const json_t *result)
{
    const json_t *warnings = json_object_get(result, "warnings");
    const json_t *ending = json_object_get(result, "command_result");
    if (member_count(ending, "status") || member_true(ending, "timed_out"))
        page_fact(out, "Its end", member_text(ending, "text"));
    for (size_t i = 0; i < json_array_size(warnings); i++)
        page_fact(out, "Warning", text_of(json_array_get(warnings, i)));
    if (member_count(result, "unexplained"))
        markup(out, "<b>Warning</b><p>%s failing states were not traced to a finding.</p>\n",
               grouped(member_count(result, "unexplained")));
}

static void write_subject(FILE *out, const struct saved_test *test, size_t first_number)
{
    char *command = saved_test_command(test);
    fputs("<div class='facts'>\n", out);
    page_code_fact(out, "Command", command);
    page_code_fact(out, "From", member_text(test->result, "from"));
    page_code_fact(out, "Setup", member_text(test->result, "setup"));
    page_code_fact(out, "Check", member_text(test->result, "check"));
    write_warnings(out, test->result);
    markup(out, "</div>\n<ol start='%zu'>", first_number);
    for (size_t i = 0; i < json_array_size(findings_of(test)); i++)
        markup(out, "<li><a href='#finding-%zu'>%s</a></li>\n", first_number + i,
               member_text(json_array_get(findings_of(test), i), "summary"));
    fputs("</ol>\n", out);
    free(command);
}

static void write_reruns(FILE *out, const char *label, const json_t *reruns)
{
    if (member_count(reruns, "possible"))
        markup(out, "<b>%s</b><p>%s of %s, for %s more states</p>\n", label,
               grouped(member_count(reruns, "made")), grouped(member_count(reruns, "possible")),
               grouped(member_count(reruns, "states")));
}

static void write_reach(FILE *out, const json_t *coverage)
{
    const char *limit = member_text(coverage, "stopped_by");
    fputs("<div class='facts'>\n", out);
    if (member_true(coverage, "exhaustive"))
        page_fact(out, "Reach", "Every state that the model allows, at every crash point.");
    else
        markup(out,
               "<b>Reach</b><p>Every state at %s crash points; %s single losses, %s single tears, "
               "and %s samples.</p>\n",
               grouped(member_count(coverage, "crash_points_exhausted")),
               member_true(coverage, "all_single_losses") ? "all" : "some",
               member_true(coverage, "all_single_tears") ? "all" : "some",
               grouped(member_count(coverage, "sampled")));
    page_fact(out, "Stopped by",
              !strcmp(limit, "states")     ? "The limit on states. For more, raise --states."
              : !strcmp(limit, "time")     ? "The limit on time. For more, raise --duration."
              : !strcmp(limit, "timeouts") ? "Checks that timed out."
                                           : limit);
    write_reruns(out, "Calls made to fail", json_object_get(coverage, "faults"));
    write_reruns(out, "Recoveries crashed", json_object_get(coverage, "recrashes"));
    fputs("</div>\n", out);
}

static void write_coverage(FILE *out, const json_t *result)
{
    const json_t *coverage = json_object_get(result, "coverage");
    char text[2 * GROUPED_SIZE + 8];
    fputs("<h2>Coverage</h2>\n<div class='tiles'>\n", out);
    page_tile(out, "states checked", grouped(member_count(result, "states")));
    snprintf(text, sizeof text, "%s of %s", grouped(member_count(coverage, "crash_points_visited")),
             grouped(member_count(coverage, "crash_points")));
    page_tile(out, "crash points", text);
    page_tile(out, "file operations", grouped(member_count(result, "operations")));
    page_tile(out, "syncs", grouped(member_count(result, "syncs")));
    snprintf(text, sizeof text, "%.2f s", member_real(result, "seconds"));
    page_tile(out, "taken", text);
    fputs("</div>\n", out);
    write_reach(out, coverage);
}

static void draw_operations(FILE *out, const json_t *finding)
{
    const json_t *operations = json_object_get(finding, "operations");
    size_t count = json_array_size(operations);
    struct timeline timeline = {"after operation"};
    for (size_t i = count - MIN(count, MAX_DRAWN); i < count; i++) {
        const json_t *operation = json_array_get(operations, i);
        uint64_t number = MAX(member_count(operation, "number"), 1);
        enum bar_kind kind = timeline_kind_named(member_text(operation, "fate"));
        char name[24];
        snprintf(name, sizeof name, "#%" PRIu64, number);
        timeline_add_bar(&timeline, kind, number - 1, number, name, member_text(operation, "text"))
            ->suspect = kind == BAR_LOST || kind == BAR_TORN || kind == BAR_FAILED;
    }
    timeline_add_mark(&timeline, MARK_CRASH, member_count(finding, "crash_after"), "the crash");
    timeline_draw(out, &timeline);
    timeline_free(&timeline);
}

static void tabulate_operations(FILE *out, const json_t *operations)
{
    fputs("<details><summary>The operations and their processes</summary><div class='scroll'>"
          "<table class='list'>\n<tr><th>#</th><th>fate</th><th class='wide'>operation</th>"
          "<th>process</th></tr>\n",
          out);
    for (size_t i = 0; i < json_array_size(operations); i++) {
        const json_t *operation = json_array_get(operations, i);
        markup(out,
               "<tr><td>%" PRIu64 "</td><td>%s</td><td class='wide'>%s</td>"
               "<td>%s %" PRIu64 "</td></tr>\n",
               member_count(operation, "number"), member_text(operation, "fate"),
               member_text(operation, "text"), member_text(operation, "process"),
               member_count(operation, "pid"));
    }
    fputs("</table></div></details>\n", out);
}

static void write_finding(FILE *out, const struct saved_test *test, size_t index, size_t number)
{
    const json_t *finding = json_array_get(findings_of(test), index);
    const json_t *check = json_object_get(finding, "check_result");
    const json_t *also = json_object_get(finding, "also");
    const char *output = member_text(check, "output");
    uint64_t states = member_count(finding, "states");
    char *replay = saved_test_replay(test, index);
    markup(out, "<article id='finding-%zu'><h3>%zu. %s</h3>\n", number, number,
           member_text(finding, "summary"));
    draw_operations(out, finding);
    fputs("<div class='facts'>\n", out);
    page_fact(out, "When", member_text(finding, "context"));
    page_fact(out, "Fix", member_text(finding, "fix"));
    markup(out, "<b>Model</b><p>%s is the mildest that fails; %s state%s</p>\n",
           member_text(finding, "model"), grouped(states), cli_plural(states));
    page_fact(out, "Check", member_text(check, "text"));
    page_code_fact(out, "Output", output + strspn(output, "\n"));
    if (!member_true(finding, "reproduced"))
        page_fact(out, "Note", "the check failed on this state once, and passed when run again");
    if (!member_true(finding, "minimal"))
        page_fact(out, "Note", "the time for shrinking ran out: fewer losses may do");
    for (size_t i = 0; i < json_array_size(also); i++)
        page_fact(out, "Also", text_of(json_array_get(also, i)));
    page_code_fact(out, "Replay", replay);
    fputs("</div>\n", out);
    tabulate_operations(out, json_object_get(finding, "operations"));
    fputs("</article>\n", out);
    free(replay);
}

/* With several tests, the page's verdict is the worst, and each then has its own. */
static void write_overview(FILE *out, const struct saved_tests *tests)
{
    enum verdict worst = VERDICT_PASS;
    size_t passed = 0;
    for (size_t i = 0; i < tests->count; i++) {
        worst = MAX(worst, saved_test_verdict(&tests->items[i]));
        passed += saved_test_verdict(&tests->items[i]) == VERDICT_PASS;
    }
    char *headline = must_format("%zu of %zu crash tests passed", passed, tests->count);
    page_begin(out, "crashtest", worst, headline);
    free(headline);
    fputs("<ul>", out);
    for (size_t i = 0; i < tests->count; i++) {
        headline = saved_test_headline(&tests->items[i]);
        markup(out, "<li><a href='#test-%zu'>%s</a>: %s</li>\n", i + 1, tests->items[i].dir,
               headline);
        free(headline);
    }
    fputs("</ul>\n", out);
    page_end_verdict(out);
}

void crashtest_write_html(FILE *out, const void *subject)
{
    const struct saved_tests *tests = subject;
    size_t number = 1;
    if (tests->count > 1)
        write_overview(out, tests);
    for (size_t i = 0; i < tests->count; i++) {
        const struct saved_test *test = &tests->items[i];
        char *headline = saved_test_headline(test);
        if (tests->count > 1)
            page_begin_part(out, i + 1, test->dir, saved_test_verdict(test), headline);
        else
            page_begin(out, "crashtest", saved_test_verdict(test), headline);
        free(headline);
        write_subject(out, test, number);
        page_end_verdict(out);
        write_coverage(out, test->result);
        if (json_array_size(findings_of(test)))
            fputs("<h2>Findings</h2>\n", out);
        for (size_t index = 0; index < json_array_size(findings_of(test)); index++)
            write_finding(out, test, index, number++);
    }
    page_end(out);
}

static void add_line(FILE *out, const char *label, const char *text)
{
    if (*text)
        fprintf(out, "%s: %s\n", label, text);
}

static void add_case(struct junit_suite *suite, const struct saved_test *test, size_t index)
{
    const json_t *finding = json_array_get(findings_of(test), index);
    const json_t *operations = json_object_get(finding, "operations");
    const json_t *check = json_object_get(finding, "check_result");
    char *replay = saved_test_replay(test, index);
    char *name = must_format("%s: finding %zu", suite->name, index + 1);
    struct phrase details;
    FILE *out = phrase_begin(&details);
    add_line(out, "finding", member_text(finding, "summary"));
    add_line(out, "when", member_text(finding, "context"));
    for (size_t i = 0; i < json_array_size(operations); i++) {
        const json_t *operation = json_array_get(operations, i);
        fprintf(out, "%6" PRIu64 "  %-6s  %s\n", member_count(operation, "number"),
                member_text(operation, "fate"), member_text(operation, "text"));
    }
    add_line(out, "model", member_text(finding, "model"));
    add_line(out, "check", member_text(check, "text"));
    add_line(out, "output", member_text(check, "output"));
    add_line(out, "fix", member_text(finding, "fix"));
    add_line(out, "replay", replay);
    junit_add(suite, VERDICT_FAIL, name, member_text(finding, "summary"), phrase_end(&details));
    free(details.text);
    free(name);
    free(replay);
}

static void add_whole_test(struct junit_suite *suite, const struct saved_test *test)
{
    const json_t *warnings = json_object_get(test->result, "warnings");
    char *headline = saved_test_headline(test);
    struct phrase details;
    add_line(phrase_begin(&details), "command",
             member_text(json_object_get(test->result, "command_result"), "text"));
    for (size_t i = 0; i < json_array_size(warnings); i++)
        add_line(details.out, "warning", text_of(json_array_get(warnings, i)));
    junit_add(suite, saved_test_verdict(test), suite->name, headline, phrase_end(&details));
    free(details.text);
    free(headline);
}

void crashtest_write_junit(FILE *out, const void *subject)
{
    const struct saved_tests *tests = subject;
    struct junit_suite *suites = must_zalloc(tests->count, sizeof *suites);
    for (size_t i = 0; i < tests->count; i++) {
        const struct saved_test *test = &tests->items[i];
        char *command = saved_test_command(test);
        suites[i] = (struct junit_suite){
            must_format("%s (%s)", command, member_text(test->result, "model")),
            "redoubt.crashtest", member_real(test->result, "seconds")};
        free(command);
        for (size_t index = 0; index < json_array_size(findings_of(test)); index++)
            add_case(&suites[i], test, index);
        if (!suites[i].cases.count)
            add_whole_test(&suites[i], test);
    }
    junit_write(out, suites, tests->count);
    for (size_t i = 0; i < tests->count; i++)
        junit_free(&suites[i]);
    free(suites);
}
