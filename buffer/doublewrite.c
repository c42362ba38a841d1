#include "buffer/doublewrite.h"

#include "base/failpoint.h"

#define ENTRIES_OFFSET 24u
#define PAGES_OFFSET (2 * (uint64_t)DOUBLEWRITE_HEADER_SIZE)

static uint32_t header_size(uint32_t count)
{
    return ENTRIES_OFFSET + 8 * count;
}

static uint32_t header_checksum(const struct doublewrite *area, const uint8_t *header)
{
    return hash_crc32(0, header + 4, header_size(load_u32(header + 4)) - 4) ^
           (uint32_t)hash_mix(area->salt);
}

static int read_header(struct doublewrite *area, uint64_t slot, redoubt_error *error)
{
    uint8_t header[ENTRIES_OFFSET + 8 * DOUBLEWRITE_MAX_PAGES];
    TRY(env_read(area->file, header, sizeof header, slot * DOUBLEWRITE_HEADER_SIZE, NULL, error));
    if (load_u32(header + 4) > DOUBLEWRITE_MAX_PAGES ||
        load_u32(header) != header_checksum(area, header) || load_u64(header + 8) <= area->sequence)
        return REDOUBT_OK;
    memcpy(area->header, header, sizeof header);
    area->sequence = load_u64(header + 8);
    area->durable_lsn = load_u64(header + 16);
    return REDOUBT_OK;
}

int doublewrite_open(struct doublewrite *area, struct env *env, const char *dir, uint64_t salt,
                     redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    *area = (struct doublewrite){.salt = salt};
    TRY(env_join_path(path, dir, DOUBLEWRITE_NAME, error));
    /* If its creator was killed, the data file's name is not durable yet. Ours must not outlive it.
     */
    enum env_kind kind;
    TRY(env_kind(env, path, &kind, error));
    if (kind == ENV_ABSENT)
        TRY(env_sync_dir(env, dir, error));
    TRY(env_open(env, path, ENV_CREATE, &area->file, error));
    TRY(env_sync_dir(env, dir, error));
    TRY(env_settle(area->file, error));
    TRY(read_header(area, 0, error));
    return read_header(area, 1, error);
}

void doublewrite_close(struct doublewrite *area)
{
    env_close(area->file);
    area->file = NULL;
}

/* Without the file, the area stays closed and holds no batch. */
static int open_to_read(struct doublewrite *area, struct env *env, const char *dir,
                        redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    enum env_kind kind;
    TRY(env_join_path(path, dir, DOUBLEWRITE_NAME, error));
    TRY(env_kind(env, path, &kind, error));
    if (kind != ENV_REGULAR)
        return REDOUBT_OK;
    TRY(env_open(env, path, ENV_READ, &area->file, error));
    TRY(read_header(area, 0, error));
    return read_header(area, 1, error);
}

int doublewrite_peek(struct env *env, const char *dir, uint64_t salt, uint64_t *durable_lsn,
                     redoubt_error *error)
{
    struct doublewrite area = {.salt = salt};
    int status = open_to_read(&area, env, dir, error);
    doublewrite_close(&area);
    *durable_lsn = area.durable_lsn;
    return status;
}

/* *whole is false if the next batch was being staged over it. */
static int read_copy(const struct doublewrite *area, const struct page_file *data, uint32_t index,
                     uint8_t *copy, bool *whole, redoubt_error *error)
{
    const uint8_t *entry = area->header + header_size(index);
    TRY(env_read(area->file, copy, data->page_size,
                 PAGES_OFFSET + (uint64_t)index * data->page_size, NULL, error));
    *whole = load_u32(copy) == load_u32(entry + 4) && !page_check(data, copy, load_u32(entry));
    return REDOUBT_OK;
}

int doublewrite_find(const char *dir, uint64_t salt, const struct page_file *data, uint32_t number,
                     uint8_t *page, bool *found, uint64_t *sequence, redoubt_error *error)
{
    struct doublewrite area = {.salt = salt};
    int status = open_to_read(&area, data->file->env, dir, error);
    *found = false;
    *sequence = area.sequence;
    for (uint32_t i = 0; i < load_u32(area.header + 4) && status == REDOUBT_OK; i++)
        if (load_u32(area.header + header_size(i)) == number)
            status = read_copy(&area, data, i, page, found, error);
    doublewrite_close(&area);
    return status;
}

int doublewrite_stage(struct doublewrite *area, const struct page_file *data, const uint8_t *pages,
                      uint32_t count, uint64_t durable_lsn, redoubt_error *error)
{
    uint8_t *header = area->header;
    area->durable_lsn = durable_lsn;
    store_u32(header + 4, count);
    store_u64(header + 8, ++area->sequence);
    store_u64(header + 16, durable_lsn);
    for (uint32_t i = 0; i < count; i++) {
        const uint8_t *page = pages + (size_t)i * data->page_size;
        store_u32(header + header_size(i), page_number(page));
        store_u32(header + header_size(i) + 4, load_u32(page));
    }
    store_u32(header, header_checksum(area, header));
    TRY(env_write(area->file, pages, (size_t)count * data->page_size, PAGES_OFFSET, ENV_UNSYNCED,
                  error));
    return env_write(area->file, header, header_size(count),
                     area->sequence % 2 * DOUBLEWRITE_HEADER_SIZE, ENV_THEN_SYNC, error);
}

static int repair_page(const struct doublewrite *area, const struct page_file *data, uint32_t index,
                       uint64_t *torn, bool *wrote, redoubt_error *error)
{
    uint8_t copy[PAGE_MAX_SIZE], page[PAGE_MAX_SIZE];
    const uint8_t *entry = area->header + header_size(index);
    uint32_t number = load_u32(entry), size = data->page_size;
    TRY(env_read(data->file, page, size, page_offset(data, number), NULL, error));
    if (!page_check(data, page, number))
        return REDOUBT_OK;
    bool whole;
    TRY(read_copy(area, data, index, copy, &whole, error));
    /* A copy that does not match was being staged, so no write in place had begun. */
    if (!whole)
        return REDOUBT_OK;
    bool never_written = page[0] == 0 && memcmp(page, page + 1, size - 1) == 0;
    *torn += !never_written;
    *wrote = true;
    TRY(env_write(data->file, copy, size, page_offset(data, number), ENV_UNSYNCED, error));
    failpoint(data->file->env, FP_BUFFER_REPAIR_TORN_PAGE);
    return REDOUBT_OK;
}

int doublewrite_repair(struct doublewrite *area, const struct page_file *data, uint64_t *torn,
                       redoubt_error *error)
{
    uint32_t count = area->sequence ? load_u32(area->header + 4) : 0;
    bool wrote = false;
    for (uint32_t i = 0; i < count; i++)
        env_will_read(data->file, page_offset(data, load_u32(area->header + header_size(i))),
                      data->page_size);
    for (uint32_t i = 0; i < count; i++)
        TRY(repair_page(area, data, i, torn, &wrote, error));
    return wrote ? env_sync(data->file, error) : REDOUBT_OK;
}
