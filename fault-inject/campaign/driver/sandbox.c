#include "fault-inject/campaign/driver/sandbox.h"

#include "fault-inject/campaign/run/child.h"

struct job {
    struct sandbox *sandbox;
    const struct plan *plan;
    const char *scratch;
    plan_varier *vary; /* NULL: once, with a story */
    uint32_t count;
    const char *check;
};

int sandbox_new(struct sandbox **sandbox, redoubt_error *error)
{
    sim_enable_failpoints(); /* once, and not in each child */
    *sandbox = child_share(sizeof **sandbox);
    return *sandbox ? REDOUBT_OK : error_no_memory(error);
}

void sandbox_free(struct sandbox *sandbox)
{
    child_unshare(sandbox, sizeof *sandbox);
}

static void child_main(void *argument)
{
    const struct job *job = argument;
    struct sandbox *sandbox = job->sandbox;
    struct runner runner;
    if (runner_open(&runner, job->scratch, &sandbox->trouble) != REDOUBT_OK)
        return;
    child_watch(runner.sim);
    for (; sandbox->variation < job->count; sandbox->variation++) {
        struct plan plan;
        plan_copy(&plan, job->plan);
        if (job->vary)
            job->vary(&plan, sandbox->variation);
        const struct run *run = runner_execute(&runner, &plan, job->vary ? NULL : &sandbox->story);
        sandbox->violation = run->violation;
        sandbox->trouble = run->trouble;
        plan_free(&plan);
        if (!job->vary || run->trouble.status || strcmp(run->violation.check, job->check) == 0)
            break;
    }
    child_watch(NULL);
    runner_close(&runner);
}

static int do_job(struct job *job, bool *died, redoubt_error *error)
{
    struct sandbox *sandbox = job->sandbox;
    struct child child;
    struct violation death = {0};
    sandbox->violation = death;
    sandbox->trouble.status = REDOUBT_OK;
    TRY(child_start(&child, child_main, job, error));
    TRY(child_reap(&child, false, &death, error));
    *died = death.check[0];
    if (*died)
        sandbox->violation = death;
    return sandbox->trouble.status ? error_copy(error, &sandbox->trouble) : REDOUBT_OK;
}

int sandbox_tell(struct sandbox *sandbox, const struct plan *plan, const char *scratch,
                 redoubt_error *error)
{
    struct story *story = &sandbox->story;
    bool died;
    sandbox->variation = 0;
    story_clear(story);
    TRY(do_job(&(struct job){sandbox, plan, scratch, .count = 1}, &died, error));
    if (!died)
        return REDOUBT_OK;
    struct story_event last = story->event_count ? story->events[story->event_count - 1]
                                                 : (struct story_event){.round = 1};
    struct story_event *event = story_add(story);
    *event = (struct story_event){last.step, last.round, .type = "violation"};
    snprintf(event->text, sizeof event->text, "%.390s", sandbox->violation.message);
    sandbox->violation.round = last.round;
    return REDOUBT_OK;
}

int sandbox_search(struct sandbox *sandbox, const struct plan *plan, plan_varier *vary,
                   uint32_t count, const char *check, redoubt_error *error)
{
    for (sandbox->variation = 0; sandbox->variation < count; sandbox->variation++) {
        bool died;
        TRY(do_job(&(struct job){sandbox, plan, NULL, vary, count, check}, &died, error));
        if (sandbox->variation < count && strcmp(sandbox->violation.check, check) == 0)
            return REDOUBT_OK;
    }
    return REDOUBT_NOT_FOUND;
}
