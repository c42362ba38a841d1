#include "tools/crashtest/render.h"

#include <inttypes.h>

#include "base/text/escape.h"
#include "base/text/units.h"
#include "tools/cli/cli.h"

#define OUTPUT_LINES_MAX 12

static void put_text(const char *text)
{
    escape_text(stdout, bytes_of(text, strlen(text)));
}

void render_field(const char *label, const char *text)
{
    if (!text)
        return;
    printf("  %-8s", label);
    put_text(text);
    putchar('\n');
}

void render_path(const char *name, const char *directory)
{
    char *path = must_format("%s/%s", directory, name);
    render_field(name, path);
    free(path);
}

/* Shows the last lines of its output. */
void render_check(const struct ending *ending)
{
    char *text = ending_describe(ending);
    render_field("check", text);
    free(text);
    const char *output = ending->output;
    size_t end = ending->output_size, lines = 0;
    while (end > 0 && output[end - 1] == '\n')
        end--;
    size_t start = end;
    while (start > 0 && (output[start - 1] != '\n' || ++lines < OUTPUT_LINES_MAX))
        start--;
    while (start < end) {
        const char *newline = memchr(output + start, '\n', end - start);
        size_t size = newline ? (size_t)(newline - output) - start : end - start;
        if (size > 0) {
            fputs("          | ", stdout);
            escape_lines(stdout, bytes_of(output + start, size));
            putchar('\n');
        }
        start += size + 1;
    }
}

static void render_operations(const struct crashtest_finding *finding)
{
    for (size_t i = 0; i < finding->operations.count; i++) {
        const struct crashtest_operation *operation = &finding->operations.items[i];
        if (i > 0 && operation[-1].index + 1 != operation->index)
            puts("         ...");
        printf("  %6zu  %-6s  ", operation->index + 1, operation->fate);
        put_text(operation->text);
        fputs("  [", stdout);
        put_text(operation->process.name);
        printf(" %d]\n", operation->process.pid);
    }
}

static void render_finding(const struct crashtest_finding *finding, size_t number)
{
    printf("Finding %zu: ", number);
    put_text(finding->summary);
    putchar('\n');
    render_field("when", finding->context);
    render_operations(finding);
    printf("  %-8s%s is the mildest that fails; %" PRIu64 " state%s\n", "model",
           disk_model_names[finding->model], finding->states, cli_plural(finding->states));
    render_check(&finding->check);
    if (!finding->reproduced)
        render_field("note", "the check failed on this state once, and passed when run again");
    if (!finding->minimal)
        render_field("note", "the time for shrinking ran out: fewer losses may do");
    render_field("fix", finding->fix);
    for (size_t i = 0; i < finding->also.count; i++)
        render_field("also", finding->also.items[i]);
    render_path("state", finding->directory);
    render_field("replay", finding->replay);
    putchar('\n');
}

static void render_coverage(const struct crashtest_result *result)
{
    const struct crashtest_coverage *coverage = &result->coverage;
    printf("Recorded %" PRIu64 " operation%s and %" PRIu64 " sync%s. ", result->operations,
           cli_plural(result->operations), result->syncs, cli_plural(result->syncs));
    if (coverage->points_exhausted == coverage->points) {
        printf("Covered every state at %s%" PRIu64 " crash point%s.\n",
               coverage->points > 1 ? "all " : "", coverage->points, cli_plural(coverage->points));
        return;
    }
    printf("Covered %" PRIu64 " of %" PRIu64 " crash points, %" PRIu64 " of them in full;\n"
           "%s single losses, %s single tears, and %" PRIu64 " sample%s.",
           coverage->points_visited, coverage->points, coverage->points_exhausted,
           coverage->single_losses ? "all" : "some", coverage->tears ? "all" : "some",
           coverage->sampled, cli_plural(coverage->sampled));
    const char *limit = coverage->stopped_by;
    if (limit && strcmp(limit, "timeouts") == 0)
        fputs(" Stopped because checks timed out.", stdout);
    else if (limit)
        printf(" For more, raise %s.", strcmp(limit, "time") ? "--states" : "--duration");
    putchar('\n');
}

static void render_reruns(const char *what, const struct crashtest_reruns *reruns)
{
    if (reruns->possible > 0)
        printf("%s: %" PRIu64 " of %" PRIu64 ", for %" PRIu64 " more state%s.\n", what,
               reruns->made, reruns->possible, reruns->states, cli_plural(reruns->states));
}

void render_crashtest(const struct crashtest_options *options,
                      const struct crashtest_result *result)
{
    static const char *const verdicts[] = {"PASS", "FAIL", "UNDECIDED"};
    for (size_t i = 0; i < result->findings.count; i++)
        render_finding(&result->findings.items[i], i + 1);
    render_coverage(result);
    render_reruns("Calls made to fail", &result->faults);
    render_reruns("Recoveries crashed", &result->recrashes);
    if (result->unexplained > 0)
        printf("%" PRIu64 " failing states were not traced to a finding.\n", result->unexplained);
    printf("%s under %s: %" PRIu64 " of %" PRIu64 " state%s failed the check",
           verdicts[result->verdict], disk_model_names[options->model], result->violations,
           result->states, cli_plural(result->states));
    if (result->findings.count > 0)
        printf(", %zu finding%s", result->findings.count, cli_plural(result->findings.count));
    printf(" (%.1f s)\n", (double)result->duration_ns / SECOND_NS);
}
