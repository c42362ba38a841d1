/* The course of a crash test. */
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fault-inject/crashtest/session.h"

#define FIRST_CHECK_LIMIT_NS (30 * SECOND_NS)
#define CHECK_LIMIT_LEAST_NS (10 * SECOND_NS)
#define CHECK_LIMIT_FACTOR 20

static void warn(struct session *session, const char *text)
{
    must_push(&session->result->warnings, must(strdup(text)));
}

static int run_setup(struct session *session, struct disk **disk)
{
    struct scratch *scratch = &session->scratch;
    TRY(tree_export(&(struct tree){*disk, &session->attributes}, scratch->work, session->error));
    disk_free(*disk);
    *disk = NULL;
    scratch_rewind(scratch, 0);
    struct ending ending;
    TRY(keeper_run(
        scratch, &(struct launch){session->options->setup, .directory = scratch->work, .input = -1},
        &ending, session->error));
    if (!ending_is_success(&ending)) {
        error_format(session->error, REDOUBT_INVALID, "the setup ");
        ending_append(&ending, session->error);
        return REDOUBT_INVALID;
    }
    TRY(tree_import(scratch, scratch->work, disk, &session->attributes, session->error));
    int result = scratch_remove_at(AT_FDCWD, scratch->work);
    return result < 0 ? error_system(session->error, -result, "cannot clear %s", scratch->work)
                      : REDOUBT_OK;
}

static int prepare(struct session *session)
{
    const struct crashtest_options *options = session->options;
    struct disk *disk = options->from ? NULL : disk_new();
    int status = REDOUBT_OK;
    if (options->from)
        status = tree_import(&session->scratch, options->from, &disk, &session->attributes,
                             session->error);
    if (status == REDOUBT_OK && options->setup)
        status = run_setup(session, &disk);
    if (status == REDOUBT_OK)
        recording_init(&session->recording, &session->scratch, disk, &session->attributes);
    disk_free(disk);
    return status;
}

/* A program that kills itself is staging a crash of its own. */
static bool command_failed(const struct ending *ending)
{
    bool staged = WIFSIGNALED(ending->wait_status) && WTERMSIG(ending->wait_status) == SIGKILL;
    return !ending_is_success(ending) && (!staged || ending->timed_out);
}

static void count_operations(const struct recording *recording, struct crashtest_result *result)
{
    result->operations = recording_changes(recording);
    for (size_t i = 0; i < recording->events.count; i++) {
        const struct event *event = &recording->events.items[i];
        result->syncs += event->kind >= EVENT_SYNC && event->kind <= EVENT_SYNC_ALL;
        result->bytes_written += event->kind == EVENT_WRITE ? event->size : 0;
    }
}

/* As in `sh test.sh`, where the script lies in the user's directory and not in the recorded one. */
static bool warn_of_missed_file(struct session *session)
{
    for (char *const *word = session->options->command + 1; *word; word++) {
        struct stat status;
        if (**word == '/' || stat(*word, &status) != 0 || !S_ISREG(status.st_mode))
            continue;
        redoubt_error text;
        error_format(&text, REDOUBT_OK,
                     "the command wrote nothing. It does not run in the current directory: if it "
                     "needs %s from there, give the absolute path",
                     *word);
        warn(session, text.message);
        return true;
    }
    return false;
}

static int record(struct session *session)
{
    const struct crashtest_options *options = session->options;
    const struct ending *ending = &session->job.ending;
    session->job = (struct recorder_job){
        {.argv = options->command, .input = session->input}, true, options->run_limit_ns};
    if (options->progress)
        options->progress("recording", 0, 0);
    TRY(recorder_run(&session->recording, &session->job, session->error));
    if (ending->launch_errno)
        return error_set(session->error, REDOUBT_INVALID, "cannot run %s: %s%s",
                         options->command[0], strerror(ending->launch_errno),
                         strpbrk(options->command[0], " ;|<>")
                             ? "\nCOMMAND is not given to a shell. For that, write: -- sh -c '...'"
                             : "");
    session->result->command = *ending;
    count_operations(&session->recording, session->result);
    if (!ending_is_success(ending)) {
        redoubt_error text;
        error_format(&text, REDOUBT_OK, "the command ");
        ending_append(ending, &text);
        warn(session, text.message);
    }
    if (session->result->operations == 0 &&
        (ending_is_success(ending) || !warn_of_missed_file(session)))
        warn(session, "the command wrote nothing in the directory, so there is nothing to crash. "
                      "It starts in that directory: give it relative paths");
    if (ending->left_processes)
        warn(session, "processes were still running a second after the command had ended, and "
                      "were killed");
    if (ending->unwatched)
        warn(session, "seccomp notification is not available here, so sync, syncfs and stores to "
                      "mappings go unseen: a program that relies on them may be wrongly accused");
    return REDOUBT_OK;
}

static int check_uncrashed(struct session *session)
{
    struct checker *checker = &session->checker;
    uint64_t limit_ns = session->options->check_limit_ns;
    struct trial trial = {session->recording.events.count, DISK_PROCESS};
    struct state state = state_build(&session->recording, &trial);
    struct evidence evidence = state_evidence(&session->recording, &state, trial.point);
    struct ending ending;
    checker->limit_ns = limit_ns ? limit_ns : FIRST_CHECK_LIMIT_NS;
    bool passed = checker_run_alone(checker, &evidence, &ending);
    state_free(&state);
    TRY(checker->status);
    if (!passed) {
        error_format(session->error, REDOUBT_INVALID,
                     "the check is broken: it fails without any crash, on what the command left%s. "
                     "It ",
                     ending.timed_out ? " (see --check-timeout)" : "");
        ending_append(&ending, session->error);
        return REDOUBT_INVALID;
    }
    session->result->states++;
    if (!limit_ns)
        checker->limit_ns = MAX(CHECK_LIMIT_LEAST_NS, CHECK_LIMIT_FACTOR * ending.duration_ns);
    return REDOUBT_OK;
}

static enum crashtest_verdict decide(struct session *session)
{
    const struct crashtest_result *result = session->result;
    for (size_t i = 0; i < result->findings.count; i++)
        if (result->findings.items[i].reproduced)
            return CRASHTEST_FAIL;
    if (result->violations > 0) {
        warn(session, "no failure came back when the check ran alone. If checks share a port or a "
                      "file, pass --jobs 1");
        return CRASHTEST_UNDECIDED;
    }
    if (command_failed(&result->command) && !session->options->allow_failure) {
        warn(session, "a run that failed proves little. If that is expected, pass --allow-failure");
        return CRASHTEST_UNDECIDED;
    }
    return CRASHTEST_PASS;
}

static int run_phases(struct session *session)
{
    const struct crashtest_options *options = session->options;
    TRY(scratch_open(&session->scratch, options->stop, session->error));
    TRY(checker_open(&session->checker, &session->scratch, options->check, options->jobs,
                     session->error));
    TRY(session_open_input(session));
    /* Before the old findings go, since --from may name the state of one. */
    TRY(prepare(session));
    if (options->out)
        TRY(saved_open(&session->explainer.saved, session->error));
    TRY(record(session));
    TRY(check_uncrashed(session));
    session->exploration = (struct exploration){options,
                                                &session->recording,
                                                &session->checker,
                                                options->states - 1,
                                                options->duration_ns,
                                                "checking"};
    explore_states(&session->exploration);
    session->result->coverage = session->exploration.coverage;
    TRY(explain_failures(&session->explainer, &session->exploration, NULL, session->error));
    TRY(session_inject_faults(session));
    return options->recrash ? session_recrash(session) : REDOUBT_OK;
}

int crashtest_run(const struct crashtest_options *options, struct crashtest_result *result,
                  redoubt_error *error)
{
    uint64_t started_ns = scratch_now_ns();
    *result = (struct crashtest_result){0};
    struct session session = {options, result,
                              .explainer = {result,
                                            {options},
                                            map_of(NULL, sizeof(size_t)),
                                            session_patience_ns(options)},
                              .input = -1, .error = error};
    int status = run_phases(&session);
    result->checks = session.checker.checks;
    result->check_ns = session.checker.check_ns;
    result->duration_ns = scratch_now_ns() - started_ns;
    if (status == REDOUBT_OK) {
        result->verdict = decide(&session);
        status = saved_write_result(&session.explainer.saved, result, error);
    }
    saved_close(&session.explainer.saved);
    exploration_free(&session.exploration);
    checker_close(&session.checker);
    recording_free(&session.recording);
    vector_free(NULL, &session.attributes);
    map_free(&session.explainer.causes);
    if (session.input >= 0)
        close(session.input);
    scratch_close(&session.scratch);
    return status;
}
