/* A crash test's result: its JSON, and its memory. */
#include <sys/wait.h>

#include "base/text/units.h"
#include "fault-inject/crashtest/state/saved.h"

static void put_texts(struct json *json, const char *name, char *const *texts, size_t count)
{
    json_begin_array(json, name);
    for (size_t i = 0; i < count; i++)
        json_put_text(json, NULL, texts[i]);
    json_end_array(json);
}

void crashtest_put_ending(struct json *json, const char *name, const struct ending *ending)
{
    char *text = ending_describe(ending);
    int status = ending->wait_status;
    json_begin_object(json, name);
    json_put_int(json, "status",
                 WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status));
    json_put_bool(json, "timed_out", ending->timed_out);
    json_put_text(json, "text", text);
    json_put_bytes(json, "output", bytes_of(ending->output, ending->output_size));
    json_end_object(json);
    free(text);
}

void saved_put_run(struct json *json, const char *kind, const struct crashtest_options *options)
{
    size_t words = 0;
    while (options->command[words])
        words++;
    json_put_text(json, "kind", kind);
    json_put_uint(json, "format", CRASHTEST_FORMAT);
    put_texts(json, "command", options->command, words);
    json_put_text(json, "setup", options->setup);
    json_put_text(json, "from", options->from);
    json_put_bytes(json, "check", bytes_of(options->check, strlen(options->check)));
    json_put_uint(json, "seed", options->seed);
}

static void put_operation(struct json *json, const struct crashtest_operation *operation)
{
    json_begin_object(json, NULL);
    json_put_uint(json, "number", operation->index + 1);
    json_put_text(json, "kind", operation->kind);
    json_put_text(json, "path", operation->path);
    json_put_text(json, "fate", operation->fate);
    json_put_text(json, "text", operation->text);
    json_put_text(json, "process", operation->process.name);
    json_put_int(json, "pid", operation->process.pid);
    json_end_object(json);
}

void saved_put_finding(struct json *json, const struct crashtest_finding *finding)
{
    json_put_text(json, "summary", finding->summary);
    json_put_text(json, "model", disk_model_names[finding->model]);
    json_put_text(json, "fix", finding->fix);
    json_put_text(json, "context", finding->context);
    put_texts(json, "also", finding->also.items, finding->also.count);
    json_put_uint(json, "states", finding->states);
    json_put_uint(json, "crash_after", finding->point);
    json_put_uint(json, "events", finding->points);
    json_begin_array(json, "operations");
    for (size_t i = 0; i < finding->operations.count; i++)
        put_operation(json, &finding->operations.items[i]);
    json_end_array(json);
    crashtest_put_ending(json, "check_result", &finding->check);
    json_put_bool(json, "reproduced", finding->reproduced);
    json_put_bool(json, "minimal", finding->minimal);
    json_put_text(json, "directory", finding->directory);
    json_put_text(json, "replay", finding->replay);
}

static void put_reruns(struct json *json, const char *name, const struct crashtest_reruns *reruns)
{
    json_begin_object(json, name);
    json_put_uint(json, "possible", reruns->possible);
    json_put_uint(json, "made", reruns->made);
    json_put_uint(json, "states", reruns->states);
    json_end_object(json);
}

static void put_coverage(struct json *json, const struct crashtest_result *result)
{
    const struct crashtest_coverage *coverage = &result->coverage;
    json_begin_object(json, "coverage");
    json_put_bool(json, "exhaustive", coverage->points_exhausted == coverage->points);
    json_put_uint(json, "crash_points", coverage->points);
    json_put_uint(json, "crash_points_visited", coverage->points_visited);
    json_put_uint(json, "crash_points_exhausted", coverage->points_exhausted);
    json_put_bool(json, "all_single_losses", coverage->single_losses);
    json_put_bool(json, "all_single_tears", coverage->tears);
    json_put_uint(json, "sampled", coverage->sampled);
    json_put_uint(json, "duplicates", coverage->duplicates);
    json_put_text(json, "stopped_by", coverage->stopped_by);
    put_reruns(json, "faults", &result->faults);
    put_reruns(json, "recrashes", &result->recrashes);
    json_end_object(json);
}

void crashtest_write_json(FILE *out, const struct crashtest_options *options,
                          const struct crashtest_result *result)
{
    static const char *const verdicts[] = {"pass", "fail", "undecided"};
    struct json json = {.out = out};
    json_begin_object(&json, NULL);
    saved_put_run(&json, "crashtest", options);
    json_put_text(&json, "model", disk_model_names[options->model]);
    json_put_text(&json, "verdict", verdicts[result->verdict]);
    json_put_uint(&json, "states", result->states);
    json_put_uint(&json, "violations", result->violations);
    json_put_uint(&json, "unexplained", result->unexplained);
    json_put_real(&json, "seconds", (double)result->duration_ns / SECOND_NS);
    json_put_uint(&json, "own_us_per_state",
                  result->own_ns / MICROSECOND_NS / MAX(result->states, 1));
    json_put_uint(&json, "us_per_check",
                  result->check_ns / MICROSECOND_NS / MAX(result->checks, 1));
    json_put_uint(&json, "operations", result->operations);
    json_put_uint(&json, "syncs", result->syncs);
    json_put_uint(&json, "bytes_written", result->bytes_written);
    crashtest_put_ending(&json, "command_result", &result->command);
    put_coverage(&json, result);
    put_texts(&json, "warnings", result->warnings.items, result->warnings.count);
    json_begin_array(&json, "findings");
    for (size_t i = 0; i < result->findings.count; i++) {
        json_begin_object(&json, NULL);
        saved_put_finding(&json, &result->findings.items[i]);
        json_end_object(&json);
    }
    json_end_array(&json);
    json_end_object(&json);
}

void saved_finding_free(struct crashtest_finding *finding)
{
    for (size_t i = 0; i < finding->also.count; i++)
        free(finding->also.items[i]);
    for (size_t i = 0; i < finding->operations.count; i++) {
        free(finding->operations.items[i].path);
        free(finding->operations.items[i].text);
    }
    vector_free(NULL, &finding->also);
    vector_free(NULL, &finding->operations);
    free(finding->summary);
    free(finding->fix);
    free(finding->context);
    free(finding->directory);
    free(finding->replay);
}

void crashtest_result_free(struct crashtest_result *result)
{
    for (size_t i = 0; i < result->findings.count; i++)
        saved_finding_free(&result->findings.items[i]);
    for (size_t i = 0; i < result->warnings.count; i++)
        free(result->warnings.items[i]);
    vector_free(NULL, &result->findings);
    vector_free(NULL, &result->warnings);
}
