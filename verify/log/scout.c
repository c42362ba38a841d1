#include "verify/log/scout.h"

#include "base/vector.h"

#define NEAR_EXTENTS 1 /* so far it is cheaper to read on than to move or to remember */

/* A rollback took back the transaction's changes between these two LSNs. */
struct rollback {
    uint64_t after_lsn, before_lsn;
};

struct sighting {
    struct log_fate fate;
    uint64_t first_lsn, last_lsn;      /* of the records seen */
    uint64_t settled_lsn;              /* where its fate became known; 0: not yet */
    uint64_t undone_after_lsn;         /* backwards: the rollbacks of later stretches, as one */
    VECTOR(struct rollback) rollbacks; /* disjoint, in order */
};

int scout_open(struct scout *scout, const struct log_input *input, size_t capacity,
               uint64_t stop_lsn, redoubt_error *error)
{
    *scout = (struct scout){
        .txns = map_of(NULL, sizeof(struct sighting)), .capacity = capacity, .stop_lsn = stop_lsn};
    return log_cursor_open(&scout->cursor, input, error);
}

static void forget_all(struct scout *scout)
{
    size_t position = 0;
    uint64_t id;
    for (struct sighting *txn; (txn = map_next(&scout->txns, &position, &id));)
        vector_free(NULL, &txn->rollbacks);
    map_free(&scout->txns);
    scout->txns = map_of(NULL, sizeof(struct sighting));
}

void scout_close(struct scout *scout)
{
    forget_all(scout);
    log_cursor_close(&scout->cursor);
}

static uint64_t near_size(const struct scout *scout)
{
    return NEAR_EXTENTS * (uint64_t)scout->cursor.input->source->identity.extent_size;
}

static bool worth_keeping(const struct scout *scout, const struct sighting *txn, uint64_t lsn)
{
    return txn->settled_lsn > MAX(txn->first_lsn + near_size(scout), lsn);
}

static int move_to(struct scout *scout, uint64_t lsn, redoubt_error *error)
{
    struct map kept = map_of(NULL, sizeof(struct sighting));
    size_t position = 0;
    uint64_t id;
    for (struct sighting *txn; (txn = map_next(&scout->txns, &position, &id));) {
        struct sighting *copy = worth_keeping(scout, txn, lsn) && kept.count < scout->capacity / 2
                                    ? map_insert(&kept, id)
                                    : NULL;
        if (copy) {
            *copy = *txn;
            txn->rollbacks.items = NULL;
        }
    }
    forget_all(scout);
    scout->txns = kept;
    scout->placed = true;
    scout->frontier_lsn = lsn;
    return log_cursor_seek(&scout->cursor, lsn, error);
}

static bool note_rollback(struct sighting *txn, const struct record *record)
{
    struct rollback latest = {record->undo_next, record->lsn};
    for (; txn->rollbacks.count; txn->rollbacks.count--) {
        const struct rollback *earlier = &txn->rollbacks.items[txn->rollbacks.count - 1];
        if (earlier->before_lsn >= latest.before_lsn)
            return true; /* read before */
        if (earlier->before_lsn <= latest.after_lsn)
            break;
        latest.after_lsn = MIN(latest.after_lsn, earlier->after_lsn);
    }
    return vector_push(NULL, &txn->rollbacks, latest);
}

static int note_record(struct scout *scout, const struct record *record, redoubt_error *error)
{
    if (record->lsn > scout->clock_lsn && log_record_time(record, &scout->clock_us))
        scout->clock_lsn = record->lsn;
    if (!record->txn || record->type == RECORD_FORGET)
        return REDOUBT_OK;
    struct sighting *txn = map_find(&scout->txns, record->txn);
    if (!txn && scout->txns.count >= scout->capacity)
        return REDOUBT_OK;
    if (!txn) {
        if (!(txn = map_insert(&scout->txns, record->txn)))
            return error_no_memory(error);
        txn->first_lsn = record->lsn;
        txn->undone_after_lsn = UINT64_MAX;
    }
    if (record->type == RECORD_COMPENSATION && !note_rollback(txn, record))
        return error_no_memory(error);
    if (txn->settled_lsn)
        return REDOUBT_OK;
    txn->last_lsn = record->lsn;
    log_fate_advance(&txn->fate, record);
    txn->settled_lsn = log_fate_ended(&txn->fate) ? record->lsn : 0;
    return REDOUBT_OK;
}

static void settle_the_rest(struct scout *scout, enum log_step step)
{
    const struct log_cursor *cursor = &scout->cursor;
    bool goes_on = step == LOG_END && cursor->reader.end.kind == WAL_END_NO_SEGMENT;
    size_t position = 0;
    uint64_t id;
    scout->end_lsn = scout->frontier_lsn;
    scout->placed = false;
    for (struct sighting *txn; (txn = map_next(&scout->txns, &position, &id));) {
        if (txn->settled_lsn)
            continue;
        txn->settled_lsn = scout->end_lsn;
        log_fate_conclude(&txn->fate, cursor->input, goes_on || scout->gap_lsn > txn->last_lsn,
                          scout->clock_us);
    }
}

static int advance(struct scout *scout, redoubt_error *error)
{
    struct log_cursor *cursor = &scout->cursor;
    enum log_step step;
    TRY(log_cursor_next(cursor, scout->stop_lsn, &step, error));
    if (step == LOG_RECORD) {
        scout->frontier_lsn = cursor->record.lsn + cursor->record.size;
        return note_record(scout, &cursor->record, error);
    }
    if (step == LOG_GAP)
        scout->gap_lsn = MAX(scout->gap_lsn, cursor->gap.lsn);
    else
        settle_the_rest(scout, step);
    return REDOUBT_OK;
}

static bool is_undone(const struct sighting *txn, uint64_t lsn)
{
    size_t low = 0, high = txn->rollbacks.count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (txn->rollbacks.items[middle].before_lsn <= lsn)
            low = middle + 1;
        else
            high = middle;
    }
    return lsn > txn->undone_after_lsn ||
           (low < txn->rollbacks.count && lsn > txn->rollbacks.items[low].after_lsn);
}

/* Reads until the record's transaction is settled, or has plainly been passed over. */
static int pursue(struct scout *scout, const struct record *record, const struct sighting **txn,
                  redoubt_error *error)
{
    for (;;) {
        *txn = map_find(&scout->txns, record->txn);
        if (!scout->placed || (*txn ? (*txn)->settled_lsn != 0 : scout->frontier_lsn > record->lsn))
            return REDOUBT_OK;
        TRY(advance(scout, error));
    }
}

int scout_ask(struct scout *scout, const struct record *record, struct log_fate *fate, bool *undone,
              redoubt_error *error)
{
    if (scout->end_lsn && record->lsn >= scout->end_lsn) { /* the log has grown */
        forget_all(scout);
        scout->end_lsn = 0;
    }
    const struct sighting *txn = map_find(&scout->txns, record->txn);
    if (txn || record->lsn < scout->frontier_lsn + near_size(scout))
        TRY(pursue(scout, record, &txn, error));
    if (!txn) {
        TRY(move_to(scout, record->lsn, error));
        TRY(pursue(scout, record, &txn, error));
    }
    *fate = txn ? txn->fate : (struct log_fate){LOG_UNKNOWN}; /* recycled meanwhile */
    *undone = txn && record_is_undoable(record->type) && is_undone(txn, record->lsn);
    return REDOUBT_OK;
}

int scout_step_back(struct scout *scout, uint64_t from_lsn, uint64_t to_lsn, redoubt_error *error)
{
    size_t position = 0;
    uint64_t id;
    TRY(move_to(scout, from_lsn, error));
    for (struct sighting *txn; (txn = map_next(&scout->txns, &position, &id));) {
        if (txn->rollbacks.count)
            txn->undone_after_lsn = MIN(txn->undone_after_lsn, txn->rollbacks.items[0].after_lsn);
        vector_free(NULL, &txn->rollbacks);
    }
    /* The long ones that were kept must not miss a rollback in this stretch. */
    while (scout->placed && scout->frontier_lsn < to_lsn)
        TRY(advance(scout, error));
    return REDOUBT_OK;
}
