/* Recoverable, cascadeless and strict; dirty reads and dirty writes. Each names its first breach.
 */
#include "verify/history/schedule/judge.h"

/* An access, and the write of another transaction that it reads or overwrites. */
struct pair {
    const struct access *write, *access;
};

struct findings {
    struct pair unrecoverable, dirty_read, dirty_write;
    struct pair read_from, overwrite;     /* harmless ones, as examples */
    VECTOR(const struct access *) writes; /* of the item in hand, with the latest on top */
};

static void note(struct pair *first, const struct access *write, const struct access *access)
{
    if (!first->access || access->step < first->access->step)
        *first = (struct pair){write, access};
}

static void scan_access(const struct schedule *schedule, struct findings *findings,
                        const struct access *access)
{
    const struct schedule_txn *txns = schedule->txns.items, *writer = NULL;
    const struct access *write = NULL;
    for (; findings->writes.count; findings->writes.count--) {
        write = findings->writes.items[findings->writes.count - 1];
        writer = &txns[write->txn];
        if (!writer->aborted || writer->end > access->step)
            break;
    }
    if (!findings->writes.count || !write || write->txn == access->txn)
        return;
    bool dirty = writer->end > access->step;
    if (access->writes) {
        note(dirty ? &findings->dirty_write : &findings->overwrite, write, access);
        return;
    }
    note(dirty ? &findings->dirty_read : &findings->read_from, write, access);
    const struct schedule_txn *reader = &txns[access->txn];
    if (reader->end != NONE && !reader->aborted && (writer->aborted || writer->end > reader->end))
        note(&findings->unrecoverable, write, access);
}

static void say_dirty(struct judge *judge, char **text, struct pair pair)
{
    bool aborts = judge->schedule->txns.items[pair.write->txn].aborted;
    judge_say(judge, text, "$s $w $s while $t is still running$w", pair.access->step,
              pair.access->writes ? "overwrites" : "reads from", pair.write->step, pair.write->txn,
              aborts ? ", and it later aborts" : "");
}

static void say_example(struct judge *judge, char **text, struct pair pair)
{
    if (pair.access)
        judge_say(judge, text, "\nfor example $s, $s, $s", pair.write->step,
                  judge->schedule->txns.items[pair.write->txn].end, pair.access->step);
}

static void say_recoverable(struct judge *judge, const struct findings *findings)
{
    const struct schedule_txn *txns = judge->schedule->txns.items;
    char **reason = &judge->report->reasons[CLASS_RC];
    struct pair pair =
        findings->unrecoverable.access ? findings->unrecoverable : findings->dirty_read;
    if (!pair.access) {
        judge_say(judge, reason, "nothing is read before it is committed");
        return;
    }
    const struct schedule_txn *reader = &txns[pair.access->txn], *writer = &txns[pair.write->txn];
    if (!findings->unrecoverable.access)
        judge_say(judge, reason,
                  "no transaction commits before one that it read from\nfor example ");
    judge_say(judge, reason, "$s reads from $s, ", pair.access->step, pair.write->step);
    if (reader->end == NONE || reader->aborted)
        judge_say(judge, reason, "and $t does not commit", pair.access->txn);
    else if (writer->end == NONE || writer->aborted)
        judge_say(judge, reason, "and $t commits although $t $w", pair.access->txn, pair.write->txn,
                  writer->aborted ? "aborts" : "has not");
    else
        judge_say(judge, reason, "and $s comes before $s", MIN(reader->end, writer->end),
                  MAX(reader->end, writer->end));
}

static void report_findings(struct judge *judge, const struct findings *findings)
{
    struct schedule_report *report = judge->report;
    struct pair unstrict = findings->dirty_read;
    if (findings->dirty_write.access) {
        note(&unstrict, findings->dirty_write.write, findings->dirty_write.access);
        say_dirty(judge, &report->witnesses[DIRTY_WRITE], findings->dirty_write);
    }
    report->answers[CLASS_RC] = findings->unrecoverable.access ? ANSWER_NO : ANSWER_YES;
    report->answers[CLASS_ACA] = findings->dirty_read.access ? ANSWER_NO : ANSWER_YES;
    report->answers[CLASS_ST] = unstrict.access ? ANSWER_NO : ANSWER_YES;
    say_recoverable(judge, findings);
    if (findings->dirty_read.access) {
        say_dirty(judge, &report->witnesses[DIRTY_READ], findings->dirty_read);
        say_dirty(judge, &report->reasons[CLASS_ACA], findings->dirty_read);
    } else if (findings->read_from.access) {
        judge_say(judge, &report->reasons[CLASS_ACA], "every read waits for its writer's commit");
        say_example(judge, &report->reasons[CLASS_ACA], findings->read_from);
    } else {
        judge_say(judge, &report->reasons[CLASS_ACA], "no transaction reads from another");
    }
    if (unstrict.access) {
        say_dirty(judge, &report->reasons[CLASS_ST], unstrict);
    } else {
        judge_say(judge, &report->reasons[CLASS_ST],
                  "no item is read or overwritten until its writer has ended");
        say_example(judge, &report->reasons[CLASS_ST], findings->overwrite);
    }
}

/*
 * Only the latest write matters. If an earlier one is still open, then whoever overwrote it has
 * broken strictness already.
 */
void judge_recovery(struct judge *judge)
{
    const struct schedule *schedule = judge->schedule;
    struct findings findings = {0};
    for (size_t i = 0; i < schedule->accesses.count; i++) {
        const struct access *access = &schedule->accesses.items[i];
        if (i > 0 && access[-1].item != access->item)
            findings.writes.count = 0;
        scan_access(schedule, &findings, access);
        if (access->writes)
            judge->out_of_memory |= !vector_push(NULL, &findings.writes, access);
    }
    report_findings(judge, &findings);
    vector_free(NULL, &findings.writes);
}
