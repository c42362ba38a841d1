/* Judges what the banks did. It knows nothing of any log. */
#include <inttypes.h>

#include "fault-inject/campaign/workloads/twopc/world.h"

static const char *const fate_words[] = {"unknown", "committed", "rolled back"};

static uint64_t hash_of(const char *gid)
{
    return hash_bytes(0, gid, strlen(gid)) >> 1;
}

struct leg *ledger_find_leg(const struct world *world, const char *gid)
{
    struct leg **found = map_find(&world->legs, hash_of(gid));
    return found ? *found : NULL;
}

struct leg *ledger_new_leg(struct node *bank, const char *gid)
{
    struct world *world = bank->world;
    if (ledger_find_leg(world, gid))
        world_fail(world, "reused-gid", 0, "the coordinator uses %s a second time", gid);
    struct leg *leg = run_allocate(world->run, sizeof *leg);
    struct leg **slot = map_insert(&world->legs, hash_of(gid));
    ASSERT(slot);
    snprintf(leg->gid.text, sizeof leg->gid.text, "%s", gid);
    leg->life = bank->life;
    return *slot = leg;
}

void ledger_restarted(struct node *bank, const struct answer *in_doubt)
{
    struct world *world = bank->world;
    run_count(world->run, COUNT_IN_DOUBT, in_doubt->gids.count);
    run_tell(world->run, "opened", 0, "%s is open, with %zu in doubt", bank->name,
             in_doubt->gids.count);
    for (size_t i = 0; i < world->deals.count; i++) {
        const struct leg *leg = world->deals.items[i]->legs[bank->number];
        if (!leg || !(leg->promised || leg->fate))
            continue;
        bool listed = false;
        for (size_t j = 0; j < in_doubt->gids.count; j++)
            listed |= strcmp(in_doubt->gids.items[j].text, leg->gid.text) == 0;
        if (leg->promised && !listed)
            world_fail(world, "prepared-lost", leg->deal->name,
                       "%s voted yes for T%u, and after a restart does not have it in doubt",
                       bank->name, leg->deal->name);
        if (leg->fate && listed)
            world_fail(world, "lost-outcome", leg->deal->name,
                       "%s had %s T%u, and after a restart has it in doubt again", bank->name,
                       fate_words[leg->fate], leg->deal->name);
    }
}

void ledger_note_call(struct node *bank, const struct call *call)
{
    call->leg->asked = ++bank->world->clock;
    if (call->kind >= CALL_COMMIT_PREPARED) {
        call->leg->promised = false;
        call->leg->summoned = true;
    }
}

/* Under any scheme, nobody gets past validation with a write to what an earlier promise covers. */
void ledger_note_success(struct node *bank, const struct call *call)
{
    struct world *world = bank->world;
    struct leg *leg = call->leg;
    leg->answered = ++world->clock;
    if (!leg->written || (call->kind != CALL_PREPARE && call->kind != CALL_COMMIT))
        return;
    for (size_t i = 0; i < world->deals.count; i++) {
        const struct leg *other = world->deals.items[i]->legs[bank->number];
        if (other && other->promised && other->answered < leg->asked &&
            (other->written & leg->written))
            world_fail(world, "unlocked-in-doubt", leg->deal->name,
                       "in %s, T%u has overwritten account %d, which T%u holds in doubt",
                       bank->name, leg->deal->name, __builtin_ctz(other->written & leg->written),
                       other->deal->name);
    }
    leg->promised = call->kind == CALL_PREPARE && !leg->summoned;
    if (call->kind == CALL_COMMIT)
        ledger_ended(bank, leg, REDOUBT_FATE_COMMITTED);
}

static void check_agreement(struct world *world, const struct deal *deal)
{
    const char *who = "its client";
    enum redoubt_fate fate = deal->told;
    for (unsigned bank = 0; bank < BANKS; bank++) {
        const struct leg *leg = deal->legs[bank];
        if (!leg || !leg->fate)
            continue;
        if (fate && fate != leg->fate)
            world_fail(world, "split-outcome", deal->name, "T%u is %s for %s, and %s for %s",
                       deal->name, fate_words[fate], who, fate_words[leg->fate],
                       world->nodes[bank].name);
        fate = leg->fate;
        who = world->nodes[bank].name;
    }
}

void ledger_ended(struct node *bank, struct leg *leg, enum redoubt_fate fate)
{
    leg->fate = fate;
    run_tell(bank->world->run, fate == REDOUBT_FATE_COMMITTED ? "commit" : "abort", leg->deal->name,
             "is %s in %s", fate_words[fate], bank->name);
    check_agreement(bank->world, leg->deal);
}

void ledger_told(struct world *world, struct deal *deal, enum redoubt_fate fate)
{
    static const char *const outcomes[] = {"in-doubt", "winner", "aborted"};
    static const char *const types[] = {"error", "acknowledged", "abort"};
    struct run *run = world->run;
    deal->told = fate;
    run_mix(run, (uint64_t)deal->name << 2 | fate);
    run_count(run, COUNT_COMMITS, fate == REDOUBT_FATE_COMMITTED);
    run_count(run, COUNT_ABORTS, fate == REDOUBT_FATE_ROLLED_BACK);
    run_tell(run, types[fate], deal->name, "its client is told: %s", fate_words[fate]);
    run_tell_outcome(run, deal->name, outcomes[fate], true);
    check_agreement(world, deal);
}

struct cost {
    unsigned messages, forced_writes;
};

/* Of a commit under presumed abort. A last branch that is the only writer commits in one phase. */
static struct cost cost_in_theory(const struct deal *deal)
{
    unsigned writers = 0, readers = 0;
    for (unsigned bank = 0; bank < BANKS; bank++)
        if (deal->legs[bank])
            ++*(deal->legs[bank]->written ? &writers : &readers);
    if (writers == 0 || (writers == 1 && deal->legs[deal->last_bank]->written))
        return (struct cost){2 * (writers + readers), writers};
    return (struct cost){4 * writers + 2 * readers, 2 * writers + 1};
}

void ledger_check_messages(struct world *world, const struct deal *deal)
{
    if (deal->disturbed)
        return;
    run_count(world->run, COUNT_MESSAGE_CHECKS, 1);
    if (deal->messages != cost_in_theory(deal).messages)
        world_fail(world, "protocol-cost", deal->name,
                   "the commit of T%u took %u messages, and in theory takes %u", deal->name,
                   deal->messages, cost_in_theory(deal).messages);
}

/* A flush that fills an extent spills into a second write. */
void ledger_check_forced_writes(struct world *world, const struct deal *deal, uint64_t flushes,
                                uint64_t spills)
{
    unsigned wanted = cost_in_theory(deal).forced_writes;
    run_count(world->run, COUNT_FORCED_WRITE_CHECKS, 1);
    if (flushes < wanted || flushes > wanted + spills)
        world_fail(world, "protocol-cost", deal->name,
                   "the commit of T%u took %" PRIu64 " forced writes, and in theory takes %u",
                   deal->name, flushes, wanted);
}

/* Whether its receipts show that it committed. */
static bool check_receipts(struct world *world, const struct deal *deal)
{
    const char *has = NULL, *lacks = NULL;
    for (unsigned bank = 0; bank < BANKS; bank++) {
        const struct leg *leg = deal->legs[bank];
        if (leg && (leg->written || leg->receipt))
            *(leg->receipt ? &has : &lacks) = world->nodes[bank].name;
    }
    if (has && lacks)
        world_fail(world, "split-outcome", deal->name, "T%u is present in %s, and absent from %s",
                   deal->name, has, lacks);
    if (lacks && deal->told == REDOUBT_FATE_COMMITTED)
        world_fail(world, "lost-commit", deal->name, "T%u was acknowledged, and is absent from %s",
                   deal->name, lacks);
    if (has && deal->told == REDOUBT_FATE_ROLLED_BACK)
        world_fail(world, "split-outcome", deal->name,
                   "T%u is rolled back for its client, and present in %s", deal->name, has);
    return has != NULL;
}

void ledger_balance(struct world *world)
{
    int64_t expected[ACCOUNTS] = {0}, sum = 0;
    for (size_t i = 0; i < world->deals.count; i++) {
        const struct deal *deal = world->deals.items[i];
        if (check_receipts(world, deal))
            for (unsigned account = 0; account < ACCOUNTS; account++)
                expected[account] += deal->amounts[account];
    }
    for (unsigned account = 0; account < ACCOUNTS; account++)
        sum += world->balances[account];
    if (sum != 0)
        world_fail(world, "bank-balance", 0, "the accounts add up to %" PRId64 ", not to 0", sum);
    for (unsigned account = 0; account < ACCOUNTS; account++) {
        run_mix(world->run, (uint64_t)world->balances[account]);
        if (world->balances[account] != expected[account])
            world_fail(world, "bank-balance", 0,
                       "account %u holds %" PRId64 ", and the committed transfers give %" PRId64,
                       account, world->balances[account], expected[account]);
    }
    run_count(world->run, COUNT_FULL_CHECKS, 1);
    run_tell(world->run, "check", 0, "the books balance, and every transaction ended alike");
    run_checked(world->run);
}
