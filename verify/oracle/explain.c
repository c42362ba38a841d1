/* Names the check that a wrong read fails, and says which transaction and key are wrong. */
#include <stdarg.h>
#include <stdio.h>

#include "verify/oracle/model.h"

struct words {
    char text[160];
};

static struct words words(const char *format, ...) PRINTF_LIKE(1, 2);
static struct words words(const char *format, ...)
{
    struct words made;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(made.text, sizeof made.text, format, arguments);
    va_end(arguments);
    return made;
}

void oracle_fail(struct oracle *oracle, const char *check, uint32_t txn, const char *format, ...)
{
    if (oracle->violation.check)
        return;
    oracle->violation.check = check;
    oracle->violation.txn = txn;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(oracle->violation.message, sizeof oracle->violation.message, format, arguments);
    va_end(arguments);
}

/* Printable ASCII, with a long run of one byte as x{200}. */
static struct words abbreviate(redoubt_bytes bytes)
{
    struct words made = {""};
    const uint8_t *data = bytes.data;
    size_t at = 0, used = 0;
    while (at < bytes.size && used < 40) {
        size_t run = 1;
        while (at + run < bytes.size && data[at + run] == data[at])
            run++;
        bool plain = data[at] >= ' ' && data[at] <= '~' && data[at] != '\\';
        used += (size_t)snprintf(made.text + used, 8, plain ? "%c" : "\\x%02x", data[at]);
        if (run > 5)
            used += (size_t)snprintf(made.text + used, 24, "{%zu}", run);
        at += run > 5 ? run : 1;
    }
    return at < bytes.size ? words("%s...", made.text) : made;
}

static struct words name_entry(const struct entry *entry)
{
    if (!entry->table->name[0])
        return words("table \"%s\"", abbreviate(entry->key).text);
    return words("key \"%s\" of table %.40s", abbreviate(entry->key).text, entry->table->name);
}

/* The latest write of these bytes to this key, by anyone. */
static const struct oracle_txn *find_author(const struct oracle *oracle, const struct entry *entry,
                                            struct value seen, bool *undone)
{
    for (size_t i = oracle->txns.count; i-- > 0;) {
        const struct oracle_txn *txn = oracle->txns.items[i];
        for (size_t j = txn->writes.count; j-- > 0;) {
            const struct write *write = &txn->writes.items[j];
            if (write->entry == entry && value_equal(write->value, seen)) {
                *undone = write->undone;
                return txn;
            }
        }
    }
    return NULL;
}

static struct words tell_commit(const struct outcome *outcome)
{
    if (outcome->acknowledged)
        return words("was acknowledged");
    if (outcome->fate == ORACLE_UNDECIDED)
        return words("has asked to commit");
    if (outcome->fate == ORACLE_PRESENT && outcome->decided_in == outcome->process)
        return words("an acknowledged transaction depends on");
    return words("%s showed to %s",
                 outcome->evidence ? name_entry(outcome->evidence).text : "a restart",
                 outcome->fate == ORACLE_PRESENT ? "have committed" : "be lost");
}

static struct words tell_standing(const struct oracle_txn *txn, bool undone)
{
    const char *standing = undone                           ? "rolled that back to a savepoint"
                           : txn->phase == PHASE_RUNNING    ? "is still running"
                           : txn->phase == PHASE_ABORTED    ? "aborted"
                           : txn->phase == PHASE_LOSER      ? "was running at a crash"
                           : txn->phase != PHASE_COMMITTING ? "is only prepared"
                                                            : NULL;
    return words("T%u (which %s)", txn->name, standing ? standing : tell_commit(txn->outcome).text);
}

static const char *flip_check(const struct oracle *oracle, const struct outcome *outcome)
{
    if (outcome->decided_in == outcome->process)
        return "broken-dependency"; /* what followed it was acknowledged */
    return outcome->decided_in == oracle->process ? "partial-transaction" : "unstable-restart";
}

static bool committed(const struct oracle_txn *txn, bool undone)
{
    return !undone && txn->phase == PHASE_COMMITTING && txn->outcome->fate != ORACLE_ABSENT;
}

void explain_read(struct oracle *oracle, const struct oracle_txn *reader, const struct entry *entry,
                  const struct version *expected, struct value seen)
{
    bool undone = false;
    const struct oracle_txn *author = find_author(oracle, entry, seen, &undone);
    const struct outcome *due = expected ? expected->outcome : NULL;
    /* Absence is nobody's in particular: blame a deleter only if nothing older explains it. */
    if (!seen.exists && author && due && due->txn != reader && !committed(author, undone) &&
        (!expected->older || author->outcome->process < due->process))
        author = NULL;

    const char *check = "wrong-value";
    uint32_t culprit = due ? due->txn->name : 0;
    if (author && !committed(author, undone)) {
        bool lost = !undone && author->phase == PHASE_COMMITTING;
        check = lost ? flip_check(oracle, author->outcome) : "uncommitted-data";
        culprit = author->name;
    } else if (due && (author || !seen.exists)) {
        check = due->txn == reader || due->process == oracle->process ? "stale-read"
                : due->acknowledged                                   ? "lost-commit"
                                                                      : flip_check(oracle, due);
    }

    bool flipped = strcmp(check, "unstable-restart") == 0;
    bool table = !entry->table->name[0];
    const char *wrote = table ? "created" : "written", *erased = table ? "dropped" : "deleted";
    struct words is = !author && !seen.exists ? words("is missing")
                      : !author ? words("holds %zu bytes that nobody wrote there", seen.bytes.size)
                                : words("is as %s by %s", seen.exists ? wrote : erased,
                                        tell_standing(author, undone).text);
    struct words ought = !due ? words("not exist")
                              : words("be as %s by %s", expected->value.exists ? wrote : erased,
                                      tell_standing(due->txn, false).text);
    oracle_fail(oracle, check, culprit, "%s %s, but should %s%s", name_entry(entry).text, is.text,
                ought.text, flipped ? ", as an earlier restart showed" : "");
}

void explain_constraint(struct oracle *oracle, const struct constraint *constraint)
{
    if (!constraint->guard) {
        oracle_fail(oracle, "partial-transaction", constraint->top->outcome->txn->name,
                    "no set of whole transactions explains both %s, last written by T%u, and the "
                    "other keys",
                    name_entry(constraint->entry).text, constraint->top->outcome->txn->name);
        return;
    }
    const struct oracle_txn *txn = constraint->guard->txn;
    const struct outcome *source = constraint->needs ? constraint->needs : constraint->top->outcome;
    oracle_fail(oracle, "broken-dependency", txn->name,
                "T%u counts, but it %s %s after %s, and that is not what came to count", txn->name,
                constraint->needs ? "overwrote" : "read", name_entry(constraint->entry).text,
                tell_standing(source->txn, false).text);
}

void explain_lost_lock(struct oracle *oracle, const struct oracle_txn *writer,
                       const struct entry *entry)
{
    oracle_fail(oracle, "prepared-lock", entry->holder->name,
                "T%u wrote %s, which the prepared T%u should have kept locked", writer->name,
                name_entry(entry).text, entry->holder->name);
}
