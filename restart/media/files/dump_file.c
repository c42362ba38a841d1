#include "restart/media/files/dump_file.h"

#include <inttypes.h>
#include <stdio.h>

#include "btree/store.h"

#define DUMP_MAGIC "RDBTDUMP"
#define HEAD_SIZE 1024u
#define FIELDS_OFFSET (WAL_IDENTITY_SIZE + 8)
#define FIELD_COUNT (sizeof(struct manifest) / sizeof(uint64_t))

static uint32_t head_checksum(const uint8_t *head)
{
    return hash_crc32(hash_crc32(0, head, WAL_IDENTITY_SIZE), head + WAL_IDENTITY_SIZE + 4,
                      HEAD_SIZE - WAL_IDENTITY_SIZE - 4);
}

static uint64_t digest_add(uint64_t digest, const struct block *block)
{
    return hash_mix(digest ^ block->crc);
}

int dump_create(struct dump *dump, struct env *env, const char *path,
                const struct wal_identity *identity, redoubt_error *error)
{
    *dump = (struct dump){.identity = *identity,
                          .page_size = identity->max_frame_size / 2,
                          .manifest = {.seed = env_random(env), .size = HEAD_SIZE}};
    TRY(block_codec_open(env, identity->extent_size, &dump->codec, error));
    return env_open(env, path, ENV_CREATE | ENV_EXCLUSIVE, &dump->file, error);
}

int dump_add(struct dump *dump, struct block block, const void *data, redoubt_error *error)
{
    struct manifest *manifest = &dump->manifest;
    TRY(block_write(dump->codec, dump->file, manifest->seed, &manifest->size, &block, data, error));
    if (block.kind == BLOCK_PAGES) {
        manifest->pages_digest = digest_add(manifest->pages_digest, &block);
        manifest->log_offset = manifest->size;
    } else {
        manifest->log_digest = digest_add(manifest->log_digest, &block);
    }
    return REDOUBT_OK;
}

int dump_finish(struct dump *dump, redoubt_error *error)
{
    uint8_t head[HEAD_SIZE] = {0};
    uint64_t fields[FIELD_COUNT];
    memcpy(fields, &dump->manifest, sizeof fields);
    wal_identity_encode(head, DUMP_MAGIC, &dump->identity, dump->page_size);
    for (size_t i = 0; i < FIELD_COUNT; i++)
        store_u64(head + FIELDS_OFFSET + 8 * i, fields[i]);
    store_u32(head + WAL_IDENTITY_SIZE, head_checksum(head));
    TRY(env_write(dump->file, head, sizeof head, 0, ENV_UNSYNCED, error));
    return env_sync(dump->file, error);
}

static bool is_possible(const struct dump *dump, uint64_t page_size)
{
    const struct manifest *manifest = &dump->manifest;
    return page_size == dump->page_size && dump->identity.timeline < UINT32_MAX &&
           manifest->pages >= FIRST_TABLE_PAGE && manifest->pages <= UINT32_MAX &&
           manifest->start_lsn <= manifest->checkpoint_lsn &&
           manifest->checkpoint_lsn < manifest->consistent_lsn &&
           manifest->consistent_lsn < manifest->end_lsn && manifest->end_lsn < WAL_MAX_LSN / 2 &&
           manifest->log_offset > HEAD_SIZE && manifest->log_offset < manifest->size;
}

static int read_head(struct dump *dump, redoubt_error *error)
{
    uint8_t head[HEAD_SIZE];
    uint64_t fields[FIELD_COUNT], page_size, size;
    TRY(env_read(dump->file, head, sizeof head, 0, NULL, error));
    TRY(env_size(dump->file, &size, error));
    int status =
        wal_identity_decode(head, DUMP_MAGIC, dump->file->path, &dump->identity, &page_size, error);
    if (status == REDOUBT_NO_DATABASE)
        return error_set(error, REDOUBT_NO_DATABASE, "%s is not a dump that redoubt backup wrote.",
                         dump->file->path);
    TRY(status);
    if (load_u32(head + WAL_IDENTITY_SIZE) != head_checksum(head))
        return file_damage(dump->file, WAL_IDENTITY_SIZE, "manifest checksum mismatch", error);
    for (size_t i = 0; i < FIELD_COUNT; i++)
        fields[i] = load_u64(head + FIELDS_OFFSET + 8 * i);
    memcpy(&dump->manifest, fields, sizeof fields);
    dump->page_size = dump->identity.max_frame_size / 2;
    if (!is_possible(dump, page_size))
        return file_damage(dump->file, WAL_IDENTITY_SIZE, "impossible manifest", error);
    if (size != dump->manifest.size)
        return error_set(error, REDOUBT_CORRUPT,
                         "%s is damaged: it has %" PRIu64 " bytes and its manifest says %" PRIu64
                         ", so it was %s.",
                         dump->file->path, size, dump->manifest.size,
                         size < dump->manifest.size ? "truncated" : "added to");
    return REDOUBT_OK;
}

/* A position among the log's blocks. */
struct log_cursor {
    uint64_t offset, lsn, digest;
};

static struct log_cursor log_start(const struct dump *dump)
{
    return (struct log_cursor){dump->manifest.log_offset,
                               wal_extent_start(&dump->identity, dump->manifest.start_lsn)};
}

static int read_log_block(struct dump *dump, struct log_cursor *cursor, uint8_t *extent,
                          redoubt_error *error)
{
    struct block block;
    uint64_t next = cursor->offset;
    TRY(block_read(dump->codec, dump->file, dump->manifest.seed, &next, &block, extent, error));
    if (block.kind != BLOCK_LOG || block.position != cursor->lsn ||
        block.size != dump->identity.extent_size)
        return file_damage(dump->file, cursor->offset, "a block is out of place", error);
    *cursor =
        (struct log_cursor){next, cursor->lsn + block.size, digest_add(cursor->digest, &block)};
    return REDOUBT_OK;
}

int dump_open(struct dump *dump, struct env *env, const char *path, redoubt_error *error)
{
    enum env_kind kind;
    *dump = (struct dump){0};
    TRY(env_kind(env, path, &kind, error));
    if (kind != ENV_REGULAR)
        return error_set(error, REDOUBT_NO_DATABASE,
                         kind == ENV_ABSENT ? "there is no dump at %s"
                                            : "%s is not a dump, which is a single file",
                         path);
    TRY(env_open(env, path, ENV_READ, &dump->file, error));
    TRY(read_head(dump, error));
    TRY(block_codec_open(env, dump->identity.extent_size, &dump->codec, error));
    struct log_cursor cursor = log_start(dump);
    while (cursor.lsn < dump->manifest.end_lsn)
        TRY(read_log_block(dump, &cursor, NULL, error));
    if (cursor.offset != dump->manifest.size || cursor.digest != dump->manifest.log_digest)
        return file_damage(dump->file, dump->manifest.log_offset,
                           "its log is not what the manifest says", error);
    return REDOUBT_OK;
}

void dump_close(struct dump *dump)
{
    block_codec_close(dump->codec);
    env_close(dump->file);
    *dump = (struct dump){0};
}

static int check_pages(const struct dump *dump, uint32_t first, uint32_t count,
                       const uint8_t *pages, redoubt_error *error)
{
    struct page_file data = {NULL, dump->page_size, dump->identity.database_id};
    for (uint32_t i = 0; i < count; i++) {
        const uint8_t *page = pages + (size_t)i * dump->page_size;
        bool blank = page[0] == 0 && memcmp(page, page + 1, dump->page_size - 1) == 0;
        const char *problem = blank ? NULL : page_check(&data, page, first + i);
        if (!problem && page_lsn(page) > dump->manifest.consistent_lsn)
            problem = "it is ahead of the dump's log";
        if (problem)
            return error_set(error, REDOUBT_CORRUPT, "%s is damaged in page %" PRIu32 ": %s.",
                             dump->file->path, first + i, problem);
    }
    return REDOUBT_OK;
}

static int read_runs(struct dump *dump, uint8_t *pages, dump_visitor *visit, void *context,
                     redoubt_error *error)
{
    const struct manifest *manifest = &dump->manifest;
    uint64_t offset = HEAD_SIZE, digest = 0;
    for (uint32_t first = SPACE_PAGE, count; first < manifest->pages; first += count) {
        struct block block;
        uint64_t at = offset;
        TRY(block_read(dump->codec, dump->file, manifest->seed, &offset, &block, pages, error));
        count = block.size / dump->page_size;
        if (block.kind != BLOCK_PAGES || block.position != first || count == 0 ||
            block.size % dump->page_size || count > manifest->pages - first)
            return file_damage(dump->file, at, "a block is out of place", error);
        digest = digest_add(digest, &block);
        TRY(check_pages(dump, first, count, pages, error));
        if (visit)
            TRY(visit(context, first, count, pages, error));
    }
    if (offset != manifest->log_offset || digest != manifest->pages_digest)
        return file_damage(dump->file, HEAD_SIZE, "its pages are not what the manifest says",
                           error);
    return REDOUBT_OK;
}

int dump_read_pages(struct dump *dump, dump_visitor *visit, void *context, redoubt_error *error)
{
    uint8_t *pages = env_alloc(dump->file->env, dump->identity.extent_size);
    if (!pages)
        return error_no_memory(error);
    int status = read_runs(dump, pages, visit, context, error);
    env_free(dump->file->env, pages);
    return status;
}

struct dump_source {
    struct wal_source source;
    struct dump *dump;
    struct log_cursor cursor;
};

/* The reader asks for whole extents, and nearly always for the next. */
static int source_read(struct wal_source *source, uint64_t lsn, void *data, size_t size,
                       redoubt_error *error)
{
    struct dump_source *own = (struct dump_source *)source;
    ASSERT(size == source->identity.extent_size);
    if (lsn < own->cursor.lsn)
        own->cursor = log_start(own->dump);
    if (lsn < own->cursor.lsn || lsn >= own->dump->manifest.end_lsn)
        return REDOUBT_NOT_FOUND;
    while (own->cursor.lsn < lsn)
        TRY(read_log_block(own->dump, &own->cursor, NULL, error));
    return read_log_block(own->dump, &own->cursor, data, error);
}

static void source_path(const struct wal_source *source, uint64_t segment, char path[ENV_PATH_MAX])
{
    snprintf(path, ENV_PATH_MAX, "segment %" PRIu64 " inside %.4000s", segment,
             ((const struct dump_source *)source)->dump->file->path);
}

static void source_close(struct wal_source *source)
{
    env_free(source->env, source);
}

int dump_log_source(struct dump *dump, struct wal_source **source, redoubt_error *error)
{
    struct env *env = dump->file->env;
    struct dump_source *own = env_alloc(env, sizeof *own);
    if (!own)
        return error_no_memory(error);
    *own = (struct dump_source){{env, dump->identity,
                                 wal_segment_of(&dump->identity, dump->manifest.start_lsn),
                                 wal_segment_of(&dump->identity, dump->manifest.end_lsn - 1),
                                 source_read, source_path, .close = source_close},
                                dump,
                                log_start(dump)};
    *source = &own->source;
    return REDOUBT_OK;
}
