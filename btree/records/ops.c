#include "btree/records/ops.h"

static bool apply_format(uint8_t *page, uint32_t page_size, struct decoder *in)
{
    uint32_t kind = decode_varint32(in), level = decode_varint32(in), link = decode_varint32(in);
    if (in->failed || kind > NODE_SPACE || level > NODE_MAX_LEVEL)
        return false;
    node_format(page, page_size, kind, level, link);
    return !node_inspect(page, page_size);
}

static bool apply_cell(uint8_t *page, uint32_t page_size, uint64_t op, struct decoder *in)
{
    uint32_t slot = op == OP_APPEND ? node_count(page) : decode_varint32(in);
    const uint8_t *cell = cell_decode(in, page_size);
    if (in->failed)
        return false;
    return op == OP_REPLACE ? node_replace(page, page_size, slot, cell)
                            : node_insert(page, page_size, slot, cell);
}

static bool apply_one(uint8_t *page, uint32_t page_size, struct decoder *in)
{
    uint64_t op = decode_varint(in);
    if (op != OP_FORMAT && node_kind(page) == 0)
        return false;
    switch (op) {
    case OP_FORMAT:
        return apply_format(page, page_size, in);
    case OP_APPEND:
    case OP_INSERT:
    case OP_REPLACE:
        return apply_cell(page, page_size, op, in);
    case OP_REMOVE: {
        uint32_t slot = decode_varint32(in);
        return node_remove(page, slot, decode_varint32(in));
    }
    case OP_LINK:
        node_set_link(page, decode_varint32(in));
        return true;
    case OP_FILL:
        return node_fill(page, page_size, decode_sized(in));
    case OP_FILE_PAGES:
        node_set_file_pages(page, decode_varint32(in));
        return true;
    default:
        return false;
    }
}

bool ops_apply(uint8_t *page, uint32_t page_size, redoubt_bytes ops)
{
    struct decoder in = decoder_of(ops);
    do {
        if (!apply_one(page, page_size, &in) || in.failed)
            return false;
    } while (decoder_left(&in));
    return true;
}

void ops_prefetch(const uint8_t *page, redoubt_bytes ops)
{
    struct decoder in = decoder_of(ops);
    if (decode_varint(&in) != OP_REPLACE)
        return;
    uint64_t slot = decode_varint(&in);
    if (!node_in_tree(page) || slot >= node_count(page))
        return;
    const uint8_t *cell = node_cell(page, (unsigned)slot);
    __builtin_prefetch(cell);
    __builtin_prefetch(cell + 64);
    __builtin_prefetch(cell + MIN(decoder_left(&in), 128));
}

const uint8_t *ops_stored_cell(redoubt_bytes ops)
{
    struct decoder in = decoder_of(ops);
    uint64_t op = decode_varint(&in);
    decode_varint(&in);
    return op == OP_INSERT || op == OP_REPLACE ? cell_decode(&in, PAGE_MAX_SIZE) : NULL;
}

redoubt_bytes ops_filled_data(redoubt_bytes ops)
{
    struct decoder in = decoder_of(ops);
    bool formats = decode_varint(&in) == OP_FORMAT;
    for (int operand = 0; operand < 3; operand++)
        decode_varint(&in);
    return formats && decode_varint(&in) == OP_FILL ? decode_sized(&in) : bytes_of("", 0);
}
