#include "fault-inject/crashtest/run/checker.h"

#include <poll.h>

struct check_job {
    struct keeper keeper;
    struct mirror *mirror;
    char *directory, *printed_path;
    bool busy;
    uint64_t hash;
    struct ending ending;
};

int checker_open(struct checker *checker, const struct scratch *scratch, const char *command,
                 size_t jobs, redoubt_error *error)
{
    *checker =
        (struct checker){scratch, .verdicts = map_of(NULL, sizeof(enum verdict)), .error = error};
    for (size_t i = 0; i < jobs; i++) {
        struct check_job *job = must_zalloc(1, sizeof *job);
        must_push(&checker->jobs, job);
        job->directory = must_format("%s/state-%zu", scratch->path, i);
        job->printed_path = must_format("%s/stdout-%zu", scratch->path, i);
        job->mirror = mirror_new(job->directory);
        struct launch launch = {command, .directory = job->directory, .input = -1,
                                .printed = job->printed_path};
        TRY(keeper_start(&job->keeper, scratch, &launch, error));
    }
    return REDOUBT_OK;
}

void checker_close(struct checker *checker)
{
    for (size_t i = 0; i < checker->jobs.count; i++) {
        struct check_job *job = checker->jobs.items[i];
        keeper_stop(&job->keeper);
        mirror_free(job->mirror);
        free(job->directory);
        free(job->printed_path);
        free(job);
    }
    vector_free(NULL, &checker->jobs);
    map_free(&checker->verdicts);
}

enum verdict checker_verdict(const struct checker *checker, uint64_t hash)
{
    const enum verdict *verdict = map_find(&checker->verdicts, hash);
    return verdict ? *verdict : VERDICT_UNKNOWN;
}

static void collect(struct checker *checker, struct check_job *job)
{
    struct keeper_message message;
    int got = keeper_receive(&job->keeper, &message, &job->ending);
    if (got == 0)
        return;
    job->busy = false;
    if (got < 0 || job->ending.launch_errno) {
        checker->status =
            error_set(checker->error, REDOUBT_IO, "cannot run the check: %s",
                      got < 0 ? "its parent was killed" : strerror(job->ending.launch_errno));
        return;
    }
    checker->checks++;
    checker->check_ns += job->ending.duration_ns;
    checker->timeouts += job->ending.timed_out;
    enum verdict *verdict = must(map_insert(&checker->verdicts, job->hash));
    if (*verdict != VERDICT_RUNNING)
        return;
    *verdict = ending_is_success(&job->ending) ? VERDICT_PASSED : VERDICT_FAILED;
    checker->failures += *verdict == VERDICT_FAILED;
}

/* Waits until at most `most_busy` jobs are busy. */
static void wait_for_jobs(struct checker *checker, size_t most_busy)
{
    struct pollfd *fds = must_zalloc(checker->jobs.count, sizeof *fds);
    while (checker->status == REDOUBT_OK &&
           (checker->status = scratch_may_go_on(checker->scratch, checker->error)) == REDOUBT_OK) {
        size_t busy = 0;
        for (size_t i = 0; i < checker->jobs.count; i++) {
            const struct check_job *job = checker->jobs.items[i];
            fds[i] = (struct pollfd){job->busy ? job->keeper.socket : -1, POLLIN};
            busy += job->busy;
        }
        if (busy <= most_busy)
            break;
        uint64_t started_ns = scratch_now_ns();
        poll(fds, checker->jobs.count, 200);
        checker->waited_ns += scratch_now_ns() - started_ns;
        for (size_t i = 0; i < checker->jobs.count; i++)
            if (fds[i].revents)
                collect(checker, checker->jobs.items[i]);
    }
    free(fds);
}

static int start(struct checker *checker, struct check_job *job, const struct evidence *evidence)
{
    TRY(mirror_show(job->mirror, &evidence->tree, checker->error));
    TRY(tree_export_file(evidence->output, evidence->printed, job->printed_path, checker->error));
    keeper_send(&job->keeper, (struct keeper_message){KEEPER_RUN, .size = checker->limit_ns});
    job->busy = true;
    job->hash = evidence->hash;
    if (checker_verdict(checker, job->hash) == VERDICT_UNKNOWN)
        *(enum verdict *)must(map_insert(&checker->verdicts, job->hash)) = VERDICT_RUNNING;
    return REDOUBT_OK;
}

void checker_submit(struct checker *checker, const struct evidence *evidence)
{
    wait_for_jobs(checker, checker->jobs.count - 1);
    if (checker->status != REDOUBT_OK)
        return;
    size_t free_job = 0;
    while (checker->jobs.items[free_job]->busy)
        free_job++;
    checker->status = start(checker, checker->jobs.items[free_job], evidence);
}

void checker_drain(struct checker *checker)
{
    wait_for_jobs(checker, 0);
}

bool checker_run_alone(struct checker *checker, const struct evidence *evidence,
                       struct ending *ending)
{
    checker_drain(checker);
    checker_submit(checker, evidence);
    checker_drain(checker);
    *ending = checker->jobs.items[0]->ending;
    return ending_is_success(ending);
}

void checker_forget_trees(struct checker *checker)
{
    for (size_t i = 0; i < checker->jobs.count; i++)
        mirror_forget(checker->jobs.items[i]->mirror);
}
