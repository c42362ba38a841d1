/* redoubt history: judges a schedule or a list-append history. */
#include <inttypes.h>

#include "base/text/units.h"
#include "tools/cli/cli.h"
#include "tools/history/render.h"

struct request {
    const struct cli_command *command;
    const char *model, *text;
    bool json, dot;
};

static int choose_class(const char *model, int *class, redoubt_error *error)
{
    static const char *const titles[] = {
        "serializable", "view-serializable", "recoverable", "cascadeless", "strict", NULL};
    static const char *const keys[] = {"csr", "vsr", "rc", "aca", "st", "conflict-serializable",
                                       NULL};
    if (units_parse_choice(model, keys, class, NULL) != REDOUBT_OK)
        return units_parse_choice(model, titles, class, error);
    *class %= SCHEDULE_CLASSES;
    return REDOUBT_OK;
}

static int judge_schedule(const struct request *request, const struct schedule *schedule)
{
    static const int exits[] = {CLI_FOUND, CLI_FINE, CLI_UNABLE};
    redoubt_error error;
    int class = CLASS_CSR;
    if (request->model && choose_class(request->model, &class, &error) != REDOUBT_OK)
        return cli_misuse(request->command, "--model for a schedule: %s", error.message);
    if (schedule->case_twins[0] != NONE) {
        redoubt_bytes one = names_get(&schedule->item_names, schedule->case_twins[0]);
        redoubt_bytes other = names_get(&schedule->item_names, schedule->case_twins[1]);
        cli_message("note: %.*s and %.*s count as two items", (int)one.size, (const char *)one.data,
                    (int)other.size, (const char *)other.data);
    }
    struct schedule_report report;
    int status = schedule_check(schedule, &report, &error);
    if (!status && request->dot)
        status = schedule_draw(schedule, &report, stdout, &error);
    else if (!status && request->json)
        render_schedule_json(schedule, &report);
    else if (!status)
        render_schedule_text(&report);
    int exit_status = status ? cli_fail(&error) : exits[report.answers[class]];
    schedule_report_free(&report);
    return exit_status;
}

static int judge_history(const struct request *request, const struct history_input *input)
{
    static const int exits[] = {CLI_FINE, CLI_FOUND, CLI_UNABLE};
    redoubt_error error;
    int chosen = HISTORY_STRICT_SERIALIZABLE;
    if (request->model &&
        units_parse_choice(request->model, history_model_names, &chosen, &error) != REDOUBT_OK)
        return cli_misuse(request->command, "--model: %s", error.message);
    enum history_model model = (enum history_model)chosen;
    if (input->remarks.uninvoked &&
        (model == HISTORY_STRICT_SERIALIZABLE || model == HISTORY_STRONG_SNAPSHOT_ISOLATION))
        cli_message("note: %" PRIu64 " of the transactions lack an invoke, so nothing is known to "
                    "precede them in real time",
                    input->remarks.uninvoked);
    if (input->remarks.skipped)
        cli_message("note: skipped %" PRIu64 " of the operations, which are not transactions",
                    input->remarks.skipped);
    struct history_report report;
    int status = history_check(input->history, model, &report, &error);
    if (!status && request->dot)
        render_history_dot(&report);
    else if (!status && request->json)
        render_history_json(model, &report);
    else if (!status)
        render_history_text(model, &report);
    if (!status && report.undecided_because)
        cli_message("could not decide: %s", report.undecided_because);
    int exit_status = status ? cli_fail(&error) : exits[report.verdict];
    history_report_free(&report);
    return exit_status;
}

static int judge(const struct request *request, const char *path)
{
    redoubt_error error;
    struct text_reader *reader;
    int status =
        path ? text_open(path, &reader, &error)
             : text_open_memory("--schedule", bytes_of(request->text, strlen(request->text)),
                                &reader, &error);
    if (status)
        return cli_fail(&error);
    struct history_input input;
    int exit_status;
    if (history_input_read(reader, &input, &error) != REDOUBT_OK)
        exit_status = cli_fail(&error);
    else if (input.history)
        exit_status = judge_history(request, &input);
    else
        exit_status = judge_schedule(request, &input.schedule);
    history_input_free(&input);
    text_close(reader);
    return exit_status;
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    struct request request = {command};
    const struct cli_option options[] = {
        {"model", "M", CLI_TEXT, &request.model,
         "for a history: read-uncommitted, read-committed, repeatable-read, snapshot-isolation, "
         "serializable, strict-serializable (the default), strong-snapshot-isolation, "
         "strong-session-snapshot-isolation or strong-session-serializable. For a schedule, the "
         "class that sets the exit status: serializable (the default), view-serializable, "
         "recoverable, cascadeless or strict",
         .aliases = (const char *const[]){"snapshot", "snapshot-isolation", NULL}},
        {"schedule", "TEXT", CLI_TEXT, &request.text, "judge this text in place of a file"},
        {"dot", NULL, CLI_FLAG, &request.dot,
         "print the conflict graph, or a history's witness cycles, for Graphviz"},
        {"json", NULL, CLI_FLAG, &request.json, "print one JSON object"},
        {NULL},
    };
    struct cli_operands operands = {.least = 0, .most = 1};
    int exit_status;
    if (!cli_parse(command, argc, argv, options, &operands, &exit_status))
        return exit_status;
    if (!operands.count == !request.text)
        return cli_misuse(command,
                          "history needs one of FILE, - for standard input, or --schedule");
    if (request.json && request.dot)
        return cli_misuse(command, "--json and --dot exclude each other");
    return judge(&request, operands.items[0]);
}

const struct cli_command history_command = {
    .name = "history",
    .summary = "judge a schedule or a Jepsen list-append history",
    .operands = "FILE|-",
    .description =
        "Reads a textbook schedule, such as r1(x) w2(x) c1, or a Jepsen list-append\n"
        "history in JSON or EDN, and tells the two apart itself.\n\n"
        "For a schedule it decides conflict- and view-serializable, recoverable,\n"
        "cascadeless and strict, and names the classic anomalies. For a history it finds\n"
        "the anomalies that the model forbids, each with a witness.\n\n"
        "Exit status: 0 it holds, 1 it does not, 2 unreadable input, 3 could not decide.",
    .example = "echo 'r1(x) r2(x) w1(x) w2(x) c1 c2' | redoubt history -\n"
               "redoubt history history.edn --model snapshot-isolation",
    .run = run,
};
