/* From the disk model to a real directory. Helpers here return 0 or -errno. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "base/map.h"
#include "base/text/units.h"
#include "fault-inject/crashtest/state/tree.h"

#define CHUNK (64 * KIB)
#define LARGE (256 * KIB) /* from here on, comparing a file beats writing it anew */

/* A file as we left it in a mirror. */
struct shown_file {
    struct content content;
    struct stat status;
    disk_node node;
};

struct mirror {
    char *path;
    struct map files; /* a hash of the path -> struct shown_file */
};

struct export
{
    const struct tree *tree;
    const char *path;
    int root;
    struct map linked;     /* node -> the path that it got first */
    struct mirror *mirror; /* may be NULL */
    struct map before;     /* the mirror's files, from its last tree */
    bool times_tell;       /* whether every write to a file changes its time stamps */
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
    /* Root of a user namespace cannot give a file to a user who is not mapped there. */
    if (owner && geteuid() == 0 &&
        fchownat(export->root, path, owner->user, owner->group, AT_SYMLINK_NOFOLLOW) != 0 &&
        errno != EINVAL && errno != EPERM)
        return -errno;
    uint32_t mode = disk_mode(export->tree->disk, node);
    if (S_ISLNK(mode))
        return 0;
    return checked(fchmodat(export->root, path, mode & (S_ISDIR(mode) ? 07777 : 01777), 0));
}

static bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

static bool is_untouched(const struct stat *now, const struct stat *then)
{
    return now->st_mode == then->st_mode && now->st_gid == then->st_gid &&
           now->st_size == then->st_size && same_time(now->st_mtim, then->st_mtim) &&
           same_time(now->st_ctim, then->st_ctim);
}

static bool stop_at_once(void *context, uint64_t index, const struct content_page *page)
{
    (void)context;
    (void)index;
    (void)page;
    return false;
}

/* `held` is what the file at `path` holds: nothing if it is new, and NULL if that is unknown. */
static int write_regular(struct export *export, disk_node node, const char *path,
                         const struct content *held)
{
    const struct content *content = disk_content(export->tree->disk, node);
    int fd = openat(export->root, path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (fd < 0)
        return -errno;
    int result = held ? patch_file(fd, held, content) : repair_file(fd, content);
    /* Its time is set back, so that even a write within the same clock tick will show. */
    if (export->mirror)
        futimens(fd, (struct timespec[]){{.tv_nsec = UTIME_OMIT}, {time(NULL) - 2}});
    close(fd);
    return result < 0 ? result : set_attributes(export, node, path);
}

/* A file with one name in a mirror, where the last tree's file may still be of use. */
static int mirror_regular(struct export *export, disk_node node, const char *path)
{
    const struct disk *disk = export->tree->disk;
    struct shown_file now = {*disk_content(disk, node), .node = node};
    uint64_t key = hash_bytes(0, path, strlen(path)) >> 1;
    const struct shown_file *then = map_find(&export->before, key);
    bool same_file = then && fstatat(export->root, path, &now.status, AT_SYMLINK_NOFOLLOW) == 0 &&
                     S_ISREG(now.status.st_mode) && now.status.st_ino == then->status.st_ino &&
                     now.status.st_nlink == 1 && now.status.st_uid == then->status.st_uid;
    bool untouched = same_file && export->times_tell && is_untouched(&now.status, &then->status);
    if (!untouched || then->node != node || now.status.st_mode != disk_mode(disk, node) ||
        then->content.size != now.content.size ||
        !content_diff(&then->content, &now.content, stop_at_once, NULL)) {
        bool reused = same_file && then->node == node && now.content.size >= LARGE &&
                      fchmodat(export->root, path, 0600, 0) == 0;
        if (!reused)
            TRY(scratch_remove_at(export->root, path));
        const struct content empty = {0};
        TRY(write_regular(export, node, path,
                          !reused     ? &empty
                          : untouched ? &then->content
                                      : NULL));
        TRY(checked(fstatat(export->root, path, &now.status, AT_SYMLINK_NOFOLLOW)));
    }
    now.content = content_share(&now.content);
    *(struct shown_file *)must(map_insert(&export->mirror->files, key)) = now;
    return 0;
}

static int remove_strays(struct export *export, disk_node directory, const char *path)
{
    struct dirent **entries;
    int count = scandirat(export->root, path, &entries, NULL, NULL),
        result = MIN(checked(count), 0);
    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;
        if (result == 0 && strcmp(name, ".") && strcmp(name, "..") &&
            !disk_lookup(export->tree->disk, directory, name)) {
            char *stray = must_format("%s/%s", path, name);
            result = scratch_remove_at(export->root, stray);
            free(stray);
        }
        free(entries[i]);
    }
    if (count >= 0)
        free(entries);
    return result;
}

/* Leaves a directory that we can write in at `path`. Only a mirror may have one there already. */
static int make_directory(const struct export *export, int parent, const char *path)
{
    struct stat status;
    if (export->mirror && fstatat(parent, path, &status, AT_SYMLINK_NOFOLLOW) == 0) {
        if (S_ISDIR(status.st_mode))
            return (status.st_mode & 0700) == 0700 ? 0 : checked(fchmodat(parent, path, 0700, 0));
        TRY(scratch_remove_at(parent, path));
    }
    return checked(mkdirat(parent, path, 0700));
}

static int export_entries(struct export *export, disk_node directory, const char *path);

static int export_node(struct export *export, disk_node node, const char *path)
{
    uint32_t mode = disk_mode(export->tree->disk, node);
    bool one_name = disk_links(export->tree->disk, node) == 1;
    if (S_ISDIR(mode)) {
        TRY(make_directory(export, export->root, path));
        return export_entries(export, node, path);
    }
    if (export->mirror && S_ISREG(mode) && one_name)
        return mirror_regular(export, node, path);
    if (export->mirror)
        TRY(scratch_remove_at(export->root, path));
    char *const *first = map_find(&export->linked, node);
    if (first)
        return checked(linkat(export->root, *first, export->root, path, 0));
    if (!one_name)
        *(char **)must(map_insert(&export->linked, node)) = must(strdup(path));
    if (S_ISREG(mode))
        return write_regular(export, node, path, &(struct content){0});
    TRY(S_ISLNK(mode) ? export_symlink(export, node, path)
                      : checked(mknodat(export->root, path, mode, 0)));
    return set_attributes(export, node, path);
}

static int export_entries(struct export *export, disk_node directory, const char *path)
{
    if (export->mirror)
        TRY(remove_strays(export, directory, path));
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
    if (make_directory(export, AT_FDCWD, export->path) != 0 ||
        (export->root = open(export->path, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)) < 0)
        return error_system(error, errno, "cannot make %s", export->path);
    /* On tmpfs, a store through a mapping can leave the time stamps as they were. */
    struct statfs system;
    export->times_tell = fstatfs(export->root, &system) == 0 && system.f_type != TMPFS_MAGIC;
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

struct mirror *mirror_new(const char *path)
{
    struct mirror *mirror = must_zalloc(1, sizeof *mirror);
    *mirror = (struct mirror){must(strdup(path)), map_of(NULL, sizeof(struct shown_file))};
    return mirror;
}

static void free_files(struct map *files)
{
    uint64_t key;
    struct shown_file *file;
    for (size_t at = 0; (file = map_next(files, &at, &key));)
        content_free(&file->content);
    map_free(files);
}

int mirror_show(struct mirror *mirror, const struct tree *tree, redoubt_error *error)
{
    struct export export = {tree, mirror->path, .mirror = mirror, .before = mirror->files};
    mirror->files = map_of(NULL, sizeof(struct shown_file));
    int status = export_root(&export, error);
    free_files(&export.before);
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
    free(mirror);
}
