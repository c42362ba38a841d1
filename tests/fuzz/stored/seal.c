/* Making every checksum of an edited file right again, and packing it. */
#include <zlib.h>

#include "buffer/doublewrite.h"
#include "fault-inject/disk/must.h"
#include "restart/media/files/dump_file.h"
#include "tests/fuzz/stored/image.h"

#define SEGMENT_SIZE_MAX (1u << 20)

static void seal_identity(uint8_t *block)
{
    /* The engine rightly fills a segment of any valid size, and a gigabyte would stall the run. */
    uint32_t segment_size = load_u32(block + 36);
    if (segment_size > SEGMENT_SIZE_MAX && (segment_size & (segment_size - 1)) == 0)
        store_u32(block + 36, SEGMENT_SIZE_MAX);
    store_u32(block + 12, hash_crc32(hash_crc32(0, block, 12), block + 16, WAL_IDENTITY_SIZE - 16));
}

static void seal_flush(const struct wal_identity *identity, const struct part *part, uint8_t *at)
{
    struct wal_flush flush = {load_u32(at + 8), 0, load_u64(at + 16)};
    size_t end = MIN(flush.size, part->end - part->offset);
    for (size_t in = WAL_FLUSH_HEADER_SIZE; in + WAL_FRAME_HEADER_SIZE <= end;) {
        uint32_t size = load_u32(at + in + 4) & 0xffffff;
        if (size < WAL_FRAME_HEADER_SIZE || size > end - in)
            break;
        uint32_t crc = wal_frame_prepare(at + in, size, at[in + 7]) ^
                       wal_binding(identity, part->position + in);
        store_u32(at + in, crc);
        flush.digest = wal_digest_add(flush.digest, crc);
        in += size;
    }
    wal_flush_encode(identity, at, part->position, &flush);
}

static void seal_part(const struct wal_identity *identity, const struct part *part, uint8_t *at)
{
    if (part->kind == PART_IDENTITY)
        seal_identity(at);
    else if (part->kind == PART_PAGE || part->kind == PART_ANCHOR)
        page_seal(&(struct page_file){NULL, IMAGE_PAGE_SIZE, identity->database_id}, at,
                  (uint32_t)part->position);
    else if (part->kind == PART_FLUSH)
        seal_flush(identity, part, at);
    else if (part->kind == PART_SETTING)
        store_u32(at - 4, hash_crc32(0, at, part->size));
    else if (part->kind == PART_DOUBLEWRITE && load_u32(at + 4) <= DOUBLEWRITE_MAX_PAGES)
        store_u32(at, hash_crc32(0, at + 4, 20 + 8 * load_u32(at + 4)) ^
                          (uint32_t)hash_mix(identity->salt));
}

/* Appends a block, and returns its checksum. */
static uint32_t pack_block(struct blob *packed, const uint8_t *header, size_t size, uint64_t seed)
{
    size = MIN(size, load_u32(header + 16));
    uLongf stored_size = compressBound(size);
    MUST(vector_reserve(NULL, packed, packed->count + BLOCK_HEADER_SIZE + stored_size));
    uint8_t *to = memcpy(packed->items + packed->count, header, BLOCK_HEADER_SIZE);
    MUST(compress2(to + BLOCK_HEADER_SIZE, &stored_size, header + BLOCK_HEADER_SIZE, size,
                   Z_NO_COMPRESSION) == Z_OK);
    store_u32(to + 20, load_u32(header + 20) + (uint32_t)stored_size);
    size_t covered = BLOCK_HEADER_SIZE - 4 + MIN(stored_size, load_u32(to + 20));
    store_u32(to, hash_crc32(0, to + 4, covered) ^ (uint32_t)hash_mix(seed));
    packed->count += BLOCK_HEADER_SIZE + stored_size;
    return load_u32(to);
}

static void add_to(uint8_t *field, uint64_t value)
{
    store_u64(field, load_u64(field) + value);
}

static void seal_manifest(struct blob *dump, const struct manifest *computed)
{
    uint8_t *head = dump->items;
    add_to(head + MANIFEST_FIELD(log_offset), computed->log_offset);
    add_to(head + MANIFEST_FIELD(size), dump->count);
    add_to(head + MANIFEST_FIELD(pages_digest), computed->pages_digest);
    add_to(head + MANIFEST_FIELD(log_digest), computed->log_digest);
    store_u32(head + WAL_IDENTITY_SIZE,
              hash_crc32(hash_crc32(0, head, WAL_IDENTITY_SIZE), head + WAL_IDENTITY_SIZE + 4,
                         DUMP_HEAD_SIZE - WAL_IDENTITY_SIZE - 4));
}

static void pack(struct image *image, size_t index)
{
    struct image_file *file = &image->files[index];
    struct blob packed = {0};
    struct manifest computed = {0};
    bool dump = file->sound.count >= 8 && memcmp(file->sound.items, "RDBTDUMP", 8) == 0;
    uint64_t seed = dump ? load_u64(file->bytes.items + MANIFEST_FIELD(seed)) : file->identity.salt;
    for (size_t i = 0, blocks = 0; i < image->parts.count; i++) {
        const struct part *part = &image->parts.items[i];
        if (part->file != index || part->kind != PART_BLOCK)
            continue;
        if (!packed.count)
            MUST(blob_append(NULL, &packed, file->bytes.items, part->offset));
        if (!dump)
            add_to(packed.items + WAL_IDENTITY_SIZE + 8 * blocks++, packed.count);
        uint32_t crc = pack_block(&packed, file->bytes.items + part->offset, part->position, seed);
        bool pages = load_u32(file->sound.items + part->offset + 4) == BLOCK_PAGES;
        uint64_t *digest = pages ? &computed.pages_digest : &computed.log_digest;
        *digest = hash_mix(*digest ^ crc);
        computed.log_offset = pages ? packed.count : computed.log_offset;
    }
    if (!packed.count)
        return;
    if (dump)
        seal_manifest(&packed, &computed);
    vector_free(NULL, &file->bytes);
    file->bytes = packed;
}

void image_seal(struct image *image, size_t file)
{
    for (size_t i = 0; i < image->parts.count; i++) {
        const struct part *part = &image->parts.items[i];
        if (part->file == file)
            seal_part(&image->files[file].identity, part,
                      image->files[file].bytes.items + part->offset);
    }
    pack(image, file);
}
