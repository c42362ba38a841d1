/* The public API: a transaction's life, tickets, and two-phase commit. */
#include "base/text/units.h"
#include "db/handle.h"
#include "txn/prepare.h"
#include "txn/tables.h"

#define DEFAULT_ATTEMPTS 100
#define FIRST_BACKOFF_NS (20 * MICROSECOND_NS)
#define MAX_BACKOFF_DOUBLINGS 10

/* Whoever lent the transaction to a callback goes on using it afterwards. */
static int check_may_end(const redoubt_txn *txn, redoubt_error *error)
{
    if (txn->checking)
        return error_set(error, REDOUBT_INVALID,
                         "a constraint's check may not end its transaction");
    if (txn->lent)
        return error_set(error, REDOUBT_INVALID,
                         "redoubt_transact() ends this transaction: return from its body instead");
    return REDOUBT_OK;
}

int redoubt_begin(redoubt_db *db, unsigned flags, redoubt_txn **txn, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(db && txn, error);
    *txn = NULL;
    TRY(env_check_process(db->engine->env, error));
    return txn_begin(db->engine->txns, flags, txn, error);
}

int redoubt_commit(redoubt_txn *txn, uint64_t *lsn, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(txn, error);
    TRY(check_may_end(txn, error));
    uint64_t unwanted;
    return txn_commit(txn, lsn ? lsn : &unwanted, NULL, error);
}

int redoubt_abort(redoubt_txn *txn, redoubt_error *error)
{
    NEED_ERROR(error);
    if (!txn)
        return REDOUBT_OK;
    TRY(check_may_end(txn, error));
    return txn_abort(txn, error);
}

uint64_t redoubt_txn_id(const redoubt_txn *txn)
{
    return txn->chain.txn;
}

bool db_txn_waiting(const redoubt_txn *txn)
{
    return txn->locks.blocked;
}

void db_txn_watch(redoubt_txn *txn, struct lock_watch *watch)
{
    txn->locks.watch = watch;
}

void db_cancel_waits(redoubt_db *db)
{
    lock_cancel_waits(&db->engine->txns->locks);
}

int redoubt_savepoint(redoubt_txn *txn, uint64_t *savepoint, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(txn && savepoint, error);
    return txn_savepoint(txn, savepoint, error);
}

int redoubt_rollback(redoubt_txn *txn, uint64_t savepoint, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(txn, error);
    return txn_rollback(txn, savepoint, error);
}

int redoubt_transact(redoubt_db *db, unsigned flags, unsigned attempts, redoubt_body *body,
                     void *context, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(db && body, error);
    struct env *env = db->engine->env;
    for (unsigned attempt = 1;; attempt++) {
        redoubt_txn *txn;
        TRY(redoubt_begin(db, flags, &txn, error));
        txn->lent = true;
        int status = body(txn, context, error);
        txn->lent = false;
        status = status == REDOUBT_OK ? redoubt_commit(txn, NULL, error)
                                      : txn_give_up(txn, status, error);
        if (status != REDOUBT_CONFLICT || attempt >= (attempts ? attempts : DEFAULT_ATTEMPTS))
            return status;
        env_sleep(env, env_random(env) % (FIRST_BACKOFF_NS << MIN(attempt, MAX_BACKOFF_DOUBLINGS)));
    }
}

int redoubt_preclaim(redoubt_txn *txn, const redoubt_claim *claims, size_t count,
                     redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(txn && claims, error);
    return txn_preclaim(txn, claims, count, error);
}

int redoubt_commit_async(redoubt_txn *txn, uint64_t *ticket, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(txn, error);
    TRY(check_may_end(txn, error));
    uint64_t lsn, unwanted;
    return txn_commit(txn, &lsn, ticket ? ticket : &unwanted, error);
}

int redoubt_ticket_poll(redoubt_db *db, uint64_t ticket, redoubt_error *error)
{
    REQUIRE(db, error);
    const struct wal *wal = db->engine->store.wal;
    if (wal_is_durable(wal, ticket))
        return REDOUBT_OK;
    TRY(wal_check(wal, error));
    if (ticket > wal->last_lsn)
        return error_set(error, REDOUBT_INVALID, "that is not a ticket of this handle");
    return REDOUBT_PENDING;
}

int redoubt_ticket_wait(redoubt_db *db, uint64_t ticket, redoubt_error *error)
{
    NEED_ERROR(error);
    int status = redoubt_ticket_poll(db, ticket, error);
    return status == REDOUBT_PENDING ? wal_force(db->engine->store.wal, ticket, error) : status;
}

int redoubt_ticket_fd(redoubt_db *db, int *fd, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(db && fd, error);
    return wal_event(db->engine->store.wal, fd, error);
}

int redoubt_prepare(redoubt_txn *txn, redoubt_bytes gid, int *read_only, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(txn, error);
    TRY(check_may_end(txn, error));
    return txn_prepare(txn, gid, read_only, error);
}

static int resolve(redoubt_db *db, redoubt_bytes gid, bool commit, bool heuristic, uint64_t *lsn,
                   redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(db, error);
    uint64_t unwanted;
    return txn_resolve(db->engine->txns, gid, commit, heuristic, lsn ? lsn : &unwanted, error);
}

int redoubt_commit_prepared(redoubt_db *db, redoubt_bytes gid, uint64_t *lsn, redoubt_error *error)
{
    return resolve(db, gid, true, false, lsn, error);
}

int redoubt_abort_prepared(redoubt_db *db, redoubt_bytes gid, redoubt_error *error)
{
    return resolve(db, gid, false, false, NULL, error);
}

int redoubt_indoubt_decide(redoubt_db *db, redoubt_bytes gid, enum redoubt_outcome outcome,
                           redoubt_error *error)
{
    if (outcome != REDOUBT_HEURISTIC_COMMIT && outcome != REDOUBT_HEURISTIC_ABORT)
        return error_set(error, REDOUBT_INVALID, "a decision is to commit or to abort");
    return resolve(db, gid, outcome == REDOUBT_HEURISTIC_COMMIT, true, NULL, error);
}

int redoubt_indoubt_forget(redoubt_db *db, redoubt_bytes gid, redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(db, error);
    return txn_forget(db->engine->txns, gid, error);
}

int redoubt_indoubt_list(redoubt_db *db, redoubt_indoubt_visitor *visit, void *context,
                         redoubt_error *error)
{
    NEED_ERROR(error);
    REQUIRE(db && visit, error);
    return txn_list_indoubt(db->engine->txns, visit, context, error);
}
