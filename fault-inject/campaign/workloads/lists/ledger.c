#include "fault-inject/campaign/workloads/lists/ledger.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

#include "verify/history/append/history.h"

/* A table that no check reads. A write to it makes the oracle follow a transaction's fate. */
#define SHADOW_TABLE "shadow"
/* In the history, attempt N > 1 at transaction T is T + (N - 1) * RETRY_STEP. */
#define RETRY_STEP 100000
#define REGRET_BASE 2000000

struct step {
    uint32_t list;
    uint32_t value; /* 0: a read */
    bool regretted;
    uint32_t length;
    const int64_t *seen;
};

struct attempt {
    const struct oracle_txn *model;
    uint32_t name; /* 0: a check */
    uint32_t round;
    uint64_t id, invoked_at, completed_at;
    bool wrote, votes, read_all;
    VECTOR(struct step) steps;
};

struct ledger {
    uint64_t clock, checks;
    uint32_t values;
    uint64_t invoked_at[CLIENT_CHECKER + 1];
    VECTOR(struct attempt) attempts;
};

/* These two need the lock. */
static struct ledger *ledger_of(struct run *run)
{
    if (!run->state)
        run->state = run_allocate(run, sizeof(struct ledger));
    return run->state;
}

static struct attempt *attempt_of(const struct client *client)
{
    const struct ledger *ledger = client->run->state;
    struct attempt *attempt = &ledger->attempts.items[ledger->attempts.count - 1];
    while (attempt->model != client->model)
        attempt--;
    return attempt;
}

static void add_attempt(struct ledger *ledger, const struct client *client)
{
    struct attempt attempt = {client->model, .round = client->run->round, .id = client->plan->name,
                              .invoked_at = ledger->invoked_at[client->number]};
    attempt.round = client->run->round;
    attempt.votes =
        client->plan->end == END_PREPARE_COMMIT || client->plan->end == END_PREPARE_ABORT;
    if (client->number == CLIENT_CHECKER)
        attempt.id += ++ledger->checks;
    else
        attempt.name = client->plan->name;
    for (size_t i = 0; attempt.name && i < ledger->attempts.count; i++)
        attempt.id += ledger->attempts.items[i].name == attempt.name ? RETRY_STEP : 0;
    ASSERT(vector_push(client->run->memory, &ledger->attempts, attempt));
}

void ledger_observe(struct client *client, enum client_event event)
{
    struct ledger *ledger = ledger_of(client->run);
    if (event == CLIENT_BEGINNING)
        ledger->invoked_at[client->number] = ++ledger->clock;
    else if (event == CLIENT_BEGAN)
        add_attempt(ledger, client);
    else
        attempt_of(client)->completed_at = ++ledger->clock;
}

uint32_t ledger_append(struct client *client, uint32_t list, bool regretted)
{
    struct run *run = client->run;
    run_lock(run);
    struct attempt *attempt = attempt_of(client);
    uint32_t value = ++ledger_of(run)->values;
    ASSERT(vector_push(run->memory, &attempt->steps, (struct step){list, value, regretted}));
    if (!regretted && !attempt->wrote)
        oracle_write(client->model, SHADOW_TABLE, bytes_of(&value, sizeof value),
                     &(redoubt_bytes){0});
    client->wrote = attempt->wrote |= !regretted;
    run_count(run, COUNT_WRITES, 1);
    run_unlock(run, client->session->oracle);
    return value;
}

void ledger_read(struct client *client, uint32_t list, const struct list *seen)
{
    struct run *run = client->run;
    run_lock(run);
    int64_t *values = run_allocate(run, (seen->length + 1) * sizeof *values);
    for (uint32_t i = 0; i < seen->length; i++)
        values[i] = seen->values[i];
    struct attempt *attempt = attempt_of(client);
    ASSERT(vector_push(run->memory, &attempt->steps,
                       (struct step){list, .length = seen->length, .seen = values}));
    run_mix(run, hash_bytes(list, seen->values, seen->length * sizeof *seen->values));
    run_count(run, COUNT_READS_CHECKED, 1);
    run_unlock(run, NULL);
}

static bool appended(const struct attempt *attempt, uint32_t value)
{
    for (size_t i = 0; i < attempt->steps.count; i++)
        if (attempt->steps.items[i].value == value)
            return true;
    return false;
}

void ledger_glimpse(struct client *client, uint32_t list, uint32_t value)
{
    struct run *run = client->run;
    run_lock(run);
    const struct ledger *ledger = ledger_of(run);
    for (size_t i = 0; i < ledger->attempts.count; i++) {
        const struct attempt *writer = &ledger->attempts.items[i];
        if (writer->round < run->round && !writer->votes &&
            oracle_fate(writer->model) == ORACLE_ABSENT && appended(writer, value))
            run_fail(run, "uncommitted-data", writer->name,
                     "T%u reads %u in list %u, from T%u, which had not committed by the crash",
                     client->plan->name, value, list, writer->name);
    }
    run_unlock(run, NULL);
}

void ledger_read_all(struct client *client)
{
    run_lock(client->run);
    attempt_of(client)->read_all = true;
    run_unlock(client->run, NULL);
}

static enum history_outcome outcome_of(const struct attempt *attempt)
{
    static const enum history_outcome outcomes[] = {[ORACLE_UNDECIDED] = HISTORY_INFO,
                                                    [ORACLE_PRESENT] = HISTORY_OK,
                                                    [ORACLE_ABSENT] = HISTORY_FAIL};
    /* The oracle counts a read-only vote as committed even where nothing made its reads durable. */
    if (attempt->votes && !attempt->wrote)
        return HISTORY_INFO;
    return outcomes[oracle_fate(attempt->model)];
}

static void add_to_history(struct history *history, const struct attempt *attempt, uint64_t end,
                           int64_t *process)
{
    struct history_txn txn = {attempt->id, (*process)++, attempt->invoked_at,
                              attempt->completed_at ? attempt->completed_at : end,
                              outcome_of(attempt)};
    history_add_txn(history, txn);
    for (size_t i = 0; i < attempt->steps.count; i++) {
        const struct step *step = &attempt->steps.items[i];
        if (!step->value)
            history_read(history, step->list, step->seen, step->length);
        else if (!step->regretted)
            history_append(history, step->list, step->value);
    }
    /* What a savepoint took back is a failed transaction of its own. */
    txn.outcome = HISTORY_FAIL;
    for (size_t i = 0; i < attempt->steps.count; i++) {
        const struct step *step = &attempt->steps.items[i];
        if (!step->regretted)
            continue;
        txn.id = REGRET_BASE + step->value;
        txn.process = (*process)++;
        history_add_txn(history, txn);
        history_append(history, step->list, step->value);
    }
}

static struct history *build_history(const struct run *run)
{
    const struct ledger *ledger = run->state;
    struct history *history = history_new();
    int64_t process = 0;
    for (size_t i = 0; history && ledger && i < ledger->attempts.count; i++)
        add_to_history(history, &ledger->attempts.items[i], ledger->clock + 1, &process);
    return history;
}

/* Both of the upper levels also promise that a transaction sees what ended before it began. */
static enum history_model model_of(const struct plan *plan)
{
    static const enum history_model models[] = {
        [REDOUBT_READ_UNCOMMITTED] = HISTORY_READ_UNCOMMITTED,
        [REDOUBT_READ_COMMITTED] = HISTORY_READ_COMMITTED,
        [REDOUBT_REPEATABLE_READ] = HISTORY_REPEATABLE_READ,
        [REDOUBT_SNAPSHOT] = HISTORY_STRONG_SNAPSHOT_ISOLATION,
        [REDOUBT_SERIALIZABLE] = HISTORY_STRICT_SERIALIZABLE,
    };
    return models[plan_isolation(plan)];
}

const char *ledger_model(const struct plan *plan)
{
    return history_model_names[model_of(plan)];
}

static bool shows(const struct attempt *check, const struct step *append)
{
    for (size_t i = 0; i < check->steps.count; i++) {
        const struct step *read = &check->steps.items[i];
        for (uint32_t j = 0; read->list == append->list && j < read->length; j++)
            if (read->seen[j] == append->value)
                return true;
    }
    return false;
}

/* Invariant 4. The models below snapshot would not notice a commit that simply vanished. */
static void judge_survival(struct run *run, const struct attempt *attempt,
                           const struct attempt *check)
{
    const struct step *missing = NULL;
    bool some = false;
    for (size_t i = 0; i < attempt->steps.count; i++) {
        const struct step *step = &attempt->steps.items[i];
        if (!step->value || step->regretted)
            continue;
        if (shows(check, step))
            some = true;
        else
            missing = step;
    }
    if (missing && (some || outcome_of(attempt) == HISTORY_OK))
        run_fail(run, some ? "partial-transaction" : "lost-commit", attempt->name,
                 "T%u %s, but at the end list %u lacks its %u", attempt->name,
                 some ? "is partly there" : "committed", missing->list, missing->value);
}

static int name_as_in_story(const struct ledger *ledger, uint64_t id, char *out, size_t room)
{
    if (id >= REGRET_BASE)
        return snprintf(out, room, "the rolled-back append of %" PRIu64, id - REGRET_BASE);
    for (size_t i = 0; i < ledger->attempts.count; i++)
        if (ledger->attempts.items[i].id == id && !ledger->attempts.items[i].name)
            return snprintf(out, room, "the check of round %u", ledger->attempts.items[i].round);
    if (id < RETRY_STEP)
        return snprintf(out, room, "T%" PRIu64, id);
    return snprintf(out, room, "T%" PRIu64 " (try %" PRIu64 ")", id % RETRY_STEP,
                    id / RETRY_STEP + 1);
}

/* The history checker speaks of keys and of ids, which the story never shows. */
static void reword(const struct ledger *ledger, const char *text, char *out, size_t room)
{
    size_t used = 0;
    while (*text && used + 1 < room) {
        if (text[0] == 'T' && isdigit((unsigned char)text[1])) {
            char *rest;
            uint64_t id = strtoull(text + 1, &rest, 10);
            used += (size_t)name_as_in_story(ledger, id, out + used, room - used);
            text = rest;
        } else if (strncmp(text, " key ", 5) == 0) {
            used += (size_t)snprintf(out + used, room - used, " list ");
            text += 5;
        } else {
            out[used++] = *text++;
        }
    }
    out[MIN(used, room - 1)] = '\0';
}

static void judge_history(struct run *run, const struct history *history)
{
    struct history_report report;
    if (history_check(history, model_of(run->plan), &report, &run->trouble) != REDOUBT_OK) {
        history_report_free(&report);
        return;
    }
    run_count(run, COUNT_HISTORIES, report.verdict != HISTORY_UNDECIDED);
    if (report.verdict == HISTORY_INVALID) {
        const struct history_witness *witness = &report.witnesses.items[0];
        uint64_t id = witness->txns.count ? witness->txns.items[0] : 0;
        char text[sizeof run->violation.message];
        reword(run->state, witness->text, text, sizeof text);
        run_fail(run, "isolation", id < PLAN_MAX_TXNS ? (uint32_t)id : 0,
                 "the history is not %s: %s\n%s", ledger_model(run->plan), witness->anomaly, text);
    } else if (report.verdict == HISTORY_UNDECIDED && report.outcomes[HISTORY_OK]) {
        error_format(&run->trouble, REDOUBT_INVALID, "a history could not be judged: %s",
                     report.undecided_because);
    }
    history_report_free(&report);
}

void ledger_judge(struct run *run)
{
    const struct ledger *ledger = ledger_of(run);
    size_t count = ledger->attempts.count;
    const struct attempt *last = count ? &ledger->attempts.items[count - 1] : NULL;
    /* A run that reported damage ends early, without its last check. */
    bool complete = last && last->read_all && outcome_of(last) == HISTORY_OK &&
                    last->round > run->plan->rounds.count;
    for (size_t i = 0; complete && i < count; i++)
        judge_survival(run, &ledger->attempts.items[i], last);
    struct history *history = build_history(run);
    if (history)
        judge_history(run, history);
    else
        (void)error_no_memory(&run->trouble);
    history_free(history);
}

int ledger_export(const struct run *run, FILE *out, redoubt_error *error)
{
    struct history *history = build_history(run);
    int status = history ? history_write(history, HISTORY_EDN, out, error) : error_no_memory(error);
    history_free(history);
    return status;
}
