/* The public API: a global transaction, from its begin to the end of its second phase. */
#include "base/failpoint.h"
#include "db/coordinator/coordinator.h"
#include "db/handle.h"

enum leg_state {
    LEG_OPEN,
    LEG_PREPARED,
    LEG_UNSURE, /* its prepare failed, and may have happened all the same */
    LEG_ENDED,
};

/* A branch as its transaction sees it. */
struct leg {
    struct participant *participant;
    enum leg_state state;
    void *store_state, *handle;
    struct gid gid;
};

struct redoubt_global {
    redoubt_coordinator *coordinator;
    uint64_t number;
    uint64_t deadline_ns;
    VECTOR(struct leg) legs;
    struct gid id;
};

int redoubt_global_begin(redoubt_coordinator *coordinator, redoubt_global **begun,
                         redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(coordinator && begun, error);
    *begun = NULL;
    struct env *env = coordinator->env;
    redoubt_global *global = env_zalloc(env, sizeof *global);
    if (!global)
        return error_no_memory(error);
    coordinator_lock(coordinator);
    int status = log_take_number(&coordinator->log, &global->number, error);
    coordinator->open_globals += status == REDOUBT_OK;
    coordinator_unlock(coordinator);
    if (status != REDOUBT_OK) {
        env_free(env, global);
        return status;
    }
    uint64_t timeout_ns = coordinator->times_ns[TIME_TIMEOUT];
    global->coordinator = coordinator;
    global->deadline_ns = timeout_ns == ENV_FOREVER ? ENV_FOREVER : env_now_ns(env) + timeout_ns;
    global->id = gid_of(coordinator->log.id, global->number, NULL);
    *begun = global;
    return REDOUBT_OK;
}

const char *redoubt_global_id(const redoubt_global *global)
{
    return global->id.text;
}

/* How long a call before the decision may take. */
static int time_left(const redoubt_global *global, uint64_t *left_ns, redoubt_error *error)
{
    uint64_t now_ns = env_now_ns(global->coordinator->env);
    if (now_ns >= global->deadline_ns)
        return error_set(error, REDOUBT_CONFLICT, "the global transaction %s has timed out",
                         global->id.text);
    *left_ns = global->coordinator->times_ns[TIME_CALL_TIMEOUT];
    if (global->deadline_ns != ENV_FOREVER)
        *left_ns = MIN(*left_ns, global->deadline_ns - now_ns);
    return REDOUBT_OK;
}

static redoubt_branch branch_of(const struct leg *leg, uint64_t timeout_ns)
{
    return (redoubt_branch){leg->gid.text, timeout_ns, leg->store_state, leg->handle};
}

static int check_kind(const struct participant *participant, const char *kind, redoubt_error *error)
{
    if (kind && strcmp(kind, participant->calls.kind) != 0)
        return error_set(error, REDOUBT_INVALID, "the participant \"%s\" is of kind %s, not %.80s",
                         participant->name, participant->calls.kind, kind);
    return REDOUBT_OK;
}

static int add_leg(redoubt_global *global, const char *name, const char *kind, uint64_t timeout_ns,
                   redoubt_error *error)
{
    redoubt_coordinator *coordinator = global->coordinator;
    if (!vector_reserve(coordinator->env, &global->legs, global->legs.count + 1))
        return error_no_memory(error);
    coordinator_lock(coordinator);
    struct participant **slot = coordinator_find(coordinator, name);
    struct participant *participant = slot ? *slot : NULL;
    if (participant)
        participant->users++;
    coordinator_unlock(coordinator);
    if (!participant)
        return error_set(error, REDOUBT_INVALID, "no participant \"%.80s\" was added", name);

    struct leg leg = {participant, .gid = gid_of(coordinator->log.id, global->number, name)};
    redoubt_branch branch = branch_of(&leg, timeout_ns);
    int status = check_kind(participant, kind, error);
    if (status == REDOUBT_OK &&
        (status = participant->calls.begin(participant->context, &branch, error)) != REDOUBT_OK)
        error_prefix(error, "%s", name);
    if (status != REDOUBT_OK) {
        coordinator_lock(coordinator);
        participant->users--;
        coordinator_unlock(coordinator);
        return status;
    }
    leg.store_state = branch.state;
    leg.handle = branch.handle;
    global->legs.items[global->legs.count++] = leg;
    return REDOUBT_OK;
}

int redoubt_global_join(redoubt_global *global, const char *name, const char *kind, void **handle,
                        redoubt_error *error)
{
    NEED_ERROR(error);
    if (handle)
        *handle = NULL;
    REQUIRE(global && name, error);
    uint64_t left_ns;
    TRY(time_left(global, &left_ns, error));
    size_t i = 0;
    while (i < global->legs.count && strcmp(global->legs.items[i].participant->name, name) != 0)
        i++;
    TRY(i < global->legs.count ? check_kind(global->legs.items[i].participant, kind, error)
                               : add_leg(global, name, kind, left_ns, error));
    if (handle)
        *handle = global->legs.items[i].handle;
    return REDOUBT_OK;
}

/* Rolls back the legs that never voted. Presumed abort needs no answer from them. */
static void drop_open_legs(redoubt_global *global)
{
    redoubt_coordinator *coordinator = global->coordinator;
    for (size_t i = 0; i < global->legs.count; i++) {
        struct leg *leg = &global->legs.items[i];
        if (leg->state != LEG_OPEN)
            continue;
        redoubt_error ignored;
        redoubt_branch branch = branch_of(leg, coordinator->times_ns[TIME_CALL_TIMEOUT]);
        (void)coordinator_call(coordinator, leg->participant, leg->participant->calls.rollback,
                               &branch, &ignored);
        leg->state = LEG_ENDED;
    }
}

/* Hands what is unfinished to the resolver, and frees the transaction. */
static void let_go(redoubt_global *global, enum redoubt_fate fate)
{
    redoubt_coordinator *coordinator = global->coordinator;
    struct env *env = coordinator->env;
    coordinator->commits += fate == REDOUBT_FATE_COMMITTED;
    coordinator->rollbacks += fate == REDOUBT_FATE_ROLLED_BACK;
    coordinator_lock(coordinator);
    log_disown(&coordinator->log, global->number);
    for (size_t i = 0; i < global->legs.count; i++) {
        const struct leg *leg = &global->legs.items[i];
        leg->participant->suspect |= leg->state != LEG_ENDED && fate != REDOUBT_FATE_COMMITTED;
        leg->participant->users--;
    }
    vector_free(env, &global->legs);
    env_free(env, global);
    coordinator->open_globals--;
    coordinator_unlock(coordinator);
}

void redoubt_global_rollback(redoubt_global *global)
{
    if (!global)
        return;
    drop_open_legs(global);
    let_go(global, REDOUBT_FATE_ROLLED_BACK);
}

static int own(redoubt_global *global, redoubt_error *error)
{
    struct decision_log *log = &global->coordinator->log;
    TRY(wal_check(log->wal, error));
    coordinator_lock(global->coordinator);
    struct decision *decision = map_insert(&log->decisions, global->number);
    if (decision)
        decision->owned = true;
    coordinator_unlock(global->coordinator);
    return decision ? REDOUBT_OK : error_no_memory(error);
}

static int commit_alone(redoubt_global *global, struct leg *leg, redoubt_branch *branch,
                        enum redoubt_fate *fate, redoubt_error *error)
{
    failpoint(global->coordinator->env, FP_COORDINATOR_VOTE_ONE_PHASE);
    int status = coordinator_call(global->coordinator, leg->participant,
                                  leg->participant->calls.commit, branch, error);
    leg->state = LEG_ENDED;
    *fate = status == REDOUBT_OK ? REDOUBT_FATE_COMMITTED : branch->fate;
    return status;
}

/*
 * The first phase. `names` gets those who voted yes. While there are none, the last leg is the only
 * one that can have written, and decides by itself: *fate is then what it says.
 */
static int collect_votes(redoubt_global *global, struct blob *names, enum redoubt_fate *fate,
                         redoubt_error *error)
{
    redoubt_coordinator *coordinator = global->coordinator;
    uint64_t left_ns;
    for (size_t i = 0; i < global->legs.count; i++) {
        struct leg *leg = &global->legs.items[i];
        TRY(time_left(global, &left_ns, error));
        redoubt_branch branch = branch_of(leg, left_ns);
        if (i + 1 == global->legs.count && names->count == 0)
            return commit_alone(global, leg, &branch, fate, error);
        failpoint(coordinator->env, FP_COORDINATOR_VOTE_BEFORE_BRANCH);
        int status = coordinator_call(coordinator, leg->participant,
                                      leg->participant->calls.prepare, &branch, error);
        leg->state = branch.fate != REDOUBT_FATE_UNKNOWN ? LEG_ENDED
                     : status == REDOUBT_OK              ? LEG_PREPARED
                                                         : LEG_UNSURE;
        TRY(status);
        if (leg->state == LEG_PREPARED &&
            !log_add_name(coordinator->env, names, gid_name(&leg->gid)))
            return error_no_memory(error);
    }
    if (global->legs.count == 0)
        *fate = REDOUBT_FATE_COMMITTED;
    return names->count ? time_left(global, &left_ns, error) : REDOUBT_OK;
}

static int decide(redoubt_global *global, struct blob *names, enum redoubt_fate *fate,
                  redoubt_error *error)
{
    redoubt_coordinator *coordinator = global->coordinator;
    uint64_t lsn;
    failpoint(coordinator->env, FP_COORDINATOR_DECIDE_BEFORE_RECORD);
    coordinator_lock(coordinator);
    int status = log_commit(&coordinator->log, global->number, names, &lsn, error);
    coordinator_unlock(coordinator);
    TRY(status);
    *fate = REDOUBT_FATE_UNKNOWN;
    failpoint(coordinator->env, FP_COORDINATOR_DECIDE_AFTER_RECORD);
    TRY(log_force(&coordinator->log, lsn, error));
    *fate = REDOUBT_FATE_COMMITTED;
    failpoint(coordinator->env, FP_COORDINATOR_DECIDE_AFTER_FLUSH);
    return REDOUBT_OK;
}

/* The second phase, one attempt for each. Returns a leg that ended against `fate`, or NULL. */
static const struct leg *announce(redoubt_global *global, enum redoubt_fate fate)
{
    const struct leg *damaged = NULL;
    for (size_t i = 0; i < global->legs.count; i++) {
        struct leg *leg = &global->legs.items[i];
        if (leg->state == LEG_ENDED)
            continue;
        redoubt_error retried;
        struct verdict verdict = {global->number, leg->gid, fate, leg->state == LEG_PREPARED};
        int status = coordinator_tell(global->coordinator, leg->participant, &verdict, &retried);
        /* An unsure leg stays so: its prepare may still be on the way. */
        if (status == REDOUBT_OK && leg->state == LEG_PREPARED)
            leg->state = LEG_ENDED;
        if (verdict.damaged)
            damaged = leg;
    }
    return damaged;
}

static int run_protocol(redoubt_global *global, enum redoubt_fate *fate, redoubt_error *error)
{
    struct blob names = {0};
    int status = own(global, error);
    if (status == REDOUBT_OK)
        status = collect_votes(global, &names, fate, error);
    if (status == REDOUBT_OK && names.count)
        status = decide(global, &names, fate, error);
    vector_free(global->coordinator->env, &names);
    drop_open_legs(global);
    if (*fate == REDOUBT_FATE_UNKNOWN) {
        error_append(error, "\nThe global transaction may or may not have committed.");
        return status;
    }
    const struct leg *damaged = announce(global, *fate);
    if (damaged)
        return error_set(error, REDOUBT_HEURISTIC,
                         "%s was %s, but someone else had ended its branch in \"%s\". Check the "
                         "data there; redoubt_heuristic_list() keeps the details.",
                         global->id.text,
                         *fate == REDOUBT_FATE_COMMITTED ? "committed" : "rolled back",
                         damaged->participant->name);
    return status;
}

int redoubt_global_commit(redoubt_global *global, enum redoubt_fate *fate, redoubt_error *error)
{
    NEED_ERROR(error);
    enum redoubt_fate unwanted;
    fate = fate ? fate : &unwanted;
    *fate = REDOUBT_FATE_ROLLED_BACK;
    REQUIRE(global, error);
    int status = run_protocol(global, fate, error);
    let_go(global, *fate);
    return status;
}
