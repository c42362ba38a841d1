/*
 * A Redoubt database as an X/Open XA resource manager. docs/two-phase-commit.md has the states.
 *
 * Caveats first
 *
 * - XA names a resource manager by a number alone, so this part of the library, and no other, keeps
 *   a process-wide table of what is open. It does not survive fork().
 * - Each thread calls xa_open() before anything else. The database closes with the last xa_close(),
 *   which rolls back the branches that are not prepared.
 * - One thread at a time works in a branch: xa_start() with TMJOIN or TMRESUME waits until the
 *   other has ended or suspended its association, or returns XA_RETRY under TMNOWAIT.
 * - Branches share no locks, even if they belong to one global transaction.
 *
 * This header defines none of the standard's names, so a transaction manager's <xa.h> may come
 * before or after it. If you have no such file, define REDOUBT_XA_STANDARD before including this.
 */
#ifndef REDOUBT_XA_H
#define REDOUBT_XA_H

#include <redoubt/redoubt.h>

#ifdef __cplusplus
extern "C" {
#endif

struct xa_switch_t;

/*
 * The string for xa_open() is the database's path, then any options of redoubt_options_set(), each
 * after a semicolon: "/var/lib/bank; cache_size=256M; lock_timeout=5s".
 *
 * Registration is static, associations may migrate, and no call is asynchronous. After XAER_RMFAIL
 * the database has stopped: xa_open() restarts it, once no other thread has it open.
 */
REDOUBT_API extern const struct xa_switch_t redoubt_xa_switch;

/*
 * The transaction of the branch that this thread is associated with. Use it until xa_end(), and do
 * not commit, abort or prepare it. After REDOUBT_CONFLICT, xa_end() says that it was rolled back.
 */
REDOUBT_API int redoubt_xa_txn(int rmid, redoubt_txn **txn, redoubt_error *error);

/* The database that this thread has opened as `rmid`. Do not close it. */
REDOUBT_API int redoubt_xa_db(int rmid, redoubt_db **db, redoubt_error *error);

/* Why this thread's latest call through the switch failed; "" if there is nothing to add. */
REDOUBT_API const char *redoubt_xa_message(void);

#ifdef __cplusplus
}
#endif

#endif

/* The names and values that the XA specification fixes, under the guard that it prescribes. */
#if defined(REDOUBT_XA_STANDARD) && !defined(XA_H)
#define XA_H

#ifdef __cplusplus
extern "C" {
#endif

#define XIDDATASIZE 128
#define MAXGTRIDSIZE 64
#define MAXBQUALSIZE 64
#define RMNAMESZ 32
#define MAXINFOSIZE 256

typedef struct xid_t {
    long formatID; /* -1: the null XID */
    long gtrid_length;
    long bqual_length;
    char data[XIDDATASIZE];
} XID;

struct xa_switch_t {
    char name[RMNAMESZ];
    long flags;
    long version;
    int (*xa_open_entry)(char *, int, long);
    int (*xa_close_entry)(char *, int, long);
    int (*xa_start_entry)(XID *, int, long);
    int (*xa_end_entry)(XID *, int, long);
    int (*xa_rollback_entry)(XID *, int, long);
    int (*xa_prepare_entry)(XID *, int, long);
    int (*xa_commit_entry)(XID *, int, long);
    int (*xa_recover_entry)(XID *, long, int, long);
    int (*xa_forget_entry)(XID *, int, long);
    int (*xa_complete_entry)(int *, int *, int, long);
};

/* In a switch. */
#define TMNOFLAGS 0x00000000L
#define TMREGISTER 0x00000001L
#define TMNOMIGRATE 0x00000002L
#define TMUSEASYNC 0x00000004L

/* In calls. */
#define TMMIGRATE 0x00100000L
#define TMJOIN 0x00200000L
#define TMMULTIPLE 0x00400000L
#define TMENDRSCAN 0x00800000L
#define TMSTARTRSCAN 0x01000000L
#define TMSUSPEND 0x02000000L
#define TMSUCCESS 0x04000000L
#define TMRESUME 0x08000000L
#define TMNOWAIT 0x10000000L
#define TMFAIL 0x20000000L
#define TMONEPHASE 0x40000000L
#define TMASYNC 0x80000000L

/* The branch was rolled back, or can only be. */
#define XA_RBBASE 100
#define XA_RBROLLBACK 100
#define XA_RBCOMMFAIL 101
#define XA_RBDEADLOCK 102
#define XA_RBINTEGRITY 103
#define XA_RBOTHER 104
#define XA_RBPROTO 105
#define XA_RBTIMEOUT 106
#define XA_RBTRANSIENT 107
#define XA_RBEND 107

#define XA_NOMIGRATE 9
#define XA_HEURHAZ 8
#define XA_HEURCOM 7
#define XA_HEURRB 6
#define XA_HEURMIX 5
#define XA_RETRY 4
#define XA_RDONLY 3
#define XA_OK 0
#define XAER_ASYNC (-2)
#define XAER_RMERR (-3)
#define XAER_NOTA (-4)
#define XAER_INVAL (-5)
#define XAER_PROTO (-6)
#define XAER_RMFAIL (-7)
#define XAER_DUPID (-8)
#define XAER_OUTSIDE (-9)

#ifdef __cplusplus
}
#endif

#endif
