/* The coordinator's side of the calls to a bank. */
#include "fault-inject/campaign/workloads/twopc/world.h"

/* The bank begins its transaction at the first call, so this sends nothing. */
static int begin(void *bank, redoubt_branch *branch, redoubt_error *error)
{
    (void)error;
    branch->state = branch->handle = ledger_new_leg(bank, branch->gid);
    return REDOUBT_OK;
}

static int ask(struct node *bank, enum call_kind kind, redoubt_branch *branch, redoubt_error *error)
{
    struct leg *leg = ledger_find_leg(bank->world, branch->gid);
    if (!leg)
        world_fail(bank->world, "unknown-branch", 0, "the coordinator has made up the branch %s",
                   branch->gid);
    struct call *call = network_new_call(bank->world, kind, leg);
    int status = network_call(bank, call, branch->timeout_ns, error);
    if (status != REDOUBT_IO)
        branch->fate = call->answer.fate;
    /* Its twin got there first. */
    return status == REDOUBT_NOT_FOUND && call->repeated ? REDOUBT_OK : status;
}

static int prepare(void *bank, redoubt_branch *branch, redoubt_error *error)
{
    return ask(bank, CALL_PREPARE, branch, error);
}

static int commit(void *bank, redoubt_branch *branch, redoubt_error *error)
{
    return ask(bank, CALL_COMMIT, branch, error);
}

static int rollback(void *bank, redoubt_branch *branch, redoubt_error *error)
{
    return ask(bank, CALL_ROLLBACK, branch, error);
}

static int commit_prepared(void *bank, redoubt_branch *branch, redoubt_error *error)
{
    return ask(bank, CALL_COMMIT_PREPARED, branch, error);
}

static int rollback_prepared(void *bank, redoubt_branch *branch, redoubt_error *error)
{
    return ask(bank, CALL_ROLLBACK_PREPARED, branch, error);
}

static int list(void *context, uint64_t timeout_ns, redoubt_gid_visitor *visit, void *visit_context,
                redoubt_error *error)
{
    struct node *bank = context;
    struct call *call = network_new_call(bank->world, CALL_LIST, NULL);
    TRY(network_call(bank, call, timeout_ns, error));
    struct answer answer = call->answer;
    for (size_t i = 0; i < answer.gids.count; i++)
        TRY(visit(answer.gids.items[i].text, visit_context));
    return REDOUBT_OK;
}

const redoubt_participant remote_bank = {
    .size = sizeof(redoubt_participant),
    .kind = "remote",
    .begin = begin,
    .prepare = prepare,
    .commit = commit,
    .rollback = rollback,
    .commit_prepared = commit_prepared,
    .rollback_prepared = rollback_prepared,
    .list = list,
};
