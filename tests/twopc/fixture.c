#include "tests/twopc/fixture.h"

#include <stdio.h>
#include <stdlib.h>

#include "db/coordinator/participants/database.h"

int try_coordinator(redoubt_coordinator **coordinator)
{
    struct coordinator_config config = {NULL, 512, 16384, 16384};
    TRY(coordinator_open("coordinator", &config, coordinator, &failure));
    return redoubt_coordinator_set(*coordinator, "retry_interval", "0", &failure);
}

redoubt_coordinator *open_coordinator(void)
{
    redoubt_coordinator *coordinator;
    OK(try_coordinator(&coordinator));
    return coordinator;
}

redoubt_db *open_store(const char *path)
{
    struct engine_config config = tiny_config();
    config.checkpoint_size = 0;
    config.instant_restart = false;
    config.txn.lock_timeout_ns = 20000000;
    redoubt_db *db;
    OK(db_open(path, &config, &db, &failure));
    if (count_in_doubt(db))
        return db;
    redoubt_txn *txn = begin(db);
    int status = redoubt_table_create(txn, "t", &failure);
    ck_assert(status == REDOUBT_OK || status == REDOUBT_EXISTS);
    OK(redoubt_commit(txn, NULL, &failure));
    return db;
}

static int pass(struct probe *probe, redoubt_branch_call *call, redoubt_branch *branch,
                redoubt_error *error)
{
    probe->calls++;
    if (probe->away && !branch->state)
        return error_set(error, REDOUBT_IO, "it is away");
    int status = call(probe->db, branch, error);
    if (!probe->mute)
        return status;
    branch->fate = REDOUBT_FATE_UNKNOWN;
    return error_set(error, REDOUBT_IO, "the answer was lost");
}

static int begin_branch(void *probe, redoubt_branch *branch, redoubt_error *error)
{
    return database_participant.begin(((struct probe *)probe)->db, branch, error);
}

static int prepare(void *context, redoubt_branch *branch, redoubt_error *error)
{
    struct probe *probe = context;
    if (probe->refuses) {
        TRY(pass(probe, database_participant.rollback, branch, error));
        branch->fate = REDOUBT_FATE_ROLLED_BACK;
        return error_set(error, REDOUBT_CONFLICT, "it votes no");
    }
    TRY(pass(probe, database_participant.prepare, branch, error));
    if (probe->after_prepare)
        probe->after_prepare(branch->gid);
    return REDOUBT_OK;
}

#define PASSED(call)                                                                               \
    static int pass_##call(void *probe, redoubt_branch *branch, redoubt_error *error)              \
    {                                                                                              \
        return pass(probe, database_participant.call, branch, error);                              \
    }
PASSED(commit)
PASSED(rollback)
PASSED(commit_prepared)
PASSED(rollback_prepared)
PASSED(forget)

static int list(void *context, uint64_t timeout_ns, redoubt_gid_visitor *visit, void *visit_context,
                redoubt_error *error)
{
    struct probe *probe = context;
    return probe->away
               ? error_set(error, REDOUBT_IO, "it is away")
               : database_participant.list(probe->db, timeout_ns, visit, visit_context, error);
}

struct probe *add_probe(redoubt_coordinator *coordinator, const char *name, redoubt_db *db)
{
    redoubt_participant calls = {
        sizeof calls,  database_participant.kind, begin_branch,           prepare,     pass_commit,
        pass_rollback, pass_commit_prepared,      pass_rollback_prepared, pass_forget, list,
        free};
    struct probe *probe = calloc(1, sizeof *probe);
    ck_assert(probe);
    probe->db = db;
    OK(redoubt_coordinator_add(coordinator, name, &calls, probe, &failure));
    return probe;
}

redoubt_global *begin_global(redoubt_coordinator *coordinator)
{
    redoubt_global *global;
    OK(redoubt_global_begin(coordinator, &global, &failure));
    return global;
}

redoubt_txn *join(redoubt_global *global, const char *name)
{
    redoubt_txn *txn;
    OK(redoubt_global_txn(global, name, &txn, &failure));
    return txn;
}

uint64_t stat_of(redoubt_coordinator *coordinator, const char *name)
{
    uint64_t value;
    OK(redoubt_coordinator_stat(coordinator, name, &value, &failure));
    return value;
}

static int count_one(const redoubt_indoubt *entry, void *count)
{
    (void)entry;
    ++*(size_t *)count;
    return REDOUBT_OK;
}

size_t count_in_doubt(redoubt_db *db)
{
    size_t count = 0;
    OK(redoubt_indoubt_list(db, count_one, &count, &failure));
    return count;
}

static int copy_damage(const redoubt_heuristic *entry, void *context)
{
    struct heuristic *copy = context;
    *copy = (struct heuristic){copy->number + 1, entry->decided, entry->found};
    snprintf(copy->gid.text, sizeof copy->gid.text, "%s", entry->gid);
    return REDOUBT_OK;
}

const char *expect_damage(redoubt_coordinator *coordinator, const char *name,
                          enum redoubt_fate decided, enum redoubt_fate found)
{
    static struct heuristic copy;
    copy.number = 0;
    OK(redoubt_heuristic_list(coordinator, copy_damage, &copy, &failure));
    ck_assert_uint_eq(copy.number, 1);
    ck_assert_str_eq(gid_name(&copy.gid), name);
    ck_assert_int_eq(copy.decided, decided);
    ck_assert_int_eq(copy.found, found);
    return copy.gid.text;
}
