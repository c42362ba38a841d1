/* From the disk model to a real directory. Helpers here return 0 or -errno. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "base/map.h"
#include "base/units.h"
#include "fault-inject/crashtest/state/tree.h"

#define CHUNK (64 * KIB)
#define LARGE (256 * KIB) /* from here on, patching a file beats writing it anew */

struct large_file {
    char *path; /* inside the tree */
    struct content content;
    struct stat status; /* as we left it */
    bool untouched;
};

struct mirror {
    char *path, *spare_path;
    struct map files; /* node -> struct large_file */
};

struct export
{
    const struct tree *tree;
    const char *path;
    int root;
    struct map linked;     /* node -> the path that it got first */
    struct mirror *mirror; /* may be NULL */
    struct map spares;     /* node -> struct large_file, now in the spare directory */
    char *failed;          /* the path that could not be written */
};

static int checked(int result)
{
    return result < 0 ? -errno : result;
}

/* Gathers neighbouring pages into one write. */
struct patch {
    int fd, result;
    const struct content *content;
    uint64_t start, end;
};

static bool write_patch(struct patch *patch)
{
    uint8_t bytes[CHUNK];
    size_t size = content_read(patch->content, bytes, patch->end - patch->start, patch->start);
    patch->result = scratch_write(patch->fd, bytes, size, patch->start);
    return patch->result == 0;
}

static bool add_page(void *context, uint64_t index, const struct content_page *page)
{
    struct patch *patch = context;
    (void)page;
    if (index * DISK_PAGE != patch->end || patch->end - patch->start == CHUNK) {
        if (!write_patch(patch))
            return false;
        patch->start = index * DISK_PAGE;
    }
    patch->end = (index + 1) * DISK_PAGE;
    return true;
}

/* Turns a file that holds `old` into one that holds `new`. */
static int patch_file(int fd, const struct content *old, const struct content *new)
{
    struct patch patch = {fd, 0, new};
    if (content_diff(old, new, add_page, &patch))
        write_patch(&patch);
    return patch.result < 0 ? patch.result : checked(ftruncate(fd, (off_t) new->size));
}

/* Makes a file of unknown content hold `new`, writing only what differs. */
static int repair_file(int fd, const struct content *new)
{
    TRY(checked(ftruncate(fd, (off_t) new->size)));
    uint8_t wanted[CHUNK], found[CHUNK];
    for (uint64_t at = 0; at < new->size; at += CHUNK) {
        size_t size = content_read(new, wanted, CHUNK, at);
        if (pread(fd, found, size, (off_t)at) != (ssize_t)size || memcmp(found, wanted, size))
            TRY(scratch_write(fd, wanted, size, at));
    }
    return 0;
}

int tree_export_file(const struct content *content, uint64_t size, const char *path,
                     redoubt_error *error)
{
    struct content prefix = *content;
    prefix.size = size;
    scratch_remove_at(AT_FDCWD, path);
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
    int result = fd < 0 ? -errno : patch_file(fd, &(struct content){0}, &prefix);
    if (fd >= 0)
        close(fd);
    return result < 0 ? error_system(error, -result, "cannot write %s", path) : REDOUBT_OK;
}

static char *spare_path(const struct mirror *mirror, uint64_t node)
{
    return must_format("%s/%u", mirror->spare_path, (unsigned)node);
}

static bool take_spare(const struct export *export, disk_node node, const char *path)
{
    char *spare = spare_path(export->mirror, node);
    bool taken = chmod(spare, 0600) == 0 && renameat(AT_FDCWD, spare, export->root, path) == 0;
    free(spare);
    return taken;
}

static int export_regular(struct export *export, disk_node node, const char *path)
{
    const struct content *content = disk_content(export->tree->disk, node);
    const struct large_file *spare = map_find(&export->spares, node);
    if (spare && !take_spare(export, node, path))
        spare = NULL;
    int fd = openat(export->root, path,
                    O_RDWR | O_NOFOLLOW | O_CLOEXEC | (spare ? 0 : O_CREAT | O_EXCL), 0600);
    if (fd < 0)
        return -errno;
    int result = !spare             ? patch_file(fd, &(struct content){0}, content)
                 : spare->untouched ? patch_file(fd, &spare->content, content)
                                    : repair_file(fd, content);
    close(fd);
    return result;
}

static int export_symlink(const struct export *export, disk_node node, const char *path)
{
    char target[PATH_MAX + 1];
    target[disk_read(export->tree->disk, node, target, PATH_MAX, 0)] = '\0';
    const char *home = export->tree->home;
    size_t size = home ? strlen(home) : 0;
    if (!home || strncmp(target, home, size) != 0 || (target[size] != '/' && target[size]))
        return checked(symlinkat(target, export->root, path));
    char *root = realpath(export->path, NULL);
    char *moved = must_format("%s%s", root ? root : export->path, target + size);
    int result = checked(symlinkat(moved, export->root, path));
    free(moved);
    free(root);
    return result;
}

static int set_attributes(const struct export *export, disk_node node, const char *path)
{
    const struct attribute_table *table = export->tree->attributes;
    const struct attributes *owner = table && node < table->count ? &table->items[node] : NULL;
    if (owner && (owner->user || owner->group) && geteuid() == 0)
        TRY(checked(fchownat(export->root, path, owner->user, owner->group, AT_SYMLINK_NOFOLLOW)));
    uint32_t mode = disk_mode(export->tree->disk, node);
    if (S_ISLNK(mode))
        return 0;
    return checked(fchmodat(export->root, path, mode & (S_ISDIR(mode) ? 07777 : 01777), 0));
}

/* Sets its time back, so that even a write within the same clock tick will show. */
static int remember_large(struct export *export, disk_node node, const char *path)
{
    const struct content *content = disk_content(export->tree->disk, node);
    if (!export->mirror || content->size < LARGE)
        return 0;
    struct large_file file = {0};
    const struct timespec times[] = {{.tv_nsec = UTIME_OMIT}, {time(NULL) - 2}};
    TRY(checked(utimensat(export->root, path, times, 0)));
    TRY(checked(fstatat(export->root, path, &file.status, 0)));
    file.path = must(strdup(path));
    file.content = content_share(content);
    *(struct large_file *)must(map_insert(&export->mirror->files, node)) = file;
    return 0;
}

static int export_entries(struct export *export, disk_node directory, const char *path);

static int export_node(struct export *export, disk_node node, const char *path)
{
    uint32_t mode = disk_mode(export->tree->disk, node);
    char *const *first = map_find(&export->linked, node);
    if (first)
        return checked(linkat(export->root, *first, export->root, path, 0));
    if (S_ISDIR(mode)) {
        TRY(checked(mkdirat(export->root, path, 0700)));
        return export_entries(export, node, path);
    }
    TRY(S_ISREG(mode)   ? export_regular(export, node, path)
        : S_ISLNK(mode) ? export_symlink(export, node, path)
                        : checked(mknodat(export->root, path, mode, 0)));
    TRY(set_attributes(export, node, path));
    if (disk_links(export->tree->disk, node) == 1)
        return remember_large(export, node, path);
    *(char **)must(map_insert(&export->linked, node)) = must(strdup(path));
    return 0;
}

static int export_entries(struct export *export, disk_node directory, const char *path)
{
    struct disk_entry entry;
    for (size_t i = 0; disk_list(export->tree->disk, directory, i, &entry); i++) {
        char *child = must_format("%s/%s", path, entry.name);
        int result = export_node(export, entry.node, child);
        if (result < 0 && !export->failed)
            export->failed = child;
        else
            free(child);
        TRY(result);
    }
    return set_attributes(export, directory, path);
}

static int export_root(struct export *export, redoubt_error *error)
{
    if (mkdir(export->path, 0700) != 0 ||
        (export->root = open(export->path, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)) < 0)
        return error_system(error, errno, "cannot make %s", export->path);
    export->linked = map_of(NULL, sizeof(char *));
    int result = export_entries(export, DISK_ROOT, "."), status = REDOUBT_OK;
    if (result < 0)
        status = error_system(error, -result, "cannot write %s%s", export->path,
                              export->failed ? export->failed + 1 : "");
    uint64_t node;
    char **path;
    for (size_t at = 0; (path = map_next(&export->linked, &at, &node));)
        free(*path);
    map_free(&export->linked);
    free(export->failed);
    close(export->root);
    return status;
}

int tree_export(const struct tree *tree, const char *path, redoubt_error *error)
{
    return export_root(&(struct export){tree, path}, error);
}

struct mirror *mirror_new(const char *path, const char *spare_directory)
{
    struct mirror *mirror = must_zalloc(1, sizeof *mirror);
    *mirror = (struct mirror){must(strdup(path)), must(strdup(spare_directory)),
                              map_of(NULL, sizeof(struct large_file))};
    return mirror;
}

static void free_files(struct map *files)
{
    uint64_t node;
    struct large_file *file;
    for (size_t at = 0; (file = map_next(files, &at, &node));) {
        free(file->path);
        content_free(&file->content);
    }
    map_free(files);
}

static bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

/* Moves the large files that are still in place to the spare directory. */
static void put_aside(struct mirror *mirror, struct map *files)
{
    struct statfs system;
    if (files->count == 0 || mkdir(mirror->spare_path, 0700) != 0)
        return;
    /* On tmpfs, a store through a mapping can leave the time stamps as they were. */
    bool times_tell = statfs(mirror->spare_path, &system) == 0 && system.f_type != TMPFS_MAGIC;
    uint64_t node;
    struct large_file *file;
    for (size_t at = 0; (file = map_next(files, &at, &node));) {
        char *path = must_format("%s/%s", mirror->path, file->path);
        char *spare = spare_path(mirror, node), *real = realpath(path, NULL);
        size_t inside = strlen(mirror->path);
        struct stat now;
        if (real && strncmp(real, mirror->path, inside) == 0 && real[inside] == '/' &&
            lstat(path, &now) == 0 && S_ISREG(now.st_mode) && now.st_nlink == 1 &&
            now.st_ino == file->status.st_ino && now.st_uid == file->status.st_uid &&
            rename(path, spare) == 0)
            file->untouched = times_tell && same_time(now.st_mtim, file->status.st_mtim) &&
                              same_time(now.st_ctim, file->status.st_ctim);
        free(real);
        free(spare);
        free(path);
    }
}

int mirror_show(struct mirror *mirror, const struct tree *tree, redoubt_error *error)
{
    struct export export = {tree, mirror->path, .mirror = mirror, .spares = mirror->files};
    mirror->files = map_of(NULL, sizeof(struct large_file));
    put_aside(mirror, &export.spares);
    int result = scratch_remove_at(AT_FDCWD, mirror->path);
    int status = result < 0 ? error_system(error, -result, "cannot clear %s", mirror->path)
                            : export_root(&export, error);
    if (export.spares.count > 0)
        scratch_remove_at(AT_FDCWD, mirror->spare_path);
    free_files(&export.spares);
    return status;
}

void mirror_forget(struct mirror *mirror)
{
    free_files(&mirror->files);
}

void mirror_free(struct mirror *mirror)
{
    if (!mirror)
        return;
    mirror_forget(mirror);
    free(mirror->path);
    free(mirror->spare_path);
    free(mirror);
}
