#include "buffer/page.h"

#include <inttypes.h>

static uint32_t checksum(const struct page_file *data, const uint8_t *page)
{
    return hash_crc32(0, page + 4, data->page_size - 4) ^ (uint32_t)hash_mix(data->database_id);
}

void page_seal(const struct page_file *data, uint8_t *page, uint32_t number)
{
    store_u32(page + 4, number);
    store_u32(page, checksum(data, page));
}

const char *page_check(const struct page_file *data, const uint8_t *page, uint32_t number)
{
    if (load_u32(page) != checksum(data, page))
        return "checksum mismatch";
    return page_number(page) == number ? NULL : "it holds another page (a misdirected write)";
}

void page_describe_damage(const struct page_file *data, uint32_t number, const char *check,
                          redoubt_error *error)
{
    error_format(error, REDOUBT_CORRUPT,
                 "%s is damaged at offset %" PRIu64 " (page %" PRIu32 "): %s.\n"
                 "Rebuild the page from a dump with redoubt repair, or restore the database.",
                 data->file->path, page_offset(data, number), number, check);
}
