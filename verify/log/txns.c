#include "verify/log/txns.h"

#include <stdlib.h>

#include "base/map.h"

struct lister {
    const struct log_input *input;
    const struct log_filter *filter;
    const struct log_txn_visitor *visitor;
    struct map open;
    uint64_t gap_lsn, drops;
    int64_t clock_us;
    bool out_of_memory;
};

static void txn_release(struct log_txn *txn)
{
    vector_free(NULL, &txn->gid);
    vector_free(NULL, &txn->tables);
    vector_free(NULL, &txn->first_key);
}

static bool note_table(struct log_txn *txn, redoubt_bytes table)
{
    for (struct decoder in = decoder_of(blob_bytes(&txn->tables)); decoder_left(&in);)
        if (bytes_equal(decode_sized(&in), table))
            return true;
    if (txn->table_count == LOG_TXN_TABLES)
        return txn->more_tables = true;
    uint8_t size[VARINT_MAX_SIZE];
    txn->table_count++;
    return blob_append(NULL, &txn->tables, size,
                       (size_t)(encode_varint(size, table.size) - size)) &&
           blob_append(NULL, &txn->tables, table.data, table.size);
}

/* These two return false when memory runs out. */
static bool note_change(struct log_txn *txn, const struct record *record)
{
    struct log_subject subject = log_subject_of(record);
    if (subject.table.size && !note_table(txn, subject.table))
        return false;
    if (!subject.has_key)
        return true;
    txn->inserts += record->type == RECORD_INSERT;
    txn->updates += record->type == RECORD_UPDATE;
    txn->deletes += record->type == RECORD_DELETE;
    txn->undone += record->type == RECORD_COMPENSATION;
    if (txn->has_key)
        return true;
    txn->has_key = true;
    return blob_set(NULL, &txn->first_key, subject.key);
}

static bool note_record(struct log_txn *txn, const struct record *record)
{
    struct record_mark mark;
    if (txn->records++ == 0) {
        txn->id = record->txn;
        txn->first_lsn = record->lsn;
        txn->partial = record->undo_next ||
                       !(record_is_undoable(record->type) || record->type == RECORD_PREPARE);
    }
    txn->last_lsn = record->lsn;
    txn->bytes += record->size;
    log_fate_advance(&txn->fate, record);
    if (record->page_count)
        return note_change(txn, record);
    if (!record_decode_mark(record, &mark))
        return true;
    if (mark.outcome != REDOUBT_IN_DOUBT)
        txn->heuristic = mark.outcome;
    if (record->type != RECORD_PREPARE)
        return true;
    txn->prepare_lsn = record->lsn;
    return blob_set(NULL, &txn->gid, mark.gid);
}

static bool show(const struct lister *lister, const struct log_txn *txn)
{
    return !txn->wanted || !log_filter_passes_fate(lister->filter, &txn->fate) ||
           lister->visitor->txn(lister->visitor->context, txn);
}

static bool visit_record(void *context, const struct log_entry *entry)
{
    struct lister *lister = context;
    const struct record *record = entry->record;
    log_record_time(record, &lister->clock_us);
    lister->drops += log_filter_loses_keys(lister->filter, record);
    if (!record->txn && lister->visitor->other)
        lister->visitor->other(lister->visitor->context, record);
    if (!record->txn || record->type == RECORD_FORGET)
        return true;
    struct log_txn *txn = map_insert(&lister->open, record->txn);
    if (!txn || !note_record(txn, record)) {
        lister->out_of_memory = true;
        return false;
    }
    txn->wanted = txn->wanted || log_filter_passes(lister->filter, record);
    if (!log_fate_ended(&txn->fate))
        return true;
    bool more = show(lister, txn);
    txn_release(txn);
    map_remove(&lister->open, record->txn);
    return more;
}

static void visit_gap(void *context, const struct log_gap *gap)
{
    struct lister *lister = context;
    lister->gap_lsn = gap->lsn;
    lister->visitor->gap(lister->visitor->context, gap);
}

static bool visit_wait(void *context)
{
    const struct lister *lister = context;
    return lister->visitor->wait(lister->visitor->context);
}

static int by_first_lsn(const void *a, const void *b)
{
    uint64_t left = (*(const struct log_txn *const *)a)->first_lsn;
    uint64_t right = (*(const struct log_txn *const *)b)->first_lsn;
    return (left > right) - (left < right);
}

static int show_open(struct lister *lister, struct log_report *report, redoubt_error *error)
{
    struct log_txn **txns = calloc(lister->open.count + 1, sizeof *txns);
    if (!txns)
        return error_no_memory(error);
    size_t count = 0, position = 0;
    uint64_t id;
    while ((txns[count] = map_next(&lister->open, &position, &id)))
        count++;
    qsort(txns, count, sizeof *txns, by_first_lsn);
    for (size_t i = 0; i < count && report->ending != LOG_ENDS_VISITOR; i++) {
        bool obscured = report->ending == LOG_ENDS_ELSEWHERE || lister->gap_lsn > txns[i]->last_lsn;
        log_fate_conclude(&txns[i]->fate, lister->input, obscured, lister->clock_us);
        if (!show(lister, txns[i]))
            report->ending = LOG_ENDS_VISITOR;
    }
    free(txns);
    return REDOUBT_OK;
}

int log_walk_txns(const struct log_input *input, const struct log_query *query,
                  const struct log_txn_visitor *visitor, struct log_report *report,
                  redoubt_error *error)
{
    struct lister lister = {input, &query->filter, visitor, map_of(NULL, sizeof(struct log_txn))};
    struct log_query all = {.keep_going = query->keep_going};
    struct log_visitor records = {&lister, visit_record, visit_gap,
                                  visitor->wait ? visit_wait : NULL};
    log_filter_init(&all.filter);
    int status = log_walk(input, &all, &records, report, error);
    report->drops = lister.drops;
    if (status == REDOUBT_OK)
        status = lister.out_of_memory ? error_no_memory(error) : show_open(&lister, report, error);
    size_t position = 0;
    uint64_t id;
    for (struct log_txn *txn; (txn = map_next(&lister.open, &position, &id));)
        txn_release(txn);
    map_free(&lister.open);
    return status;
}
