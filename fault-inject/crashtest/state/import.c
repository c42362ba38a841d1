/* From a real directory to the disk model. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/map.h"
#include "base/text/units.h"
#include "fault-inject/crashtest/state/tree.h"

#define CHUNK MIB

struct import {
    struct scratch *scratch;
    struct stat scratch_status;
    struct disk *disk;
    struct attribute_table *attributes;
    struct map linked; /* a hash of device and inode -> disk_node */
    uint8_t *chunk;
    redoubt_error *error;
};

struct attributes *attributes_at(struct attribute_table *table, disk_node node)
{
    while (table->count <= node)
        must_push(table, (struct attributes){geteuid(), getegid()});
    return &table->items[node];
}

static int unreadable(const struct import *import, const char *path)
{
    return error_set(import->error, REDOUBT_INVALID, "cannot read %s: %s", path, strerror(errno));
}

static int add_chunk(struct import *import, struct content *content, size_t size, uint64_t offset)
{
    struct content_source source;
    TRY(scratch_may_go_on(import->scratch, import->error));
    TRY(scratch_store(import->scratch, import->chunk, size, &source, import->error));
    content_write(content, source, size, offset);
    return REDOUBT_OK;
}

static int read_file(struct import *import, int fd, const char *path, struct content *content)
{
    for (off_t at = 0; (uint64_t)at < content->size;) {
        off_t data = lseek(fd, at, SEEK_DATA);
        if (data < 0 && errno == ENXIO)
            break;
        at = MAX(at, data);
        off_t hole = lseek(fd, at, SEEK_HOLE);
        uint64_t end = hole > at ? MIN((uint64_t)hole, content->size) : content->size;
        ssize_t size =
            end > (uint64_t)at ? pread(fd, import->chunk, MIN(CHUNK, end - (uint64_t)at), at) : 0;
        if (size <= 0)
            return size < 0 ? unreadable(import, path) : REDOUBT_OK;
        TRY(add_chunk(import, content, (size_t)size, (uint64_t)at));
        at += size;
    }
    return REDOUBT_OK;
}

static int read_content(struct import *import, const char *path, const struct stat *status,
                        struct content *content)
{
    if (S_ISLNK(status->st_mode)) {
        ssize_t size = readlink(path, (char *)import->chunk, PATH_MAX);
        content->size = (uint64_t)MAX(size, 0);
        return size < 0 ? unreadable(import, path) : add_chunk(import, content, (size_t)size, 0);
    }
    if (S_ISCHR(status->st_mode) || S_ISBLK(status->st_mode))
        return error_set(import->error, REDOUBT_INVALID, "%s is a device, which cannot be copied",
                         path);
    if (!S_ISREG(status->st_mode))
        return REDOUBT_OK;
    int fd = open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return unreadable(import, path);
    content->size = (uint64_t)status->st_size;
    int result = read_file(import, fd, path, content);
    close(fd);
    return result;
}

static void note_attributes(struct import *import, disk_node node, const struct stat *status)
{
    *attributes_at(import->attributes, node) =
        (struct attributes){status->st_uid, status->st_gid, status->st_mtim};
}

static int import_directory(struct import *import, const char *path, disk_node directory);

static int import_entry(struct import *import, const char *path, disk_node directory,
                        const char *name)
{
    struct stat status;
    if (lstat(path, &status) != 0)
        return unreadable(import, path);
    if (status.st_dev == import->scratch_status.st_dev &&
        status.st_ino == import->scratch_status.st_ino)
        return REDOUBT_OK;
    uint64_t key = hash_mix(status.st_ino + hash_mix(status.st_dev)) >> 1;
    const disk_node *known = map_find(&import->linked, key);
    if (known) {
        disk_link(import->disk, directory, name, *known);
        return REDOUBT_OK;
    }
    struct content content = {0};
    int result = read_content(import, path, &status, &content);
    disk_node node = disk_create_unnamed(import->disk, status.st_mode, &content);
    content_free(&content);
    disk_link(import->disk, directory, name, node);
    note_attributes(import, node, &status);
    if (S_ISDIR(status.st_mode))
        return import_directory(import, path, node);
    if (status.st_nlink > 1)
        *(disk_node *)must(map_insert(&import->linked, key)) = node;
    return result;
}

static int import_directory(struct import *import, const char *path, disk_node directory)
{
    struct dirent **entries;
    int count = scandir(path, &entries, NULL, alphasort), status = REDOUBT_OK;
    if (count < 0)
        return unreadable(import, path);
    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;
        if (status == REDOUBT_OK && strcmp(name, ".") && strcmp(name, "..")) {
            char *child = must_format("%s/%s", path, name);
            status = import_entry(import, child, directory, name);
            free(child);
        }
        free(entries[i]);
    }
    free(entries);
    return status;
}

int tree_import(struct scratch *scratch, const char *path, struct disk **disk,
                struct attribute_table *attributes, redoubt_error *error)
{
    struct import import = {scratch, .attributes = attributes,
                            .linked = map_of(NULL, sizeof(disk_node)), .error = error};
    struct stat root;
    if (stat(path, &root) != 0 || stat(scratch->path, &import.scratch_status) != 0)
        return unreadable(&import, path);
    *disk = import.disk = disk_new();
    import.chunk = must(malloc(CHUNK));
    disk_chmod(*disk, DISK_ROOT, root.st_mode);
    note_attributes(&import, DISK_ROOT, &root);
    int status = import_directory(&import, path, DISK_ROOT);
    disk_sync_all(*disk);
    map_free(&import.linked);
    free(import.chunk);
    return status;
}
