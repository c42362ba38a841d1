/*
 * Works out which undecided commits are present. Values are mostly unique, so one read settles a
 * commit; deletes and equal values leave choices, which propagation and then a search go through.
 */
#include "verify/oracle/model.h"

/* A search that tries this many guesses gives the engine the benefit of the doubt. */
#define MAX_GUESSES 10000

enum standing {
    STANDING_MET,
    STANDING_OPEN,
    STANDING_BROKEN,
};

static void mark(struct oracle *oracle, struct outcome *outcome, enum oracle_fate fate,
                 const struct entry *evidence)
{
    outcome->fate = fate;
    outcome->evidence = evidence;
    outcome->decided_at = ++oracle->clock;
    outcome->decided_in = oracle->process;
    oracle_push(oracle, &oracle->trail, outcome);
}

/* Decides an undecided outcome, and those that the order of tickets ties to it. */
static void decide(struct oracle *oracle, struct outcome *outcome, enum oracle_fate fate,
                   const struct entry *evidence)
{
    mark(oracle, outcome, fate, evidence);
    for (size_t i = 0; outcome->accepted && outcome->wrote && i < oracle->ticketed.count; i++) {
        struct outcome *other = oracle->ticketed.items[i];
        if (other->fate == ORACLE_UNDECIDED && other->process == outcome->process &&
            (fate == ORACLE_PRESENT ? other->lsn <= outcome->lsn : other->lsn >= outcome->lsn))
            mark(oracle, other, fate, evidence);
    }
}

/* Whether the consequence holds. If it is open, *pivot is the first outcome that it turns on. */
static enum standing consequence(const struct constraint *constraint, struct outcome **pivot,
                                 enum oracle_fate *forced)
{
    if (constraint->needs) {
        *pivot = constraint->needs;
        *forced = ORACLE_PRESENT;
        return (*pivot)->fate == ORACLE_UNDECIDED ? STANDING_OPEN
               : (*pivot)->fate == ORACLE_PRESENT ? STANDING_MET
                                                  : STANDING_BROKEN;
    }
    size_t matches = 0, candidates = 0;
    bool first_matches = false;
    for (const struct version *version = constraint->top;; version = version->older) {
        if (version && version->outcome->fate == ORACLE_ABSENT)
            continue;
        bool match = value_equal(version_value(version), constraint->seen);
        matches += match;
        if (candidates++ == 0) {
            first_matches = match;
            *pivot = version ? version->outcome : NULL;
        }
        if (!version || version->outcome->fate == ORACLE_PRESENT)
            break;
    }
    *forced = !first_matches ? ORACLE_ABSENT : matches == 1 ? ORACLE_PRESENT : ORACLE_UNDECIDED;
    return matches == 0 ? STANDING_BROKEN : matches == candidates ? STANDING_MET : STANDING_OPEN;
}

static enum oracle_fate guard_fate(const struct constraint *constraint)
{
    return constraint->guard ? constraint->guard->fate : ORACLE_PRESENT;
}

/* Draws every forced conclusion. Returns a constraint that cannot be met, or NULL. */
static const struct constraint *propagate(struct oracle *oracle, struct outcome **choice)
{
    for (size_t decided = SIZE_MAX; decided != oracle->trail.count;) {
        decided = oracle->trail.count;
        *choice = NULL;
        for (size_t i = 0; i < oracle->constraints.count; i++) {
            const struct constraint *constraint = &oracle->constraints.items[i];
            enum oracle_fate guard = guard_fate(constraint), forced;
            if (guard == ORACLE_ABSENT)
                continue;
            struct outcome *pivot = NULL;
            enum standing standing = consequence(constraint, &pivot, &forced);
            if (standing == STANDING_BROKEN && guard == ORACLE_PRESENT)
                return constraint;
            if (standing == STANDING_BROKEN)
                decide(oracle, constraint->guard, ORACLE_ABSENT, constraint->entry);
            else if (standing == STANDING_MET || guard == ORACLE_UNDECIDED)
                continue;
            else if (forced != ORACLE_UNDECIDED)
                decide(oracle, pivot, forced, constraint->entry);
            else
                *choice = pivot;
        }
    }
    return NULL;
}

static void take_back(struct oracle *oracle, size_t kept)
{
    while (oracle->trail.count > kept)
        oracle->trail.items[--oracle->trail.count]->fate = ORACLE_UNDECIDED;
}

/* Returns a broken constraint if neither fate of `choice` can work. Changes nothing. */
static const struct constraint *refute(struct oracle *oracle, struct outcome *choice,
                                       unsigned *guesses)
{
    const struct constraint *broken = NULL;
    size_t kept = oracle->trail.count;
    for (enum oracle_fate fate = ORACLE_PRESENT; fate <= ORACLE_ABSENT; fate++) {
        if (++*guesses > MAX_GUESSES)
            return NULL;
        struct outcome *next;
        decide(oracle, choice, fate, NULL);
        broken = propagate(oracle, &next);
        if (!broken && next)
            broken = refute(oracle, next, guesses);
        take_back(oracle, kept);
        if (!broken)
            break;
    }
    return broken;
}

static void forget_settled(struct oracle *oracle)
{
    size_t kept = 0;
    for (size_t i = 0; i < oracle->constraints.count; i++) {
        const struct constraint *constraint = &oracle->constraints.items[i];
        struct outcome *pivot;
        enum oracle_fate forced;
        if (guard_fate(constraint) != ORACLE_ABSENT &&
            consequence(constraint, &pivot, &forced) != STANDING_MET)
            oracle->constraints.items[kept++] = *constraint;
    }
    oracle->constraints.count = kept;
    kept = 0;
    for (size_t i = 0; i < oracle->ticketed.count; i++)
        if (oracle->ticketed.items[i]->fate == ORACLE_UNDECIDED)
            oracle->ticketed.items[kept++] = oracle->ticketed.items[i];
    oracle->ticketed.count = kept;
    oracle->trail.count = 0;
}

static void settle(struct oracle *oracle)
{
    struct outcome *choice;
    unsigned guesses = 0;
    const struct constraint *broken = propagate(oracle, &choice);
    if (!broken && choice)
        broken = refute(oracle, choice, &guesses);
    if (broken)
        explain_constraint(oracle, broken);
    forget_settled(oracle);
}

void solver_decide(struct oracle *oracle, struct outcome *outcome, enum oracle_fate fate)
{
    if (outcome->fate == ORACLE_UNDECIDED) {
        decide(oracle, outcome, fate, NULL);
        settle(oracle);
    } else if (outcome->fate != fate) {
        uint32_t name = outcome->txn->name;
        oracle_fail(oracle, "contradiction", name,
                    fate == ORACLE_PRESENT
                        ? "T%u counts as done, but earlier reads showed that it, or a commit that "
                          "it depends on, did not happen"
                        : "T%u did not commit, but others were shown its writes as committed",
                    name);
    }
}

void solver_require(struct oracle *oracle, struct constraint constraint)
{
    /* Repeated reads of one key would pile up while it stays undecided. */
    for (size_t i = 0; !constraint.guard && i < oracle->constraints.count; i++) {
        const struct constraint *known = &oracle->constraints.items[i];
        if (!known->guard && known->top == constraint.top &&
            value_equal(known->seen, constraint.seen))
            return;
    }
    oracle_push(oracle, &oracle->constraints, constraint);
    if (guard_fate(&constraint) == ORACLE_PRESENT)
        settle(oracle);
}
