/* Calls between the teller and the banks, which get lost, delayed and repeated. */
#include "fault-inject/campaign/workloads/twopc/world.h"

#define LATENCY_NS (200 * MICROSECOND_NS)

struct node *node_of(const struct session *session)
{
    struct world *world = session->run->state;
    struct node *node = world->nodes;
    while (node->session != session)
        node++;
    return node;
}

void node_wake(struct node *node, struct env *env)
{
    node->changed++;
    env->ops->wake(env, &node->changed, INT_MAX);
}

void node_give_up(struct node *node, const char *call, int status, const redoubt_error *error)
{
    session_judge_error(node->session, 0, call, status, error);
    sim_kill(node->process);
}

void node_spawn(struct node *node, const char *name, void (*run)(void *), void *argument,
                struct env_thread **thread)
{
    redoubt_error error;
    int status = env_spawn(node->session->env, name, run, argument, thread, &error);
    if (status != REDOUBT_OK) {
        node->session->excused |= (node->session->excused >> REDOUBT_NO_MEMORY & 1) << status;
        node_give_up(node, "starting a thread", status, &error);
    }
}

struct call *network_new_call(struct world *world, enum call_kind kind, struct leg *leg)
{
    struct call *call = run_allocate(world->run, sizeof *call);
    call->kind = kind;
    call->leg = leg;
    call->answer_ns = ENV_FOREVER;
    return call;
}

static struct deal *protocol_deal(const struct call *call)
{
    return call->kind >= CALL_PREPARE && call->leg ? call->leg->deal : NULL;
}

static bool befalls(struct node *bank, const struct call *call, enum counter mishap,
                    const char *message)
{
    static const char *const kinds[] = {"read",
                                        "add",
                                        "checkpoint",
                                        "list",
                                        "audit",
                                        "prepare",
                                        "commit",
                                        "rollback",
                                        "commit-prepared",
                                        "rollback-prepared"};
    struct world *world = bank->world;
    uint64_t rate = world->round->knobs[ROUND_NETWORK_RATE];
    if (!rate || !rng_one_in(&world->rng, rate))
        return false;
    run_count(world->run, mishap, 1);
    run_tell(world->run, "fault", call->leg && call->leg->deal ? call->leg->deal->name : 0,
             "the %s %s %s is %s", kinds[call->kind], message, bank->name,
             mishap == COUNT_CALLS_LOST      ? "lost"
             : mishap == COUNT_CALLS_DELAYED ? "delayed"
                                             : "repeated");
    if (protocol_deal(call))
        protocol_deal(call)->disturbed = true;
    return true;
}

/* When one message arrives, or ENV_FOREVER. */
static uint64_t dispatch(struct node *bank, struct env *env, const struct call *call, bool late,
                         const char *message)
{
    if (protocol_deal(call)) {
        protocol_deal(call)->messages++;
        run_count(bank->world->run, COUNT_PROTOCOL_MESSAGES, 1);
    }
    if (befalls(bank, call, COUNT_CALLS_LOST, message))
        return ENV_FOREVER;
    late = late || befalls(bank, call, COUNT_CALLS_DELAYED, message);
    return env_now_ns(env) + rng_below(&bank->world->rng, late ? LONGEST_DELAY_NS : LATENCY_NS);
}

static void post(struct node *bank, struct env *env, struct call *call, bool late)
{
    struct envelope envelope = {call, dispatch(bank, env, call, late, "request to")};
    if (envelope.due_ns == ENV_FOREVER)
        return;
    ASSERT(vector_push(bank->world->run->memory, &bank->mailbox, envelope));
    node_wake(bank, env);
}

int network_call(struct node *bank, struct call *call, uint64_t timeout_ns, redoubt_error *error)
{
    struct env *env = bank->world->nodes[TELLER].session->env;
    uint64_t deadline_ns = env_now_ns(env) + timeout_ns;
    call->repeated = befalls(bank, call, COUNT_CALLS_REPEATED, "request to");
    post(bank, env, call, false);
    if (call->repeated)
        post(bank, env, call, rng_one_in(&bank->world->rng, 2));
    for (uint64_t now_ns; (now_ns = env_now_ns(env)) < call->answer_ns;) {
        if (now_ns >= deadline_ns) {
            if (protocol_deal(call))
                protocol_deal(call)->disturbed = true;
            return error_set(error, REDOUBT_IO, "no answer in time");
        }
        env->ops->wait(env, &call->changed, call->changed,
                       MIN(deadline_ns, call->answer_ns) - now_ns);
    }
    int status = call->answer.status;
    return status == REDOUBT_OK ? status
                                : error_set(error, status, "%s", redoubt_status_name(status));
}

struct call *network_receive(struct node *bank)
{
    struct env *env = bank->session->env;
    while (!bank->stopping) {
        struct envelope *first = NULL;
        for (size_t i = 0; i < bank->mailbox.count; i++)
            if (!first || bank->mailbox.items[i].due_ns < first->due_ns)
                first = &bank->mailbox.items[i];
        uint64_t now_ns = env_now_ns(env);
        if (first && first->due_ns <= now_ns) {
            struct call *call = first->call;
            *first = bank->mailbox.items[--bank->mailbox.count];
            return call;
        }
        env->ops->wait(env, &bank->changed, bank->changed,
                       first ? first->due_ns - now_ns : ENV_FOREVER);
    }
    return NULL;
}

void network_answer(struct node *bank, struct call *call, const struct answer *answer)
{
    struct env *env = bank->session->env;
    uint64_t due_ns = dispatch(bank, env, call, false, "answer from");
    if (due_ns >= call->answer_ns)
        return;
    call->answer = *answer;
    call->answer_ns = due_ns;
    call->changed++;
    env->ops->wake(env, &call->changed, 1);
}
