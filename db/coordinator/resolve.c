/* Telling participants the outcome: the first time, again after a failure, and after a restart. */
#include "base/failpoint.h"
#include "db/coordinator/coordinator.h"
#include "db/handle.h"

static bool is_answer(int status)
{
    return status == REDOUBT_OK || status == REDOUBT_NOT_FOUND || status == REDOUBT_HEURISTIC;
}

int coordinator_call(redoubt_coordinator *coordinator, const struct participant *participant,
                     redoubt_branch_call *call, redoubt_branch *branch, redoubt_error *error)
{
    redoubt_error cause = {0};
    int status = call(participant->context, branch, &cause);
    coordinator->messages += status == REDOUBT_IO ? 1 : 2;
    if (status == REDOUBT_OK)
        return status;
    error_format(error, status, "%s: %s", participant->name,
                 cause.message[0] ? cause.message : redoubt_status_name(status));
    error->system_errno = cause.system_errno;
    return status;
}

/* It must be in our log before the participant forgets it. */
static int record_damage(redoubt_coordinator *coordinator, struct verdict *verdict,
                         enum redoubt_fate found, redoubt_error *error)
{
    struct heuristic heuristic = {verdict->number, verdict->decided, found, verdict->gid};
    uint64_t lsn;
    verdict->damaged = true;
    coordinator_lock(coordinator);
    int status = log_heuristic(&coordinator->log, &heuristic, &lsn, error);
    coordinator_unlock(coordinator);
    return status == REDOUBT_OK ? log_force(&coordinator->log, lsn, error) : status;
}

int coordinator_tell(redoubt_coordinator *coordinator, const struct participant *participant,
                     struct verdict *verdict, redoubt_error *error)
{
    const redoubt_participant *calls = &participant->calls;
    bool commit = verdict->decided == REDOUBT_FATE_COMMITTED;
    redoubt_branch branch = {verdict->gid.text, coordinator->times_ns[TIME_CALL_TIMEOUT]};
    redoubt_error cause;
    failpoint(coordinator->env, FP_COORDINATOR_TELL_BEFORE_BRANCH);
    int status = coordinator_call(coordinator, participant,
                                  commit ? calls->commit_prepared : calls->rollback_prepared,
                                  &branch, &cause);
    if (!is_answer(status))
        return error_copy(error, &cause);
    /* On any later attempt, "not found" is what an earlier one whose reply was lost leaves. */
    if ((status == REDOUBT_NOT_FOUND && verdict->first) ||
        (status == REDOUBT_HEURISTIC && branch.fate != verdict->decided))
        TRY(record_damage(coordinator, verdict, branch.fate, error));
    if (status == REDOUBT_HEURISTIC && calls->forget &&
        !is_answer(coordinator_call(coordinator, participant, calls->forget, &branch, &cause)))
        return error_copy(error, &cause);
    failpoint(coordinator->env, FP_COORDINATOR_TELL_AFTER_BRANCH);
    if (commit) {
        coordinator_lock(coordinator);
        log_answered(&coordinator->log, verdict->number, gid_name(&verdict->gid));
        coordinator_unlock(coordinator);
    }
    return REDOUBT_OK;
}

/* One participant's turn. */
struct turn {
    redoubt_coordinator *coordinator;
    struct participant *participant;
    VECTOR(struct verdict) verdicts;
    redoubt_error *error;
};

static int add_verdict(struct turn *turn, uint64_t number, const char *name)
{
    struct verdict verdict = {number, gid_of(turn->coordinator->log.id, number, name)};
    return vector_push(turn->coordinator->env, &turn->verdicts, verdict)
               ? REDOUBT_OK
               : error_no_memory(turn->error);
}

/* Leaves `decided` unknown for a transaction that its own thread is still running. */
static int judge(redoubt_coordinator *coordinator, struct verdict *verdict, redoubt_error *error)
{
    struct decision_log *log = &coordinator->log;
    coordinator_lock(coordinator);
    const struct decision *decision = map_find(&log->decisions, verdict->number);
    if (!decision || !decision->owned)
        verdict->decided = decision ? REDOUBT_FATE_COMMITTED : REDOUBT_FATE_ROLLED_BACK;
    bool issued = verdict->number < log->next_number;
    coordinator_unlock(coordinator);
    if (!issued)
        return error_set(
            error, REDOUBT_CORRUPT,
            "%s is in doubt, and newer than the coordinator's log, which must be an "
            "old copy. Decide it by hand now: after the next open it would be rolled back.",
            verdict->gid.text);
    return wal_check(log->wal, error);
}

/* One stubborn branch does not hold up the others, but a store that is out of reach ends it. */
static int tell_all(struct turn *turn, enum failpoint point)
{
    redoubt_coordinator *coordinator = turn->coordinator;
    int first_status = REDOUBT_OK, status = REDOUBT_OK;
    for (size_t i = 0; i < turn->verdicts.count && status != REDOUBT_IO; i++) {
        struct verdict *verdict = &turn->verdicts.items[i];
        redoubt_error error;
        status = judge(coordinator, verdict, &error);
        if (status == REDOUBT_OK && verdict->decided != REDOUBT_FATE_UNKNOWN) {
            failpoint(coordinator->env, point);
            status = coordinator_tell(coordinator, turn->participant, verdict, &error);
            coordinator->resolved += status == REDOUBT_OK;
        }
        if (status != REDOUBT_OK && first_status == REDOUBT_OK)
            first_status = error_copy(turn->error, &error);
    }
    turn->verdicts.count = 0;
    return first_status;
}

static int retry_commits(struct turn *turn)
{
    const struct map *decisions = &turn->coordinator->log.decisions;
    const char *name = turn->participant->name;
    int status = REDOUBT_OK;
    size_t position = 0;
    uint64_t number;
    coordinator_lock(turn->coordinator);
    for (const struct decision *decision;
         status == REDOUBT_OK && (decision = map_next(decisions, &position, &number));)
        if (!decision->owned && log_has_name(&decision->names, name))
            status = add_verdict(turn, number, name);
    coordinator_unlock(turn->coordinator);
    return status == REDOUBT_OK ? tell_all(turn, FP_COORDINATOR_RESOLVE_RETRY) : status;
}

static int note_gid(const char *gid, void *context)
{
    struct turn *turn = context;
    uint64_t number;
    if (!gid_parse(gid, turn->coordinator->log.id, &number))
        return REDOUBT_OK;
    return add_verdict(turn, number, gid + GID_TXN_SIZE + 1);
}

static int scan_if_due(struct turn *turn, bool forced)
{
    redoubt_coordinator *coordinator = turn->coordinator;
    struct participant *participant = turn->participant;
    uint64_t now_ns = env_now_ns(coordinator->env);
    coordinator_lock(coordinator);
    bool due = forced || participant->suspect ||
               now_ns - participant->scanned_ns >= coordinator->times_ns[TIME_SCAN_INTERVAL];
    participant->suspect = false;
    coordinator_unlock(coordinator);
    if (!due)
        return REDOUBT_OK;
    participant->scanned_ns = now_ns;
    turn->verdicts.count = 0;
    int status =
        participant->calls.list(participant->context, coordinator->times_ns[TIME_CALL_TIMEOUT],
                                note_gid, turn, turn->error);
    if (status == REDOUBT_OK)
        status = tell_all(turn, FP_COORDINATOR_RESOLVE_IN_DOUBT);
    else
        error_prefix(turn->error, "%s", participant->name);
    coordinator_lock(coordinator);
    participant->suspect |= status != REDOUBT_OK;
    coordinator_unlock(coordinator);
    return status;
}

static int take_turn(redoubt_coordinator *coordinator, struct participant *participant, bool forced,
                     redoubt_error *error)
{
    struct turn turn = {coordinator, participant, .error = error};
    redoubt_error second;
    int status = retry_commits(&turn);
    if (status != REDOUBT_IO) {
        turn.error = status == REDOUBT_OK ? error : &second;
        int scanned = scan_if_due(&turn, forced);
        status = status == REDOUBT_OK ? scanned : status;
    }
    vector_free(coordinator->env, &turn.verdicts);
    return status;
}

/* With the mutex. */
static int check_names_known(redoubt_coordinator *coordinator, redoubt_error *error)
{
    size_t position = 0;
    uint64_t number;
    for (const struct decision *decision;
         (decision = map_next(&coordinator->log.decisions, &position, &number));) {
        for (struct decoder in = decoder_of(blob_bytes(&decision->names)); decoder_left(&in);) {
            char name[REDOUBT_MAX_PARTICIPANT_NAME_SIZE + 1] = "";
            encode_raw((uint8_t *)name, decode_sized(&in));
            struct gid id = gid_of(coordinator->log.id, number, NULL);
            if (!coordinator_find(coordinator, name))
                return error_set(error, REDOUBT_INVALID,
                                 "%s has committed, and \"%s\" has yet to be told: add that "
                                 "participant",
                                 id.text, name);
        }
    }
    return REDOUBT_OK;
}

static int resolve(redoubt_coordinator *coordinator, bool forced, redoubt_error *error)
{
    TRY(wal_check(coordinator->log.wal, error));
    int first_status = REDOUBT_OK;
    mutex_lock(coordinator->env, &coordinator->resolving);
    for (size_t i = 0; i < REDOUBT_MAX_PARTICIPANTS && !coordinator->resolver.stopping; i++) {
        coordinator_lock(coordinator);
        while (i + 1 < REDOUBT_MAX_PARTICIPANTS && !coordinator->participants[i])
            i++;
        struct participant *participant = coordinator->participants[i];
        coordinator_unlock(coordinator);
        redoubt_error cause = {0};
        int status = participant ? take_turn(coordinator, participant, forced, &cause) : REDOUBT_OK;
        if (status != REDOUBT_OK && first_status == REDOUBT_OK) {
            cause.status = status;
            first_status = error_copy(error, &cause);
        }
    }
    mutex_unlock(coordinator->env, &coordinator->resolving);
    return first_status;
}

int redoubt_coordinator_recover(redoubt_coordinator *coordinator, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(coordinator, error);
    TRY(resolve(coordinator, true, error));
    coordinator_lock(coordinator);
    int status = check_names_known(coordinator, error);
    coordinator_unlock(coordinator);
    return status;
}

/* A kick only says that the interval has changed. */
void coordinator_run_resolver(void *argument)
{
    redoubt_coordinator *coordinator = argument;
    struct env *env = coordinator->env;
    uint64_t since_ns = env_now_ns(env), timeout_ns = 0;
    while (worker_idle(env, &coordinator->resolver, timeout_ns)) {
        uint64_t interval_ns = coordinator->times_ns[TIME_RETRY_INTERVAL];
        uint64_t waited_ns = env_now_ns(env) - since_ns;
        if (waited_ns >= interval_ns) {
            redoubt_error retried;
            (void)resolve(coordinator, false, &retried);
            since_ns = env_now_ns(env);
            waited_ns = 0;
        }
        timeout_ns = interval_ns == ENV_FOREVER ? ENV_FOREVER : interval_ns - waited_ns;
    }
}
