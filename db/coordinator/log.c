#include "db/coordinator/log.h"

#include "base/failpoint.h"
#include "db/coordinator/directory.h"

#define NUMBERS_PER_RESERVATION (UINT64_C(1) << 32)

static const struct wal_config wal_config = {ENV_DSYNC, .ring_extents = 2, .spare_limit = 1};

bool log_add_name(struct env *env, struct blob *names, const char *name)
{
    uint8_t bytes[1 + REDOUBT_MAX_PARTICIPANT_NAME_SIZE];
    return blob_append(env, names, bytes,
                       (size_t)(encode_sized(bytes, redoubt_string(name)) - bytes));
}

/* Where the name's size stands, or NULL. */
static uint8_t *names_find(const struct blob *names, const char *name)
{
    for (size_t at = 0; at < names->count; at += 1u + names->items[at])
        if (bytes_equal(bytes_of(names->items + at + 1, names->items[at]), redoubt_string(name)))
            return names->items + at;
    return NULL;
}

bool log_has_name(const struct blob *names, const char *name)
{
    return names_find(names, name) != NULL;
}

static int append(struct wal *wal, enum decision_record type, const uint64_t *numbers, size_t count,
                  redoubt_bytes rest, uint64_t *lsn, redoubt_error *error)
{
    uint8_t frame[WAL_MAX_FRAME_SIZE], *to = frame + WAL_FRAME_HEADER_SIZE;
    for (size_t i = 0; i < count; i++)
        to = encode_varint(to, numbers[i]);
    to = encode_raw(to, rest);
    TRY(wal_append(wal, (uint8_t)type, frame, (uint32_t)(to - frame), lsn, error));
    wal_unlock(wal);
    return REDOUBT_OK;
}

static int append_commit(struct decision_log *log, uint64_t number, const struct decision *decision,
                         uint64_t *lsn, redoubt_error *error)
{
    return append(log->wal, DECISION_COMMIT, &number, 1, blob_bytes(&decision->names), lsn, error);
}

static int append_heuristic(struct decision_log *log, enum decision_record type,
                            const struct heuristic *heuristic, uint64_t *lsn, redoubt_error *error)
{
    redoubt_bytes name = redoubt_string(gid_name(&heuristic->gid));
    uint64_t whole[] = {heuristic->number, heuristic->decided, heuristic->found, name.size};
    uint64_t brief[] = {heuristic->number, name.size};
    return type == DECISION_HEURISTIC
               ? append(log->wal, type, whole, COUNT_OF(whole), name, lsn, error)
               : append(log->wal, type, brief, COUNT_OF(brief), name, lsn, error);
}

static int checkpoint(struct decision_log *log, redoubt_error *error)
{
    uint64_t keep_lsn = log->wal->end_lsn, number, lsn;
    size_t position = 0;
    for (struct decision *decision; (decision = map_next(&log->decisions, &position, &number));)
        if (decision->committed)
            TRY(append_commit(log, number, decision, &lsn, error));
    for (size_t i = 0; i < log->heuristics.count; i++)
        TRY(append_heuristic(log, DECISION_HEURISTIC, &log->heuristics.items[i], &lsn, error));
    failpoint(log->env, FP_COORDINATOR_CHECKPOINT_AFTER_COPIES);
    TRY(append(log->wal, DECISION_CHECKPOINT, (uint64_t[]){keep_lsn, log->reserved}, 2,
               bytes_of("", 0), &log->checkpoint_lsn, error));
    log->keep_lsn = keep_lsn;
    log->releasable = true;
    return REDOUBT_OK;
}

/* It rides on the flush that is about to be made. Waiting for as much log as it took last time
 * keeps copying a fixed share of the work. */
static int checkpoint_if_due(struct decision_log *log, redoubt_error *error)
{
    const struct wal *wal = log->wal;
    uint64_t lsn = wal->end_lsn;
    bool due =
        wal_segment_of(&wal->identity, lsn) > wal_segment_of(&wal->identity, log->keep_lsn) &&
        lsn - log->checkpoint_lsn > log->checkpoint_lsn - log->keep_lsn;
    return due ? checkpoint(log, error) : REDOUBT_OK;
}

int log_force(struct decision_log *log, uint64_t lsn, redoubt_error *error)
{
    TRY(wal_force(log->wal, lsn, error));
    mutex_lock(log->env, &log->mutex);
    bool releases = log->releasable && wal_is_durable(log->wal, log->checkpoint_lsn);
    uint64_t keep_lsn = log->keep_lsn;
    log->releasable &= !releases;
    mutex_unlock(log->env, &log->mutex);
    if (releases) {
        redoubt_error later; /* the record is durable, and the next call meets the failure */
        failpoint(log->env, FP_COORDINATOR_CHECKPOINT_BEFORE_RELEASE);
        (void)wal_release(log->wal, keep_lsn, &later);
    }
    return REDOUBT_OK;
}

static int reserve_numbers(struct decision_log *log, redoubt_error *error)
{
    if (log->reserved >= UINT64_MAX - 2 * NUMBERS_PER_RESERVATION)
        return error_set(error, REDOUBT_LIMIT,
                         "the coordinator has run out of transaction numbers");
    log->reserved += NUMBERS_PER_RESERVATION;
    TRY(checkpoint(log, error));
    return wal_force(log->wal, log->checkpoint_lsn, error);
}

int log_take_number(struct decision_log *log, uint64_t *number, redoubt_error *error)
{
    TRY(wal_check(log->wal, error));
    if (log->next_number == log->reserved)
        TRY(reserve_numbers(log, error));
    *number = log->next_number++;
    return REDOUBT_OK;
}

int log_commit(struct decision_log *log, uint64_t number, struct blob *names, uint64_t *lsn,
               redoubt_error *error)
{
    TRY(checkpoint_if_due(log, error));
    struct decision *decision = map_find(&log->decisions, number);
    decision->names = *names;
    *names = (struct blob){0};
    TRY(append_commit(log, number, decision, lsn, error));
    decision->committed = true;
    log->pending++;
    return REDOUBT_OK;
}

void log_drop_decision(struct decision_log *log, uint64_t number)
{
    struct decision *decision = map_find(&log->decisions, number);
    if (!decision)
        return;
    log->pending -= decision->committed;
    vector_free(log->env, &decision->names);
    map_remove(&log->decisions, number);
}

static void end_if_done(struct decision_log *log, uint64_t number, const struct decision *decision)
{
    if (decision->owned || (decision->committed && decision->names.count))
        return;
    if (decision->committed) {
        redoubt_error later; /* invariant 2 */
        failpoint(log->env, FP_COORDINATOR_END_BEFORE_RECORD);
        (void)append(log->wal, DECISION_END, &number, 1, bytes_of("", 0), &(uint64_t){0}, &later);
    }
    log_drop_decision(log, number);
}

void log_answered(struct decision_log *log, uint64_t number, const char *name)
{
    struct decision *decision = map_find(&log->decisions, number);
    uint8_t *at = decision ? names_find(&decision->names, name) : NULL;
    if (!at)
        return;
    size_t size = 1u + *at;
    decision->names.count -= size;
    memmove(at, at + size, decision->names.count - (size_t)(at - decision->names.items));
    end_if_done(log, number, decision);
}

void log_disown(struct decision_log *log, uint64_t number)
{
    struct decision *decision = map_find(&log->decisions, number);
    if (!decision)
        return;
    decision->owned = false;
    end_if_done(log, number, decision);
}

struct heuristic *log_find_heuristic(const struct decision_log *log, const char *gid)
{
    for (size_t i = 0; i < log->heuristics.count; i++)
        if (strcmp(log->heuristics.items[i].gid.text, gid) == 0)
            return &log->heuristics.items[i];
    return NULL;
}

bool log_keep_heuristic(struct decision_log *log, const struct heuristic *heuristic)
{
    return log_find_heuristic(log, heuristic->gid.text) ||
           vector_push(log->env, &log->heuristics, *heuristic);
}

void log_drop_heuristic(struct decision_log *log, struct heuristic *heuristic)
{
    size_t later = --log->heuristics.count - (size_t)(heuristic - log->heuristics.items);
    memmove(heuristic, heuristic + 1, later * sizeof *heuristic);
}

int log_heuristic(struct decision_log *log, const struct heuristic *heuristic, uint64_t *lsn,
                  redoubt_error *error)
{
    TRY(checkpoint_if_due(log, error));
    if (!log_keep_heuristic(log, heuristic))
        return error_no_memory(error);
    return append_heuristic(log, DECISION_HEURISTIC, heuristic, lsn, error);
}

int log_forget(struct decision_log *log, const char *gid, uint64_t *lsn, redoubt_error *error)
{
    struct heuristic *heuristic = log_find_heuristic(log, gid);
    if (!heuristic)
        return REDOUBT_NOT_FOUND;
    TRY(append_heuristic(log, DECISION_FORGET, heuristic, lsn, error));
    log_drop_heuristic(log, heuristic);
    return REDOUBT_OK;
}

static int write_first_checkpoint(struct env *env, const char *dir,
                                  const struct wal_identity *identity, redoubt_error *error)
{
    struct decision_log log = {.env = env};
    struct wal_end end;
    TRY(wal_create(env, dir, identity, 0, &end, error));
    TRY(wal_open(&(struct wal_source){env, *identity}, dir, &end, &wal_config, &log.wal, error));
    int status = checkpoint(&log, error);
    if (status == REDOUBT_OK)
        status = wal_force(log.wal, log.checkpoint_lsn, error);
    wal_close(log.wal);
    return status;
}

static int resume(struct decision_log *log, const char *dir, const struct wal_identity *identity,
                  redoubt_error *error)
{
    struct wal_source *source = NULL;
    struct wal_end end;
    enum env_kind kind;
    TRY(env_kind(log->env, dir, &kind, error));
    int status = kind == ENV_DIRECTORY
                     ? wal_source_open_dir(log->env, dir, identity, &source, error)
                     : REDOUBT_NO_DATABASE;
    if (status == REDOUBT_NO_DATABASE)
        status = error_set(error, REDOUBT_CORRUPT, "the decision log is missing from %s.", dir);
    if (status == REDOUBT_OK)
        status = wal_settle(source, error);
    if (status == REDOUBT_OK)
        status = log_replay(log, source, &end, error);
    if (status == REDOUBT_OK)
        status = wal_open(source, dir, &end, &wal_config, &log->wal, error);
    if (status == REDOUBT_CORRUPT)
        error_append(error, " Nothing was changed.\nWithout its decisions the coordinator would "
                            "roll back what has committed elsewhere. Decide what is in doubt at "
                            "each participant, then start a new coordinator.");
    wal_source_close(source);
    return status;
}

int log_open(struct decision_log *log, struct env *env, const char *dir, struct wal_identity sizes,
             redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    *log = (struct decision_log){.env = env, .decisions = map_of(env, sizeof(struct decision))};
    TRY(env_join_path(path, dir, DECISIONS_NAME, error));
    TRY(directory_open(env, dir, write_first_checkpoint, &sizes, &log->lock, error));
    log->id = sizes.database_id;
    TRY(resume(log, path, &sizes, error));
    log->next_number = log->reserved;
    TRY(reserve_numbers(log, error));
    TRY(log_force(log, log->checkpoint_lsn, error));
    return wal_start(log->wal, error);
}

void log_close(struct decision_log *log)
{
    size_t position = 0;
    uint64_t number;
    wal_close(log->wal);
    env_close(log->lock);
    for (struct decision *decision; (decision = map_next(&log->decisions, &position, &number));)
        vector_free(log->env, &decision->names);
    map_free(&log->decisions);
    vector_free(log->env, &log->heuristics);
}
