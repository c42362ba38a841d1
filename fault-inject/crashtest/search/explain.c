#include "fault-inject/crashtest/search/explain.h"

#include "base/text/units.h"
#include "fault-inject/crashtest/search/describe.h"
#include "fault-inject/crashtest/search/shrink.h"

#define FINDINGS_MAX 20
#define SUSPECTS_MAX 200
#define ALIKE_MAX 2 /* more causes of one shape than this are one finding */
#define ALSO_MAX 8
#define CHARGING_NS (5 * SECOND_NS) /* past the deadline, for what needs no check */
#define NO_SUSPECT SIZE_MAX

enum flaw {
    FLAW_DATA,
    FLAW_NAME,
    FLAW_NOT_ATOMIC,
    FLAW_UNHANDLED,
    FLAW_SEEN_AFTER, /* no cause, but a memo: a plain crash after such an event has been shrunk */
};

/* A cause that is new in this recording. */
struct suspect {
    struct trial trial;
    uint64_t cause, witness, shape;
    uint64_t states;
    bool minimal;
    size_t leader; /* the suspect that it is folded into, or itself */
};

struct inquiry {
    struct explainer *explainer;
    const struct exploration *exploration;
    struct recording *recording;
    struct shrinker shrinker;
    const char *context;
    VECTOR(struct suspect) suspects;
    struct map memos; /* what a failure looks like -> the cause that it had last time */
};

static uint64_t cause_in(const struct inquiry *inquiry, enum flaw flaw, size_t index)
{
    const struct event *event = &inquiry->recording->events.items[index];
    const char *path = event->to_path ? event->to_path : event->path;
    bool in_recovery = inquiry->context && inquiry->recording->failed_event == SIZE_MAX;
    uint64_t kind = flaw >= FLAW_UNHANDLED ? event->kind + 32u * event->failure : 0;
    return trial_hash_path(flaw + 8u * in_recovery + 16 * kind, path,
                           flaw == FLAW_NAME ? describe_directory_size(path) : strlen(path));
}

static enum flaw flaw_of_loss(const struct event *event)
{
    return event_is_data(event) || event->kind == EVENT_CHMOD ? FLAW_DATA : FLAW_NAME;
}

static size_t find_suspect(const struct inquiry *inquiry, uint64_t cause)
{
    for (size_t i = 0; i < inquiry->suspects.count; i++)
        if (inquiry->suspects.items[i].cause == cause)
            return i;
    return NO_SUSPECT;
}

/* Counts one more failing state for the cause, if that is known. */
static bool charge(struct inquiry *inquiry, uint64_t cause)
{
    const size_t *finding = map_find(&inquiry->explainer->causes, cause);
    size_t suspect = finding ? NO_SUSPECT : find_suspect(inquiry, cause);
    if (finding)
        inquiry->explainer->result->findings.items[*finding].states++;
    else if (suspect != NO_SUSPECT)
        inquiry->suspects.items[suspect].states++;
    return finding || suspect != NO_SUSPECT;
}

static bool charge_a_loss(struct inquiry *inquiry, const struct trial *trial)
{
    struct state state = state_build(inquiry->recording, trial);
    bool known = false;
    for (size_t i = state.plan.count; !known && i-- > 0;) {
        const struct disk_step *step = &state.plan.steps[i];
        size_t index = step->op->tag;
        if (step->outcome == DISK_KEPT || disk_fate_is_kept(step->fate))
            continue;
        enum flaw flaw = flaw_of_loss(&inquiry->recording->events.items[index]);
        known = (trial->model != DISK_PROCESS && charge(inquiry, cause_in(inquiry, flaw, index))) ||
                (step->outcome == DISK_TORN &&
                 charge(inquiry, cause_in(inquiry, FLAW_NOT_ATOMIC, index)));
    }
    state_free(&state);
    return known;
}

static struct suspect identify(const struct inquiry *inquiry, struct trial trial)
{
    const struct recording *recording = inquiry->recording;
    struct suspect suspect = {trial, .states = 1, .minimal = !inquiry->shrinker.cut_short,
                              .leader = inquiry->suspects.count};
    if (trial.point == 0)
        return suspect;
    size_t last = trial.point - 1, blamed = trial.count ? trial.losses[0].event : last;
    const struct event *witness = &recording->events.items[last];
    enum flaw flaw =
        blamed == last ? FLAW_NOT_ATOMIC : flaw_of_loss(&recording->events.items[blamed]);
    if (trial.count == 0 && recording->failed_event != SIZE_MAX) {
        flaw = FLAW_UNHANDLED;
        blamed = recording->failed_event;
    }
    suspect.cause = cause_in(inquiry, flaw, blamed);
    suspect.witness = event_is_data(witness) ? cause_in(inquiry, FLAW_DATA, last) : suspect.cause;
    const char *name = recording->processes.items[recording->events.items[blamed].process].name;
    suspect.shape = hash_bytes(flaw + 8u * witness->kind, name, strlen(name));
    return suspect;
}

static void trace(struct inquiry *inquiry, const struct trial *failing)
{
    bool plain = failing->kind == TRIAL_LISTED && failing->count == 0 && failing->point > 0;
    uint64_t look = plain ? cause_in(inquiry, FLAW_SEEN_AFTER, failing->point - 1) : 0;
    const uint64_t *memo = plain ? map_find(&inquiry->memos, look) : NULL;
    if (memo && charge(inquiry, *memo))
        return;
    struct crashtest_result *result = inquiry->explainer->result;
    bool first = inquiry->suspects.count + result->findings.count == 0;
    uint64_t now_ns = scratch_now_ns(), deadline_ns = inquiry->shrinker.deadline_ns;
    if (now_ns < deadline_ns + CHARGING_NS && charge_a_loss(inquiry, failing))
        return;
    if (now_ns > deadline_ns && !first) {
        result->unexplained++;
        return;
    }
    struct suspect suspect = identify(inquiry, shrink_trial(&inquiry->shrinker, failing));
    if (plain)
        *(uint64_t *)must(map_insert(&inquiry->memos, look)) = suspect.cause;
    bool known = charge(inquiry, suspect.cause);
    if (!known && (suspect.minimal || first) && inquiry->suspects.count < SUSPECTS_MAX) {
        must_push(&inquiry->suspects, suspect);
        return;
    }
    result->unexplained += !known;
    free(suspect.trial.losses);
}

static void fold(struct inquiry *inquiry)
{
    struct suspect *all = inquiry->suspects.items;
    size_t count = inquiry->suspects.count;
    for (size_t i = 0; i < count; i++) {
        size_t alike = 0;
        for (size_t j = 0; j < count; j++)
            alike += all[j].shape == all[i].shape;
        for (size_t j = 0; j < i && all[i].leader == i; j++)
            if (all[i].witness == all[j].cause || all[j].witness == all[i].cause ||
                (alike > ALIKE_MAX && all[i].shape == all[j].shape))
                all[i].leader = all[j].leader;
    }
}

static void add_also(struct inquiry *inquiry, const struct suspect *suspect,
                     struct crashtest_finding *finding)
{
    struct crashtest_finding folded = {0};
    describe_finding(inquiry->recording, &suspect->trial, &folded);
    finding->states += suspect->states;
    if (finding->also.count < ALSO_MAX)
        must_push(&finding->also, must_format("%s%s%s%s", folded.summary, folded.fix ? " (" : "",
                                              folded.fix ? folded.fix : "", folded.fix ? ")" : ""));
    saved_finding_free(&folded);
}

static int publish(struct inquiry *inquiry, size_t leader, redoubt_error *error)
{
    struct crashtest_result *result = inquiry->explainer->result;
    const struct suspect *suspect = &inquiry->suspects.items[leader];
    size_t index = result->findings.count;
    must_push(&result->findings,
              (struct crashtest_finding){
                  .context = inquiry->context ? must(strdup(inquiry->context)) : NULL,
                  .states = suspect->states,
                  .minimal = suspect->minimal});
    struct crashtest_finding *finding = &result->findings.items[index];
    describe_finding(inquiry->recording, &suspect->trial, finding);
    for (size_t i = leader; i < inquiry->suspects.count; i++) {
        const struct suspect *member = &inquiry->suspects.items[i];
        if (member->leader == leader)
            *(size_t *)must(map_insert(&inquiry->explainer->causes, member->cause)) = index;
        if (member->leader == leader && i != leader)
            add_also(inquiry, member, finding);
    }
    struct checker *checker = inquiry->exploration->checker;
    struct state state = state_build(inquiry->recording, &suspect->trial);
    struct evidence evidence = state_evidence(inquiry->recording, &state, suspect->trial.point);
    finding->reproduced = !checker_run_alone(checker, &evidence, &finding->check);
    int status = checker->status;
    if (status == REDOUBT_OK)
        status =
            saved_write_finding(&inquiry->explainer->saved, index + 1, &evidence, finding, error);
    state_free(&state);
    return status;
}

/* Mild models and few losses first, so that each cause is met in its plainest form. */
static int by_plainness(const void *a, const void *b)
{
    const struct trial *left = *(const struct trial *const *)a;
    const struct trial *right = *(const struct trial *const *)b;
    const uint64_t keys[][2] = {{left->model, right->model},
                                {left->kind, right->kind},
                                {left->count, right->count},
                                {left->point, right->point},
                                {(uintptr_t)left, (uintptr_t)right}};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (keys[i][0] != keys[i][1])
            return keys[i][0] < keys[i][1] ? -1 : 1;
    return 0;
}

static void trace_all(struct inquiry *inquiry)
{
    const struct exploration *exploration = inquiry->exploration;
    const struct crashtest_options *options = exploration->options;
    struct crashtest_result *result = inquiry->explainer->result;
    const struct trial **failures = must_zalloc(exploration->attempts.count, sizeof *failures);
    size_t count = 0;
    for (size_t i = 0; i < exploration->attempts.count; i++)
        if (checker_verdict(exploration->checker, exploration->attempts.items[i].hash) ==
            VERDICT_FAILED)
            failures[count++] = &exploration->attempts.items[i].trial;
    result->violations += count;
    qsort(failures, count, sizeof *failures, by_plainness);
    for (size_t i = 0; i < count && exploration->checker->status == REDOUBT_OK; i++) {
        if (options->progress)
            options->progress("shrinking", result->states, result->violations);
        trace(inquiry, failures[i]);
    }
    free(failures);
}

int explain_failures(struct explainer *explainer, const struct exploration *exploration,
                     const char *context, redoubt_error *error)
{
    TRY(exploration->checker->status);
    struct crashtest_result *result = explainer->result;
    result->states += exploration->attempts.count;
    result->own_ns += exploration->own_ns;
    uint64_t deadline_ns = scratch_now_ns() + explainer->patience_ns;
    struct inquiry inquiry = {explainer,
                              exploration,
                              exploration->recording,
                              {exploration->recording, exploration->checker, deadline_ns},
                              context,
                              .memos = map_of(NULL, sizeof(uint64_t))};
    trace_all(&inquiry);
    explainer->patience_ns = deadline_ns - MIN(deadline_ns, scratch_now_ns());
    fold(&inquiry);
    int status = exploration->checker->status;
    size_t room = FINDINGS_MAX - result->findings.count;
    bool *published = must_zalloc(inquiry.suspects.count, sizeof *published);
    for (size_t i = 0; i < inquiry.suspects.count; i++) {
        const struct suspect *suspect = &inquiry.suspects.items[i];
        if (status == REDOUBT_OK && suspect->leader == i && room > 0) {
            status = publish(&inquiry, i, error);
            published[i] = true;
            room--;
        }
        result->unexplained += published[suspect->leader] ? 0 : suspect->states;
        free(suspect->trial.losses);
    }
    free(published);
    vector_free(NULL, &inquiry.suspects);
    map_free(&inquiry.memos);
    return status;
}
