/* The further recordings of a crash test: with a failing call, and of the check's own recovery. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "base/text/units.h"
#include "fault-inject/crashtest/search/describe.h"
#include "fault-inject/crashtest/session.h"

#define RERUN_STATES_LEAST 64
#define INPUT_PATIENCE_MS 500 /* a pipe that stays silent this long is taken for no input */

static int spool_input(struct session *session)
{
    char *path = must_format("%s/stdin", session->scratch.path), bytes[64 * KIB];
    session->input = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
    free(path);
    int result = session->input < 0 ? -errno : 0;
    ssize_t size = poll(&(struct pollfd){STDIN_FILENO, POLLIN}, 1, INPUT_PATIENCE_MS);
    for (uint64_t at = 0; result == 0 && size > 0; at += (uint64_t)size)
        if ((size = read(STDIN_FILENO, bytes, sizeof bytes)) > 0)
            result = scratch_write(session->input, bytes, (size_t)size, at);
    return result < 0 ? error_system(session->error, -result, "cannot keep standard input")
                      : REDOUBT_OK;
}

int session_open_input(struct session *session)
{
    if (isatty(STDIN_FILENO))
        return REDOUBT_OK;
    bool reruns = memchr(session->options->faults, true, sizeof session->options->faults);
    off_t start = lseek(STDIN_FILENO, 0, SEEK_CUR);
    if (reruns && start < 0)
        return spool_input(session);
    session->input_start = start;
    session->input = fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    return REDOUBT_OK;
}

/* One budget, spread over the reruns in a seeded order. */
struct series {
    struct crashtest_reruns *tally;
    const char *activity;
    uint64_t deadline_ns;
    size_t *order;
};

static struct series series_start(struct session *session, struct crashtest_reruns *tally,
                                  const char *activity)
{
    const struct crashtest_options *options = session->options;
    struct series series = {tally, activity,
                            scratch_now_ns() + MIN(options->duration_ns, UINT64_MAX / 2),
                            must_zalloc(tally->possible, sizeof *series.order)};
    struct rng rng = rng_seeded(options->seed);
    for (size_t i = 0; i < tally->possible; i++) {
        size_t other = rng_below(&rng, i + 1);
        series.order[i] = series.order[other];
        series.order[other] = i;
    }
    session->explainer.patience_ns = session_patience_ns(options);
    return series;
}

static bool series_goes_on(const struct session *session, const struct series *series)
{
    const struct crashtest_reruns *tally = series->tally;
    return tally->made < tally->possible && tally->states < session->options->states &&
           (tally->made == 0 || scratch_now_ns() < series->deadline_ns);
}

/* Explores a rerun with its share of what is left of the budget. */
static int series_explore(struct session *session, struct series *series,
                          struct recording *recording, const char *context)
{
    struct crashtest_reruns *tally = series->tally;
    uint64_t left = session->options->states - tally->states;
    uint64_t share = MIN(left, MAX(left / (tally->possible - tally->made), RERUN_STATES_LEAST));
    uint64_t left_ns = series->deadline_ns - MIN(series->deadline_ns, scratch_now_ns());
    struct exploration exploration = {session->options,
                                      recording,
                                      &session->checker,
                                      share,
                                      MIN(left_ns, left_ns / left * share * 4),
                                      series->activity};
    explore_states(&exploration);
    tally->states += exploration.attempts.count;
    int status = explain_failures(&session->explainer, &exploration, context, session->error);
    exploration_free(&exploration);
    return status;
}

static void series_end_rerun(struct session *session, struct series *series,
                             struct recording *recording, uint64_t data_size)
{
    series->tally->made++;
    recording_free(recording);
    checker_forget_trees(&session->checker);
    scratch_rewind(&session->scratch, data_size);
}

static int rerun_with_fault(struct session *session, struct series *series, uint64_t call)
{
    const struct crashtest_options *options = session->options;
    struct recorder_job job = {session->job.launch, true, options->run_limit_ns};
    if (!job.limit_ns)
        job.limit_ns = MAX(10 * SECOND_NS, 10 * session->job.ending.duration_ns);
    for (; !options->faults[job.fault] || call >= session->job.calls[job.fault]; job.fault++)
        call -= options->faults[job.fault] ? session->job.calls[job.fault] : 0;
    job.fault_call = call + 1;
    if (session->input >= 0)
        lseek(session->input, session->input_start, SEEK_SET);
    uint64_t data_size = session->scratch.data_size;
    struct recording recording;
    recording_init(&recording, &session->scratch, session->recording.initial, &session->attributes);
    int status = recorder_run(&recording, &job, session->error);
    /* A program that varies from run to run may not get as far as that call. */
    if (status == REDOUBT_OK && recording.failed_event != SIZE_MAX) {
        char *context = describe_fault(&recording);
        if (job.ending.timed_out)
            must_push(&session->result->warnings,
                      must_format("the command hung, and was killed, after %s", context));
        status = series_explore(session, series, &recording, context);
        free(context);
    }
    series_end_rerun(session, series, &recording, data_size);
    return status;
}

int session_inject_faults(struct session *session)
{
    struct crashtest_reruns *tally = &session->result->faults;
    for (enum failing_call kind = 0; kind < FAILING_KINDS; kind++) {
        if (!session->options->faults[kind])
            continue;
        tally->possible += session->job.calls[kind];
        if (session->job.calls[kind] == 0)
            must_push(&session->result->warnings,
                      must_format("--fail %s: the command made no such call",
                                  recorder_fault_names[kind]));
    }
    struct series series = series_start(session, tally, "failing calls");
    int status = REDOUBT_OK;
    while (status == REDOUBT_OK && series_goes_on(session, &series))
        status = rerun_with_fault(session, &series, series.order[tally->made]);
    free(series.order);
    return status;
}

static int recrash_state(struct session *session, struct series *series, const struct trial *trial)
{
    struct recording *first = &session->recording, recording;
    struct state state = state_build(first, trial);
    uint64_t data_size = session->scratch.data_size;
    recording_init(&recording, &session->scratch, state.disk, &first->attributes);
    recording.output = content_share(&first->output);
    recording.printed_before = recording_printed(first, trial->point);
    content_resize(&recording.output, recording.printed_before);
    char *printed = must_format("%s/stdout", session->scratch.path);
    struct recorder_job job = {{session->options->check, .input = -1, .printed = printed},
                               .limit_ns = 2 * MIN(session->checker.limit_ns, UINT64_MAX / 4)};
    int status =
        tree_export_file(&recording.output, recording.printed_before, printed, session->error);
    if (status == REDOUBT_OK)
        status = recorder_run(&recording, &job, session->error);
    if (status == REDOUBT_OK && recording_changes(&recording) > 0) {
        char *context = describe_crash(first, &state, trial->point);
        status = series_explore(session, series, &recording, context);
        free(context);
    }
    series_end_rerun(session, series, &recording, data_size);
    state_free(&state);
    free(printed);
    return status;
}

int session_recrash(struct session *session)
{
    const struct exploration *first = &session->exploration;
    struct trial *passed = must_zalloc(first->attempts.count + 1, sizeof *passed);
    struct crashtest_reruns *tally = &session->result->recrashes;
    passed[tally->possible++] = (struct trial){session->recording.events.count, DISK_PROCESS};
    for (size_t i = 0; i < first->attempts.count; i++)
        if (checker_verdict(&session->checker, first->attempts.items[i].hash) == VERDICT_PASSED)
            passed[tally->possible++] = first->attempts.items[i].trial;
    struct series series = series_start(session, tally, "crashing the recovery");
    int status = REDOUBT_OK;
    while (status == REDOUBT_OK && series_goes_on(session, &series))
        status = recrash_state(session, &series, &passed[series.order[tally->made]]);
    free(series.order);
    free(passed);
    return status;
}
