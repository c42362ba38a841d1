#include "txn/records/checkpoint.h"

static uint8_t *encode_all(uint8_t *to, const uint64_t *values, size_t count)
{
    for (size_t i = 0; i < count; i++)
        to = encode_varint(to, values[i]);
    return to;
}

uint8_t *checkpoint_encode_txn(uint8_t *to, const struct txn_entry *entry)
{
    const struct log_chain *chain = &entry->chain;
    uint64_t values[] = {chain->txn,
                         chain->first_lsn,
                         chain->undo_next,
                         chain->groups,
                         chain->phase,
                         chain->outcome,
                         (uint64_t)entry->prepared_at_us};
    return encode_sized(encode_all(to, values, COUNT_OF(values)), entry->gid);
}

bool checkpoint_decode_txn(struct decoder *in, struct txn_entry *entry)
{
    if (!decoder_left(in))
        return false;
    struct log_chain *chain = &entry->chain;
    chain->txn = decode_varint(in);
    chain->first_lsn = decode_varint(in);
    chain->undo_next = decode_varint(in);
    chain->groups = decode_varint(in);
    uint64_t phase = decode_varint(in), outcome = decode_varint(in);
    chain->phase = (enum chain_phase)MIN(phase, CHAIN_ENDED);
    chain->outcome = (enum redoubt_outcome)MIN(outcome, REDOUBT_HEURISTIC_ABORT);
    entry->prepared_at_us = (int64_t)decode_varint(in);
    entry->gid = decode_sized(in);
    in->failed |= chain->txn == 0 || chain->txn >= WAL_MAX_LSN || chain->first_lsn == 0 ||
                  chain->undo_next >= WAL_MAX_LSN || phase != chain->phase ||
                  outcome != chain->outcome || entry->gid.size > REDOUBT_MAX_GID_SIZE;
    return !in->failed;
}

uint8_t *checkpoint_encode_page(uint8_t *to, const struct dirty_page *page)
{
    uint64_t values[] = {page->number, page->first_lsn, page->last_lsn - page->first_lsn};
    return encode_all(to, values, COUNT_OF(values));
}

bool checkpoint_decode_page(struct decoder *in, struct dirty_page *page)
{
    if (!decoder_left(in))
        return false;
    page->number = decode_varint32(in);
    page->first_lsn = decode_varint(in);
    page->last_lsn = page->first_lsn + decode_varint(in);
    in->failed |= page->number == 0 || page->first_lsn == 0 || page->last_lsn < page->first_lsn ||
                  page->last_lsn >= WAL_MAX_LSN;
    return !in->failed;
}

uint8_t *checkpoint_encode_summary(uint8_t *to, const struct checkpoint_summary *summary)
{
    uint64_t values[] = {summary->begin_lsn, summary->redo_lsn, summary->keep_lsn,
                         summary->next_txn,  summary->lsn_sum,  summary->last_commit_lsn};
    return encode_all(to, values, COUNT_OF(values));
}

bool checkpoint_decode_summary(redoubt_bytes body, struct checkpoint_summary *summary)
{
    struct decoder in = decoder_of(body);
    summary->begin_lsn = decode_varint(&in);
    summary->redo_lsn = decode_varint(&in);
    summary->keep_lsn = decode_varint(&in);
    summary->next_txn = decode_varint(&in);
    summary->lsn_sum = decode_varint(&in);
    summary->last_commit_lsn = decode_varint(&in);
    return !in.failed && summary->next_txn && summary->next_txn < WAL_MAX_LSN &&
           summary->keep_lsn <= summary->redo_lsn && summary->redo_lsn <= summary->begin_lsn;
}
