/*
 * A crash state inside a finding file.
 *
 * "tree" lists the entries, parents first, and entry 0 is the root. Each has "mode" and, but for
 * the root, "parent" (an index) and "name". A further name of a file has "same_as" (an index). The
 * rest, and "stdout", have "size" and "extents": a flat list of offsets and sizes, outside which
 * the file is zeros. The extents' bytes, in that order, are one gzip stream.
 */
#include <errno.h>
#include <unistd.h>
#include <zlib.h>

#include "base/text/units.h"
#include "fault-inject/crashtest/state/saved.h"

#define INLINE_MAX (4 * MIB)

struct packer {
    struct json *json;
    const struct tree *tree;
    gzFile data;
    const struct content *content;
    struct map indexes; /* node -> the index of its first entry */
    size_t count;
};

static bool pack_extent(void *context, uint64_t offset, uint64_t size)
{
    struct packer *packer = context;
    json_put_uint(packer->json, NULL, offset);
    json_put_uint(packer->json, NULL, size);
    uint8_t bytes[64 * KIB];
    for (uint64_t done = 0; done < size; done += sizeof bytes) {
        size_t part =
            content_read(packer->content, bytes, MIN(sizeof bytes, size - done), offset + done);
        if (gzwrite(packer->data, bytes, (unsigned)part) <= 0)
            return false;
    }
    return true;
}

static void pack_content(struct packer *packer, const struct content *content, uint64_t size)
{
    struct content prefix = *content;
    prefix.size = size;
    packer->content = &prefix;
    json_put_uint(packer->json, "size", size);
    json_begin_array(packer->json, "extents");
    content_extents(&prefix, pack_extent, packer);
    json_end_array(packer->json);
    packer->content = NULL;
}

static void pack_node(struct packer *packer, disk_node node, size_t parent, const char *name)
{
    const struct disk *disk = packer->tree->disk;
    const size_t *first = map_find(&packer->indexes, node);
    size_t index = packer->count++;
    json_begin_object(packer->json, NULL);
    json_put_uint(packer->json, "mode", disk_mode(disk, node));
    if (name) {
        json_put_uint(packer->json, "parent", parent);
        json_put_bytes(packer->json, "name", bytes_of(name, strlen(name)));
    }
    if (first) {
        json_put_uint(packer->json, "same_as", *first);
    } else {
        pack_content(packer, disk_content(disk, node), disk_size(disk, node));
        *(size_t *)must(map_insert(&packer->indexes, node)) = index;
    }
    json_end_object(packer->json);
    struct disk_entry entry;
    for (size_t i = 0; disk_list(disk, node, i, &entry); i++)
        pack_node(packer, entry.node, index, entry.name);
}

/* A small state travels in the one file. */
static void attach_data(struct json *json, const char *path)
{
    uint8_t *bytes = must(malloc(INLINE_MAX + 1));
    FILE *file = fopen(path, "re");
    size_t size = file ? fread(bytes, 1, INLINE_MAX + 1, file) : 0;
    if (file && !ferror(file) && size <= INLINE_MAX && unlink(path) == 0)
        json_put_hex(json, "data_hex", bytes_of(bytes, size));
    else
        json_put_text(json, "data_file", SAVED_DATA_NAME);
    if (file)
        fclose(file);
    free(bytes);
}

int saved_pack(struct json *json, const struct evidence *evidence, const char *directory,
               redoubt_error *error)
{
    char *path = must_format("%s/%s", directory, SAVED_DATA_NAME);
    struct packer packer = {json, &evidence->tree, gzopen(path, "wb1xe"),
                            .indexes = map_of(NULL, sizeof(size_t))};
    if (packer.data) {
        json_put_text(json, "home", evidence->tree.home);
        json_begin_array(json, "tree");
        pack_node(&packer, DISK_ROOT, 0, NULL);
        json_end_array(json);
        json_begin_object(json, "stdout");
        pack_content(&packer, evidence->output, evidence->printed);
        json_end_object(json);
    }
    int status = REDOUBT_OK;
    if (!packer.data || gzclose(packer.data) != Z_OK)
        status = error_system(error, errno, "cannot write %s", path);
    else
        attach_data(json, path);
    map_free(&packer.indexes);
    free(path);
    return status;
}
