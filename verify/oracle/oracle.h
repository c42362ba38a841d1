/*
 * The oracle: what a database must hold, worked out from what clients did and were told. It shares
 * no code with the engine and never reads the log.
 *
 * 1. Each key has a chain of versions, in the order in which their commits were requested. Under
 *    strict two-phase locking that is the serial order.
 * 2. A commit is present, absent or undecided. Acknowledging it makes it present. One that was
 * under way at a crash or an error stays undecided until a read shows which it is; then it is that
 * for good, for all its keys.
 * 3. Whoever read or overwrote an unacknowledged commit cannot be present without it, nor can a
 *    commit be present without those that the same process gave smaller tickets.
 * 4. Every read is judged when it is reported, so clients may work while restart still runs. A
 * check of the whole database is a transaction that reads every table to its end.
 * 5. The first violation is kept. The oracle is not thread-safe.
 *
 * It takes memory from `memory` and gives none back: drop that whole.
 */
#ifndef VERIFY_ORACLE_ORACLE_H
#define VERIFY_ORACLE_ORACLE_H

#include "base/bytes.h"
#include "base/env/env.h"

struct oracle;
struct oracle_txn;

struct oracle_violation {
    const char *check; /* "lost-commit" and so on */
    uint32_t txn;      /* the transaction that is wronged or wrongly there, or 0 */
    char message[512];
};

enum oracle_fate {
    ORACLE_UNDECIDED,
    ORACLE_PRESENT,
    ORACLE_ABSENT,
};

/* One end of a range of keys. A NULL `key` leaves that end open. */
struct oracle_bound {
    const redoubt_bytes *key;
    bool inclusive;
};

struct oracle *oracle_new(struct env *memory);

/* NULL while all is well. */
const struct oracle_violation *oracle_violation(const struct oracle *oracle);

/* Messages call the transaction T<name>. A name is above 0, and a retry may reuse it. */
struct oracle_txn *oracle_begin(struct oracle *oracle, uint32_t name);
struct oracle_txn *oracle_find(const struct oracle *oracle,
                               uint32_t name); /* the latest, or NULL */

/* Whether the transaction's writes count. A prepared one is undecided. */
enum oracle_fate oracle_fate(const struct oracle_txn *txn);

/* Writes that succeeded. A NULL value deletes. */
void oracle_write(struct oracle_txn *txn, const char *table, redoubt_bytes key,
                  const redoubt_bytes *value);
void oracle_create(struct oracle_txn *txn, const char *table);
void oracle_drop(struct oracle_txn *txn, const char *table);
size_t oracle_savepoint(const struct oracle_txn *txn);
void oracle_rollback(struct oracle_txn *txn, size_t savepoint);

/* What a transaction was shown. A NULL value is "not found". Table names are keys of ORACLE_TABLES.
 */
#define ORACLE_TABLES ""
void oracle_saw(struct oracle_txn *txn, const char *table, redoubt_bytes key,
                const redoubt_bytes *value);
void oracle_saw_table(struct oracle_txn *txn, const char *table, bool exists);
void oracle_saw_nothing(struct oracle_txn *txn, const char *table, struct oracle_bound low,
                        struct oracle_bound high);

/* Call before asking the engine to commit, or to commit a prepared transaction. */
void oracle_committing(struct oracle_txn *txn);
/* The commit returned this LSN or ticket: others must see it now, though it may not be durable. */
void oracle_accepted(struct oracle_txn *txn, uint64_t lsn);
/* It did not commit, and never will. */
void oracle_aborted(struct oracle_txn *txn);
/* Its commit or abort returned as durable: it counts from now on, and so does all that it read. */
void oracle_acknowledged(struct oracle_txn *txn);
/* Acknowledges every commit that this process accepted with this ticket or a smaller one. */
void oracle_acknowledged_through(struct oracle *oracle, uint64_t ticket);

/* Two-phase commit: before and after the vote, and before asking to abort a prepared one. */
void oracle_preparing(struct oracle_txn *txn);
void oracle_prepared(struct oracle_txn *txn);
void oracle_aborting(struct oracle_txn *txn);
/* The names of all that a restart lists as in doubt. Call before any of its transactions. */
void oracle_saw_in_doubt(struct oracle *oracle, const uint32_t *names, size_t count);

/* The process is gone, by a crash or otherwise. Running transactions are losers. */
void oracle_process_ended(struct oracle *oracle);

/*
 * oracle_doubt() takes back every promise made after the moment that oracle_now() gave: those
 * commits may be lost after all, whole and from the end. It is the excuse for a damaged last flush.
 */
uint64_t oracle_now(struct oracle *oracle);
void oracle_doubt(struct oracle *oracle, uint64_t moment);

/*
 * A second oracle, for a database restored up to and including `lsn`, with no process running. The
 * two go separate ways. Any transaction that was prepared and is not committed there may be in
 * doubt.
 */
struct oracle *oracle_branch(struct oracle *oracle, uint64_t lsn);

/* The known LSNs of present commits that wrote, from index 0 on; 0 after the last. */
uint64_t oracle_commit_lsn(const struct oracle *oracle, size_t index);

#endif
