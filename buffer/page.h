/*
 * What every page of DB/data starts with:
 *
 *   crc:4 number:4 lsn:8
 *
 * The crc covers the rest of the page and is bound to the database's id. It is set on the way to
 * the disk, so a page in the cache has a stale one.
 */
#ifndef BUFFER_PAGE_H
#define BUFFER_PAGE_H

#include "base/bytes.h"
#include "base/env/env.h"
#include "base/hash.h"

#define PAGE_MIN_SIZE 1024u
#define PAGE_MAX_SIZE 4096u

struct page_file {
    struct env_file *file;
    uint32_t page_size;
    uint64_t database_id;
};

static inline uint32_t page_number(const uint8_t *page)
{
    return load_u32(page + 4);
}

static inline uint64_t page_lsn(const uint8_t *page)
{
    return load_u64(page + 8);
}

static inline void page_set_lsn(uint8_t *page, uint64_t lsn)
{
    store_u64(page + 8, lsn);
}

static inline uint64_t page_offset(const struct page_file *data, uint32_t number)
{
    return (uint64_t)number * data->page_size;
}

/* Stamps the number and the checksum. */
void page_seal(const struct page_file *data, uint8_t *page, uint32_t number);

/* NULL, or the name of the check that failed. */
const char *page_check(const struct page_file *data, const uint8_t *page, uint32_t number);

/* "DB/data is damaged at offset N (page P): check." with advice. Returns REDOUBT_CORRUPT. */
#define page_damage(data, number, check, error)                                                    \
    (page_describe_damage(data, number, check, error), REDOUBT_CORRUPT)
void page_describe_damage(const struct page_file *data, uint32_t number, const char *check,
                          redoubt_error *error);

#endif
