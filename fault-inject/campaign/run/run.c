#include "fault-inject/campaign/run/run.h"

#include <malloc.h>
#include <stdarg.h>
#include <unistd.h>

#include "base/text/units.h"
#include "fault-inject/campaign/play/stage.h"
#include "fault-inject/campaign/workloads/workload.h"
#include "fault-inject/sim/heap.h"

#define RUN_MEMORY (2 * GIB)

int runner_open(struct runner *runner, const char *scratch, redoubt_error *error)
{
#ifdef M_TRIM_THRESHOLD
    /* Otherwise malloc returns each run's disk to the system, and the next faults it in again. */
    mallopt(M_TRIM_THRESHOLD, (int)(16 * MIB));
#endif
    *runner = (struct runner){heap_new(RUN_MEMORY, scratch != NULL), sim_new(), scratch};
    if (runner->heap && runner->sim)
        return REDOUBT_OK;
    runner_close(runner);
    return error_no_memory(error);
}

void runner_close(struct runner *runner)
{
    sim_free(runner->sim);
    heap_destroy(runner->heap);
    *runner = (struct runner){0};
}

static void tell_fates(struct run *run)
{
    static const char *const fates[] = {"undecided", "present", "absent"};
    for (size_t i = 0; i < run->story->txn_count; i++) {
        struct story_txn *told = &run->story->txns[i];
        const struct oracle_txn *txn = oracle_find(run->oracle, told->name);
        bool retried = story_find_txn(run->story, told->name) != told;
        if (txn)
            snprintf(told->fate, sizeof told->fate, "%s",
                     fates[retried ? ORACLE_ABSENT : oracle_fate(txn)]);
    }
}

const struct run *runner_execute(struct runner *runner, const struct plan *plan,
                                 struct story *story)
{
    sim_reset(runner->sim);
    heap_reset(runner->heap);
    struct env *memory = heap_env(runner->heap);
    struct run *run = env_zalloc(memory, sizeof *run);
    ASSERT(run);
    run->plan = plan;
    run->memory = memory;
    run->story = story;
    run->oracle = oracle_new(memory);
    if (story)
        story_clear(story);
    if (plan->mode == MODE_KILL) {
        ASSERT(runner->scratch);
        run->scratch = runner->scratch;
        kill_execute(run);
    } else {
        run->sim = runner->sim;
        (plan->workload->execute ? plan->workload->execute : stage_execute)(run);
        run_mix(run, sim_digest(run->sim));
    }
    if (!run_failed(run) && plan->workload->finish)
        plan->workload->finish(run);
    if (run->violation.check[0])
        run_checked(run);
    if (story)
        tell_fates(run);
    run_count(run, COUNT_EXECUTIONS, 1);
    return run;
}

void *run_allocate(struct run *run, size_t size)
{
    void *memory = env_alloc(run->memory, size);
    ASSERT(memory);
    return memset(memory, 0, size);
}

uint64_t run_step(const struct run *run)
{
    return run->sim ? sim_steps(run->sim) : run->steps;
}

void run_unlock(struct run *run, const struct oracle *oracle)
{
    const struct oracle_violation *found = oracle ? oracle_violation(oracle) : NULL;
    if (found)
        run_fail(run, found->check, found->txn, "%s", found->message);
    if (run_failed(run) && run->sim)
        sim_pause(run->sim);
    else if (run_failed(run))
        _exit(0);
    if (run->lock)
        pthread_mutex_unlock(run->lock);
}

void run_fail(struct run *run, const char *check, uint32_t txn, const char *format, ...)
{
    struct violation *violation = &run->violation;
    if (violation->check[0])
        return;
    snprintf(violation->check, sizeof violation->check, "%s", check);
    violation->txn = txn;
    violation->round = run->round;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(violation->message, sizeof violation->message, format, arguments);
    va_end(arguments);
    run_tell(run, "violation", txn, "%.390s", violation->message);
}

struct story_event *run_add_event(struct run *run, const char *type, uint32_t txn,
                                  const char *format, ...)
{
    struct story_event *event = story_add(run->story);
    event->step = run_step(run);
    event->round = run->round;
    event->txn = txn;
    snprintf(event->type, sizeof event->type, "%s", type);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(event->text, sizeof event->text, format, arguments);
    va_end(arguments);
    for (size_t i = 0; i < run->story->txn_count; i++)
        if (!run->story->txns[i].ended)
            run->story->txns[i].end_step = event->step;
    return event;
}

void run_tell_outcome(struct run *run, uint32_t txn, const char *outcome, bool final)
{
    struct story_txn *told = run->story ? story_find_txn(run->story, txn) : NULL;
    if (!told)
        return;
    snprintf(told->outcome, sizeof told->outcome, "%s", outcome);
    told->end_step = run_step(run);
    told->ended = final;
}

void run_crashed(struct run *run, struct crash crash)
{
    ASSERT(vector_push(run->memory, &run->unchecked, crash));
}

void run_checked(struct run *run)
{
    for (size_t i = 0; i < run->unchecked.count; i++) {
        const struct crash *crash = &run->unchecked.items[i];
        run->tally.crashes++;
        run->tally.crashed[crash->site]++;
        run_count(run, crash->kind, 1);
        run_count(run, crash->phase, 1);
    }
    run->unchecked.count = 0;
}
