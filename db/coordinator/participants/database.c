#include "db/coordinator/participants/database.h"

#include "db/coordinator/gid.h"
#include "db/handle.h"

static int begin(void *db, redoubt_branch *branch, redoubt_error *error)
{
    redoubt_txn *txn;
    TRY(redoubt_begin(db, 0, &txn, error));
    branch->state = branch->handle = txn;
    return REDOUBT_OK;
}

/* A failure that leaves the database running has rolled the transaction back. */
static int settle(redoubt_db *db, redoubt_branch *branch, int status)
{
    if (status != REDOUBT_OK && !db->engine->store.wal->failed)
        branch->fate = REDOUBT_FATE_ROLLED_BACK;
    return status;
}

static int prepare(void *db, redoubt_branch *branch, redoubt_error *error)
{
    int read_only = 0;
    int status = redoubt_prepare(branch->state, redoubt_string(branch->gid), &read_only, error);
    if (status == REDOUBT_OK && read_only)
        branch->fate = REDOUBT_FATE_COMMITTED;
    return settle(db, branch, status);
}

static int commit(void *db, redoubt_branch *branch, redoubt_error *error)
{
    return settle(db, branch, redoubt_commit(branch->state, NULL, error));
}

static int rollback(void *db, redoubt_branch *branch, redoubt_error *error)
{
    (void)db;
    return redoubt_abort(branch->state, error);
}

static int note_fate(const redoubt_indoubt *entry, void *context)
{
    redoubt_branch *branch = context;
    if (bytes_equal(entry->gid, redoubt_string(branch->gid)))
        branch->fate = entry->outcome == REDOUBT_HEURISTIC_COMMIT ? REDOUBT_FATE_COMMITTED
                                                                  : REDOUBT_FATE_ROLLED_BACK;
    return REDOUBT_OK;
}

static int explain(redoubt_db *db, redoubt_branch *branch, int status, redoubt_error *error)
{
    if (status == REDOUBT_HEURISTIC)
        TRY(redoubt_indoubt_list(db, note_fate, branch, error));
    return status;
}

static int commit_prepared(void *db, redoubt_branch *branch, redoubt_error *error)
{
    return explain(db, branch,
                   redoubt_commit_prepared(db, redoubt_string(branch->gid), NULL, error), error);
}

static int rollback_prepared(void *db, redoubt_branch *branch, redoubt_error *error)
{
    return explain(db, branch, redoubt_abort_prepared(db, redoubt_string(branch->gid), error),
                   error);
}

static int forget(void *db, redoubt_branch *branch, redoubt_error *error)
{
    return redoubt_indoubt_forget(db, redoubt_string(branch->gid), error);
}

struct listing {
    redoubt_gid_visitor *visit;
    void *context;
};

static int list_one(const redoubt_indoubt *entry, void *context)
{
    const struct listing *listing = context;
    struct gid gid = {{0}};
    if (entry->gid.size >= sizeof gid.text || memchr(entry->gid.data, '\0', entry->gid.size))
        return REDOUBT_OK;
    memcpy(gid.text, entry->gid.data, entry->gid.size);
    return listing->visit(gid.text, listing->context);
}

static int list(void *db, uint64_t timeout_ns, redoubt_gid_visitor *visit, void *context,
                redoubt_error *error)
{
    (void)timeout_ns;
    return redoubt_indoubt_list(db, list_one, &(struct listing){visit, context}, error);
}

const redoubt_participant database_participant = {
    .size = sizeof(redoubt_participant),
    .kind = "redoubt",
    .begin = begin,
    .prepare = prepare,
    .commit = commit,
    .rollback = rollback,
    .commit_prepared = commit_prepared,
    .rollback_prepared = rollback_prepared,
    .forget = forget,
    .list = list,
};

int redoubt_coordinator_add_db(redoubt_coordinator *coordinator, const char *name, redoubt_db *db,
                               redoubt_error *error)
{
    REQUIRE(db, error);
    return redoubt_coordinator_add(coordinator, name, &database_participant, db, error);
}

int redoubt_global_txn(redoubt_global *global, const char *name, redoubt_txn **txn,
                       redoubt_error *error)
{
    REQUIRE(txn, error);
    void *handle;
    int status = redoubt_global_join(global, name, database_participant.kind, &handle, error);
    *txn = handle;
    return status;
}
