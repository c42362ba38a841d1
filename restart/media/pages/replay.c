#include "restart/media/pages/replay.h"

#include <inttypes.h>

#include "txn/records/types.h"

#define MAX_SLOTS (1u << 24)

struct replay_slot {
    uint32_t number; /* 0: empty */
    bool dirty;
};

int replay_open(struct replay *replay, struct env *env, const char *path,
                const struct wal_identity *identity, uint64_t cache_size, redoubt_error *error)
{
    uint32_t page_size = identity->max_frame_size / 2;
    *replay = (struct replay){{NULL, page_size, identity->database_id}};
    TRY(env_open(env, path, ENV_CREATE | ENV_EXCLUSIVE, &replay->data.file, error));
    replay->slot_count = (uint32_t)MIN(cache_size / page_size + 1, MAX_SLOTS);
    replay->slots = env_zalloc(env, replay->slot_count * sizeof *replay->slots);
    replay->memory = env_alloc(env, (size_t)replay->slot_count * page_size);
    return replay->slots && replay->memory ? REDOUBT_OK : error_no_memory(error);
}

void replay_close(struct replay *replay)
{
    if (!replay->data.file)
        return;
    env_free(replay->data.file->env, replay->slots);
    env_free(replay->data.file->env, replay->memory);
    env_close(replay->data.file);
    replay->data.file = NULL;
}

int replay_add_pages(void *context, uint32_t first, uint32_t count, const uint8_t *pages,
                     redoubt_error *error)
{
    struct replay *replay = context;
    const struct page_file *data = &replay->data;
    replay->pages = (uint64_t)first + count;
    if (!replay->only)
        return env_write(data->file, pages, (size_t)count * data->page_size,
                         page_offset(data, first), ENV_UNSYNCED, error);
    for (uint32_t i = 0; i < count; i++)
        if (map_find(replay->only, first + i))
            TRY(env_write(data->file, pages + (size_t)i * data->page_size, data->page_size,
                          page_offset(data, first + i), ENV_UNSYNCED, error));
    return REDOUBT_OK;
}

static uint8_t *page_in(const struct replay *replay, uint32_t index)
{
    return replay->memory + (size_t)index * replay->data.page_size;
}

static int write_slot(struct replay *replay, uint32_t index, redoubt_error *error)
{
    struct replay_slot *slot = &replay->slots[index];
    if (!slot->dirty)
        return REDOUBT_OK;
    slot->dirty = false;
    page_seal(&replay->data, page_in(replay, index), slot->number);
    return env_write(replay->data.file, page_in(replay, index), replay->data.page_size,
                     page_offset(&replay->data, slot->number), ENV_UNSYNCED, error);
}

static int misfit(const struct record *record, uint32_t number, const char *problem,
                  redoubt_error *error)
{
    return error_set(error, REDOUBT_CORRUPT,
                     "the record at LSN %" PRIu64 " cannot be applied to page %" PRIu32 ": %s.",
                     record->lsn, number, problem);
}

static int load_slot(struct replay *replay, uint32_t index, const struct record *record,
                     uint32_t number, redoubt_error *error)
{
    const struct page_file *data = &replay->data;
    uint8_t *page = page_in(replay, index);
    TRY(write_slot(replay, index, error));
    replay->slots[index].number = number;
    TRY(env_read(data->file, page, data->page_size, page_offset(data, number), NULL, error));
    if (page_lsn(page) == 0) {
        memset(page, 0, data->page_size);
        return REDOUBT_OK;
    }
    const char *problem = page_check(data, page, number);
    if (!problem)
        problem = node_inspect(page, data->page_size);
    return problem ? misfit(record, number, problem, error) : REDOUBT_OK;
}

int replay_record(struct replay *replay, const struct record *record, redoubt_error *error)
{
    for (unsigned part = 0; part < record->page_count; part++) {
        uint32_t number = record->pages[part].number, index = number % replay->slot_count;
        /* The file grows one page at a time. */
        if (number < SPACE_PAGE || number > replay->pages)
            return misfit(record, number, "there is no such page", error);
        replay->pages += number == replay->pages;
        if (replay->only && !map_find(replay->only, number))
            continue;
        if (replay->slots[index].number != number)
            TRY(load_slot(replay, index, record, number, error));
        uint8_t *page = page_in(replay, index);
        if (page_lsn(page) >= record->lsn)
            continue;
        const char *problem = record_redo(record, part, page, replay->data.page_size);
        if (problem)
            return misfit(record, number, problem, error);
        replay->slots[index].dirty = true;
    }
    return REDOUBT_OK;
}

int replay_flush(struct replay *replay, redoubt_error *error)
{
    for (uint32_t index = 0; index < replay->slot_count; index++)
        TRY(write_slot(replay, index, error));
    return REDOUBT_OK;
}
