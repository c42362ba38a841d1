#include "fault-inject/campaign/driver/campaign.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/text/units.h"
#include "fault-inject/campaign/driver/exhaustive.h"
#include "fault-inject/campaign/driver/finding.h"
#include "fault-inject/campaign/driver/shrink.h"
#include "fault-inject/campaign/run/child.h"
#include "fault-inject/campaign/workloads/workload.h"

#define TICK_MS 100

/* What a worker is executing, for the case that it dies there. */
struct seat {
    bool busy;
    uint64_t run;
    struct variant variant;
};

/* What it takes to repeat the finding for a check. Kill mode cannot, and keeps the story. */
struct evidence {
    char check[sizeof((struct violation *)0)->check];
    struct variant variant;
    struct story story;
};

/* In shared memory. */
struct board {
    _Atomic uint64_t next; /* counts this shard's runs */
    _Atomic bool stopping;
    pthread_mutex_t mutex; /* for the rest, seats aside */
    struct result result;
    redoubt_error trouble;
    struct seat seats[CAMPAIGN_MAX_JOBS];
    struct evidence evidence[RESULT_MAX_FINDINGS];
};

struct campaign {
    const struct campaign_options *options;
    struct board *board;
    char scratch[ENV_PATH_MAX];
    uint64_t start_ns, shard_runs;
    struct child children[CAMPAIGN_MAX_JOBS];
};

struct worker_state {
    struct campaign *campaign;
    struct seat *seat;
    struct runner runner;
    struct story *story;
    uint64_t digest;
};

static struct evidence *evidence_for(struct board *board, const char *check)
{
    struct evidence *evidence = board->evidence;
    while (evidence->check[0] && strcmp(evidence->check, check) != 0)
        evidence++;
    snprintf(evidence->check, sizeof evidence->check, "%s", check);
    return evidence;
}

static void post_trouble(struct board *board, const redoubt_error *trouble)
{
    child_mutex_lock(&board->mutex);
    if (!board->trouble.status)
        board->trouble = *trouble;
    board->stopping = true;
    pthread_mutex_unlock(&board->mutex);
}

/* Counts the seat's run. `violation` and `story` may be NULL. */
static void post_run(struct campaign *campaign, struct seat *seat, uint64_t digest,
                     const struct violation *violation, const struct story *story)
{
    struct board *board = campaign->board;
    struct tally *tally = &board->result.tally;
    if (violation)
        digest = hash_bytes(digest, violation->check, strlen(violation->check));
    child_mutex_lock(&board->mutex);
    seat->busy = false;
    tally->runs++;
    tally->violations += violation != NULL;
    tally->digest +=
        hash_mix(hash_mix(seat->run + hash_mix(campaign->options->recipe.seed)) ^ digest);
    if (violation && result_add_finding(&board->result, &(struct finding){seat->run, *violation})) {
        struct evidence *evidence = evidence_for(board, violation->check);
        evidence->variant = seat->variant;
        if (story)
            evidence->story = *story;
    }
    if (violation && campaign->options->stop_at_first)
        board->stopping = true;
    pthread_mutex_unlock(&board->mutex);
}

/* The file's name ends with the model that the history must satisfy. */
static int save_history(const struct campaign_options *options, uint64_t number,
                        const struct run *run, redoubt_error *error)
{
    const struct workload *workload = run->plan->workload;
    char name[128], path[ENV_PATH_MAX];
    snprintf(name, sizeof name, "%s-%" PRIu64 "-%" PRIu64 "-%s.edn", workload->name,
             options->recipe.seed, number, workload->history_model(run->plan));
    TRY(env_join_path(path, options->histories, name, error));
    FILE *out = fopen(path, "we");
    if (!out)
        return error_system(error, errno, "cannot create %s", path);
    int status = workload->export_history(run, out, error);
    bool failed = ferror(out);
    if ((fclose(out) != 0 || failed) && status == REDOUBT_OK)
        status = error_system(error, errno, "cannot write %s", path);
    return status;
}

static const struct run *execute(void *context, const struct variant *variant)
{
    struct worker_state *worker = context;
    struct campaign *campaign = worker->campaign;
    struct board *board = campaign->board;
    const struct recipe *recipe = &campaign->options->recipe;
    struct plan plan;
    worker->seat->variant = *variant;
    plan_draw(&plan, recipe, worker->seat->run);
    variant_apply(&plan, variant);
    const struct run *run = runner_execute(&worker->runner, &plan, worker->story);
    redoubt_error error;
    if (campaign->options->histories && plan.workload->export_history &&
        save_history(campaign->options, worker->seat->run, run, &error) != REDOUBT_OK)
        post_trouble(board, &error);
    plan_free(&plan);
    worker->digest = hash_mix(worker->digest + run->digest);
    child_mutex_lock(&board->mutex);
    tally_add(&board->result.tally, &run->tally);
    pthread_mutex_unlock(&board->mutex);
    if (run->trouble.status)
        post_trouble(board, &run->trouble);
    else if (run->violation.check[0])
        post_run(campaign, worker->seat, worker->digest, &run->violation, worker->story);
    /* An exhaustive run takes too long to wait for. */
    return run_failed(run) || (recipe->exhaustive && board->stopping) ? NULL : run;
}

static void take_runs(struct worker_state *worker)
{
    struct campaign *campaign = worker->campaign;
    const struct campaign_options *options = campaign->options;
    for (uint64_t taken;
         !campaign->board->stopping && (taken = campaign->board->next++) < campaign->shard_runs;) {
        *worker->seat = (struct seat){true, taken * options->shard_count + options->shard - 1};
        worker->digest = 0;
        bool passed = options->recipe.exhaustive ? exhaustive_walk(execute, worker)
                                                 : execute(worker, &(struct variant){0}) != NULL;
        if (passed)
            post_run(campaign, worker->seat, worker->digest, NULL, NULL);
        worker->seat->busy = false;
    }
}

static void worker_main(void *argument)
{
    struct worker_state *worker = argument;
    bool real = worker->campaign->options->recipe.mode == MODE_KILL;
    redoubt_error error;
    int status = runner_open(&worker->runner, real ? worker->campaign->scratch : NULL, &error);
    if (status == REDOUBT_OK && real && !(worker->story = child_share(sizeof *worker->story)))
        status = error_no_memory(&error);
    if (status != REDOUBT_OK) {
        post_trouble(worker->campaign->board, &error);
        return;
    }
    child_watch(worker->runner.sim);
    take_runs(worker);
    child_watch(NULL);
    runner_close(&worker->runner);
}

static void start_worker(struct campaign *campaign, size_t job)
{
    struct worker_state worker = {campaign, &campaign->board->seats[job]};
    redoubt_error error;
    if (child_start(&campaign->children[job], worker_main, &worker, &error) != REDOUBT_OK)
        post_trouble(campaign->board, &error);
}

static void reap_worker(struct campaign *campaign, size_t job)
{
    struct seat *seat = &campaign->board->seats[job];
    struct violation death = {0};
    redoubt_error error;
    int status = child_reap(&campaign->children[job], false, &death, &error);
    if (death.check[0] && !seat->busy)
        status = error_set(&error, REDOUBT_IO, "a worker failed between runs: %s", death.message);
    if (status != REDOUBT_OK) {
        post_trouble(campaign->board, &error);
    } else if (death.check[0]) {
        post_run(campaign, seat, 0, &death, NULL);
        start_worker(campaign, job);
    }
}

static double seconds_so_far(const struct campaign *campaign)
{
    return (double)(clock_now_ns() - campaign->start_ns) / (double)SECOND_NS;
}

static void show_progress(struct campaign *campaign, const struct finding *shrinking)
{
    if (!campaign->options->progress)
        return;
    child_mutex_lock(&campaign->board->mutex);
    struct tally tally = campaign->board->result.tally;
    pthread_mutex_unlock(&campaign->board->mutex);
    campaign->options->progress(&tally, seconds_so_far(campaign), shrinking);
}

static bool time_is_up(const struct campaign *campaign)
{
    uint64_t duration_ns = campaign->options->duration_ns;
    return duration_ns && clock_now_ns() - campaign->start_ns >= duration_ns;
}

static void oversee(struct campaign *campaign)
{
    const struct campaign_options *options = campaign->options;
    size_t jobs = MIN(options->jobs, campaign->shard_runs);
    for (size_t job = 0; job < jobs && !campaign->board->stopping; job++)
        start_worker(campaign, job);
    for (;;) {
        struct pollfd exits[CAMPAIGN_MAX_JOBS];
        size_t alive = 0;
        for (size_t job = 0; job < jobs; job++) {
            const struct child *child = &campaign->children[job];
            exits[job] = (struct pollfd){child->pid ? child->exit : -1, POLLIN};
            alive += child->pid != 0;
        }
        if (!alive)
            return;
        (void)poll(exits, jobs, TICK_MS);
        if (*options->interrupted || time_is_up(campaign))
            campaign->board->stopping = true;
        for (size_t job = 0; job < jobs; job++)
            if (exits[job].revents)
                reap_worker(campaign, job);
        show_progress(campaign, NULL);
    }
}

int campaign_make_directory(const char *path, redoubt_error *error)
{
    char partial[ENV_PATH_MAX];
    TRY(env_join_path(partial, path, "", error));
    for (char *slash = partial; *slash && (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        if (mkdir(partial, 0777) != 0 && errno != EEXIST)
            return error_system(error, errno, "cannot create the directory %s", partial);
        *slash = '/';
    }
    return access(partial, W_OK | X_OK) == 0
               ? REDOUBT_OK
               : error_system(error, errno, "cannot write in %s", path);
}

/* The name tells findings apart, so only the same finding ever replaces one. */
static int save_finding(const struct campaign_options *options, struct finding *finding,
                        const struct plan *plan, const struct story *story, redoubt_error *error)
{
    char name[128], path[ENV_PATH_MAX];
    const struct recipe *recipe = &options->recipe;
    const char *message = finding->violation.message;
    snprintf(name, sizeof name, "%s-%" PRIu64 "-%" PRIu64 "-%04" PRIx64 ".json",
             finding->violation.check, recipe->seed, finding->run,
             hash_bytes(recipe->mode + 2 * recipe->model, message, strlen(message)) & 0xffff);
    finding->size = plan_size(plan);
    TRY(campaign_make_directory(options->out, error));
    TRY(env_join_path(path, options->out, name, error));
    struct finding_file file = {recipe->seed, finding->run, &finding->violation, plan, story};
    TRY(result_write_file(path, finding_write, &file, error));
    memcpy(finding->path, path, sizeof path);
    return REDOUBT_OK;
}

static int work_up(struct campaign *campaign, struct finding *finding, struct sandbox *sandbox,
                   uint64_t patience_ns, redoubt_error *error)
{
    const struct campaign_options *options = campaign->options;
    const struct evidence *evidence = evidence_for(campaign->board, finding->violation.check);
    const struct story *story = &evidence->story;
    struct plan plan;
    plan_draw(&plan, &options->recipe, finding->run);
    variant_apply(&plan, &evidence->variant);
    int status = REDOUBT_OK;
    if (plan.mode == MODE_SIM) {
        show_progress(campaign, finding);
        status =
            shrink_plan(&plan, evidence->check, sandbox, patience_ns, options->interrupted, error);
        if (status == REDOUBT_OK)
            status = sandbox_tell(sandbox, &plan, NULL, error);
        story = &sandbox->story;
        /* A stray write may not do the same harm in a fresh process. */
        if (status == REDOUBT_OK && strcmp(sandbox->violation.check, evidence->check) == 0)
            finding->violation = sandbox->violation;
    }
    if (status == REDOUBT_OK)
        status = save_finding(options, finding, &plan, story, error);
    plan_free(&plan);
    return status;
}

static int work_up_all(struct campaign *campaign, struct result *result, redoubt_error *error)
{
    if (result->finding_count == 0)
        return REDOUBT_OK;
    struct sandbox *sandbox;
    TRY(sandbox_new(&sandbox, error));
    *campaign->options->interrupted = false;
    uint64_t start_ns = clock_now_ns(), budget_ns = campaign->options->shrink_ns;
    int status = REDOUBT_OK;
    for (size_t i = 0; i < result->finding_count && status == REDOUBT_OK; i++) {
        /* Each may take most of what is left, so the first is shrunk best. */
        uint64_t left_ns = budget_ns - MIN(budget_ns, clock_now_ns() - start_ns);
        status = work_up(campaign, &result->findings[i], sandbox,
                         i + 1 == result->finding_count ? left_ns : left_ns / 4 * 3, error);
    }
    sandbox_free(sandbox);
    return status;
}

static int conduct(struct campaign *campaign, struct result *result, redoubt_error *error)
{
    const struct campaign_options *options = campaign->options;
    struct board *board = campaign->board;
    if (options->recipe.mode == MODE_KILL)
        TRY(scratch_create(campaign->scratch, options->scratch, error));
    child_mutex_init(&board->mutex);
    board->result = *result;
    campaign->start_ns = clock_now_ns();
    campaign->shard_runs =
        !options->runs
            ? UINT64_MAX / options->shard_count
            : (options->runs + options->shard_count - options->shard) / options->shard_count;
    oversee(campaign);
    if (options->recipe.mode == MODE_KILL)
        scratch_remove(campaign->scratch);
    *result = board->result;
    result->seconds = seconds_so_far(campaign);
    /* Whichever limit comes first ends it, but a shard owes all its runs to the merger. */
    bool timed_out = time_is_up(campaign) && !*options->interrupted && options->shard_count == 1;
    result->complete = !board->trouble.status &&
                       (!options->runs || timed_out || result->tally.runs == campaign->shard_runs);
    TRY(work_up_all(campaign, result, error));
    return board->trouble.status ? error_copy(error, &board->trouble) : REDOUBT_OK;
}

int campaign_run(const struct campaign_options *options, struct result *result,
                 redoubt_error *error)
{
    ASSERT(options->jobs >= 1 && options->jobs <= CAMPAIGN_MAX_JOBS);
    ASSERT(options->shard >= 1 && options->shard <= options->shard_count);
    *result = (struct result){options->recipe, options->runs, options->shard, options->shard_count};
    struct campaign campaign = {options, child_share(sizeof *campaign.board)};
    if (!campaign.board)
        return error_no_memory(error);
    int status = conduct(&campaign, result, error);
    child_unshare(campaign.board, sizeof *campaign.board);
    return status;
}
