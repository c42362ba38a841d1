#include "btree/pages/node.h"

static uint8_t *slot_at(uint8_t *page, unsigned slot)
{
    return page + NODE_HEADER_SIZE + slot * NODE_SLOT_SIZE;
}

static unsigned heap_of(const uint8_t *page)
{
    return load_u16(page + 24);
}

static unsigned dead_of(const uint8_t *page)
{
    return load_u16(page + 26);
}

static void set_usage(uint8_t *page, unsigned count, unsigned heap, unsigned dead)
{
    store_u16(page + 18, (uint16_t)count);
    store_u16(page + 24, (uint16_t)heap);
    store_u16(page + 26, (uint16_t)dead);
}

void cell_make(uint8_t *cell, redoubt_bytes key, redoubt_bytes value)
{
    store_u16(cell, (uint16_t)key.size);
    store_u16(cell + 2, (uint16_t)value.size);
    encode_raw(encode_raw(cell + CELL_HEADER_SIZE, key), value);
}

void cell_make_large(uint8_t *cell, redoubt_bytes key, struct overflow_chain chain)
{
    uint8_t reference[CELL_REFERENCE_SIZE];
    store_u32(reference, chain.head);
    store_u32(reference + 4, chain.tail);
    store_u32(reference + 8, chain.size);
    cell_make(cell, key, bytes_of(reference, sizeof reference));
    store_u16(cell, (uint16_t)(key.size | CELL_LARGE));
}

void cell_make_branch(uint8_t *cell, redoubt_bytes key, uint32_t child)
{
    uint8_t value[4];
    store_u32(value, child);
    cell_make(cell, key, bytes_of(value, sizeof value));
}

const uint8_t *cell_decode(struct decoder *in, uint32_t page_size)
{
    const uint8_t *cell = in->at;
    if (decoder_left(in) < CELL_HEADER_SIZE ||
        cell_size(cell) > MIN(decoder_left(in), cell_limit(page_size)) ||
        cell_key(cell).size > key_limit(page_size) ||
        (cell_is_large(cell) && (cell_value(cell).size != CELL_REFERENCE_SIZE ||
                                 cell_chain(cell).size > REDOUBT_MAX_VALUE_SIZE))) {
        in->failed = true;
        return NULL;
    }
    in->at += cell_size(cell);
    return cell;
}

static bool cell_suits(const uint8_t *page, const uint8_t *cell)
{
    return node_kind(page) == NODE_LEAF ||
           (node_kind(page) == NODE_BRANCH && cell_value(cell).size == 4);
}

/* The cells that the next three steps of a search may visit, so that their cache misses overlap. */
static void prefetch_eighths(const uint8_t *page, unsigned low, unsigned high)
{
    unsigned middle = (low + high) / 2, lower = (low + middle) / 2, upper = (middle + 1 + high) / 2;
    unsigned slots[] = {middle,
                        lower,
                        upper,
                        (low + lower) / 2,
                        (lower + 1 + middle) / 2,
                        (middle + 1 + upper) / 2,
                        (upper + 1 + high) / 2};
    for (unsigned i = 0; i < COUNT_OF(slots); i++)
        __builtin_prefetch(node_cell(page, MIN(slots[i], high - 1)));
}

unsigned node_search(const uint8_t *page, redoubt_bytes key, bool *found)
{
    unsigned low = 0, high = node_count(page);
    *found = false;
    for (unsigned step = 0; low < high; step++) {
        unsigned middle = (low + high) / 2;
        if (step % 3 == 0 && high - low > 2 && node_level(page) < 2)
            prefetch_eighths(page, low, high);
        int order = bytes_compare(node_key(page, middle), key);
        if (order == 0) {
            *found = true;
            return middle;
        }
        if (order < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Marks bytes as taken. False if one was already. */
static bool occupy(uint64_t *taken, unsigned from, unsigned size)
{
    for (unsigned to = from + size; from < to; from = (from | 63) + 1) {
        uint64_t bits = UINT64_MAX << from % 64;
        if (to <= (from | 63))
            bits &= ~(UINT64_MAX << to % 64);
        if (taken[from / 64] & bits)
            return false;
        taken[from / 64] |= bits;
    }
    return true;
}

static const char *inspect_cells(const uint8_t *page, uint32_t page_size)
{
    uint64_t taken[PAGE_MAX_SIZE / 64] = {0};
    unsigned heap = heap_of(page), used = 0;
    if (heap > page_size || heap < NODE_HEADER_SIZE + node_count(page) * NODE_SLOT_SIZE)
        return "its slots run into its cells";
    for (unsigned slot = 0; slot < node_count(page); slot++) {
        unsigned offset = load_u16(page + NODE_HEADER_SIZE + slot * NODE_SLOT_SIZE);
        if (offset < heap || offset > page_size)
            return "a slot points outside its cells";
        struct decoder in = decoder_of(bytes_of(page + offset, page_size - offset));
        const uint8_t *cell = cell_decode(&in, page_size);
        if (!cell || !cell_suits(page, cell) || !occupy(taken, offset, cell_size(cell)))
            return "a cell is malformed";
        used += cell_size(cell);
    }
    return used + dead_of(page) == page_size - heap ? NULL : "its free space does not add up";
}

const char *node_inspect(const uint8_t *page, uint32_t page_size)
{
    if (node_kind(page) < NODE_LEAF || node_kind(page) > NODE_SPACE)
        return "unknown kind of page";
    if ((node_kind(page) == NODE_BRANCH) != (node_level(page) > 0) ||
        node_level(page) > NODE_MAX_LEVEL)
        return "impossible level";
    if (node_in_tree(page))
        return inspect_cells(page, page_size);
    return node_count(page) <= page_size - NODE_HEADER_SIZE ? NULL : "impossible length";
}

void node_format(uint8_t *page, uint32_t page_size, unsigned kind, unsigned level, uint32_t link)
{
    memset(page + 16, 0, page_size - 16);
    page[16] = (uint8_t)kind;
    page[17] = (uint8_t)level;
    node_set_link(page, link);
    set_usage(page, 0, page_size, 0);
}

void node_set_link(uint8_t *page, uint32_t link)
{
    store_u32(page + 20, link);
}

void node_set_file_pages(uint8_t *page, uint32_t pages)
{
    store_u32(page + 28, pages);
}

bool node_fill(uint8_t *page, uint32_t page_size, redoubt_bytes data)
{
    if (node_kind(page) != NODE_OVERFLOW || data.size > page_size - NODE_HEADER_SIZE)
        return false;
    encode_raw(page + NODE_HEADER_SIZE, data);
    set_usage(page, (unsigned)data.size, page_size, 0);
    return true;
}

static void compact(uint8_t *page, uint32_t page_size)
{
    uint8_t old[PAGE_MAX_SIZE];
    unsigned heap = page_size;
    memcpy(old, page, page_size);
    for (unsigned slot = 0; slot < node_count(old); slot++) {
        const uint8_t *cell = node_cell(old, slot);
        heap -= cell_size(cell);
        memcpy(page + heap, cell, cell_size(cell));
        store_u16(slot_at(page, slot), (uint16_t)heap);
    }
    set_usage(page, node_count(old), heap, 0);
}

bool node_insert(uint8_t *page, uint32_t page_size, unsigned slot, const uint8_t *cell)
{
    unsigned count = node_count(page), size = cell_size(cell);
    if (!cell_suits(page, cell) || slot > count || size + NODE_SLOT_SIZE > node_room(page))
        return false;
    if (size + NODE_SLOT_SIZE > node_room(page) - dead_of(page))
        compact(page, page_size);
    unsigned heap = heap_of(page) - size;
    memcpy(page + heap, cell, size);
    memmove(slot_at(page, slot + 1), slot_at(page, slot), (count - slot) * NODE_SLOT_SIZE);
    store_u16(slot_at(page, slot), (uint16_t)heap);
    set_usage(page, count + 1, heap, dead_of(page));
    return true;
}

bool node_replace(uint8_t *page, uint32_t page_size, unsigned slot, const uint8_t *cell)
{
    if (!cell_suits(page, cell) || slot >= node_count(page))
        return false;
    unsigned size = cell_size(cell), old_size = cell_size(node_cell(page, slot));
    if (size > old_size)
        return size - old_size <= node_room(page) && node_remove(page, slot, 1) &&
               node_insert(page, page_size, slot, cell);
    memcpy(page + load_u16(slot_at(page, slot)), cell, size);
    set_usage(page, node_count(page), heap_of(page), dead_of(page) + old_size - size);
    return true;
}

bool node_remove(uint8_t *page, unsigned slot, unsigned count)
{
    unsigned total = node_count(page), dead = dead_of(page);
    if (!node_in_tree(page) || slot > total || count > total - slot)
        return false;
    for (unsigned i = slot; i < slot + count; i++)
        dead += cell_size(node_cell(page, i));
    memmove(slot_at(page, slot), slot_at(page, slot + count),
            (total - slot - count) * NODE_SLOT_SIZE);
    set_usage(page, total - count, heap_of(page), dead);
    return true;
}
