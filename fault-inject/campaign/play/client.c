/* Transactions from begin to end, and the check that reads the whole database. */
#include "fault-inject/campaign/play/client.h"

#include <inttypes.h>

#include "base/text/units.h"
#include "fault-inject/campaign/workloads/workload.h"

#define ATTEMPTS 3
#define CHECKER_NAME 1000000 /* above any in a plan */

static int (*const op_functions[OP_COUNT])(struct client *, const struct op *) = {
#define OP(id, name) op_##name,
#include "fault-inject/campaign/plan/ops.def"
#undef OP
};

struct client *client_new(struct session *session, uint32_t number)
{
    struct client *client = run_allocate(session->run, sizeof *client);
    client->session = session;
    client->run = session->run;
    client->number = number;
    return client;
}

static uint32_t told_name(const struct client *client)
{
    return client->number == CLIENT_CHECKER || !client->plan ? 0 : client->plan->name;
}

/* Whether the call worked. A failure is judged. */
static bool worked(struct client *client, const char *call, int status)
{
    if (status != REDOUBT_OK)
        session_judge_error(client->session, told_name(client), call, status, &client->error);
    client->error.status = REDOUBT_OK;
    return status == REDOUBT_OK;
}

/* Needs the lock. */
static void tell(struct client *client, const char *type, const char *text, const char *outcome,
                 bool final)
{
    if (!told_name(client))
        return;
    run_tell(client->run, type, client->plan->name, "%s", text);
    run_tell_outcome(client->run, client->plan->name, outcome, final);
}

static void signal_change(struct session *session)
{
    atomic_fetch_add(&session->changed, 1);
    session->env->ops->wake(session->env, &session->changed, 1);
}

void client_acknowledge_through(struct session *session, uint64_t ticket)
{
    struct run *run = session->run;
    oracle_acknowledged_through(session->oracle, ticket);
    size_t kept = 0;
    for (size_t i = 0; i < session->tickets.count; i++) {
        struct ticket pending = session->tickets.items[i];
        if (pending.lsn > ticket) {
            session->tickets.items[kept++] = pending;
            continue;
        }
        run_tell(run, "acknowledged", pending.txn, "is acknowledged as durable");
        run_tell_outcome(run, pending.txn, "winner", true);
    }
    session->tickets.count = kept;
}

/* Polls this client's tickets, waiting for all but the newest `spared`. */
static void collect_tickets(struct client *client, size_t spared)
{
    struct session *session = client->session;
    while (client->ticket_count) {
        uint64_t ticket = client->tickets[0];
        int status = (client->ticket_count > spared ? redoubt_ticket_wait : redoubt_ticket_poll)(
            session->db, ticket, &client->error);
        if (status == REDOUBT_PENDING)
            return;
        memmove(client->tickets, client->tickets + 1, --client->ticket_count * sizeof ticket);
        if (!worked(client, "waiting for a ticket", status) || !session_promises(session))
            continue;
        run_lock(client->run);
        client_acknowledge_through(session, ticket);
        run_unlock(client->run, session->oracle);
    }
}

/* Needs the lock. */
static void observe(struct client *client, enum client_event event)
{
    if (client->run->plan->workload->observe)
        client->run->plan->workload->observe(client, event);
}

static bool begin(struct client *client)
{
    struct run *run = client->run;
    client->wrote = client->must_abort = false;
    client->savepoint_count = 0;
    run_lock(run);
    observe(client, CLIENT_BEGINNING);
    run_unlock(run, NULL);
    if (!worked(
            client, "begin",
            redoubt_begin(client->session->db, client->plan->flags, &client->txn, &client->error)))
        return false;
    run_lock(run);
    client->model = oracle_begin(client->session->oracle, client->plan->name);
    observe(client, CLIENT_BEGAN);
    struct story_txn *told = run->story && told_name(client) ? story_add_txn(run->story) : NULL;
    if (told)
        *told = (struct story_txn){client->plan->name, run->round, client->number, run_step(run)};
    tell(client, "begin", "begins", "loser", false);
    run_unlock(run, NULL);
    return true;
}

static bool abort_txn(struct client *client, const char *why)
{
    struct session *session = client->session;
    run_lock(client->run);
    oracle_aborted(client->model);
    run_count(client->run, COUNT_ABORTS, told_name(client) != 0);
    tell(client, "abort", why, "aborted", true);
    run_unlock(client->run, session->oracle);
    if (!worked(client, "abort", redoubt_abort(client->txn, &client->error)))
        return false;
    run_lock(client->run);
    if (session_promises(session))
        oracle_acknowledged(client->model);
    run_unlock(client->run, session->oracle);
    return true;
}

/* The engine refused the commit or the vote, and has rolled back. */
static int note_conflict(struct client *client)
{
    run_lock(client->run);
    oracle_aborted(client->model);
    tell(client, "abort", "meets a conflict, and is rolled back", "aborted", true);
    run_unlock(client->run, client->session->oracle);
    return REDOUBT_CONFLICT;
}

/* Needs the lock. */
static void note_commit(struct client *client, uint64_t lsn, bool ticketed, bool durable)
{
    struct session *session = client->session;
    struct run *run = client->run;
    if (ticketed) {
        oracle_accepted(client->model, lsn);
        session->latest_ticket = MAX(session->latest_ticket, lsn);
    }
    observe(client, CLIENT_COMMITTED);
    run_mix(run, lsn);
    run_count(run, COUNT_COMMITS, told_name(client) != 0);
    run_count(run, COUNT_COMMITS_IN_RESTART,
              client->wrote && (session->redoing || session->undoing));
    if (durable)
        oracle_acknowledged(client->model);
    if (!run->story || !told_name(client))
        return;
    uint32_t name = client->plan->name;
    if (durable) {
        if (ticketed)
            run_tell(run, "acknowledged", name, "is acknowledged as committed, LSN %" PRIu64, lsn);
        else
            run_tell(run, "acknowledged", name, "is acknowledged as committed");
        run_tell_outcome(run, name, "winner", true);
    } else if (!ticketed) {
        run_tell(run, "accepted", name, "has ended, having written nothing");
        run_tell_outcome(run, name, "winner", true);
    } else {
        run_tell(run, "accepted", name, "commits, to be durable with LSN %" PRIu64, lsn);
        ASSERT(vector_push(run->memory, &session->tickets, (struct ticket){lsn, name}));
    }
}

static int commit(struct client *client, bool pipelined)
{
    struct session *session = client->session;
    run_lock(client->run);
    oracle_committing(client->model);
    tell(client, "commit", "asks to commit", "in-doubt", false);
    run_unlock(client->run, session->oracle);
    uint64_t lsn = 0;
    int status =
        (pipelined ? redoubt_commit_async : redoubt_commit)(client->txn, &lsn, &client->error);
    if (client_may_retry(client, status))
        return note_conflict(client);
    if (!worked(client, "commit", status))
        return status;
    run_lock(client->run);
    note_commit(client, lsn, pipelined || client->wrote, !pipelined && session_promises(session));
    run_unlock(client->run, session->oracle);
    if (pipelined)
        client->tickets[client->ticket_count++] = lsn;
    return REDOUBT_OK;
}

/* After an error nobody knows whether its locks are held, so a coordinator would start afresh. */
static void give_up_process(struct client *client)
{
    run_lock(client->run);
    session_crash(client->session, FAULT_KILL, SITE_ELSEWHERE);
}

static int ask_outcome(struct client *client, redoubt_bytes gid, bool committing, uint64_t *lsn)
{
    redoubt_db *db = client->session->db;
    if (client->plan->heuristic)
        return redoubt_indoubt_decide(
            db, gid, committing ? REDOUBT_HEURISTIC_COMMIT : REDOUBT_HEURISTIC_ABORT,
            &client->error);
    return committing ? redoubt_commit_prepared(db, gid, lsn, &client->error)
                      : redoubt_abort_prepared(db, gid, &client->error);
}

/* The coordinator must hear of an operator's decision, now and until the next restart forgets it.
 */
static void remember(struct client *client, redoubt_bytes gid)
{
    struct session *session = client->session;
    run_lock(client->run);
    ASSERT(vector_push(client->run->memory, &session->stage->remembered, client->plan->name));
    run_tell(client->run, "operation", client->plan->name, "was decided by an operator");
    run_unlock(client->run, NULL);
    int status = redoubt_abort_prepared(session->db, gid, &client->error);
    if (status == REDOUBT_OK || status == REDOUBT_NOT_FOUND)
        client_fail(client, "prepared-outcome", "the operator's decision on T%u is not reported",
                    client->plan->name);
    (void)worked(client, "asking for a decided transaction",
                 status == REDOUBT_HEURISTIC ? REDOUBT_OK : status);
}

static void decide(struct client *client)
{
    struct session *session = client->session;
    bool committing = client->plan->end == END_PREPARE_COMMIT;
    char text[16];
    redoubt_bytes gid = session_gid(text, client->plan->name);
    run_lock(client->run);
    (committing ? oracle_committing : oracle_aborting)(client->model);
    tell(client, committing ? "commit" : "abort",
         committing ? "is told to commit, being prepared" : "is told to abort, being prepared",
         "in-doubt", false);
    run_unlock(client->run, session->oracle);
    uint64_t lsn = 0;
    int status = ask_outcome(client, gid, committing, &lsn);
    if (status == REDOUBT_NOT_FOUND)
        client_fail(client, "prepared-lost", "T%u is prepared, but the engine does not know it",
                    client->plan->name);
    if (!worked(client, "deciding a prepared transaction", status))
        give_up_process(client);
    run_lock(client->run);
    if (committing) {
        note_commit(client, lsn, lsn != 0, true);
    } else {
        oracle_aborted(client->model);
        tell(client, "abort", "has aborted", "aborted", true);
    }
    run_unlock(client->run, session->oracle);
    if (client->plan->heuristic)
        remember(client, gid);
}

static void linger(struct client *client, redoubt_txn *txn)
{
    struct session *session = client->session;
    run_lock(client->run);
    ASSERT(vector_push(client->run->memory, &session->lingerers,
                       (struct lingerer){client->plan, client->model, txn}));
    if (txn)
        tell(client, "operation", "stays open", "loser", false);
    run_unlock(client->run, NULL);
    signal_change(session);
}

static int prepare(struct client *client)
{
    struct session *session = client->session;
    char text[16];
    int read_only = 0;
    run_lock(client->run);
    oracle_preparing(client->model);
    tell(client, "prepare", "asks to prepare", "in-doubt", false);
    run_unlock(client->run, session->oracle);
    int status = redoubt_prepare(client->txn, session_gid(text, client->plan->name),
                                 client->plan->name % 2 ? &read_only : NULL, &client->error);
    if (client_may_retry(client, status))
        return note_conflict(client);
    if (!worked(client, "prepare", status))
        return status;
    run_lock(client->run);
    if (read_only) {
        /* To the oracle it commits, so a vote that drops real writes shows as a lost commit. */
        if (session_promises(session))
            oracle_acknowledged(client->model);
        oracle_committing(client->model);
        note_commit(client, 0, false, session_promises(session));
    } else {
        oracle_prepared(client->model);
        run_count(client->run, COUNT_PREPARES, 1);
        tell(client, "prepared", "is prepared", "in-doubt", false);
    }
    run_unlock(client->run, session->oracle);
    if (!read_only && client->plan->linger)
        linger(client, NULL);
    else if (!read_only)
        decide(client);
    return REDOUBT_OK;
}

void client_release(struct session *session, const struct lingerer *lingerer)
{
    struct client client = {session, session->run, .plan = lingerer->plan, .txn = lingerer->txn,
                            .model = lingerer->model};
    if (lingerer->txn)
        (void)abort_txn(&client, "aborts at last");
    else
        decide(&client);
}

static bool may_run(const struct plan_txn *txn, enum op_kind kind)
{
    bool chore = kind == OP_CHECKPOINT || kind == OP_FLUSH || kind == OP_SLEEP;
    bool writes = kind == OP_PUT || kind == OP_DELETE || kind == OP_CLEAR || kind == OP_CREATE ||
                  kind == OP_DROP || kind == OP_TRANSFER;
    return txn->end == END_NONE ? chore : !(writes && (txn->flags & REDOUBT_READ_ONLY));
}

/* After a failed operation the transaction goes on, since a failed write changes nothing. */
static int run_ops(struct client *client)
{
    for (size_t i = 0; i < client->plan->ops.count && !client->must_abort; i++) {
        const struct op *op = &client->plan->ops.items[i];
        int status =
            may_run(client->plan, op->kind) ? op_functions[op->kind](client, op) : REDOUBT_OK;
        if (status == REDOUBT_CONFLICT)
            return status;
        (void)worked(client, op_names[op->kind], status);
        if (client->run->sim)
            sim_progress(client->run->sim);
    }
    return REDOUBT_OK;
}

static int attempt(struct client *client)
{
    const struct plan_txn *plan = client->plan;
    if (!begin(client))
        return REDOUBT_OK;
    int status = run_ops(client);
    if (status == REDOUBT_CONFLICT)
        (void)abort_txn(client, "meets a conflict, and is rolled back");
    else if (client->must_abort || (plan->end == END_ABORT && !plan->linger))
        (void)abort_txn(client, "aborts");
    else if (plan->end == END_ABORT)
        linger(client, client->txn);
    else if (plan->end == END_PREPARE_COMMIT || plan->end == END_PREPARE_ABORT)
        status = prepare(client);
    else
        status = commit(client, plan->end != END_COMMIT);
    return status;
}

static void run_txn(struct client *client, const struct plan_txn *plan)
{
    struct session *session = client->session;
    client->plan = plan;
    client->values = 0;
    client->txn = NULL;
    client->must_abort = false;
    run_lock(client->run);
    session_arm(session, plan->name);
    run_unlock(client->run, NULL);
    unsigned conflicts = 0;
    if (plan->end == END_NONE)
        (void)run_ops(client);
    else
        while (conflicts < ATTEMPTS && attempt(client) == REDOUBT_CONFLICT)
            env_sleep(session->env, 20 * MICROSECOND_NS << ++conflicts);
    collect_tickets(client, plan->end == END_PIPELINE_WAIT ? 0 : COUNT_OF(client->tickets) - 1);
    run_lock(client->run);
    run_count(client->run, COUNT_CONFLICTS, conflicts);
    session->progress++;
    run_unlock(client->run, NULL);
}

/* The tables that prepared transactions have touched, if the check is to leave those alone. */
static uint32_t spared_tables(struct client *client)
{
    const struct session *session = client->session;
    uint32_t tables = 0;
    run_lock(client->run);
    for (size_t i = 0; session->round->knobs[ROUND_SPARE_PREPARED] && i < session->lingerers.count;
         i++) {
        const struct plan_txn *plan = session->lingerers.items[i].plan;
        for (size_t j = 0; j < plan->ops.count; j++)
            tables |= 1u << plan->ops.items[j].table;
    }
    run_unlock(client->run, NULL);
    return tables;
}

static int read_everything(struct client *client, uint32_t spared)
{
    const struct workload *workload = client->run->plan->workload;
    uint32_t tables = ~spared & ((1u << PLAN_MAX_TABLES) - 1);
    if (workload->observe)
        tables = 0;
    else if (!spared)
        TRY(client_list(client, &tables));
    for (uint32_t number = 0; number < PLAN_MAX_TABLES; number++) {
        bool backwards = (client->session->round->seed >> number & 3) == 1;
        int status = tables >> number & 1
                         ? client_read_table(client, client_table(number), backwards, NULL, NULL)
                         : REDOUBT_OK;
        if (status != REDOUBT_OK && (status != REDOUBT_NO_TABLE || !spared))
            return status;
    }
    return workload->check && !spared ? workload->check(client) : REDOUBT_OK;
}

static void check_everything(struct client *client)
{
    static const struct plan_txn reader = {CHECKER_NAME,
                                           .flags = REDOUBT_READ_ONLY | REDOUBT_SERIALIZABLE};
    struct run *run = client->run;
    uint32_t spared = spared_tables(client);
    client->plan = &reader;
    while (begin(client)) {
        int status = read_everything(client, spared);
        if (status != REDOUBT_CONFLICT && worked(client, "reading the database", status)) {
            run_lock(run);
            if (!spared)
                run_checked(run);
            run_count(run, COUNT_FULL_CHECKS, !spared);
            run_tell(run, "check", 0, "%s%s",
                     run->plan->workload->observe ? "everything is read, to be judged at the end"
                                                  : "the contents are right",
                     spared ? ", as far as prepared transactions let them be read" : "");
            run_unlock(run, NULL);
            (void)commit(client, false);
            return;
        }
        if (!abort_txn(client, "") || status != REDOUBT_CONFLICT)
            return;
        /* Each step of UNDO may open a hole in a loser's locks. */
        run_lock(run);
        bool eager = client->session->redoing || client->session->undoing;
        run_unlock(run, NULL);
        env_sleep(client->session->env, eager ? 50 * MICROSECOND_NS : 2 * MILLISECOND_NS);
    }
}

void client_main(void *argument)
{
    struct client *client = argument;
    struct session *session = client->session;
    const struct round *round = session->round;
    if (client->number == CLIENT_CHECKER)
        check_everything(client);
    for (size_t i = 0; i < round->txns.count; i++)
        if (round->txns.items[i].client == client->number)
            run_txn(client, &round->txns.items[i]);
    run_lock(client->run);
    session->clients_running--;
    session->progress++;
    run_unlock(client->run, NULL);
    signal_change(session);
}
