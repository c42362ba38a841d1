/* The coordinator's process: runs the clients of a round, and in the end has the books checked. */
#include <inttypes.h>

#include "db/coordinator/coordinator.h"
#include "fault-inject/campaign/workloads/twopc/world.h"

#define SETTLE_PAUSE_NS (50 * MILLISECOND_NS)
#define SETTLE_PATIENCE_NS (30 * SECOND_NS)
#define AUDIT_PATIENCE_NS (60 * SECOND_NS)

struct teller {
    struct world *world;
    struct node *node;
    struct env *env;
    redoubt_coordinator *coordinator;
};

struct customer {
    struct teller *teller;
    uint32_t number;
    struct env_thread *thread;
    redoubt_global *global;
    struct deal *deal;
    int64_t audit_sum; /* that is not 0, if it saw one */
    redoubt_error error;
};

/* Like any program whose coordinator has stopped, it ends, to be started again. */
static void check_coordinator(struct teller *teller)
{
    redoubt_error error;
    int status = wal_check(teller->coordinator->log.wal, &error);
    if (status != REDOUBT_OK)
        node_give_up(teller->node, "the coordinator's log", status, &error);
}

static int visit_account(struct customer *customer, enum call_kind kind, uint32_t account,
                         int64_t *amount, uint32_t size)
{
    struct world *world = customer->teller->world;
    struct node *bank = &world->nodes[account % BANKS];
    struct deal *deal = customer->deal;
    void *handle;
    TRY(redoubt_global_join(customer->global, bank->name, NULL, &handle, &customer->error));
    struct leg *leg = handle;
    if (!leg->deal)
        deal->last_bank = bank->number;
    leg->deal = deal;
    deal->legs[bank->number] = leg;
    struct call *call = network_new_call(world, kind, leg);
    call->account = account;
    call->amount = *amount;
    call->size = size;
    TRY(network_call(bank, call, CALL_TIMEOUT_NS, &customer->error));
    if (kind == CALL_ADD)
        deal->amounts[account] += *amount;
    else
        *amount = call->answer.balance;
    return REDOUBT_OK;
}

static int transfer(struct customer *customer, const struct op *op)
{
    uint32_t from = op->key % ACCOUNTS, to = op->count % ACCOUNTS;
    int64_t amount = 1 + op->style % 9;
    run_tell(customer->teller->world->run, "operation", customer->deal->name,
             "moves %" PRId64 " from account %u in %s to %u in %s", amount, from,
             customer->teller->world->nodes[from % BANKS].name, to,
             customer->teller->world->nodes[to % BANKS].name);
    TRY(visit_account(customer, CALL_ADD, from, &(int64_t){-amount}, op->size));
    return visit_account(customer, CALL_ADD, to, &amount, op->size);
}

static int add_up(struct customer *customer)
{
    int64_t sum = 0;
    for (uint32_t account = 0; account < ACCOUNTS; account++) {
        int64_t balance = 0;
        TRY(visit_account(customer, CALL_READ, account, &balance, 0));
        sum += balance;
    }
    customer->audit_sum = sum ? sum : customer->audit_sum;
    return REDOUBT_OK;
}

static int perform(struct customer *customer, const struct op *op)
{
    struct world *world = customer->teller->world;
    switch (op->kind) {
    case OP_TRANSFER:
        return transfer(customer, op);
    case OP_GET:
        return visit_account(customer, CALL_READ, op->key % ACCOUNTS, &(int64_t){0}, 0);
    case OP_AUDIT:
        return add_up(customer);
    case OP_CHECKPOINT:
        (void)network_call(&world->nodes[rng_below(&world->rng, BANKS)],
                           network_new_call(world, CALL_CHECKPOINT, NULL), CALL_TIMEOUT_NS, NULL);
        return REDOUBT_OK;
    case OP_SLEEP:
        env_sleep(customer->teller->env, op->size * MICROSECOND_NS);
        return REDOUBT_OK;
    default:
        return REDOUBT_OK;
    }
}

static int start_deal(struct customer *customer, const struct plan_txn *txn)
{
    struct world *world = customer->teller->world;
    struct run *run = world->run;
    customer->audit_sum = 0;
    customer->deal = run_allocate(run, sizeof *customer->deal);
    customer->deal->name = txn->name;
    ASSERT(vector_push(run->memory, &world->deals, customer->deal));
    struct story_txn *told = run->story ? story_add_txn(run->story) : NULL;
    if (told)
        *told = (struct story_txn){txn->name,          run->round,    txn->client,
                                   run_step(run),      run_step(run), .outcome = "in-doubt",
                                   .fate = "undecided"};
    for (unsigned i = 0; i < NODES; i++)
        session_arm(world->nodes[i].session, txn->name);
    TRY(redoubt_global_begin(customer->teller->coordinator, &customer->global, &customer->error));
    run_tell(run, "begin", txn->name, "begins as %s", redoubt_global_id(customer->global));
    for (size_t i = 0; i < txn->ops.count; i++)
        TRY(perform(customer, &txn->ops.items[i]));
    return REDOUBT_OK;
}

static void commit_deal(struct customer *customer)
{
    struct world *world = customer->teller->world;
    const struct deal *deal = customer->deal;
    enum redoubt_fate fate;
    int status = redoubt_global_commit(customer->global, &fate, &customer->error);
    if (status == REDOUBT_HEURISTIC)
        world_fail(world, "prepared-lost", deal->name, "no operator was at work, and yet: %s",
                   customer->error.message);
    ledger_told(world, customer->deal, fate);
    if (status != REDOUBT_OK)
        return;
    ledger_check_messages(world, deal);
    /* Only locking makes the banks agree on an order for those who just read. */
    if (customer->audit_sum && !world->lockless)
        world_fail(world, "bank-balance", deal->name,
                   "T%u committed, and had seen the accounts add up to %" PRId64, deal->name,
                   customer->audit_sum);
}

static void run_customer(void *argument)
{
    struct customer *customer = argument;
    struct world *world = customer->teller->world;
    const struct round *round = world->round;
    for (size_t i = 0; i < round->txns.count; i++) {
        const struct plan_txn *txn = &round->txns.items[i];
        if (txn->client != customer->number)
            continue;
        customer->global = NULL;
        if (start_deal(customer, txn) == REDOUBT_OK && txn->end != END_ABORT &&
            txn->end != END_NONE) {
            commit_deal(customer);
        } else {
            redoubt_global_rollback(customer->global);
            ledger_told(world, customer->deal, REDOUBT_FATE_ROLLED_BACK);
        }
        sim_progress(world->run->sim);
        check_coordinator(customer->teller);
    }
}

static void work(struct teller *teller)
{
    const struct round *round = teller->world->round;
    struct customer *customers[PLAN_MAX_CLIENTS] = {0};
    for (size_t i = 0; i < round->txns.count; i++) {
        uint32_t number = round->txns.items[i].client;
        if (customers[number])
            continue;
        customers[number] = run_allocate(teller->world->run, sizeof **customers);
        customers[number]->teller = teller;
        customers[number]->number = number;
        node_spawn(teller->node, "client", run_customer, customers[number],
                   &customers[number]->thread);
    }
    for (size_t number = 0; number < PLAN_MAX_CLIENTS; number++)
        if (customers[number])
            env_join(teller->env, &customers[number]->thread);
}

/* What is unsettled, or NULL. */
static const char *find_unsettled(struct teller *teller)
{
    struct world *world = teller->world;
    for (struct node *bank = world->nodes; bank < world->nodes + BANKS; bank++) {
        if (bank->mailbox.count || bank->open_legs.count || bank->serving)
            return "a bank is still at work";
        struct call *call = network_new_call(world, CALL_LIST, NULL);
        if (network_call(bank, call, CALL_TIMEOUT_NS, NULL) != REDOUBT_OK)
            return "a bank does not answer";
        if (call->answer.gids.count)
            return call->answer.gids.items[0].text;
    }
    return teller->coordinator->log.pending ? "a decision has not ended" : NULL;
}

/* Only the coordinator's own thread is to resolve things, so this never calls recover. */
static void settle(struct teller *teller)
{
    uint64_t start_ns = env_now_ns(teller->env);
    for (const char *unsettled; (unsettled = find_unsettled(teller));) {
        check_coordinator(teller);
        if (env_now_ns(teller->env) - start_ns > SETTLE_PATIENCE_NS)
            world_fail(teller->world, "stuck-in-doubt", 0,
                       "all machines are up and the network is sound, but this stays: %s",
                       unsettled);
        env_sleep(teller->env, SETTLE_PAUSE_NS);
    }
    if (teller->coordinator->log.heuristics.count)
        world_fail(teller->world, "prepared-lost", 0,
                   "a bank voted yes for %s, and then had no trace of it",
                   teller->coordinator->log.heuristics.items[0].gid.text);
}

/* One more transaction, of any shape. With nothing else going on, its flushes are all there are. */
static void measure_commit(struct teller *teller)
{
    struct world *world = teller->world;
    const uint64_t *reached = world->run->tally.reached;
    struct op ops[BANKS];
    struct plan_txn txn = {world->run->plan->last_name + 1, .ops = {ops}};
    for (uint64_t count = rng_between(&world->rng, 1, BANKS); txn.ops.count < count;) {
        struct op *op = &ops[txn.ops.count++];
        *op = (struct op){rng_one_in(&world->rng, 2) ? OP_GET : OP_TRANSFER};
        op->key = (uint32_t)rng_below(&world->rng, ACCOUNTS);
        op->count = (uint32_t)rng_below(&world->rng, ACCOUNTS);
    }
    struct customer customer = {teller};
    uint64_t flushes = reached[FP_WAL_FLUSH_AFTER_WRITE];
    uint64_t spills = reached[FP_WAL_APPEND_EXTENT_FULL];
    if (start_deal(&customer, &txn) == REDOUBT_OK)
        commit_deal(&customer);
    if (customer.deal->told != REDOUBT_FATE_COMMITTED)
        world_fail(world, "unexpected-error", txn.name, "with all at peace, T%u fails: %s",
                   txn.name, customer.error.message);
    ledger_check_forced_writes(world, customer.deal, reached[FP_WAL_FLUSH_AFTER_WRITE] - flushes,
                               reached[FP_WAL_APPEND_EXTENT_FULL] - spills);
}

static void call_all(struct teller *teller, enum call_kind kind)
{
    struct world *world = teller->world;
    redoubt_error error;
    for (struct node *bank = world->nodes; bank < world->nodes + BANKS; bank++)
        if (network_call(bank, network_new_call(world, kind, NULL), AUDIT_PATIENCE_NS, &error))
            world_fail(world, "unexpected-error", 0, "with all at peace, %s fails: %s", bank->name,
                       error.message);
}

static void audit(struct teller *teller)
{
    call_all(teller, CALL_CHECKPOINT); /* after which they have nothing left to write */
    measure_commit(teller);
    call_all(teller, CALL_AUDIT);
    ledger_balance(teller->world);
}

static int open_coordinator(struct teller *teller, redoubt_error *error)
{
    static const char *const options[][2] = {{"timeout", "200ms"},
                                             {"call_timeout", "50ms"},
                                             {"retry_interval", "20ms"},
                                             {"scan_interval", "300ms"}};
    struct session *session = teller->node->session;
    uint32_t sector_size = (uint32_t)session->run->plan->knobs[KNOB_SECTOR_SIZE];
    struct coordinator_config config = {teller->env, sector_size, 16 * KIB, 16 * KIB};
    TRY(coordinator_open(teller->node->name, &config, &teller->coordinator, error));
    session->opened = session->stage->created = true;
    run_tell(session->run, "opened", 0, "the coordinator is open, with %zu decisions pending",
             teller->coordinator->log.pending);
    for (size_t i = 0; i < COUNT_OF(options); i++)
        TRY(redoubt_coordinator_set(teller->coordinator, options[i][0], options[i][1], error));
    for (struct node *bank = teller->world->nodes; bank < teller->node; bank++)
        TRY(redoubt_coordinator_add(teller->coordinator, bank->name, &remote_bank, bank, error));
    return REDOUBT_OK;
}

void teller_main(struct session *session)
{
    struct node *node = node_of(session);
    struct world *world = node->world;
    struct teller teller = {world, node, session->env};
    redoubt_error error = {0};
    int status = open_coordinator(&teller, &error);
    if (status != REDOUBT_OK)
        node_give_up(node, "opening the coordinator", status, &error);
    while (!node->stopping) {
        if (world->job == JOB_NONE) {
            teller.env->ops->wait(teller.env, &node->changed, node->changed, ENV_FOREVER);
            continue;
        }
        (world->job == JOB_WORK ? work : world->job == JOB_SETTLE ? settle : audit)(&teller);
        world->job = JOB_NONE;
        sim_pause(session->run->sim);
    }
    session->closing = true;
    session_arm(session, AFTER_CLOSE);
    if ((status = redoubt_coordinator_close(teller.coordinator, &error)) != REDOUBT_OK)
        node_give_up(node, "closing the coordinator", status, &error);
}
