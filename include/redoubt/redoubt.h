/*
 * libredoubt: an embeddable transactional store. This header is its manual.
 *
 * Caveats first
 *
 * - One process at a time may open a database. A handle does not survive fork(): the child must
 *   leave it alone, and gets REDOUBT_INVALID if it begins, writes to the disk or closes. If the
 *   parent dies, the database stays locked until the child execs or exits.
 * - Do not cancel a thread that is inside a call, or move the directory of an open database.
 *   Changing the working directory is fine.
 * - A redoubt_db may be used by many threads at once. A transaction and its cursors may move
 *   between threads, but only one thread may use them at a time.
 * - Any call in a transaction may return REDOUBT_CONFLICT. The transaction is then already rolled
 *   back: call redoubt_abort() and try again, or let redoubt_transact() do both.
 * - A thread that blocks on a lock of another transaction that it runs itself waits for ever,
 *   unless "lock_timeout" is set.
 * - After a failed write or sync the handle fails for good, and every call returns that error.
 *   Close it and open the database again. Nothing that was acknowledged is lost. A commit that
 *   returned that error may or may not have happened.
 * - The library never prints, exits or installs signal handlers.
 *
 * Conventions
 *
 * Functions return REDOUBT_OK or another redoubt_status. On failure they describe it in *error,
 * unless that is NULL. REDOUBT_NOT_FOUND and REDOUBT_PENDING are answers rather than failures, and
 * leave *error alone. Keys sort as by memcmp(), the shorter first.
 *
 * The usual order of calls
 *
 * redoubt_open(); then for each transaction redoubt_begin(), gets, puts and cursors, and
 * redoubt_commit() or redoubt_abort(); at last redoubt_close(). A new database has no table: make
 * one with redoubt_table_create() before the first put. redoubt_rollback() goes back to a
 * savepoint, and does not end the transaction.
 *
 * Beside this header, media.h has backup and restore; coordinator.h, xa.h and postgres.h have
 * transactions that span several stores.
 */
#ifndef REDOUBT_REDOUBT_H
#define REDOUBT_REDOUBT_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define REDOUBT_API __attribute__((visibility("default")))

#define REDOUBT_MAX_KEY_SIZE 1000             /* a key may be empty */
#define REDOUBT_MAX_VALUE_SIZE (64 * 1048576) /* and so may a value */
#define REDOUBT_MAX_TABLE_NAME_SIZE 128       /* at least 1 */
#define REDOUBT_MAX_CONSTRAINT_NAME_SIZE 128  /* at least 1 */
#define REDOUBT_MAX_GID_SIZE 512              /* at least 1 */

/* Later releases may add codes: treat one that you do not know as a failure. */
enum redoubt_status {
    REDOUBT_OK = 0,
    REDOUBT_NOT_FOUND = 1,    /* no such key; a cursor ran off the table; no such global id */
    REDOUBT_CONFLICT = 2,     /* deadlock, lock time-out or failed validation: retry */
    REDOUBT_NO_TABLE = 3,     /* no table has that name */
    REDOUBT_EXISTS = 4,       /* the table, global id or destination exists already */
    REDOUBT_INVALID = 5,      /* a bad argument, option or input, or a call out of order */
    REDOUBT_LIMIT = 6,        /* a stated limit was passed */
    REDOUBT_BUSY = 7,         /* the database is open elsewhere, or the handle is still in use */
    REDOUBT_NO_DATABASE = 8,  /* nothing at that path, or something that is not ours */
    REDOUBT_NEWER_FORMAT = 9, /* written by a later release */
    REDOUBT_CORRUPT = 10,     /* stored bytes are damaged */
    REDOUBT_IO = 11,          /* the system reported an error */
    REDOUBT_FULL = 12,        /* the disk is full */
    REDOUBT_NO_MEMORY = 13,
    REDOUBT_CONSTRAINT = 14, /* a constraint rejected the write or the transaction */
    REDOUBT_PENDING = 15,    /* the commit is not durable yet */
    REDOUBT_HEURISTIC = 16,  /* an operator has decided this prepared transaction */
};

typedef struct redoubt_error {
    int status;         /* what the call returned */
    int system_errno;   /* the errno behind it, or 0 */
    char message[1016]; /* what, where, and what to do next; its wording may change */
} redoubt_error;

typedef struct redoubt_bytes {
    const void *data;
    size_t size;
} redoubt_bytes;

typedef struct redoubt_options redoubt_options;
typedef struct redoubt_db redoubt_db;
typedef struct redoubt_txn redoubt_txn;
typedef struct redoubt_cursor redoubt_cursor;

/* The release, such as "1.0.0". */
REDOUBT_API const char *redoubt_version(void);

/* A few fixed words for a status. */
REDOUBT_API const char *redoubt_status_name(int status);

/* The bytes of a C string, without its terminator. */
REDOUBT_API redoubt_bytes redoubt_string(const char *text);

/*
 * Options
 *
 * Names and values are text, so that they can come from a configuration file. Sizes read like
 * "64M", times like "250ms", switches "on" or "off".
 *
 *   create           on     create the database if it is not there
 *   cache_size       64M    memory for pages; at least 256K
 *   sync             on     off: acknowledge commits before they are durable. A crash then loses
 *                           the latest commits, whole, and damages nothing.
 *   io               auto   "io_uring", "pread", or "auto": io_uring unless the system refuses it
 *   log_sync         dsync  "dsync": direct writes with RWF_DSYNC; "fdatasync": buffered writes
 *                           with a linked fdatasync, which is faster on some consumer SSDs
 *   log_dir                 at creation only: keep the log there, and make DB/log a link to it
 *   segment_size     16M    at creation only: the size of a log file; a power of two, 1M to 1G
 *   checkpoint_size  64M    roughly the most log that restart has to redo; 0 turns automatic
 *                           checkpoints off, and the log then grows until you take one
 *   instant_restart  on     off: redoubt_open() returns only when REDO and UNDO have finished
 *   concurrency      2pl    "2pl", "to", "occ" or "mvcc"
 *   isolation        serializable
 *                           or "read-uncommitted", "read-committed", "repeatable-read" or
 *                           "snapshot". 2pl has all but snapshot; mvcc has read-committed, snapshot
 *                           and serializable; to and occ have serializable.
 *   lock_timeout     0      give up a wait for another transaction after this long; 0: never
 *   lock_escalation  4096   2pl: key locks in one table after which a transaction locks the table
 *   version_memory   64M    to, occ and mvcc: memory for old versions and conflict records. Beyond
 *                           it, the oldest transaction is rolled back with REDOUBT_LIMIT.
 *   write_set_memory 256M   to, occ and mvcc: memory for one transaction's reads and writes. Beyond
 *                           it, the call fails with REDOUBT_LIMIT.
 */
REDOUBT_API int redoubt_options_new(redoubt_options **options, redoubt_error *error);
REDOUBT_API int redoubt_options_set(redoubt_options *options, const char *name, const char *value,
                                    redoubt_error *error);
REDOUBT_API void redoubt_options_free(redoubt_options *options);

/*
 * Databases
 */

/*
 * Opens the database in the directory `path` and restarts it after a crash. A new one needs a
 * directory that is absent or empty. `options` may be NULL, and may be freed afterwards.
 */
REDOUBT_API int redoubt_open(const char *path, const redoubt_options *options, redoubt_db **db,
                             redoubt_error *error);

/*
 * Writes everything out and frees the handle, also when it returns a failure. The one exception is
 * REDOUBT_BUSY: transactions are still open, and nothing was done. Prepared ones may stay.
 */
REDOUBT_API int redoubt_close(redoubt_db *db, redoubt_error *error);

/* Writes the pages that are dirty now, takes a checkpoint and releases log. Writers go on. */
REDOUBT_API int redoubt_checkpoint(redoubt_db *db, redoubt_error *error);

/* Makes the whole log durable and writes every dirty page, committed or not. */
REDOUBT_API int redoubt_flush(redoubt_db *db, redoubt_error *error);

/* Waits until the REDO and UNDO that redoubt_open() left to the background have finished. */
REDOUBT_API int redoubt_await_restart(redoubt_db *db, redoubt_error *error);

/* "io_uring" or "pread". */
REDOUBT_API const char *redoubt_io_name(const redoubt_db *db);

/*
 * Reads one counter; they start at 0 when the database is opened. REDOUBT_INVALID if unknown.
 *
 *   commits aborts deadlocks escalations checkpoints versions.bytes
 *   log.end_lsn log.durable_lsn log.bytes log.flushes
 *   cache.reads cache.writes
 *   archive.segments archive.failures
 *   restart.winners restart.losers restart.in_doubt restart.redone restart.undone
 *   restart.torn_pages
 */
REDOUBT_API int redoubt_stat(redoubt_db *db, const char *name, uint64_t *value,
                             redoubt_error *error);

/*
 * Transactions
 */

/* Flags of redoubt_begin(): at most one isolation level, which overrides the database's. */
#define REDOUBT_READ_UNCOMMITTED 1u
#define REDOUBT_READ_COMMITTED 2u
#define REDOUBT_REPEATABLE_READ 3u
#define REDOUBT_SNAPSHOT 4u
#define REDOUBT_SERIALIZABLE 5u
#define REDOUBT_READ_ONLY 0x100u

REDOUBT_API int redoubt_begin(redoubt_db *db, unsigned flags, redoubt_txn **txn,
                              redoubt_error *error);

/*
 * Returns once the transaction is durable. Frees it and its cursors, whatever the result. *lsn, if
 * not NULL, gets the LSN of the commit record or, when nothing was written, of the latest commit.
 */
REDOUBT_API int redoubt_commit(redoubt_txn *txn, uint64_t *lsn, redoubt_error *error);

/* Rolls back. Frees the transaction and its cursors, whatever the result. NULL is allowed. */
REDOUBT_API int redoubt_abort(redoubt_txn *txn, redoubt_error *error);

/* The number by which the log knows the transaction. */
REDOUBT_API uint64_t redoubt_txn_id(const redoubt_txn *txn);

/*
 * redoubt_rollback() undoes what followed the savepoint and keeps the locks. That savepoint stays
 * usable and later ones are gone.
 */
REDOUBT_API int redoubt_savepoint(redoubt_txn *txn, uint64_t *savepoint, redoubt_error *error);
REDOUBT_API int redoubt_rollback(redoubt_txn *txn, uint64_t savepoint, redoubt_error *error);

/*
 * Runs `body` in a transaction and commits if it returns REDOUBT_OK; else aborts and returns what
 * it returned. After a conflict it backs off and starts again, `attempts` times in all (0: 100).
 * The body cannot commit, abort or prepare: that gives REDOUBT_INVALID and frees nothing.
 */
typedef int redoubt_body(redoubt_txn *txn, void *context, redoubt_error *error);
REDOUBT_API int redoubt_transact(redoubt_db *db, unsigned flags, unsigned attempts,
                                 redoubt_body *body, void *context, redoubt_error *error);

/*
 * Preclaiming, under 2pl: takes all these locks or none, waiting while it holds none of them. It
 * must be the transaction's first act. A transaction that then only reads and overwrites what it
 * claimed never waits again; to scan, insert or delete without waiting, claim the whole table.
 */
typedef struct redoubt_claim {
    const char *table;
    const redoubt_bytes *key; /* NULL: the whole table */
    int write;
} redoubt_claim;
REDOUBT_API int redoubt_preclaim(redoubt_txn *txn, const redoubt_claim *claims, size_t count,
                                 redoubt_error *error);

/*
 * Pipelined commit
 *
 * redoubt_commit_async() frees the transaction, releases its locks and returns at once with a
 * ticket. The commit is acknowledged only when redoubt_ticket_poll() or redoubt_ticket_wait()
 * returns REDOUBT_OK for it; then so is every smaller ticket. Others can read its writes before
 * that, but their own commit or abort does not return until those writes are durable.
 * A ticket means nothing to a later handle: after a crash or a failure, its number is used again.
 */
REDOUBT_API int redoubt_commit_async(redoubt_txn *txn, uint64_t *ticket, redoubt_error *error);
REDOUBT_API int redoubt_ticket_poll(redoubt_db *db, uint64_t ticket, redoubt_error *error);
REDOUBT_API int redoubt_ticket_wait(redoubt_db *db, uint64_t ticket, redoubt_error *error);

/*
 * An eventfd that becomes readable whenever more log is durable or the handle fails. Read 8 bytes
 * to clear it, then poll your tickets. It belongs to the handle: do not close it.
 */
REDOUBT_API int redoubt_ticket_fd(redoubt_db *db, int *fd, redoubt_error *error);

/*
 * Tables. Creating and dropping are part of the transaction, and lock the table until it ends.
 */
REDOUBT_API int redoubt_table_create(redoubt_txn *txn, const char *table, redoubt_error *error);
REDOUBT_API int redoubt_table_drop(redoubt_txn *txn, const char *table, redoubt_error *error);

/*
 * The first table name after `after` (NULL: the first of all), or REDOUBT_NOT_FOUND. *table lives
 * until the next redoubt_table_next() or the end of the transaction.
 */
REDOUBT_API int redoubt_table_next(redoubt_txn *txn, const char *after, const char **table,
                                   redoubt_error *error);

/*
 * Keys. A failed write changes nothing and, unless it was a conflict, the transaction can go on.
 */

/* *value lives until the transaction's next get, or its end. */
REDOUBT_API int redoubt_get(redoubt_txn *txn, const char *table, redoubt_bytes key,
                            redoubt_bytes *value, redoubt_error *error);

/* As redoubt_get(), for a key that you will write: under 2pl it avoids an upgrade deadlock. */
REDOUBT_API int redoubt_get_for_update(redoubt_txn *txn, const char *table, redoubt_bytes key,
                                       redoubt_bytes *value, redoubt_error *error);
REDOUBT_API int redoubt_put(redoubt_txn *txn, const char *table, redoubt_bytes key,
                            redoubt_bytes value, redoubt_error *error);

/* REDOUBT_NOT_FOUND if the key was not there. */
REDOUBT_API int redoubt_delete(redoubt_txn *txn, const char *table, redoubt_bytes key,
                               redoubt_error *error);

/*
 * Cursors
 *
 * A cursor sees its transaction's own writes, also those made while it is open. *key and *value
 * live until the cursor moves or closes; either may be NULL. On a new cursor, next gives the first
 * pair and prev the last. After running off one end, the opposite move gives the pair at that end.
 */
enum redoubt_seek {
    REDOUBT_FIRST = 0, /* these two ignore the target */
    REDOUBT_LAST = 1,
    REDOUBT_AT_OR_AFTER = 2,
    REDOUBT_AT_OR_BEFORE = 3,
    REDOUBT_AFTER = 4,
    REDOUBT_BEFORE = 5,
};

REDOUBT_API int redoubt_cursor_open(redoubt_txn *txn, const char *table, redoubt_cursor **cursor,
                                    redoubt_error *error);
REDOUBT_API int redoubt_cursor_seek(redoubt_cursor *cursor, enum redoubt_seek how,
                                    redoubt_bytes target, redoubt_bytes *key, redoubt_bytes *value,
                                    redoubt_error *error);
REDOUBT_API int redoubt_cursor_next(redoubt_cursor *cursor, redoubt_bytes *key,
                                    redoubt_bytes *value, redoubt_error *error);
REDOUBT_API int redoubt_cursor_prev(redoubt_cursor *cursor, redoubt_bytes *key,
                                    redoubt_bytes *value, redoubt_error *error);
REDOUBT_API void redoubt_cursor_close(redoubt_cursor *cursor);

/*
 * Constraints
 *
 * A check runs in the transaction that it judges, on its thread, and may read through `txn` with
 * that transaction's isolation. It must not write, use savepoints or end the transaction.
 *
 * It returns REDOUBT_OK to accept. To refuse, it returns REDOUBT_CONSTRAINT and may put a reason in
 * error->message; REDOUBT_NOT_FOUND and REDOUBT_NO_TABLE refuse too. The caller then gets
 * REDOUBT_CONSTRAINT, with the constraint's name and that reason. If one of the check's own calls
 * fails, it should return that status, which the caller then gets.
 *
 * An immediate check runs before each put and delete, so it reads the old state. A refusal rejects
 * that write, and the transaction can go on. A deferred check runs once, with a NULL `write`, when
 * a transaction that changed the table commits or prepares. A refusal aborts the transaction.
 */

/* Only the library makes these, so later releases may add fields at the end. */
typedef struct redoubt_write {
    const char *table;
    redoubt_bytes key;
    const redoubt_bytes *value; /* NULL: a delete */
} redoubt_write;

typedef int redoubt_check(redoubt_txn *txn, const redoubt_write *write, void *context,
                          redoubt_error *error);

/* Flags of redoubt_constraint_add(). */
#define REDOUBT_IMMEDIATE 0u
#define REDOUBT_DEFERRED 1u

/*
 * A NULL `table` means every table. Checks run in the order in which they were added. They are not
 * stored, and what is in the database already is not checked: add them after each open. Both calls
 * give REDOUBT_BUSY while a transaction is open.
 */
REDOUBT_API int redoubt_constraint_add(redoubt_db *db, const char *name, const char *table,
                                       unsigned flags, redoubt_check *check, void *context,
                                       redoubt_error *error);
REDOUBT_API int redoubt_constraint_remove(redoubt_db *db, const char *name, redoubt_error *error);

/*
 * Two-phase commit, as a participant
 *
 * redoubt_prepare() is the vote. It frees the handle, whatever the result. REDOUBT_OK means yes:
 * the transaction is durable, and keeps its locks and its outcome open through any number of
 * restarts until someone names `gid`. If it wrote nothing, *read_only is set and it has ended.
 * With a NULL `read_only`, such a transaction is prepared like any other.
 */
REDOUBT_API int redoubt_prepare(redoubt_txn *txn, redoubt_bytes gid, int *read_only,
                                redoubt_error *error);

/*
 * Both return once the outcome is durable. REDOUBT_NOT_FOUND: no such transaction.
 * REDOUBT_HEURISTIC: an operator decided it already; redoubt_indoubt_list() tells how.
 */
REDOUBT_API int redoubt_commit_prepared(redoubt_db *db, redoubt_bytes gid, uint64_t *lsn,
                                        redoubt_error *error);
REDOUBT_API int redoubt_abort_prepared(redoubt_db *db, redoubt_bytes gid, redoubt_error *error);

enum redoubt_outcome {
    REDOUBT_IN_DOUBT = 0,
    REDOUBT_HEURISTIC_COMMIT = 1,
    REDOUBT_HEURISTIC_ABORT = 2,
};

/* Only the library makes these, so later releases may add fields at the end. */
typedef struct redoubt_indoubt {
    redoubt_bytes gid;
    uint64_t txn_id;
    int64_t prepared_at_us; /* since 1970, UTC */
    enum redoubt_outcome outcome;
} redoubt_indoubt;

/*
 * Calls `visit` for each prepared or heuristically decided transaction, oldest first. It may call
 * the library. If it returns anything but REDOUBT_OK, the listing stops and returns that.
 */
typedef int redoubt_indoubt_visitor(const redoubt_indoubt *entry, void *context);
REDOUBT_API int redoubt_indoubt_list(redoubt_db *db, redoubt_indoubt_visitor *visit, void *context,
                                     redoubt_error *error);

/* An operator's decision. It is remembered for the coordinator until redoubt_indoubt_forget(). */
REDOUBT_API int redoubt_indoubt_decide(redoubt_db *db, redoubt_bytes gid,
                                       enum redoubt_outcome outcome, redoubt_error *error);
REDOUBT_API int redoubt_indoubt_forget(redoubt_db *db, redoubt_bytes gid, redoubt_error *error);

#ifdef __cplusplus
}
#endif

#endif
