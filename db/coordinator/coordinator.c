/* The public API: a coordinator, its options, its participants and its heuristic damage. */
#include "db/coordinator/coordinator.h"

#include "base/text/units.h"
#include "db/handle.h"

/* What the first release's redoubt_participant had. */
#define LEAST_PARTICIPANT_SIZE (offsetof(redoubt_participant, close) + sizeof(void (*)(void *)))

struct coordinator_config coordinator_config_default(void)
{
    return (struct coordinator_config){NULL, ENV_ALIGNMENT, 256 * KIB, 4 * MIB};
}

static void close_participant(struct env *env, struct participant *participant)
{
    if (participant && participant->calls.close)
        participant->calls.close(participant->context);
    env_free(env, participant);
}

static void free_coordinator(redoubt_coordinator *coordinator)
{
    struct env *own_env = coordinator->own_env;
    for (size_t i = 0; i < REDOUBT_MAX_PARTICIPANTS; i++)
        close_participant(coordinator->env, coordinator->participants[i]);
    log_close(&coordinator->log);
    env_free(coordinator->env, coordinator);
    env_destroy(own_env);
}

int coordinator_open(const char *path, const struct coordinator_config *config,
                     redoubt_coordinator **opened, redoubt_error *error)
{
    struct env *env = config->env, *own_env = NULL;
    *opened = NULL;
    if (!*path)
        return error_set(error, REDOUBT_INVALID, "the coordinator's path is empty");
    if (!env) {
        TRY(env_system_new(ENV_AUTO, &own_env, error));
        env = own_env;
    }
    redoubt_coordinator *coordinator = env_zalloc(env, sizeof *coordinator);
    if (!coordinator) {
        env_destroy(own_env);
        return error_no_memory(error);
    }
    coordinator->env = env;
    coordinator->own_env = own_env;
    coordinator->times_ns[TIME_TIMEOUT] = 60 * SECOND_NS;
    coordinator->times_ns[TIME_CALL_TIMEOUT] = 10 * SECOND_NS;
    coordinator->times_ns[TIME_RETRY_INTERVAL] = SECOND_NS;
    coordinator->times_ns[TIME_SCAN_INTERVAL] = 30 * SECOND_NS;
    struct wal_identity sizes = {.segment_size = config->segment_size,
                                 .extent_size = config->extent_size,
                                 .sector_size = config->sector_size,
                                 .max_frame_size = WAL_MAX_FRAME_SIZE};
    int status = own_env ? env_system_bind(own_env, path, error) : REDOUBT_OK;
    if (status == REDOUBT_OK)
        status = log_open(&coordinator->log, env, path, sizes, error);
    if (status == REDOUBT_OK)
        status = env_spawn(env, "redoubt-resolve", coordinator_run_resolver, coordinator,
                           &coordinator->resolver.thread, error);
    if (status == REDOUBT_OK)
        *opened = coordinator;
    else
        free_coordinator(coordinator);
    return status;
}

int redoubt_coordinator_open(const char *path, redoubt_coordinator **coordinator,
                             redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(coordinator, error);
    *coordinator = NULL;
    REQUIRE(path, error);
    struct coordinator_config config = coordinator_config_default();
    return coordinator_open(path, &config, coordinator, error);
}

int redoubt_coordinator_close(redoubt_coordinator *coordinator, redoubt_error *error)
{
    NEED_ERROR(error);
    if (!coordinator)
        return REDOUBT_OK;
    coordinator_lock(coordinator);
    size_t open = coordinator->open_globals;
    coordinator_unlock(coordinator);
    if (open)
        return error_set(error, REDOUBT_BUSY,
                         "cannot close a coordinator while global transactions are open: commit "
                         "them or roll them back first");
    worker_stop(coordinator->env, &coordinator->resolver);
    struct wal *wal = coordinator->log.wal;
    int status = wal_check(wal, error);
    if (status == REDOUBT_OK)
        status = wal_force(wal, wal->last_lsn, error); /* end records */
    free_coordinator(coordinator);
    return status;
}

int redoubt_coordinator_set(redoubt_coordinator *coordinator, const char *name, const char *value,
                            redoubt_error *error)
{
    static const char *const names[] = {"timeout", "call_timeout", "retry_interval",
                                        "scan_interval", NULL};
    NEED_ERROR(error);
    REQUIRE(coordinator && name && value, error);
    int option;
    uint64_t duration_ns;
    if (units_parse_choice(name, names, &option, error) != REDOUBT_OK) {
        error_prefix(error, "unknown option");
        return REDOUBT_INVALID;
    }
    if (units_parse_duration(value, &duration_ns, error) != REDOUBT_OK) {
        error_prefix(error, "%s", names[option]);
        return REDOUBT_INVALID;
    }
    /* Centuries count as no limit, so that adding the clock cannot overflow. */
    coordinator->times_ns[option] =
        duration_ns && duration_ns < ENV_FOREVER / 4 ? duration_ns : ENV_FOREVER;
    if (option == TIME_RETRY_INTERVAL)
        worker_kick(coordinator->env, &coordinator->resolver);
    return REDOUBT_OK;
}

struct participant **coordinator_find(redoubt_coordinator *coordinator, const char *name)
{
    for (size_t i = 0; i < REDOUBT_MAX_PARTICIPANTS; i++)
        if (coordinator->participants[i] && strcmp(coordinator->participants[i]->name, name) == 0)
            return &coordinator->participants[i];
    return NULL;
}

/* With the mutex. */
static int place(redoubt_coordinator *coordinator, struct participant *participant,
                 redoubt_error *error)
{
    if (coordinator_find(coordinator, participant->name))
        return error_set(error, REDOUBT_EXISTS, "there is a participant \"%s\" already",
                         participant->name);
    for (size_t i = 0; i < REDOUBT_MAX_PARTICIPANTS; i++)
        if (!coordinator->participants[i]) {
            coordinator->participants[i] = participant;
            return REDOUBT_OK;
        }
    return error_set(error, REDOUBT_LIMIT, "a coordinator may have at most %d participants",
                     REDOUBT_MAX_PARTICIPANTS);
}

int redoubt_coordinator_add(redoubt_coordinator *coordinator, const char *name,
                            const redoubt_participant *calls, void *context, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(coordinator && name && calls, error);
    if (!gid_name_valid(redoubt_string(name)))
        return error_set(error, REDOUBT_INVALID,
                         "a participant's name is 1 to %d letters, digits, '_', '.' or '-'",
                         REDOUBT_MAX_PARTICIPANT_NAME_SIZE);
    if (calls->size < LEAST_PARTICIPANT_SIZE || !calls->kind || !calls->begin || !calls->prepare ||
        !calls->commit || !calls->rollback || !calls->commit_prepared ||
        !calls->rollback_prepared || !calls->list)
        return error_set(error, REDOUBT_INVALID,
                         "the participant \"%s\" lacks its size, its kind or one of its calls",
                         name);
    struct participant *participant = env_zalloc(coordinator->env, sizeof *participant);
    if (!participant)
        return error_no_memory(error);
    memcpy(&participant->calls, calls, MIN(calls->size, sizeof *calls));
    memcpy(participant->name, name, strlen(name) + 1);
    participant->context = context;
    participant->suspect = true;
    coordinator_lock(coordinator);
    int status = place(coordinator, participant, error);
    coordinator_unlock(coordinator);
    if (status != REDOUBT_OK)
        env_free(coordinator->env, participant);
    return status;
}

int redoubt_coordinator_remove(redoubt_coordinator *coordinator, const char *name,
                               redoubt_error *error)
{
    REQUIRE(coordinator && name, error);
    struct participant *removed = NULL;
    mutex_lock(coordinator->env, &coordinator->resolving);
    coordinator_lock(coordinator);
    struct participant **slot = coordinator_find(coordinator, name);
    if (slot && !(*slot)->users) {
        removed = *slot;
        *slot = NULL;
    }
    coordinator_unlock(coordinator);
    mutex_unlock(coordinator->env, &coordinator->resolving);
    if (slot && !removed)
        return error_set(error, REDOUBT_BUSY, "a global transaction is using \"%s\"", name);
    close_participant(coordinator->env, removed);
    return slot ? REDOUBT_OK : REDOUBT_NOT_FOUND;
}

int redoubt_coordinator_stat(redoubt_coordinator *coordinator, const char *name, uint64_t *value,
                             redoubt_error *error)
{
    REQUIRE(coordinator && name && value, error);
    coordinator_lock(coordinator);
    const struct {
        const char *name;
        uint64_t value;
    } counters[] = {
        {"commits", coordinator->commits},
        {"rollbacks", coordinator->rollbacks},
        {"messages", coordinator->messages},
        {"log.flushes", coordinator->log.wal->flushes},
        {"resolved", coordinator->resolved},
        {"pending", coordinator->log.pending},
        {"heuristics", coordinator->log.heuristics.count},
    };
    coordinator_unlock(coordinator);
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        if (strcmp(name, counters[i].name) == 0) {
            *value = counters[i].value;
            return REDOUBT_OK;
        }
    return error_set(error, REDOUBT_INVALID, "there is no counter \"%.80s\"", name);
}

int redoubt_heuristic_list(redoubt_coordinator *coordinator, redoubt_heuristic_visitor *visit,
                           void *context, redoubt_error *error)
{
    REQUIRE(coordinator && visit, error);
    const struct decision_log *log = &coordinator->log;
    VECTOR(struct heuristic) copy = {0};
    bool fits = true;
    coordinator_lock(coordinator);
    for (size_t i = 0; i < log->heuristics.count && fits; i++)
        fits = vector_push(log->env, &copy, log->heuristics.items[i]);
    coordinator_unlock(coordinator);
    int status = fits ? REDOUBT_OK : error_no_memory(error);
    for (size_t i = 0; i < copy.count && status == REDOUBT_OK; i++) {
        const struct heuristic *entry = &copy.items[i];
        status =
            visit(&(redoubt_heuristic){entry->gid.text, entry->decided, entry->found}, context);
    }
    vector_free(log->env, &copy);
    return status;
}

int redoubt_heuristic_forget(redoubt_coordinator *coordinator, const char *gid,
                             redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(coordinator && gid, error);
    uint64_t lsn;
    coordinator_lock(coordinator);
    int status = log_forget(&coordinator->log, gid, &lsn, error);
    coordinator_unlock(coordinator);
    return status == REDOUBT_OK ? log_force(&coordinator->log, lsn, error) : status;
}
