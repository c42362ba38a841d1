#include "fault-inject/campaign/plan/plan.h"

#include "txn/schemes/scheme.h"

static const char *const check_names[] = {"first", "alongside", "none", NULL};
static const char *const ending_names[] = {"power-cut", "kill", "close", "close-and-cut", NULL};
static const char *const backup_names[] = {"none", "first", "alongside", NULL};
static const char *const disaster_names[] = {
    "none",     "lost-data", "lost-log", "rewind", "rewind-time", "gap",
    "bad-dump", "bad-pages", "bad-log",  "prune",  "no-archive",  NULL,
};
static const char *const operator_fault_names[] = {
    "none", "power-cut", "kill", "eio", "enospc", "no-memory", NULL,
};
const char *const plan_mode_names[] = {"sim", "kill", NULL};
const char *const txn_end_names[] = {
    "commit", "pipeline", "pipeline-wait", "abort", "prepare-commit", "prepare-abort", "none", NULL,
};
const char *const fault_names[] = {
    "power-cut",         "kill", "eio", "enospc", "short", "no-memory", "bit-flip", "lost-write",
    "misdirected-write", NULL,
};
const char *const op_names[] = {
#define OP(id, name) #name,
#include "fault-inject/campaign/plan/ops.def"
#undef OP
    NULL,
};

#define KNOB(id, ...) {__VA_ARGS__},
#define ROUND_KNOB(...)
const struct knob plan_knobs[KNOB_COUNT] = {
#include "fault-inject/campaign/plan/knobs.def"
};
#undef KNOB
#undef ROUND_KNOB

#define KNOB(...)
#define ROUND_KNOB(id, ...) {__VA_ARGS__},
const struct knob round_knobs[ROUND_KNOB_COUNT] = {
#include "fault-inject/campaign/plan/knobs.def" /* NOLINT(readability-duplicate-include) */
};

void plan_init(struct plan *plan)
{
    *plan = (struct plan){.model = DISK_HOSTILE, .sync = true};
    for (size_t i = 0; i < KNOB_COUNT; i++)
        plan->knobs[i] = plan_knobs[i].plain;
}

void round_init(struct round *round)
{
    *round = (struct round){.stall_site = ANY_SITE};
    for (size_t i = 0; i < ROUND_KNOB_COUNT; i++)
        round->knobs[i] = round_knobs[i].plain;
}

struct round *plan_add_round(struct plan *plan)
{
    struct round round;
    round_init(&round);
    ASSERT(vector_push(NULL, &plan->rounds, round));
    return &plan->rounds.items[plan->rounds.count - 1];
}

struct plan_txn *plan_add_txn(struct plan *plan, struct round *round)
{
    ASSERT(vector_push(NULL, &round->txns, (struct plan_txn){.name = ++plan->last_name}));
    return &round->txns.items[round->txns.count - 1];
}

void plan_add_op(struct plan_txn *txn, struct op op)
{
    ASSERT(vector_push(NULL, &txn->ops, op));
}

void plan_add_fault(struct round *round, struct fault fault)
{
    ASSERT(vector_push(NULL, &round->faults, fault));
}

static void copy_round(struct plan *plan, const struct round *round)
{
    struct round *copy = plan_add_round(plan);
    memcpy(copy->knobs, round->knobs, sizeof copy->knobs);
    copy->seed = round->seed;
    copy->stall_site = round->stall_site;
    for (size_t i = 0; i < round->faults.count; i++)
        plan_add_fault(copy, round->faults.items[i]);
    for (size_t i = 0; i < round->txns.count; i++) {
        const struct plan_txn *txn = &round->txns.items[i];
        struct plan_txn *added = plan_add_txn(plan, copy);
        *added = *txn;
        memset(&added->ops, 0, sizeof added->ops);
        for (size_t j = 0; j < txn->ops.count; j++)
            plan_add_op(added, txn->ops.items[j]);
    }
}

void plan_copy(struct plan *copy, const struct plan *plan)
{
    *copy = *plan;
    memset(&copy->rounds, 0, sizeof copy->rounds);
    for (size_t i = 0; i < plan->rounds.count; i++)
        copy_round(copy, &plan->rounds.items[i]);
    copy->last_name = plan->last_name;
}

void round_free(struct round *round)
{
    for (size_t i = 0; i < round->txns.count; i++)
        vector_free(NULL, &round->txns.items[i].ops);
    vector_free(NULL, &round->txns);
    vector_free(NULL, &round->faults);
}

void plan_free(struct plan *plan)
{
    for (size_t i = 0; i < plan->rounds.count; i++)
        round_free(&plan->rounds.items[i]);
    vector_free(NULL, &plan->rounds);
}

const struct plan_txn *plan_find_txn(const struct plan *plan, uint32_t name)
{
    for (size_t i = 0; i < plan->rounds.count; i++)
        for (size_t j = 0; j < plan->rounds.items[i].txns.count; j++)
            if (plan->rounds.items[i].txns.items[j].name == name)
                return &plan->rounds.items[i].txns.items[j];
    return NULL;
}

struct plan_size plan_size(const struct plan *plan)
{
    struct plan_size size = {.rounds = plan->rounds.count};
    for (size_t i = 0; i < plan->rounds.count; i++) {
        const struct round *round = &plan->rounds.items[i];
        size.faults += round->faults.count;
        for (size_t j = 0; j < round->txns.count; j++) {
            size.txns += round->txns.items[j].end != END_NONE;
            size.ops += round->txns.items[j].ops.count;
        }
    }
    return size;
}
