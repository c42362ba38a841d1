#include "restart/data_file.h"

#include "base/failpoint.h"

int data_file_identify(struct page_file *data, struct wal_identity *identity, redoubt_error *error)
{
    uint8_t block[WAL_IDENTITY_SIZE];
    uint64_t page_size;
    TRY(env_read(data->file, block, sizeof block, 0, NULL, error));
    int status =
        wal_identity_decode(block, DATA_MAGIC, data->file->path, identity, &page_size, error);
    if (status == REDOUBT_NO_DATABASE)
        error_append(error, "\nIf it was a data file, its header is lost: rebuild it from a dump, "
                            "with redoubt repair or redoubt restore.");
    TRY(status);
    if (page_size != identity->max_frame_size / 2)
        return error_set(error, REDOUBT_CORRUPT,
                         "%s is damaged at offset 0: its header gives an impossible page size.",
                         data->file->path);
    data->page_size = (uint32_t)page_size;
    data->database_id = identity->database_id;
    return REDOUBT_OK;
}

/* An invalid copy reads as zeros. */
static int read_copies(const struct page_file *data, const struct wal_identity *identity,
                       struct anchor copies[2], redoubt_error *error)
{
    uint8_t pages[2 * PAGE_MAX_SIZE];
    TRY(env_read(data->file, pages, 2 * (size_t)data->page_size, page_offset(data, 1), NULL,
                 error));
    for (uint32_t i = 0; i < 2; i++) {
        const uint8_t *page = pages + (size_t)i * data->page_size;
        bool valid = !page_check(data, page, 1 + i) && load_u64(page + 32) == identity->salt;
        copies[i] =
            valid ? (struct anchor){load_u64(page + 16), load_u64(page + 24)} : (struct anchor){0};
    }
    return REDOUBT_OK;
}

int data_file_read_anchor(const struct page_file *data, const struct wal_identity *identity,
                          struct anchor *anchor, uint32_t *invalid_page, redoubt_error *error)
{
    struct anchor copies[2];
    TRY(read_copies(data, identity, copies, error));
    *anchor = copies[copies[1].checkpoint_lsn > copies[0].checkpoint_lsn];
    *invalid_page = !copies[0].checkpoint_lsn ? 1 : !copies[1].checkpoint_lsn ? 2 : 0;
    if (*invalid_page)
        failpoint(data->file->env, FP_RESTART_ANCHOR_ONE_INVALID);
    if (!anchor->checkpoint_lsn)
        return error_set(
            error, REDOUBT_CORRUPT,
            "%s is damaged at offset %u (pages 1 and 2): both copies of the anchor are "
            "unreadable. Nothing was changed.\nRestore from a dump.",
            data->file->path, data->page_size);
    return REDOUBT_OK;
}

static int write_copy(const struct page_file *data, const struct wal_identity *identity,
                      struct anchor anchor, uint32_t number, enum env_durability durability,
                      redoubt_error *error)
{
    uint8_t page[PAGE_MAX_SIZE] = {0};
    store_u64(page + 16, anchor.checkpoint_lsn);
    store_u64(page + 24, anchor.durable_lsn);
    store_u64(page + 32, identity->salt);
    page_seal(data, page, number);
    return env_write(data->file, page, data->page_size, page_offset(data, number), durability,
                     error);
}

int data_file_write_anchor(const struct page_file *data, const struct wal_identity *identity,
                           struct anchor anchor, redoubt_error *error)
{
    struct anchor copies[2];
    TRY(read_copies(data, identity, copies, error));
    uint32_t worse = copies[1].checkpoint_lsn < copies[0].checkpoint_lsn ? 2 : 1;
    TRY(write_copy(data, identity, anchor, worse, ENV_THEN_SYNC, error));
    failpoint(data->file->env, FP_RESTART_CHECKPOINT_BETWEEN_ANCHORS);
    return write_copy(data, identity, anchor, 3 - worse, ENV_THEN_SYNC, error);
}

int data_file_write_head(const struct page_file *data, const struct wal_identity *identity,
                         struct anchor anchor, redoubt_error *error)
{
    uint8_t page[PAGE_MAX_SIZE] = {0};
    wal_identity_encode(page, DATA_MAGIC, identity, data->page_size);
    TRY(env_write(data->file, page, data->page_size, 0, ENV_UNSYNCED, error));
    TRY(write_copy(data, identity, anchor, 1, ENV_UNSYNCED, error));
    return write_copy(data, identity, anchor, 2, ENV_UNSYNCED, error);
}
