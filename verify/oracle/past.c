/* Going back in time: doubting the latest commits, and branching off at an LSN. */
#include "verify/oracle/model.h"

uint64_t oracle_now(struct oracle *oracle)
{
    return oracle->clock;
}

static void reopen(struct oracle *oracle, struct outcome *outcome)
{
    outcome->fate = ORACLE_UNDECIDED;
    if (outcome->accepted)
        oracle_push(oracle, &oracle->ticketed, outcome);
}

void oracle_doubt(struct oracle *oracle, uint64_t moment)
{
    oracle->constraints.count = 0;
    for (size_t i = 0; i < oracle->outcomes.count; i++) {
        struct outcome *outcome = oracle->outcomes.items[i];
        if (outcome->fate == ORACLE_PRESENT && outcome->decided_at > moment)
            reopen(oracle, outcome);
    }
    for (size_t i = 0; i < oracle->txns.count; i++) {
        struct oracle_txn *txn = oracle->txns.items[i];
        txn->doubted |= txn->voted && txn->phase_at > moment;
    }
}

/* The last process that is known to have committed at or before `lsn`. */
static uint32_t process_at(const struct oracle *oracle, uint64_t lsn)
{
    uint32_t process = 0;
    for (size_t i = 0; i < oracle->outcomes.count; i++) {
        const struct outcome *outcome = oracle->outcomes.items[i];
        if (outcome->wrote && outcome->fate == ORACLE_PRESENT && outcome->lsn &&
            outcome->lsn <= lsn)
            process = MAX(process, outcome->process);
    }
    return process;
}

static void copy_outcomes(struct oracle *branch, const struct oracle *oracle, uint64_t lsn)
{
    uint32_t process = process_at(oracle, lsn);
    for (size_t i = 0; i < oracle->outcomes.count; i++) {
        struct outcome *outcome = oracle->outcomes.items[i];
        struct outcome *copy = outcome->copy = oracle_allocate(branch, sizeof *copy);
        *copy = *outcome;
        oracle_push(branch, &branch->outcomes, copy);
        /* The commit of a prepared transaction is logged even if that wrote nothing. */
        bool ends_vote = outcome->txn->voted && outcome->txn->outcome == outcome &&
                         outcome->txn->phase == PHASE_COMMITTING;
        if (!(copy->wrote || ends_vote) || copy->fate == ORACLE_ABSENT)
            continue;
        if (copy->lsn > lsn || (!copy->lsn && copy->lsn_floor >= lsn))
            copy->fate = ORACLE_ABSENT;
        else if (copy->fate == ORACLE_UNDECIDED || (!copy->lsn && copy->process >= process))
            reopen(branch, copy);
    }
}

static void copy_table(struct oracle *branch, const struct table *table)
{
    struct table *copy = oracle_table(branch, table->name);
    for (size_t i = 0; i < table->entries.count; i++) {
        struct entry *entry = table->entries.items[i];
        entry->copy = oracle_entry(branch, copy, entry->key);
        struct version **link = &entry->copy->newest;
        for (const struct version *version = entry->newest; version; version = version->older) {
            *link = oracle_allocate(branch, sizeof **link);
            **link = (struct version){NULL, version->outcome->copy, version->value};
            link = &(*link)->older;
        }
    }
}

static void copy_txn(struct oracle *branch, const struct oracle_txn *txn)
{
    struct oracle_txn *copy = oracle_allocate(branch, sizeof *copy);
    *copy = (struct oracle_txn){.oracle = branch, .name = txn->name, .voted = txn->voted};
    copy->outcome = txn->outcome->copy;
    copy->outcome->txn = copy;
    copy->phase = txn->phase == PHASE_RUNNING    ? PHASE_LOSER
                  : txn->phase == PHASE_PREPARED ? PHASE_PREPARING
                                                 : txn->phase;
    copy->doubted = txn->voted && oracle_fate(copy) != ORACLE_PRESENT;
    for (size_t i = 0; i < txn->writes.count; i++) {
        struct write write = txn->writes.items[i];
        write.entry = write.entry->copy;
        oracle_push(branch, &copy->writes, write);
    }
    oracle_push(branch, &branch->txns, copy);
}

struct oracle *oracle_branch(struct oracle *oracle, uint64_t lsn)
{
    struct oracle *branch = oracle_new(oracle->memory);
    branch->process = oracle->process + 1;
    branch->clock = oracle->clock;
    branch->latest_lsn = MIN(lsn, oracle->latest_lsn);
    copy_outcomes(branch, oracle, lsn);
    for (size_t i = 0; i < oracle->tables.count; i++)
        copy_table(branch, oracle->tables.items[i]);
    for (size_t i = 0; i < oracle->txns.count; i++)
        copy_txn(branch, oracle->txns.items[i]);
    branch->first_running = branch->txns.count;
    return branch;
}

uint64_t oracle_commit_lsn(const struct oracle *oracle, size_t index)
{
    for (size_t i = 0; i < oracle->outcomes.count; i++) {
        const struct outcome *outcome = oracle->outcomes.items[i];
        if (outcome->wrote && outcome->fate == ORACLE_PRESENT && outcome->lsn && index-- == 0)
            return outcome->lsn;
    }
    return 0;
}
