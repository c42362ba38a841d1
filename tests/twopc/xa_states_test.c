/*
 * Every XA call in every state of a branch, on our switch and on Berkeley DB's. A cell is the code
 * that both give, or OURS/THEIRS#N, where N is a row of the table in docs/two-phase-commit.md. Each
 * cell has a process and a store of its own.
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/twopc/xa_stores.h"

enum state {
    CLOSED,
    UNKNOWN,
    ACTIVE,
    SUSPENDED,
    IDLE,
    READ,
    FAILED,
    PREPARED,
    RESTARTED,
    STATES
};

enum entry {
    OPEN,
    CLOSE,
    START,
    END,
    PREPARE,
    COMMIT,
    ROLLBACK,
    FORGET,
    RECOVER,
    COMPLETE
};

static const XID branch = {7, 3, 2, "abcde"}, stranger = {7, 3, 2, "vwxyz"},
                 other_format = {8, 3, 2, "abcde"}, other_split = {7, 2, 3, "abcde"},
                 null_xid = {-1}, too_long = {7, 65, 2, "long"};

struct row {
    const char *name;
    enum entry entry;
    long flags;
    const XID *xid;
    const char *cells; /* by the state of `branch`; a dot is not tried */
};

/* clang-format off */
static const struct row rows[] = {
/*  closed unknown   active        suspended    idle          read        failed        prepared   restarted */
{"open", OPEN, TMNOFLAGS, &branch,
   "OK     OK        OK            .            .             .           .             OK         ."},
{"close", CLOSE, TMNOFLAGS, &branch,
   "OK     OK        PROTO         PROTO        OK            .           OK            OK         OK"},
{"start", START, TMNOFLAGS, &branch,
   "PROTO  OK        PROTO/DUPID#1 DUPID        DUPID         .           DUPID         DUPID      DUPID"},
{"join", START, TMJOIN, &branch,
   "PROTO  NOTA      PROTO         PROTO        OK            OK          RB/OK#2       PROTO/OK#3 PROTO/OK#3"},
{"resume", START, TMRESUME, &branch,
   "PROTO  NOTA      PROTO/OK#1    OK           PROTO         .           PROTO         PROTO      PROTO"},
{"end", END, TMSUCCESS, &branch,
   "PROTO  NOTA      OK            OK/PROTO#5   PROTO/OK#4    .           PROTO/OK#4    PROTO/OK#4 PROTO/OK#4"},
{"fail", END, TMFAIL, &branch,
   "PROTO  NOTA      RB/OK#2       RB/PROTO#5   PROTO/OK#4    .           PROTO/OK#4    PROTO/OK#4 PROTO/OK#4"},
{"suspend", END, TMSUSPEND, &branch,
   "PROTO  NOTA      OK            PROTO        PROTO/OK#4    .           PROTO/OK#4    PROTO/OK#4 PROTO/OK#4"},
{"prepare", PREPARE, TMNOFLAGS, &branch,
   "PROTO  NOTA      PROTO         PROTO        OK            RDONLY/OK#6 RB/OK#2       PROTO      PROTO"},
{"commit", COMMIT, TMNOFLAGS, &branch,
   "PROTO  NOTA      PROTO         PROTO        PROTO         PROTO       PROTO         OK         OK/PROTO#7"},
{"one phase", COMMIT, TMONEPHASE, &branch,
   "PROTO  NOTA      PROTO         PROTO        OK            OK          RB/OK#2       PROTO      PROTO"},
{"rollback", ROLLBACK, TMNOFLAGS, &branch,
   "PROTO  NOTA      PROTO         OK/PROTO#5   OK            OK          OK            OK         OK/PROTO#7"},
{"forget", FORGET, TMNOFLAGS, &branch,
   "PROTO  NOTA/OK#8 NOTA/PROTO#8  NOTA/PROTO#8 NOTA/RMFAIL#8 .           NOTA/RMFAIL#8 NOTA/OK#8  NOTA/OK#8"},
{"scan", RECOVER, TMSTARTRSCAN, &branch,
   "PROTO  0         0             0            0             .           0             1          1"},

/*  closed unknown        active      suspended idle        read failed prepared    restarted */
{"whole scan", RECOVER, TMSTARTRSCAN | TMENDRSCAN, &branch,
   ".      0              .           .         .           .    .      1           1"},
{"no scan", RECOVER, TMNOFLAGS, &branch,
   ".      INVAL/0#9      .           .         .           .    .      INVAL/1#9   ."},
{"end of no scan", RECOVER, TMENDRSCAN, &branch,
   ".      INVAL/0#9      .           .         .           .    .      INVAL/1#9   ."},
{"complete", COMPLETE, TMNOFLAGS, &branch,
   ".      PROTO/INVAL#10 .           .         .           .    .      .           ."},
{"second start", START, TMNOFLAGS, &stranger,
   ".      .              PROTO/OK#1  OK        OK          .    .      OK          ."},
{"other format", START, TMNOFLAGS, &other_format,
   ".      .              .           .         OK/DUPID#11 .    .      OK/DUPID#11 ."},
{"other lengths", START, TMNOFLAGS, &other_split,
   ".      .              .           .         OK/DUPID#11 .    .      .           ."},
{"null XID", START, TMNOFLAGS, &null_xid,
   ".      INVAL/OK#12    .           .         .           .    .      .           ."},
{"long XID", START, TMNOFLAGS, &too_long,
   ".      INVAL/OK#12    .           .         .           .    .      .           ."},
{"join, resume", START, TMJOIN | TMRESUME, &branch,
   ".      .              .           INVAL     .           .    .      .           ."},
{"no wait", START, TMNOWAIT, &branch,
   ".      OK             .           .         .           .    .      .           ."},
{"migrate", END, TMSUSPEND | TMMIGRATE, &branch,
   ".      .              OK          .         .           .    .      .           ."},
{"bare end", END, TMNOFLAGS, &branch,
   ".      .              INVAL/OK#12 .         .           .    .      .           ."},
{"two endings", END, TMSUCCESS | TMFAIL, &branch,
   ".      .              INVAL/OK#12 .         .           .    .      .           ."},
{"async end", END, TMSUCCESS | TMASYNC, &branch,
   ".      .              ASYNC/OK#12 .         .           .    .      .           ."},
{"async prepare", PREPARE, TMASYNC, &branch,
   ".      .              .           .         ASYNC       .    .      .           ."},
{"odd open", OPEN, TMJOIN, &branch,
   "INVAL  .              .           .         .           .    .      .           ."},
{"odd commit", COMMIT, TMJOIN, &branch,
   ".      .              .           .         .           .    .      INVAL       ."},
{"odd scan", RECOVER, TMSTARTRSCAN | TMJOIN, &branch,
   ".      INVAL/0#12     .           .         .           .    .      .           ."},
};
/* clang-format on */

static int call(const struct xa_store *store, enum entry entry, XID xid, long flags)
{
    const struct xa_switch_t *xa = store->xa;
    XID found[4];
    switch (entry) {
    case OPEN:
        return xa->xa_open_entry(store->info, RMID, flags);
    case CLOSE:
        return xa->xa_close_entry(store->info, RMID, flags);
    case START:
        return xa->xa_start_entry(&xid, RMID, flags);
    case END:
        return xa->xa_end_entry(&xid, RMID, flags);
    case PREPARE:
        return xa->xa_prepare_entry(&xid, RMID, flags);
    case COMMIT:
        return xa->xa_commit_entry(&xid, RMID, flags);
    case ROLLBACK:
        return xa->xa_rollback_entry(&xid, RMID, flags);
    case FORGET:
        return xa->xa_forget_entry(&xid, RMID, flags);
    case RECOVER:
        return xa->xa_recover_entry(found, COUNT_OF(found), RMID, flags);
    default:
        return xa->xa_complete_entry(&(int){0}, &(int){0}, RMID, flags);
    }
}

static bool reach(const struct xa_store *store, enum state state)
{
    if (state == CLOSED)
        return true;
    if (call(store, OPEN, branch, TMNOFLAGS) != XA_OK)
        return false;
    if (state == UNKNOWN || state == RESTARTED)
        return true;
    store->attach();
    if (call(store, START, branch, TMNOFLAGS) != XA_OK)
        return false;
    if (state != READ)
        store->write("k");
    if (state == ACTIVE)
        return true;
    long flags = state == SUSPENDED ? TMSUSPEND : state == FAILED ? TMFAIL : TMSUCCESS;
    return call(store, END, branch, flags) >= XA_OK &&
           (state != PREPARED || call(store, PREPARE, branch, TMNOFLAGS) == XA_OK);
}

static const char *name_of(int code, enum entry entry)
{
    static const char *const names[] = {"OUTSIDE", "DUPID", "RMFAIL", "PROTO", "INVAL",
                                        "NOTA",    "RMERR", "ASYNC",  "-1",    "OK",
                                        "1",       "2",     "RDONLY", "RETRY"};
    if (code == 0 && entry == RECOVER)
        return "0";
    if (code >= XAER_OUTSIDE && code <= XA_RETRY)
        return names[code - XAER_OUTSIDE];
    return code == XA_RBROLLBACK ? "RB" : "other";
}

/* In a process that never closes anything, and so leaves what a crash leaves. */
static const char *try_in_child(const struct xa_store *store, enum state state,
                                const struct row *row)
{
    int pipe_ends[2], code, status;
    ck_assert_int_eq(pipe(pipe_ends), 0);
    pid_t child = fork();
    if (child == 0) {
        ck_assert(freopen("/dev/null", "w", stderr));
        if (!reach(store, state))
            _exit(1);
        code = row ? call(store, row->entry, *row->xid, row->flags) : XA_OK;
        _exit(write(pipe_ends[1], &code, sizeof code) == sizeof code ? 0 : 1);
    }
    close(pipe_ends[1]);
    bool answered = read(pipe_ends[0], &code, sizeof code) == sizeof code;
    close(pipe_ends[0]);
    ck_assert(waitpid(child, &status, 0) == child);
    ck_assert_msg(answered, "%s did not answer %s in state %d: status %d", store->xa->name,
                  row ? row->name : "", state, status);
    return name_of(code, row ? row->entry : OPEN);
}

static const char *try_cell(const struct xa_store *store, enum state state, const struct row *row)
{
    char dir[] = "cell-XXXXXX";
    ck_assert(mkdtemp(dir) && chdir(dir) == 0);
    store->make();
    if (state == RESTARTED)
        try_in_child(store, PREPARED, NULL);
    const char *code = try_in_child(store, state, row);
    ck_assert_int_eq(chdir(".."), 0);
    remove_tree(dir);
    return code;
}

static void check_table(const struct xa_store *store)
{
    int wrong = 0;
    for (const struct row *row = rows; row < rows + COUNT_OF(rows); row++) {
        const char *at = row->cells;
        for (enum state state = CLOSED; state < STATES; state++) {
            char cell[40];
            int size;
            ck_assert_int_eq(sscanf(at, "%39s%n", cell, &size), 1);
            at += size;
            if (strcmp(cell, ".") == 0)
                continue;
            char *theirs = cell, *ours = strsep(&theirs, "/");
            const char *wanted = store == &berkeley_store && theirs ? strsep(&theirs, "#") : ours;
            const char *found = try_cell(store, state, row);
            if (strcmp(found, wanted) != 0 && ++wrong)
                fprintf(stderr, "%s, state %d: %s, not %s\n", row->name, state, found, wanted);
        }
    }
    ck_assert_int_eq(wrong, 0);
}

START_TEST(redoubt_follows_the_table)
{
    check_table(&redoubt_store);
}
END_TEST

START_TEST(berkeley_db_differs_exactly_where_the_table_says)
{
    if (berkeley_store.xa)
        check_table(&berkeley_store);
    else
        support_skip("Berkeley DB 5.3 is not in this build");
}
END_TEST

START_TEST(the_manual_accounts_for_every_difference)
{
    static char manual[65536];
    char path[4096], heading[16];
    snprintf(path, sizeof path, "%s/docs/two-phase-commit.md", getenv("REDOUBT_SOURCE"));
    FILE *file = fopen(path, "r");
    ck_assert(file && fread(manual, 1, sizeof manual - 1, file));
    fclose(file);
    for (const struct row *row = rows; row < rows + COUNT_OF(rows); row++)
        for (const char *at = row->cells; (at = strchr(at, '/'));) {
            at += strcspn(at, "# ");
            ck_assert_msg(*at == '#', "a difference in %s has no number", row->name);
            snprintf(heading, sizeof heading, "\n| D%ld |", strtol(at + 1, NULL, 10));
            ck_assert_msg(strstr(manual, heading), "the manual lacks%s", heading);
        }
}
END_TEST

TESTS("xa-states", redoubt_follows_the_table, berkeley_db_differs_exactly_where_the_table_says,
      the_manual_accounts_for_every_difference)
