/*
 * A bank's server. Its one table has the keys "a" ACCOUNT, whose value starts with the balance, and
 * "r" GID for the receipts. Any failure of its database ends the process.
 */
#include "db/coordinator/participants/database.h"
#include "db/db.h"
#include "fault-inject/campaign/workloads/twopc/world.h"
#include "verify/structure.h"

#define TABLE "books"
#define SERVER_THREADS 3
#define MAX_RECORD_SIZE 3000

/* Passes an answer on, and does not return from a failure. */
static int checked(struct node *bank, const char *what, int status, const redoubt_error *error)
{
    if (status != REDOUBT_OK && status != REDOUBT_CONFLICT && status != REDOUBT_NOT_FOUND &&
        (status != REDOUBT_LIMIT || !bank->world->lockless))
        node_give_up(bank, what, status, error);
    return status;
}

static int64_t balance_of(redoubt_bytes record)
{
    return record.size >= sizeof(uint64_t) ? (int64_t)load_u64(record.data) : 0;
}

static int work(struct node *bank, const struct call *call, struct answer *answer,
                redoubt_error *error)
{
    struct leg *leg = call->leg;
    uint8_t account[] = {'a', (uint8_t)call->account}, record[MAX_RECORD_SIZE];
    redoubt_bytes key = bytes_of(account, sizeof account), found = {0};
    int status = (call->kind == CALL_ADD ? redoubt_get_for_update
                                         : redoubt_get)(leg->txn, TABLE, key, &found, error);
    if (status != REDOUBT_NOT_FOUND)
        TRY(status);
    answer->balance = balance_of(found);
    if (call->kind == CALL_READ)
        return REDOUBT_OK;
    if (!leg->written) {
        char receipt[1 + sizeof leg->gid.text];
        snprintf(receipt, sizeof receipt, "r%s", leg->gid.text);
        TRY(redoubt_put(leg->txn, TABLE, redoubt_string(receipt), bytes_of("", 0), error));
    }
    size_t size = MIN(MAX(call->size, sizeof(uint64_t)), sizeof record);
    store_u64(memset(record, 0, size), (uint64_t)(answer->balance + call->amount));
    TRY(redoubt_put(leg->txn, TABLE, key, bytes_of(record, size), error));
    leg->written |= 1u << call->account;
    run_count(bank->world->run, COUNT_WRITES, 1);
    return REDOUBT_OK;
}

static void close_leg(struct node *bank, struct leg *leg)
{
    size_t i = 0;
    while (bank->open_legs.items[i] != leg)
        i++;
    bank->open_legs.items[i] = bank->open_legs.items[--bank->open_legs.count];
    leg->state = LEG_CLOSED;
}

static int end_leg(struct node *bank, struct leg *leg, enum call_kind kind, struct answer *answer,
                   redoubt_error *error)
{
    const redoubt_participant *calls = &database_participant;
    redoubt_branch branch = {leg->gid.text, ENV_FOREVER, leg->txn};
    close_leg(bank, leg);
    int status = (kind == CALL_PREPARE  ? calls->prepare
                  : kind == CALL_COMMIT ? calls->commit
                                        : calls->rollback)(bank->session->db, &branch, error);
    answer->fate = branch.fate;
    return status;
}

static int serve_open_leg(struct node *bank, const struct call *call, struct answer *answer,
                          redoubt_error *error)
{
    struct leg *leg = call->leg;
    struct run *run = bank->world->run;
    if (leg->state == LEG_NEW) {
        TRY(redoubt_begin(bank->session->db, REDOUBT_SERIALIZABLE, &leg->txn, error));
        ASSERT(vector_push(run->memory, &bank->open_legs, leg));
        leg->state = LEG_OPEN;
    }
    if (call->kind < CALL_PREPARE)
        return work(bank, call, answer, error);
    TRY(end_leg(bank, leg, call->kind, answer, error));
    if (call->kind == CALL_PREPARE)
        run_tell(run, "prepared", leg->deal->name, "%s votes %s", bank->name,
                 answer->fate ? "read-only" : "yes");
    run_count(run, COUNT_PREPARES, call->kind == CALL_PREPARE && !answer->fate);
    ledger_note_success(bank, call);
    return REDOUBT_OK;
}

static int serve_leg(struct node *bank, const struct call *call, struct answer *answer,
                     redoubt_error *error)
{
    struct env *env = bank->session->env;
    struct leg *leg = call->leg;
    while (leg->busy && leg->life == bank->life)
        env_sleep(env, MILLISECOND_NS);
    if (leg->life != bank->life || leg->state == LEG_CLOSED)
        return REDOUBT_CONFLICT; /* with an unknown fate: an earlier life may have had this call */
    leg->busy = true;
    ledger_note_call(bank, call);
    int status = serve_open_leg(bank, call, answer, error);
    leg->busy = false;
    leg->used_ns = env_now_ns(env);
    return status;
}

static int finish(struct node *bank, const struct call *call, redoubt_error *error)
{
    const redoubt_participant *calls = &database_participant;
    bool commit = call->kind == CALL_COMMIT_PREPARED;
    redoubt_branch branch = {call->leg->gid.text, ENV_FOREVER};
    ledger_note_call(bank, call);
    TRY((commit ? calls->commit_prepared : calls->rollback_prepared)(bank->session->db, &branch,
                                                                     error));
    ledger_ended(bank, call->leg, commit ? REDOUBT_FATE_COMMITTED : REDOUBT_FATE_ROLLED_BACK);
    return REDOUBT_OK;
}

struct listing {
    struct env *memory;
    struct answer *answer;
};

static int note_gid(const char *text, void *context)
{
    const struct listing *listing = context;
    struct gid gid;
    snprintf(gid.text, sizeof gid.text, "%s", text);
    ASSERT(vector_push(listing->memory, &listing->answer->gids, gid));
    return REDOUBT_OK;
}

static int list(struct node *bank, struct answer *answer, redoubt_error *error)
{
    struct listing listing = {bank->world->run->memory, answer};
    return database_participant.list(bank->session->db, ENV_FOREVER, note_gid, &listing, error);
}

static void note_pair(struct node *bank, redoubt_bytes key, redoubt_bytes value)
{
    char text[1 + sizeof(struct gid)] = "";
    memcpy(text, key.data, MIN(key.size, sizeof text - 1));
    struct leg *leg = text[0] == 'r' ? ledger_find_leg(bank->world, text + 1) : NULL;
    if (leg)
        leg->receipt = true;
    else if (text[0] == 'a' && key.size == 2 && (uint8_t)text[1] < ACCOUNTS)
        bank->world->balances[(uint8_t)text[1]] = balance_of(value);
    else
        world_fail(bank->world, "unknown-branch", 0, "%s has a key that nobody wrote", bank->name);
}

static int read_books(redoubt_txn *txn, void *bank, redoubt_error *error)
{
    redoubt_cursor *cursor;
    redoubt_bytes key, value;
    int status;
    TRY(redoubt_cursor_open(txn, TABLE, &cursor, error));
    while ((status = redoubt_cursor_next(cursor, &key, &value, error)) == REDOUBT_OK)
        note_pair(bank, key, value);
    return status == REDOUBT_NOT_FOUND ? REDOUBT_OK : status;
}

static int execute(struct node *bank, const struct call *call, struct answer *answer,
                   redoubt_error *error)
{
    redoubt_db *db = bank->session->db;
    switch (call->kind) {
    case CALL_CHECKPOINT:
        return redoubt_checkpoint(db, error);
    case CALL_LIST:
        return list(bank, answer, error);
    case CALL_AUDIT:
        TRY(structure_check(db, &(struct structure_report){0}, error));
        run_count(bank->world->run, COUNT_STRUCTURE_CHECKS, 1);
        return redoubt_transact(db, 0, 1, read_books, bank, error);
    case CALL_COMMIT_PREPARED:
    case CALL_ROLLBACK_PREPARED:
        return finish(bank, call, error);
    default:
        return serve_leg(bank, call, answer, error);
    }
}

static bool is_on_connection(const struct call *call)
{
    return call->leg && call->kind < CALL_COMMIT_PREPARED;
}

static void serve(void *argument)
{
    struct node *bank = argument;
    struct world *world = bank->world;
    for (struct call *call; (call = network_receive(bank));) {
        if (is_on_connection(call) && call->started && call->leg->life == bank->life) {
            if (call->done)
                network_answer(bank, call, &call->remembered);
            continue;
        }
        redoubt_error error = {0};
        struct answer answer = {0};
        call->started = true;
        bank->serving++;
        answer.status = checked(bank, "serving", execute(bank, call, &answer, &error), &error);
        bank->serving--;
        call->remembered = answer;
        call->done = true;
        network_answer(bank, call, &answer);
        /* A branch is in doubt only briefly, so a checkpoint has to aim at it. */
        if (call->kind == CALL_PREPARE && world->round->knobs[ROUND_CHECKPOINT_SIZE] &&
            rng_one_in(&world->rng, 4))
            checked(bank, "a checkpoint", redoubt_checkpoint(bank->session->db, &error), &error);
    }
}

/* A branch that has not voted may be given up at any time. */
static void drop_orphans(struct node *bank, uint64_t idle_ns)
{
    for (size_t i = 0; i < bank->open_legs.count;) {
        struct leg *leg = bank->open_legs.items[i++];
        if (leg->busy || env_now_ns(bank->session->env) - leg->used_ns < idle_ns)
            continue;
        redoubt_error error = {0};
        checked(bank, "a rollback", end_leg(bank, leg, CALL_ROLLBACK, &(struct answer){0}, &error),
                &error);
        i = 0;
    }
}

static int create_table(redoubt_txn *txn, void *context, redoubt_error *error)
{
    (void)context;
    int status = redoubt_table_create(txn, TABLE, error);
    return status == REDOUBT_EXISTS ? REDOUBT_OK : status;
}

static int open_bank(struct node *bank, redoubt_error *error)
{
    struct session *session = bank->session;
    struct engine_config config = session_config(session);
    config.txn.sync = session->run->plan->sync;
    config.txn.lock_timeout_ns = LOCK_TIMEOUT_NS;
    bank->open_legs.count = 0;
    bank->world->lockless |= config.txn.concurrency != CONCURRENCY_2PL;
    TRY(db_open(bank->name, &config, &session->db, error));
    session->opened = session->stage->created = true;
    if (!bank->furnished)
        TRY(redoubt_transact(session->db, 0, 0, create_table, NULL, error));
    bank->furnished = true;
    struct answer in_doubt = {0};
    TRY(list(bank, &in_doubt, error));
    ledger_restarted(bank, &in_doubt);
    return REDOUBT_OK;
}

void bank_main(struct session *session)
{
    struct node *bank = node_of(session);
    struct env *env = session->env;
    struct env_thread *threads[SERVER_THREADS];
    redoubt_error error = {0};
    int status = open_bank(bank, &error);
    if (status != REDOUBT_OK)
        node_give_up(bank, "opening", status, &error);
    for (size_t i = 0; i < SERVER_THREADS; i++)
        node_spawn(bank, "server", serve, bank, &threads[i]);
    while (!bank->stopping) {
        env->ops->wait(env, &bank->stopping, false, ORPHAN_NS / 2);
        drop_orphans(bank, ORPHAN_NS);
    }
    for (size_t i = 0; i < SERVER_THREADS; i++)
        env_join(env, &threads[i]);
    drop_orphans(bank, 0);
    session->closing = true;
    session_arm(session, AFTER_CLOSE);
    checked(bank, "closing", redoubt_close(session->db, &error), &error);
    run_count(session->run, COUNT_CLEAN_CLOSES, 1);
}
