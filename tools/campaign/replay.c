#include <inttypes.h>
#include <limits.h>
#include <signal.h>
#include <unistd.h>

#include "base/text/escape.h"
#include "fault-inject/campaign/driver/finding.h"
#include "fault-inject/campaign/driver/sandbox.h"
#include "fault-inject/campaign/plan/fields.h"
#include "fault-inject/campaign/run/child.h"
#include "tools/cli/cli.h"
#include "tools/crashtest/replay.h"

#define KILL_MODE_TRIES 20
#define LONGEST_SERIES 5 /* of records redone or undone that is told in full */

struct request {
    const char *path;
    const json_t *object;
    bool json;
    struct crashtest_replay crash_state;
};

/* How many events from `at` on tell of the same pass over one record after another. */
static size_t series_at(const struct story *story, size_t at)
{
    const char *type = story->events[at].type;
    size_t end = at + 1;
    if (strcmp(type, "redo") == 0 || strcmp(type, "undo") == 0)
        while (end < story->event_count && strcmp(story->events[end].type, type) == 0)
            end++;
    return end - at;
}

static void print_story(const struct story *story)
{
    uint32_t round = 0;
    if (story->omitted)
        printf("(%zu earlier events are left out)\n", story->omitted);
    for (size_t i = 0; i < story->event_count; i++) {
        const struct story_event *event = &story->events[i];
        if (event->round != round)
            printf("%sRound %u\n    step\n", round ? "\n" : "", event->round);
        round = event->round;
        if (strcmp(event->type, "violation") == 0)
            continue;
        printf("  %6" PRIu64 "  %s", event->step, strcmp(event->type, "disk") == 0 ? "  " : "");
        if (event->txn)
            printf("T%u ", event->txn);
        escape_text(stdout, redoubt_string(event->text));
        putchar('\n');
        size_t series = series_at(story, i);
        if (series > LONGEST_SERIES) {
            printf("%10s... and %zu more records, then\n", "", series - 2);
            i += series - 2;
        }
    }
}

static void print_verdict(const char *lead, const struct violation *violation)
{
    printf("\n%s ", lead);
    escape_text(stdout, redoubt_string(violation->check));
    fputs("\n  ", stdout);
    escape_lines(stdout, redoubt_string(violation->message));
    putchar('\n');
}

static int execute(struct sandbox *sandbox, const struct plan *plan, redoubt_error *error)
{
    if (plan->mode == MODE_SIM)
        return sandbox_tell(sandbox, plan, NULL, error);
    char scratch[ENV_PATH_MAX];
    TRY(scratch_create(scratch, NULL, error));
    int status = REDOUBT_OK;
    for (int i = 0; i < KILL_MODE_TRIES && status == REDOUBT_OK && !sandbox->violation.check[0];
         i++)
        status = sandbox_tell(sandbox, plan, scratch, error);
    scratch_remove(scratch);
    return status;
}

static int show(const struct request *request, struct finding_file file,
                const struct sandbox *sandbox)
{
    const struct violation *claimed = file.violation;
    bool failed = sandbox->violation.check[0];
    file.violation = &sandbox->violation;
    file.story = &sandbox->story;
    if (request->json) {
        finding_write(&(struct json){.out = stdout}, &file);
    } else {
        print_story(file.story);
        if (failed)
            print_verdict("VIOLATION", file.violation);
        else if (claimed->check[0])
            print_verdict("No violation this time. The file was saved for:", claimed);
        else
            puts("\nNo violation.");
    }
    if (failed || file.plan->mode == MODE_SIM)
        return failed ? CLI_FOUND : CLI_FINE;
    cli_message(
        "real threads do not repeat themselves, so %d passes prove no fix. The \"story\" in "
        "%s tells what happened then.",
        KILL_MODE_TRIES, request->path);
    return CLI_UNABLE;
}

static int replay_campaign(const struct request *request)
{
    struct finding_file file;
    struct plan plan;
    struct violation claimed;
    redoubt_error error;
    if (finding_read(request->object, &file, &plan, &claimed, &error) != REDOUBT_OK) {
        error_prefix(&error, "%s", request->path);
        return cli_fail(&error);
    }
    struct sandbox *sandbox;
    signal(SIGCHLD, SIG_DFL);
    int status = sandbox_new(&sandbox, &error);
    if (status == REDOUBT_OK)
        status = execute(sandbox, &plan, &error);
    int exit_status = status == REDOUBT_OK ? show(request, file, sandbox) : cli_fail(&error);
    sandbox_free(sandbox);
    plan_free(&plan);
    return exit_status;
}

static int replay_crashtest(const struct request *request)
{
    struct crashtest_replay replay = request->crash_state;
    replay.path = request->path;
    replay.finding = request->object;
    return replay_crash_state(replay, request->json);
}

/* By the "kind" of the file. */
static const struct {
    const char *kind;
    int (*replay)(const struct request *);
} replayers[] = {
    {FINDING_KIND, replay_campaign},
    {CRASHTEST_FINDING_KIND, replay_crashtest},
};

static int dispatch(const struct request *request)
{
    const char *kind = json_string_value(json_object_get(request->object, "kind"));
    for (size_t i = 0; kind && i < COUNT_OF(replayers); i++)
        if (strcmp(kind, replayers[i].kind) == 0)
            return replayers[i].replay(request);
    cli_message("%s is not a finding%s", request->path,
                kind && (strcmp(kind, "campaign") == 0 || strcmp(kind, "crashtest") == 0)
                    ? ", but a whole result: `redoubt report` on its directory lists those"
                    : " that this release can replay");
    return CLI_USAGE;
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    struct request request = {0};
    const struct cli_option options[] = {
        {"json", NULL, CLI_FLAG, &request.json, "print the finding as JSON, as it is now"},
        {"out", "DIR", CLI_TEXT, &request.crash_state.out,
         "crashtest: rebuild the state in DIR, which must be new or empty (default: a new "
         "redoubt-replay-XXXXXX)"},
        {"run-check", NULL, CLI_FLAG, &request.crash_state.runs_saved_check,
         "crashtest: run the check that the file names; read it first"},
        {"check", "CMD", CLI_TEXT, &request.crash_state.check, "crashtest: run this check instead"},
        {NULL},
    };
    struct cli_operands operands = {.least = 1, .most = 1};
    int exit_status;
    if (!cli_parse(command, argc, argv, options, &operands, &exit_status))
        return exit_status;
    json_t *object;
    redoubt_error error;
    char inside[PATH_MAX];
    snprintf(inside, sizeof inside, "%s/finding.json", operands.items[0]);
    request.path = *operands.items[0] && access(inside, F_OK) == 0 ? inside : operands.items[0];
    if (fields_load(request.path, &object, &error) != REDOUBT_OK)
        return cli_fail(&error);
    request.object = object;
    exit_status = dispatch(&request);
    json_decref(object);
    return exit_status;
}

const struct cli_command replay_command = {
    .name = "replay",
    .summary = "repeat one finding and tell its story",
    .operands = "FILE",
    .description =
        "Repeats a saved finding: what clients did, what was acknowledged, which writes\n"
        "the disk lost, what restart did, and what is wrong. The exit status is 1 if it\n"
        "still fails, and 0 if it no longer does.\n\n"
        "For a finding of crashtest, rebuilds the crash state as a directory. No command\n"
        "is run unless asked for, and without one the exit status is 1.",
    .example = "redoubt campaign --sync off --out found\n"
               "redoubt replay found/lost-commit-*.json",
    .run = run,
};
