/*
 * The inside of a page. After the 16 bytes of buffer/page.h:
 *
 *   kind:1 level:1 count:2 link:4 heap:2 dead:2 pages:4
 *
 * leaf      `count` 2-byte slots follow, in key order; the cells lie from `heap` to the end, with
 *           `dead` unused bytes among them. link: the next leaf.
 * branch    likewise. A cell's value is the child for keys at or above its key; link is the child
 *           for keys below the first.
 * overflow  `count` bytes of a large value follow. link: the next page.
 * free      link: the next free page. Freed overflow pages keep their kind.
 * space     link: the first free page. pages: how many the file has.
 *
 * A cell is key_size:2 value_size:2 key value. With CELL_LARGE in key_size, the value is
 * head:4 tail:4 size:4 of a chain of overflow pages. Any three cells fit in a page.
 */
#ifndef BTREE_PAGES_NODE_H
#define BTREE_PAGES_NODE_H

#include "buffer/page.h"

#define NODE_HEADER_SIZE 32u
#define NODE_SLOT_SIZE 2u
#define NODE_MAX_LEVEL 40u
#define CELL_HEADER_SIZE 4u
#define CELL_LARGE 0x8000u
#define CELL_REFERENCE_SIZE 12u
#define CELL_MAX_SIZE ((PAGE_MAX_SIZE - NODE_HEADER_SIZE) / 3 - NODE_SLOT_SIZE)

enum node_kind {
    NODE_LEAF = 1,
    NODE_BRANCH = 2,
    NODE_OVERFLOW = 3,
    NODE_FREE = 4,
    NODE_SPACE = 5,
};

struct overflow_chain {
    uint32_t head, tail, size;
};

static inline uint32_t cell_limit(uint32_t page_size)
{
    return (page_size - NODE_HEADER_SIZE) / 3 - NODE_SLOT_SIZE;
}

static inline uint32_t key_limit(uint32_t page_size)
{
    return page_size >= 4096 ? REDOUBT_MAX_KEY_SIZE : page_size / 4 - 32;
}

static inline redoubt_bytes cell_key(const uint8_t *cell)
{
    return bytes_of(cell + CELL_HEADER_SIZE, load_u16(cell) & ~CELL_LARGE);
}

static inline redoubt_bytes cell_value(const uint8_t *cell)
{
    return bytes_of(cell + CELL_HEADER_SIZE + cell_key(cell).size, load_u16(cell + 2));
}

static inline uint32_t cell_size(const uint8_t *cell)
{
    return (uint32_t)(CELL_HEADER_SIZE + cell_key(cell).size + cell_value(cell).size);
}

static inline bool cell_is_large(const uint8_t *cell)
{
    return load_u16(cell) & CELL_LARGE;
}

static inline struct overflow_chain cell_chain(const uint8_t *cell)
{
    const uint8_t *at = cell_value(cell).data;
    return (struct overflow_chain){load_u32(at), load_u32(at + 4), load_u32(at + 8)};
}

void cell_make(uint8_t *cell, redoubt_bytes key, redoubt_bytes value);
void cell_make_large(uint8_t *cell, redoubt_bytes key, struct overflow_chain chain);
void cell_make_branch(uint8_t *cell, redoubt_bytes key, uint32_t child);

/* Takes one well-formed cell from untrusted bytes, or fails the decoder and returns NULL. */
const uint8_t *cell_decode(struct decoder *in, uint32_t page_size);

static inline unsigned node_kind(const uint8_t *page)
{
    return page[16];
}

static inline unsigned node_level(const uint8_t *page)
{
    return page[17];
}

static inline unsigned node_count(const uint8_t *page)
{
    return load_u16(page + 18);
}

static inline uint32_t node_link(const uint8_t *page)
{
    return load_u32(page + 20);
}

static inline uint32_t node_file_pages(const uint8_t *page)
{
    return load_u32(page + 28);
}

static inline bool node_in_tree(const uint8_t *page)
{
    return node_kind(page) == NODE_LEAF || node_kind(page) == NODE_BRANCH;
}

static inline const uint8_t *node_cell(const uint8_t *page, unsigned slot)
{
    return page + load_u16(page + NODE_HEADER_SIZE + slot * NODE_SLOT_SIZE);
}

static inline redoubt_bytes node_key(const uint8_t *page, unsigned slot)
{
    return cell_key(node_cell(page, slot));
}

/* Of a branch, for an index from 0 to its count. */
static inline uint32_t node_child(const uint8_t *page, unsigned index)
{
    return index ? load_u32(cell_value(node_cell(page, index - 1)).data) : node_link(page);
}

/* Bytes free for cells and their slots. */
static inline uint32_t node_room(const uint8_t *page)
{
    return (uint32_t)load_u16(page + 24) + load_u16(page + 26) - NODE_HEADER_SIZE -
           node_count(page) * NODE_SLOT_SIZE;
}

static inline uint32_t node_used(const uint8_t *page, uint32_t page_size)
{
    return page_size - NODE_HEADER_SIZE - node_room(page);
}

/* The first slot whose key is not below `key`. */
unsigned node_search(const uint8_t *page, redoubt_bytes key, bool *found);

/* NULL, or what is wrong. The other functions are safe on any page that passes. */
const char *node_inspect(const uint8_t *page, uint32_t page_size);

/* Only redo calls these (ops.h). Those that return false have changed nothing. */
void node_format(uint8_t *page, uint32_t page_size, unsigned kind, unsigned level, uint32_t link);
void node_set_link(uint8_t *page, uint32_t link);
void node_set_file_pages(uint8_t *page, uint32_t pages);
bool node_fill(uint8_t *page, uint32_t page_size, redoubt_bytes data);
bool node_insert(uint8_t *page, uint32_t page_size, unsigned slot, const uint8_t *cell);
bool node_replace(uint8_t *page, uint32_t page_size, unsigned slot, const uint8_t *cell);
bool node_remove(uint8_t *page, unsigned slot, unsigned count);

#endif
