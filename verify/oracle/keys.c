/* The oracle's tables: what transactions write, and the judging of what they read. */
#include "verify/oracle/model.h"

void *oracle_allocate(struct oracle *oracle, size_t size)
{
    void *memory = env_alloc(oracle->memory, size);
    ASSERT(memory);
    return memset(memory, 0, size);
}

static redoubt_bytes keep(struct oracle *oracle, redoubt_bytes bytes)
{
    uint8_t *copy = env_alloc(oracle->memory, bytes.size);
    ASSERT(copy);
    encode_raw(copy, bytes);
    return bytes_of(copy, bytes.size);
}

struct table *oracle_table(struct oracle *oracle, const char *name)
{
    for (size_t i = 0; i < oracle->tables.count; i++)
        if (strcmp(oracle->tables.items[i]->name, name) == 0)
            return oracle->tables.items[i];
    struct table *table = oracle_allocate(oracle, sizeof *table);
    table->name = env_strdup(oracle->memory, name);
    ASSERT(table->name);
    oracle_push(oracle, &oracle->tables, table);
    return table;
}

/* The first entry at or after `key`. Scans ask for the entry at the hint or the one after it. */
static size_t search(struct table *table, redoubt_bytes key, bool *found)
{
    size_t low = 0, high = table->entries.count;
    for (size_t tries = 0; low < high; tries++) {
        size_t at = table->hint + tries;
        if (tries > 1 || at < low || at >= high)
            at = low + (high - low) / 2;
        int order = bytes_compare(table->entries.items[at]->key, key);
        if (order == 0) {
            *found = true;
            return table->hint = at;
        }
        if (order < 0)
            low = at + 1;
        else
            high = at;
    }
    *found = false;
    return table->hint = low;
}

struct entry *oracle_entry(struct oracle *oracle, struct table *table, redoubt_bytes key)
{
    bool found;
    size_t at = search(table, key, &found);
    if (found)
        return table->entries.items[at];
    struct entry *entry = oracle_allocate(oracle, sizeof *entry);
    entry->table = table;
    entry->key = keep(oracle, key);
    oracle_push(oracle, &table->entries, entry);
    struct entry **items = table->entries.items;
    memmove(items + at + 1, items + at, (table->entries.count - 1 - at) * sizeof *items);
    return items[at] = entry;
}

static void write_entry(struct oracle_txn *txn, struct entry *entry, struct value value)
{
    if (entry->holder)
        explain_lost_lock(txn->oracle, txn, entry);
    entry->writers++;
    entry->last_writer = txn;
    entry->last_write = txn->writes.count;
    oracle_push(txn->oracle, &txn->writes, (struct write){entry, value, false});
}

void oracle_write(struct oracle_txn *txn, const char *table, redoubt_bytes key,
                  const redoubt_bytes *value)
{
    struct oracle *oracle = txn->oracle;
    write_entry(txn, oracle_entry(oracle, oracle_table(oracle, table), key),
                value ? (struct value){true, keep(oracle, *value)} : (struct value){0});
}

void oracle_create(struct oracle_txn *txn, const char *table)
{
    oracle_write(txn, ORACLE_TABLES, bytes_of(table, strlen(table)), &(redoubt_bytes){0});
}

static bool surely_empty(const struct entry *entry)
{
    const struct version *top = entry->newest;
    return !entry->writers && !entry->holder &&
           (!top || (!top->value.exists && top->outcome->fate == ORACLE_PRESENT));
}

void oracle_drop(struct oracle_txn *txn, const char *table)
{
    const struct table *dropped = oracle_table(txn->oracle, table);
    for (size_t i = 0; i < dropped->entries.count; i++)
        if (!surely_empty(dropped->entries.items[i]))
            write_entry(txn, dropped->entries.items[i], (struct value){0});
    oracle_write(txn, ORACLE_TABLES, bytes_of(table, strlen(table)), NULL);
}

size_t oracle_savepoint(const struct oracle_txn *txn)
{
    return txn->writes.count;
}

void oracle_rollback(struct oracle_txn *txn, size_t savepoint)
{
    for (size_t i = savepoint; i < txn->writes.count; i++)
        txn->writes.items[i].undone = true;
}

static const struct write *own_write(const struct oracle_txn *txn, const struct entry *entry)
{
    size_t end = entry->last_writer == txn ? entry->last_write + 1 : txn->writes.count;
    for (size_t i = entry->writers ? end : 0; i-- > 0;)
        if (txn->writes.items[i].entry == entry && !txn->writes.items[i].undone)
            return &txn->writes.items[i];
    return NULL;
}

/*
 * Walks down to the newest version that this process is sure to show. The read must match that one
 * or an undecided one above it, and what it implies about those becomes a constraint: at once if
 * a restart showed it, and otherwise only if the reader comes to count.
 */
static void judge_committed(struct oracle_txn *txn, const struct entry *entry, struct value seen)
{
    struct oracle *oracle = txn->oracle;
    struct constraint constraint = {.entry = entry, .top = entry->newest};
    bool open = false, matched = false;
    const struct version *version = entry->newest;
    for (;; version = version->older) {
        const struct outcome *outcome = version ? version->outcome : NULL;
        if (outcome && outcome->fate == ORACLE_ABSENT)
            continue;
        if (!matched && value_equal(version_value(version), seen)) {
            matched = true;
            constraint.seen = version_value(version);
        }
        if (!outcome || outcome->fate == ORACLE_PRESENT)
            break;
        open = true;
        if (outcome->process == oracle->process)
            constraint.guard = txn->outcome;
        if (outcome->process == oracle->process && outcome->accepted)
            break;
    }
    if (!matched)
        explain_read(oracle, txn, entry, version, seen);
    else if (open)
        solver_require(oracle, constraint);
}

static void judge(struct oracle_txn *txn, const struct entry *entry, struct value seen)
{
    const struct write *own = own_write(txn, entry);
    if (!own)
        judge_committed(txn, entry, seen);
    else if (!value_equal(own->value, seen))
        explain_read(txn->oracle, txn, entry,
                     &(struct version){.outcome = txn->outcome, .value = own->value}, seen);
}

void oracle_saw(struct oracle_txn *txn, const char *table, redoubt_bytes key,
                const redoubt_bytes *value)
{
    struct oracle *oracle = txn->oracle;
    judge(txn, oracle_entry(oracle, oracle_table(oracle, table), key),
          value ? (struct value){true, *value} : (struct value){0});
}

void oracle_saw_table(struct oracle_txn *txn, const char *table, bool exists)
{
    oracle_saw(txn, ORACLE_TABLES, bytes_of(table, strlen(table)),
               exists ? &(redoubt_bytes){0} : NULL);
}

void oracle_saw_nothing(struct oracle_txn *txn, const char *table, struct oracle_bound low,
                        struct oracle_bound high)
{
    struct table *scanned = oracle_table(txn->oracle, table);
    size_t from = 0, to = scanned->entries.count;
    bool found;
    if (low.key) {
        from = search(scanned, *low.key, &found);
        from += found && !low.inclusive;
    }
    if (high.key) {
        to = search(scanned, *high.key, &found);
        to += found && high.inclusive;
    }
    for (size_t i = from; i < to; i++)
        judge(txn, scanned->entries.items[i], (struct value){0});
}
