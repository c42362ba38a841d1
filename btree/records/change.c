#include "btree/records/change.h"

void change_begin(struct change *change, struct store *store, enum record_type type,
                  struct author author, unsigned group)
{
    struct record *record = &change->record;
    change->store = store;
    change->chain = author.chain;
    change->owned_count = 0;
    change->ops_at = change->body_at = NULL;
    record->type = author.undoes ? RECORD_COMPENSATION : type;
    record->txn = author.chain ? author.chain->txn : 0;
    record->group = group;
    record->page_count = 0;
    uint8_t *at = encode_varint(change->bytes + WAL_FRAME_HEADER_SIZE, record->txn);
    if (author.chain) {
        record->undo_next = author.undoes ? author.undoes->undo_next : author.chain->undo_next;
        at = encode_varint(at, record->undo_next);
        *at++ = (uint8_t)group;
    }
    change->page_count_at = at;
    change->at = at + 1;
}

static void end_ops(struct change *change)
{
    if (!change->ops_at)
        return;
    size_t size = (size_t)(change->at - change->ops_at);
    store_u16(change->ops_at - 2, (uint16_t)size);
    change->record.pages[change->record.page_count - 1].ops = bytes_of(change->ops_at, size);
    change->ops_at = NULL;
}

void change_page(struct change *change, struct frame *frame)
{
    struct record *record = &change->record;
    ASSERT(record->page_count < RECORD_MAX_PAGES && !change->body_at);
    end_ops(change);
    change->frames[record->page_count] = frame;
    struct record_page *page = &record->pages[record->page_count++];
    page->number = relaxed_load(&frame->number);
    page->previous_lsn = page_lsn(frame->page);
    change->at = encode_varint(encode_varint(change->at, page->number), page->previous_lsn) + 2;
    change->ops_at = change->at;
}

static void put(struct change *change, uint64_t value)
{
    change->at = encode_varint(change->at, value);
}

void change_format(struct change *change, enum node_kind kind, unsigned level, uint32_t link)
{
    put(change, OP_FORMAT);
    put(change, kind);
    put(change, level);
    put(change, link);
}

void change_cell(struct change *change, enum page_op op, unsigned slot, const uint8_t *cell)
{
    put(change, op);
    if (op != OP_APPEND)
        put(change, slot);
    change->at = encode_raw(change->at, bytes_of(cell, cell_size(cell)));
}

void change_append_cells(struct change *change, const uint8_t *page, unsigned from)
{
    for (unsigned slot = from; slot < node_count(page); slot++)
        change_cell(change, OP_APPEND, 0, node_cell(page, slot));
}

void change_remove(struct change *change, unsigned slot, unsigned count)
{
    put(change, OP_REMOVE);
    put(change, slot);
    put(change, count);
}

void change_set(struct change *change, enum page_op op, uint32_t value)
{
    put(change, op);
    put(change, value);
}

void change_fill(struct change *change, redoubt_bytes data)
{
    put(change, OP_FILL);
    change->at = encode_sized(change->at, data);
}

static void begin_body(struct change *change)
{
    end_ops(change);
    if (!change->body_at)
        change->body_at = change->at;
}

void change_number(struct change *change, uint64_t value)
{
    begin_body(change);
    put(change, value);
}

void change_raw(struct change *change, redoubt_bytes bytes)
{
    begin_body(change);
    change->at = encode_raw(change->at, bytes);
}

void change_sized(struct change *change, redoubt_bytes bytes)
{
    change_number(change, bytes.size);
    change_raw(change, bytes);
}

void change_row(struct change *change, const struct tree *tree, const uint8_t *before,
                struct author author)
{
    change_number(change, tree->root);
    change_sized(change, tree->name);
    change_sized(change, bytes_of(before, before ? cell_size(before) : 0));
    if (author.undoes)
        change_number(change, author.undoes->lsn);
}

/* Under the log's mutex, so that a checkpoint sees all of this for every record before its own. */
static void account(struct change *change)
{
    struct store *store = change->store;
    const struct record *record = &change->record;
    for (unsigned i = 0; i < record->page_count; i++) {
        buffer_mark_dirty(change->frames[i], record->lsn);
        store->lsn_sum += record->lsn - record->pages[i].previous_lsn;
    }
    change->lsn_sum = store->lsn_sum;
    if (change->chain)
        chain_advance(change->chain, record);
    if (record->type == RECORD_COMMIT)
        relaxed_store(&store->last_commit_lsn, record->lsn);
}

int change_log(struct change *change, redoubt_error *error)
{
    struct store *store = change->store;
    struct record *record = &change->record;
    begin_body(change);
    *change->page_count_at = (uint8_t)record->page_count;
    record->body = bytes_of(change->body_at, (size_t)(change->at - change->body_at));
    record->size = (uint32_t)(change->at - change->bytes);
    TRY(wal_append(store->wal, (uint8_t)record->type, change->bytes, record->size, &record->lsn,
                   error));
    account(change);
    wal_unlock(store->wal);
    for (unsigned i = 0; i < record->page_count; i++) {
        uint8_t *page = change->frames[i]->page;
        bool applied = ops_apply(page, store->page_size, record->pages[i].ops);
        ASSERT(applied);
        page_set_lsn(page, record->lsn);
    }
    return REDOUBT_OK;
}

void change_end(struct change *change)
{
    while (change->owned_count)
        buffer_unfix(change->store->buffer, change->owned[--change->owned_count]);
}

int change_log_mark(struct store *store, enum record_type type, struct log_chain *chain,
                    const struct record_mark *mark, uint64_t *lsn, redoubt_error *error)
{
    struct change change;
    change_begin(&change, store, type, (struct author){chain}, TABLE_GROUPS);
    change_number(&change,
                  (uint64_t)(mark && mark->time_us ? mark->time_us : env_wall_us(store->env)));
    if (mark)
        change_number(&change, mark->outcome);
    if (mark && mark->gid.size)
        change_sized(&change, mark->gid);
    TRY(change_log(&change, error));
    *lsn = change.record.lsn;
    return REDOUBT_OK;
}
