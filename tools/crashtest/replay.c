#include "tools/crashtest/replay.h"

#include "base/text/escape.h"
#include "base/text/json.h"
#include "base/text/units.h"
#include "tools/cli/cli.h"
#include "tools/crashtest/render.h"

#define CHECK_LIMIT_NS (60 * SECOND_NS)

static void print_json(const struct crashtest_replay *replay)
{
    struct json json = {.out = stdout};
    json_begin_object(&json, NULL);
    json_put_text(&json, "summary", replay->summary);
    json_put_text(&json, "model", replay->model);
    json_put_text(&json, "directory", replay->directory);
    if (replay->checked)
        crashtest_put_ending(&json, "check_result", &replay->ending);
    json_end_object(&json);
}

static void print_text(const struct crashtest_replay *replay)
{
    fputs("Finding: ", stdout);
    escape_text(stdout, redoubt_string(replay->summary));
    putchar('\n');
    render_field("model", replay->model);
    render_path("state", replay->directory);
    render_path("stdout", replay->directory);
    if (replay->checked)
        render_check(&replay->ending);
    else
        render_field("check", "was not run. To run the one below, pass --run-check");
    if (!replay->checked)
        render_field("", replay->saved_check);
}

int replay_crash_state(struct crashtest_replay replay, bool json)
{
    redoubt_error error;
    signal(SIGCHLD, SIG_DFL);
    replay.check_limit_ns = CHECK_LIMIT_NS;
    int exit_status = CLI_FOUND;
    if (crashtest_replay(&replay, &error) != REDOUBT_OK) {
        exit_status = cli_fail(&error);
    } else {
        (json ? print_json : print_text)(&replay);
        if (replay.checked && ending_is_success(&replay.ending))
            exit_status = CLI_FINE;
    }
    crashtest_replay_free(&replay);
    return exit_status;
}
