/* The life of a transaction as the oracle follows it, through crashes and two-phase commit. */
#include "verify/oracle/model.h"

struct oracle *oracle_new(struct env *memory)
{
    struct oracle *oracle = env_zalloc(memory, sizeof *oracle);
    ASSERT(oracle);
    oracle->memory = memory;
    return oracle;
}

const struct oracle_violation *oracle_violation(const struct oracle *oracle)
{
    return oracle->violation.check ? &oracle->violation : NULL;
}

static void start_outcome(struct oracle_txn *txn)
{
    struct oracle *oracle = txn->oracle;
    txn->outcome = oracle_allocate(oracle, sizeof *txn->outcome);
    txn->outcome->txn = txn;
    txn->outcome->process = oracle->process;
    oracle_push(oracle, &oracle->outcomes, txn->outcome);
}

struct oracle_txn *oracle_begin(struct oracle *oracle, uint32_t name)
{
    struct oracle_txn *txn = oracle_allocate(oracle, sizeof *txn);
    txn->oracle = oracle;
    txn->name = name;
    start_outcome(txn);
    oracle_push(oracle, &oracle->txns, txn);
    return txn;
}

struct oracle_txn *oracle_find(const struct oracle *oracle, uint32_t name)
{
    for (size_t i = oracle->txns.count; i-- > 0;)
        if (oracle->txns.items[i]->name == name)
            return oracle->txns.items[i];
    return NULL;
}

enum oracle_fate oracle_fate(const struct oracle_txn *txn)
{
    return txn->phase == PHASE_COMMITTING                             ? txn->outcome->fate
           : txn->phase == PHASE_ABORTED || txn->phase == PHASE_LOSER ? ORACLE_ABSENT
                                                                      : ORACLE_UNDECIDED;
}

static void enter(struct oracle_txn *txn, enum txn_phase phase)
{
    for (size_t i = 0; i < txn->writes.count; i++) {
        const struct write *write = &txn->writes.items[i];
        if (txn->phase == PHASE_RUNNING)
            write->entry->writers--;
        if (phase == PHASE_PREPARED && !write->undone)
            write->entry->holder = txn;
        else if (phase != PHASE_PREPARED && write->entry->holder == txn)
            write->entry->holder = NULL;
    }
    txn->phase = phase;
    txn->phase_at = ++txn->oracle->clock;
}

static void publish(struct oracle *oracle, struct outcome *outcome, const struct write *write)
{
    struct version *top = write->entry->newest;
    outcome->wrote = true;
    if (top && top->outcome == outcome) {
        top->value = write->value;
        return;
    }
    if (top && top->outcome->fate == ORACLE_UNDECIDED && top->outcome->accepted &&
        top->outcome->process == oracle->process)
        solver_require(oracle, (struct constraint){
                                   .guard = outcome, .needs = top->outcome, .entry = write->entry});
    struct version *version = oracle_allocate(oracle, sizeof *version);
    *version = (struct version){top, outcome, write->value};
    write->entry->newest = version;
}

void oracle_committing(struct oracle_txn *txn)
{
    if (txn->voted)
        start_outcome(txn);
    enter(txn, PHASE_COMMITTING);
    txn->outcome->lsn_floor = txn->oracle->latest_lsn;
    for (size_t i = 0; i < txn->writes.count; i++)
        if (!txn->writes.items[i].undone)
            publish(txn->oracle, txn->outcome, &txn->writes.items[i]);
}

void oracle_accepted(struct oracle_txn *txn, uint64_t lsn)
{
    struct oracle *oracle = txn->oracle;
    txn->outcome->accepted = true;
    txn->outcome->lsn = lsn;
    oracle->latest_lsn = MAX(oracle->latest_lsn, lsn);
    oracle_push(oracle, &oracle->ticketed, txn->outcome);
}

void oracle_aborted(struct oracle_txn *txn)
{
    if (txn->phase == PHASE_COMMITTING)
        solver_decide(txn->oracle, txn->outcome, ORACLE_ABSENT);
    enter(txn, PHASE_ABORTED);
}

void oracle_acknowledged(struct oracle_txn *txn)
{
    txn->outcome->acknowledged = true;
    txn->phase_at = ++txn->oracle->clock;
    solver_decide(txn->oracle, txn->outcome, ORACLE_PRESENT);
}

void oracle_acknowledged_through(struct oracle *oracle, uint64_t ticket)
{
    for (size_t i = oracle->first_running; i < oracle->txns.count; i++) {
        struct oracle_txn *txn = oracle->txns.items[i];
        if (txn->outcome->accepted && !txn->outcome->acknowledged && txn->outcome->lsn <= ticket)
            oracle_acknowledged(txn);
    }
}

void oracle_preparing(struct oracle_txn *txn)
{
    txn->voted = true;
    enter(txn, PHASE_PREPARING);
}

void oracle_prepared(struct oracle_txn *txn)
{
    enter(txn, PHASE_PREPARED);
    solver_decide(txn->oracle, txn->outcome, ORACLE_PRESENT);
}

void oracle_aborting(struct oracle_txn *txn)
{
    enter(txn, PHASE_ABORTING);
}

static void saw_listed(struct oracle_txn *txn)
{
    bool ended = txn->gone || txn->phase == PHASE_ABORTED ||
                 (txn->phase == PHASE_COMMITTING && txn->outcome->fate == ORACLE_PRESENT);
    if (ended && !txn->doubted)
        oracle_fail(txn->oracle, "prepared-outcome", txn->name,
                    "T%u is in doubt again, although it had %s", txn->name,
                    txn->phase == PHASE_ABORTED ? "aborted" : "committed");
    else if (txn->phase == PHASE_COMMITTING)
        solver_decide(txn->oracle, txn->outcome, ORACLE_ABSENT);
    else if (txn->phase == PHASE_PREPARING && !txn->doubted)
        solver_decide(txn->oracle, txn->outcome, ORACLE_PRESENT);
    if (txn->phase != PHASE_PREPARED)
        enter(txn, PHASE_PREPARED);
}

static void saw_unlisted(struct oracle_txn *txn)
{
    if (txn->phase == PHASE_PREPARED && !txn->doubted)
        oracle_fail(txn->oracle, "prepared-lost", txn->name,
                    "T%u was prepared and never decided, but is no longer in doubt", txn->name);
    else if (txn->phase != PHASE_COMMITTING && txn->phase != PHASE_ABORTED)
        enter(txn, PHASE_ABORTED);
    else if (txn->phase == PHASE_COMMITTING && !txn->doubted && !txn->gone &&
             txn->outcome->fate == ORACLE_UNDECIDED && !txn->outcome->acknowledged)
        oracle_acknowledged(txn);
}

void oracle_saw_in_doubt(struct oracle *oracle, const uint32_t *names, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct oracle_txn *txn = oracle_find(oracle, names[i]);
        if (!txn || !txn->voted)
            oracle_fail(oracle, "prepared-outcome", names[i],
                        "T%u is in doubt, but was never prepared", names[i]);
    }
    for (size_t i = 0; i < oracle->txns.count; i++) {
        struct oracle_txn *txn = oracle->txns.items[i];
        if (!txn->voted)
            continue;
        size_t at = 0;
        while (at < count && names[at] != txn->name)
            at++;
        if (oracle_find(oracle, txn->name) != txn)
            at = count; /* its vote was refused, and a retry took the name */
        if (at < count)
            saw_listed(txn);
        else
            saw_unlisted(txn);
        txn->doubted = false;
        txn->gone = at == count;
    }
}

void oracle_process_ended(struct oracle *oracle)
{
    for (size_t i = oracle->first_running; i < oracle->txns.count; i++) {
        struct oracle_txn *txn = oracle->txns.items[i];
        if (txn->phase == PHASE_RUNNING)
            enter(txn, PHASE_LOSER);
        if (!txn->voted && !txn->outcome->wrote && txn->outcome->fate == ORACLE_UNDECIDED)
            solver_decide(oracle, txn->outcome, ORACLE_ABSENT);
    }
    /* The next process may reuse the LSNs of commits that were not durable. */
    oracle->latest_lsn = 0;
    for (size_t i = 0; i < oracle->outcomes.count; i++)
        if (oracle->outcomes.items[i]->wrote && oracle->outcomes.items[i]->fate == ORACLE_PRESENT)
            oracle->latest_lsn = MAX(oracle->latest_lsn, oracle->outcomes.items[i]->lsn);
    oracle->first_running = oracle->txns.count;
    oracle->process++;
}
