/* Finding the parts of sound files. */
#include "tests/fuzz/stored/image.h"

#include <sys/stat.h>
#include <zlib.h>

#include "buffer/doublewrite.h"
#include "fault-inject/disk/must.h"
#include "restart/media/files/dump_file.h"

static void add(struct image *image, enum part_kind kind, size_t offset, size_t size,
                uint64_t position)
{
    must_push(&image->parts, (struct part){kind, image->file_count, offset, size, position});
}

static uint8_t *at(struct image *image, size_t offset)
{
    return image->files[image->file_count].sound.items + offset;
}

static void add_pages(struct image *image, size_t offset, size_t end, uint64_t number)
{
    for (; offset < end; offset += IMAGE_PAGE_SIZE, number++)
        if (page_number(at(image, offset)) == number)
            add(image, number < 3 ? PART_ANCHOR : PART_PAGE, offset, IMAGE_PAGE_SIZE, number);
}

static void add_log(struct image *image, size_t offset, size_t end, uint64_t lsn)
{
    const struct wal_identity *identity = &image->identity;
    for (; offset < end; offset += identity->sector_size, lsn += identity->sector_size) {
        struct wal_flush flush;
        if (wal_flush_decode(identity, at(image, offset), lsn, &flush))
            continue;
        size_t index = image->parts.count;
        add(image, PART_FLUSH, offset, WAL_FLUSH_HEADER_SIZE, lsn);
        image->parts.items[index].end = offset + wal_sector_end(identity, flush.size);
        for (size_t in = WAL_FLUSH_HEADER_SIZE, size; in < flush.size; in += size) {
            size = wal_frame_at(at(image, offset + in), 0).size;
            add(image, PART_FRAME, offset + in, size, lsn + in);
            image->parts.items[image->parts.count - 1].flush = index;
            must_push(&image->lsns, lsn + in);
        }
    }
}

static void unpack_blocks(struct image *image, size_t offset)
{
    struct blob *plain = &image->files[image->file_count].sound, packed = {0};
    MUST(blob_append(NULL, &packed, plain->items, plain->count));
    plain->count = offset;
    while (offset < packed.count) {
        const uint8_t *header = packed.items + offset;
        uLongf size = load_u32(header + 16), stored_size = load_u32(header + 20);
        size_t data = plain->count + BLOCK_HEADER_SIZE;
        add(image, PART_BLOCK, plain->count, BLOCK_HEADER_SIZE, size);
        MUST(blob_append(NULL, plain, header, BLOCK_HEADER_SIZE) &&
             vector_reserve(NULL, plain, data + size));
        store_u32(at(image, data - 4), 0);
        REQUIRE(uncompress(at(image, data), &size, header + BLOCK_HEADER_SIZE, stored_size) ==
                Z_OK);
        plain->count += size;
        if (load_u32(header + 4) == BLOCK_PAGES)
            add_pages(image, data, data + size, load_u64(header + 8));
        else
            add_log(image, data, data + size, load_u64(header + 8));
        offset += BLOCK_HEADER_SIZE + stored_size;
    }
    vector_free(NULL, &packed);
}

static void add_parts(struct image *image, const struct image_file *file)
{
    size_t size = file->sound.count;
    char magic[9] = "";
    uint64_t extra;
    if (strstr(file->path, DOUBLEWRITE_NAME) && size > 2 * DOUBLEWRITE_HEADER_SIZE)
        for (size_t offset = 0; offset <= DOUBLEWRITE_HEADER_SIZE;
             offset += DOUBLEWRITE_HEADER_SIZE)
            add(image, PART_DOUBLEWRITE, offset, 64, 0);
    if (size < WAL_IDENTITY_SIZE || memcmp(at(image, 0), "RDBT", 4) != 0)
        return;
    memcpy(magic, at(image, 0), 8);
    REQUIRE(!wal_identity_decode(at(image, 0), magic, file->path, &image->identity, &extra, NULL));
    add(image, PART_IDENTITY, 0, 80, 0);
    if (strcmp(magic, "RDBTDATA") == 0) {
        add_pages(image, IMAGE_PAGE_SIZE, size, 1);
    } else if (strcmp(magic, WAL_SEGMENT_MAGIC) == 0) {
        add_log(image, 0, size, extra * image->identity.segment_size);
    } else if (strcmp(magic, "RDBTARCS") == 0) {
        add(image, PART_SETTING, WAL_IDENTITY_SIZE + 4, size - WAL_IDENTITY_SIZE - 4, 0);
    } else if (strcmp(magic, "RDBTDUMP") == 0) {
        add(image, PART_MANIFEST, MANIFEST_FIELD(seed), sizeof(struct manifest), 0);
        memset(at(image, MANIFEST_FIELD(log_offset)), 0, 4 * sizeof(uint64_t));
        unpack_blocks(image, DUMP_HEAD_SIZE);
    } else if (strcmp(magic, "RDBTARCH") == 0 && size > WAL_IDENTITY_SIZE) {
        size_t index_size =
            8 * (size_t)(image->identity.segment_size / image->identity.extent_size);
        add(image, PART_INDEX, WAL_IDENTITY_SIZE, index_size, 0);
        memset(at(image, WAL_IDENTITY_SIZE), 0, index_size);
        unpack_blocks(image, WAL_IDENTITY_SIZE + index_size);
    }
}

static void load_directory(struct image *image, const struct disk *disk, disk_node directory,
                           const char *prefix)
{
    struct disk_entry entry;
    for (size_t i = 0; disk_list(disk, directory, i, &entry); i++) {
        char *path = must_format("%s%s%s", prefix, *prefix ? "/" : "", entry.name);
        if (S_ISDIR(disk_mode(disk, entry.node))) {
            load_directory(image, disk, entry.node, path);
        } else if (!strstr(entry.name, ".tmp")) {
            REQUIRE(image->file_count < IMAGE_MAX_FILES);
            struct image_file *file = &image->files[image->file_count];
            size_t size = disk_size(disk, entry.node);
            snprintf(file->path, sizeof file->path, "%s", path);
            MUST(vector_reserve(NULL, &file->sound, size + 1));
            file->sound.count = disk_read(disk, entry.node, file->sound.items, size, 0);
            add_parts(image, file);
            file->identity = image->identity;
            image->file_count++;
        }
        free(path);
    }
}

void image_load(struct image *image, const struct disk *disk)
{
    load_directory(image, disk, DISK_ROOT, "");
}
