#include "restart/analysis.h"

#include "txn/records/types.h"

int analysis_next_record(struct wal_reader *reader, struct record *record, redoubt_error *error)
{
    struct wal_frame frame;
    TRY(wal_reader_next(reader, &frame, error));
    const char *problem = record_read(&frame, record);
    return problem ? error_nonzero(wal_damage(reader->source, frame.lsn, problem, error))
                   : REDOUBT_OK;
}

static int note_page(struct analysis *analysis, struct dirty_page seen, redoubt_error *error)
{
    struct dirty_page *page = map_insert(&analysis->pages, seen.number);
    if (!page)
        return error_no_memory(error);
    page->number = seen.number;
    page->first_lsn = page->first_lsn ? MIN(page->first_lsn, seen.first_lsn) : seen.first_lsn;
    page->last_lsn = MAX(page->last_lsn, seen.last_lsn);
    analysis->redo_lsn = MIN(analysis->redo_lsn, seen.first_lsn);
    return REDOUBT_OK;
}

static int note_vote(struct analysis *analysis, struct analysed_txn *txn, int64_t time_us,
                     redoubt_bytes gid, redoubt_error *error)
{
    txn->prepared_at_us = time_us;
    return blob_set(analysis->txns.env, &txn->gid, gid) ? REDOUBT_OK : error_no_memory(error);
}

static int load_txns(struct analysis *analysis, struct decoder *in, redoubt_error *error)
{
    struct txn_entry entry;
    while (checkpoint_decode_txn(in, &entry)) {
        struct analysed_txn *txn = map_insert(&analysis->txns, entry.chain.txn);
        if (!txn)
            return error_no_memory(error);
        txn->chain = entry.chain;
        TRY(note_vote(analysis, txn, entry.prepared_at_us, entry.gid, error));
    }
    return REDOUBT_OK;
}

static int load_pages(struct analysis *analysis, struct decoder *in, redoubt_error *error)
{
    struct dirty_page page;
    while (checkpoint_decode_page(in, &page))
        TRY(note_page(analysis, page, error));
    return REDOUBT_OK;
}

/*
 * The tables come first, though they lie after the checkpoint's beginning. Replaying from there
 * then leaves every entry as its last record left it, however late the entry was taken.
 */
static int load_checkpoint(struct wal_reader *reader, uint64_t lsn, struct analysis *analysis,
                           redoubt_error *error)
{
    TRY(wal_reader_seek(reader, lsn, error));
    for (bool first = true;; first = false) {
        struct record record;
        int status = analysis_next_record(reader, &record, error);
        if (status == REDOUBT_NOT_FOUND ||
            (status == REDOUBT_OK &&
             (first ? record.lsn != lsn || record.type != RECORD_CHECKPOINT_BEGIN
                    : record.type == RECORD_CHECKPOINT_BEGIN)))
            return error_nonzero(wal_damage(
                reader->source, lsn, "the checkpoint that the data file names is missing", error));
        TRY(status);
        struct decoder in = decoder_of(record.body);
        if (record.type == RECORD_CHECKPOINT_TXNS)
            TRY(load_txns(analysis, &in, error));
        if (record.type == RECORD_CHECKPOINT_PAGES)
            TRY(load_pages(analysis, &in, error));
        if (record.type == RECORD_CHECKPOINT_END)
            in.failed = !checkpoint_decode_summary(record.body, &analysis->checkpoint) ||
                        analysis->checkpoint.begin_lsn != lsn;
        if (in.failed)
            return error_nonzero(wal_damage(reader->source, record.lsn, "malformed record", error));
        if (record.type == RECORD_CHECKPOINT_END)
            return REDOUBT_OK;
    }
}

static int note_txn(struct analysis *analysis, const struct record *record, redoubt_error *error)
{
    struct analysed_txn *txn = map_insert(&analysis->txns, record->txn);
    if (!txn)
        return error_no_memory(error);
    txn->chain.txn = record->txn;
    chain_advance(&txn->chain, record);
    analysis->next_txn = MAX(analysis->next_txn, record->txn + 1);
    if (record->type == RECORD_PREPARE) {
        struct record_mark mark;
        if (record_decode_mark(record, &mark))
            TRY(note_vote(analysis, txn, mark.time_us, mark.gid, error));
    }
    if (record->type == RECORD_COMMIT) {
        analysis->winners++;
        analysis->last_commit_lsn = record->lsn;
    }
    if (!chain_matters(&txn->chain)) {
        vector_free(analysis->txns.env, &txn->gid);
        map_remove(&analysis->txns, record->txn);
    }
    return REDOUBT_OK;
}

static int note_record(struct analysis *analysis, const struct record *record, redoubt_error *error)
{
    analysis->records++;
    analysis->closed = record->type == RECORD_CLOSE;
    for (unsigned i = 0; i < record->page_count; i++) {
        analysis->lsn_sum += record->lsn - record->pages[i].previous_lsn;
        TRY(note_page(analysis,
                      (struct dirty_page){record->lsn, record->lsn, record->pages[i].number},
                      error));
    }
    return record->txn ? note_txn(analysis, record, error) : REDOUBT_OK;
}

static int scan(struct wal_reader *reader, uint64_t lsn, const struct engine_config *config,
                struct analysis *analysis, redoubt_error *error)
{
    TRY(load_checkpoint(reader, lsn, analysis, error));
    analysis->next_txn = analysis->checkpoint.next_txn;
    analysis->lsn_sum = analysis->checkpoint.lsn_sum;
    analysis->last_commit_lsn = analysis->checkpoint.last_commit_lsn;
    TRY(wal_reader_seek(reader, lsn, error));
    struct record record;
    int status;
    while ((status = analysis_next_record(reader, &record, error)) == REDOUBT_OK) {
        TRY(note_record(analysis, &record, error));
        if (config->observe)
            config->observe(config->observe_context, PASS_ANALYSIS, &record);
    }
    if (status != REDOUBT_NOT_FOUND)
        return status;
    if (reader->end.kind == WAL_END_NO_SEGMENT)
        return wal_damage(reader->source, reader->end.damage_lsn, reader->end.check, error);
    return REDOUBT_OK;
}

int analysis_run(struct wal_source *source, uint64_t checkpoint_lsn, uint64_t proven_lsn,
                 const struct engine_config *config, struct analysis *analysis,
                 redoubt_error *error)
{
    *analysis = (struct analysis){.pages = map_of(source->env, sizeof(struct dirty_page)),
                                  .txns = map_of(source->env, sizeof(struct analysed_txn)),
                                  .redo_lsn = UINT64_MAX};
    struct wal_reader reader;
    TRY(wal_reader_open(&reader, source, error));
    reader.proven_lsn = proven_lsn;
    int status = scan(&reader, checkpoint_lsn, config, analysis, error);
    analysis->end = reader.end;
    analysis->redo_lsn = MIN(analysis->redo_lsn, reader.end.lsn);
    wal_reader_close(&reader);
    return status;
}

void analysis_free(struct analysis *analysis)
{
    size_t position = 0;
    uint64_t id;
    for (struct analysed_txn *txn; (txn = map_next(&analysis->txns, &position, &id));)
        vector_free(analysis->txns.env, &txn->gid);
    map_free(&analysis->txns);
    map_free(&analysis->pages);
}
