/* The driver, with workloads that misbehave the way a broken engine would. */
#include <glob.h>
#include <stdlib.h>

#include "base/text/units.h"
#include "fault-inject/campaign/driver/campaign.h"
#include "fault-inject/campaign/driver/finding.h"
#include "fault-inject/campaign/driver/shrink.h"
#include "fault-inject/campaign/plan/fields.h"
#include "fault-inject/campaign/play/stage.h"
#include "fault-inject/campaign/workloads/workload.h"
#include "tests/support/support.h"

static volatile sig_atomic_t never;
static struct result result;

static void draw_gets(struct draw *draw, struct plan_txn *txn)
{
    for (int i = 0; i < 3; i++)
        plan_add_op(txn, (struct op){OP_GET, .key = draw_below(draw, 300)});
}

static bool uses_key(const struct plan *plan, uint32_t key)
{
    for (size_t i = 0; i < plan->rounds.count; i++)
        for (size_t j = 0; j < plan->rounds.items[i].txns.count; j++)
            for (size_t k = 0; k < plan->rounds.items[i].txns.items[j].ops.count; k++)
                if (plan->rounds.items[i].txns.items[j].ops.items[k].key == key)
                    return true;
    return false;
}

static void assert_on_two_keys(struct run *run)
{
    ASSERT(!(uses_key(run->plan, 7) && uses_key(run->plan, 11)));
}

static void segfault(struct run *run)
{
    (void)run;
    signal(SIGSEGV, SIG_DFL);
    raise(SIGSEGV);
}

static void spin(struct run *run)
{
    (void)run;
    while (!never)
        continue;
}

static void wait_for_nobody(struct env *env, void *argument)
{
    (void)argument;
    for (_Atomic uint32_t word = 0;;)
        env->ops->wait(env, &word, 0, ENV_FOREVER);
}

static void deadlock(struct run *run)
{
    struct sim_machine *machine = sim_machine_new(run->sim, DISK_HOSTILE);
    (void)stage_await(run, sim_process_start(machine, "main", wait_for_nobody, NULL));
}

static void get_killed(struct run *run)
{
    (void)run;
    raise(SIGKILL);
}

static int campaign_of(void (*execute)(struct run *), uint64_t runs, uint32_t jobs,
                       uint64_t shrink_ns)
{
    static struct workload workload = {.name = "random", .draw_txn = draw_gets};
    workload.execute = execute;
    struct campaign_options options = {
        .recipe = {.seed = 1, .workload = &workload, .sync = true},
        .runs = runs,
        .jobs = jobs,
        .shard = 1,
        .shard_count = 1,
        .shrink_ns = shrink_ns,
        .out = "found",
        .interrupted = &never,
    };
    return campaign_run(&options, &result, &failure);
}

START_TEST(an_assertion_is_a_finding_and_is_shrunk_and_the_campaign_goes_on)
{
    OK(campaign_of(assert_on_two_keys, 30, 1, 200 * SECOND_NS));
    struct tally alone = result.tally;
    ck_assert_uint_eq(alone.runs, 30);
    ck_assert(alone.violations > 1 && alone.violations < 30);
    const struct finding *finding = &result.findings[0];
    ck_assert_str_eq(finding->violation.check, "assertion");
    ck_assert_ptr_nonnull(strstr(finding->violation.message, "uses_key"));
    ck_assert(finding->size.rounds == 1 && finding->size.txns <= 1 && finding->size.ops == 2);
    ck_assert_uint_eq(finding->size.faults, 0);
    ck_assert_int_eq(access(finding->path, R_OK), 0);

    OK(campaign_of(assert_on_two_keys, 30, 3, 0));
    ck_assert_mem_eq(&result.tally, &alone, sizeof alone);
}
END_TEST

START_TEST(a_signal_and_a_deadlock_are_findings)
{
    OK(campaign_of(segfault, 1, 1, 0));
    ck_assert_str_eq(result.findings[0].violation.check, "signal");
    OK(campaign_of(deadlock, 1, 1, 0));
    ck_assert_str_eq(result.findings[0].violation.check, "hang");
}
END_TEST

START_TEST(a_loop_that_never_yields_is_a_finding)
{
    struct sandbox *sandbox;
    struct plan plan;
    plan_init(&plan);
    plan.workload = &(struct workload){.execute = spin};
    OK(sandbox_new(&sandbox, &failure));
    OK(sandbox_tell(sandbox, &plan, NULL, &failure));
    ck_assert_str_eq(sandbox->violation.check, "hang");
    sandbox_free(sandbox);
}
END_TEST

START_TEST(a_worker_that_someone_else_kills_is_no_finding)
{
    FAILS(campaign_of(get_killed, 5, 1, 0), REDOUBT_IO, "from outside");
    ck_assert(result.tally.violations == 0 && !result.complete);
}
END_TEST

static void write_plan(struct json *json, const void *plan)
{
    plan_write(plan, json, NULL);
}

START_TEST(a_plan_that_is_saved_and_read_does_the_same)
{
    struct runner runner;
    struct story *story = calloc(1, sizeof *story);
    OK(runner_open(&runner, NULL, &failure));
    for (uint64_t run = 0; run < 20; run++) {
        struct plan drawn, read;
        json_t *object;
        plan_draw(&drawn, &(struct recipe){.seed = 5, .model = DISK_HOSTILE, .sync = true}, run);
        OK(result_write_file("plan.json", write_plan, &drawn, &failure));
        OK(fields_load("plan.json", &object, &failure));
        OK(plan_read(&read, object, &failure));
        uint64_t digest = runner_execute(&runner, &drawn, NULL)->digest;
        ck_assert_uint_eq(runner_execute(&runner, &read, story)->digest, digest);
        ck_assert_uint_gt(story->event_count, 0);
        json_decref(object);
        plan_free(&drawn);
        plan_free(&read);
    }
    runner_close(&runner);
    free(story);
}
END_TEST

/* Each file once showed a bug in the engine. Any edit shifts its schedule, so many are tried. */
START_TEST(past_findings_stay_fixed)
{
    char pattern[ENV_PATH_MAX];
    glob_t files;
    struct sandbox *sandbox;
    OK(env_join_path(pattern, getenv("REDOUBT_SOURCE"), "tests/campaign/regressions/*.json",
                     &failure));
    ck_assert_int_eq(glob(pattern, 0, NULL, &files), 0);
    OK(sandbox_new(&sandbox, &failure));
    for (size_t i = 0; i < files.gl_pathc; i++) {
        json_t *object;
        struct finding_file file;
        struct plan plan;
        struct violation past;
        OK(fields_load(files.gl_pathv[i], &object, &failure));
        OK(finding_read(object, &file, &plan, &past, &failure));
        int status = sandbox_search(sandbox, &plan, shrink_vary, 1500, past.check, &failure);
        ck_assert_msg(status == REDOUBT_NOT_FOUND, "%s: %s", files.gl_pathv[i],
                      sandbox->violation.message);
        plan_free(&plan);
        json_decref(object);
    }
    sandbox_free(sandbox);
    globfree(&files);
}
END_TEST

TESTS("driver", past_findings_stay_fixed,
      an_assertion_is_a_finding_and_is_shrunk_and_the_campaign_goes_on,
      a_signal_and_a_deadlock_are_findings, a_loop_that_never_yields_is_a_finding,
      a_worker_that_someone_else_kills_is_no_finding, a_plan_that_is_saved_and_read_does_the_same)
