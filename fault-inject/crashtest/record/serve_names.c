/* The FUSE operations on directories. */
#include <errno.h>
#include <limits.h>
#include <stdio.h>

#include "fault-inject/crashtest/record/server.h"

static struct fuse_entry_param entry_of(struct server *server, fuse_ino_t node)
{
    struct fuse_entry_param entry = {.ino = node, .entry_timeout = SERVER_CACHE_S};
    if (node)
        entry.attr = server_stat(server, node);
    entry.attr_timeout = node == SERVER_OUTPUT ? 0 : SERVER_CACHE_S;
    return entry;
}

static void reply_entry(fuse_req_t request, int failure, fuse_ino_t node)
{
    if (failure) {
        fuse_reply_err(request, failure);
        return;
    }
    struct fuse_entry_param entry = entry_of(server_of(request), node);
    fuse_reply_entry(request, &entry);
}

static void serve_lookup(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    struct server *server = server_of(request);
    if (directory == DISK_ROOT && strcmp(name, server->output_name) == 0)
        reply_entry(request, 0, SERVER_OUTPUT);
    else
        reply_entry(request, strlen(name) > NAME_MAX ? ENAMETOOLONG : 0,
                    disk_lookup(server->disk, (disk_node)directory, name));
}

static struct event entry_event(struct server *server, enum event_kind kind, fuse_ino_t directory,
                                const char *name)
{
    return (struct event){kind, .node = disk_lookup(server->disk, (disk_node)directory, name),
                          .directory = (disk_node)directory,
                          .path = server_entry_path(server, (disk_node)directory, name)};
}

/* `name` is NULL for a file without one. */
static int make(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
                const char *target, disk_node *node)
{
    struct server *server = server_of(request);
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    if (S_ISCHR(mode) || S_ISBLK(mode))
        return EPERM;
    struct event event = name ? entry_event(server, EVENT_CREATE, directory, name)
                              : (struct event){EVENT_CREATE, .path = RECORDING_UNNAMED};
    /* A creation that the disk refuses would use up a node number that no replay uses. */
    if (event.node)
        return EEXIST;
    if (directory != DISK_ROOT && disk_links(server->disk, (disk_node)directory) == 0)
        return ENOENT;
    struct stat parent = server_stat(server, directory);
    bool inherits = parent.st_mode & S_ISGID;
    event.mode = mode | (inherits && S_ISDIR(mode) ? S_ISGID : 0);
    event.size = target ? strlen(target) : 0;
    server_tempt(server, &event);
    TRY(server_record(server, caller->pid, &event, target));
    *node = event.node;
    *attributes_at(&server->recording->attributes, *node) =
        (struct attributes){caller->uid, inherits ? parent.st_gid : caller->gid};
    server_touch(server, *node);
    if (name)
        server_name(server, *node, event.directory, event.path);
    return 0;
}

static void make_and_reply(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
                           const char *target)
{
    disk_node node = DISK_NONE;
    int failure = make(request, directory, name, mode, target, &node);
    reply_entry(request, failure, node);
}

static void serve_mknod(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
                        dev_t device)
{
    (void)device;
    make_and_reply(request, directory, name, mode, NULL);
}

static void serve_mkdir(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode)
{
    make_and_reply(request, directory, name, S_IFDIR | mode, NULL);
}

static void serve_symlink(fuse_req_t request, const char *target, fuse_ino_t directory,
                          const char *name)
{
    make_and_reply(request, directory, name, S_IFLNK | 0777, target);
}

static void serve_create(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
                         struct fuse_file_info *file)
{
    disk_node node = DISK_NONE;
    bool unnamed = (file->flags & O_TMPFILE) == O_TMPFILE;
    int failure = make(request, directory, unnamed ? NULL : name, S_IFREG | mode, NULL, &node);
    if (failure) {
        fuse_reply_err(request, failure);
        return;
    }
    struct fuse_entry_param entry = entry_of(server_of(request), node);
    /* The kernel takes one link off a new file without a name. */
    entry.attr.st_nlink = 1;
    server_open_file(server_of(request), node, file);
    fuse_reply_create(request, &entry, file);
}

static void serve_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t directory, const char *name)
{
    struct server *server = server_of(request);
    if (inode == SERVER_OUTPUT) {
        fuse_reply_err(request, EXDEV);
        return;
    }
    struct event event = entry_event(server, EVENT_LINK, directory, name);
    event.node = (disk_node)inode;
    server_tempt(server, &event);
    int failure = server_record(server, fuse_req_ctx(request)->pid, &event, NULL);
    if (!failure) {
        struct name old = server_node(server, event.node)->name;
        server_name(server, event.node, event.directory, event.path);
        struct open_node *node = server_node(server, event.node);
        node->alias = node->name;
        node->name = old.text ? old : node->name;
    }
    reply_entry(request, failure, inode);
}

static void remove_entry(fuse_req_t request, enum event_kind kind, fuse_ino_t directory,
                         const char *name)
{
    struct server *server = server_of(request);
    struct event event = entry_event(server, kind, directory, name);
    int failure = server_record(server, fuse_req_ctx(request)->pid, &event, NULL);
    struct name alias = server_node(server, event.node)->alias;
    if (!failure && alias.text &&
        disk_lookup(server->disk, alias.directory, alias.text) == event.node)
        server_name(server, event.node, alias.directory, alias.text);
    fuse_reply_err(request, failure);
}

static void serve_unlink(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    remove_entry(request, EVENT_UNLINK, directory, name);
}

static void serve_rmdir(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    remove_entry(request, EVENT_RMDIR, directory, name);
}

static void serve_rename(fuse_req_t request, fuse_ino_t directory, const char *name,
                         fuse_ino_t to_directory, const char *to_name, unsigned flags)
{
    struct server *server = server_of(request);
    bool exchange = flags & RENAME_EXCHANGE;
    struct event event =
        entry_event(server, exchange ? EVENT_EXCHANGE : EVENT_RENAME, directory, name);
    event.to_directory = (disk_node)to_directory;
    event.to_path = server_entry_path(server, event.to_directory, to_name);
    disk_node other = disk_lookup(server->disk, event.to_directory, to_name);
    int failure = flags & ~(unsigned)(RENAME_EXCHANGE | RENAME_NOREPLACE) ? EINVAL
                  : other && (flags & RENAME_NOREPLACE)
                      ? EEXIST
                      : server_record(server, fuse_req_ctx(request)->pid, &event, NULL);
    if (!failure) {
        server_name(server, event.node, event.to_directory, event.to_path);
        if (exchange)
            server_name(server, other, event.directory, event.path);
        server->moves += exchange || S_ISDIR(disk_mode(server->disk, event.node));
    }
    fuse_reply_err(request, failure);
}

static void serve_readlink(fuse_req_t request, fuse_ino_t node)
{
    char target[PATH_MAX + 1];
    target[disk_read(server_of(request)->disk, (disk_node)node, target, PATH_MAX, 0)] = '\0';
    fuse_reply_readlink(request, target);
}

static void clear_listing(struct listing *listing)
{
    for (size_t i = 0; i < listing->count; i++)
        free((void *)listing->items[i].name);
    vector_free(NULL, listing);
}

static void fill_listing(struct server *server, disk_node directory, struct listing *listing)
{
    disk_node parent = server_node(server, directory)->name.directory;
    clear_listing(listing);
    must_push(listing, (struct disk_entry){must(strdup(".")), directory});
    must_push(listing, (struct disk_entry){must(strdup("..")), parent ? parent : DISK_ROOT});
    struct disk_entry entry;
    for (size_t i = 0; disk_list(server->disk, directory, i, &entry); i++)
        must_push(listing, (struct disk_entry){must(strdup(entry.name)), entry.node});
}

static void serve_opendir(fuse_req_t request, fuse_ino_t directory, struct fuse_file_info *file)
{
    (void)directory;
    file->fh = ++server_of(request)->last_handle;
    fuse_reply_open(request, file);
}

static void serve_readdir(fuse_req_t request, fuse_ino_t directory, size_t room, off_t offset,
                          struct fuse_file_info *file)
{
    struct server *server = server_of(request);
    struct listing *listing = must(map_insert(&server->listings, file->fh));
    if (offset == 0 || listing->count == 0)
        fill_listing(server, (disk_node)directory, listing);
    char *reply = must(malloc(room + 1));
    size_t used = 0;
    for (size_t i = (size_t)offset; i < listing->count; i++) {
        struct stat status = server_stat(server, listing->items[i].node);
        size_t size = fuse_add_direntry(request, reply + used, room - used, listing->items[i].name,
                                        &status, (off_t)i + 1);
        if (size > room - used)
            break;
        used += size;
    }
    fuse_reply_buf(request, reply, used);
    free(reply);
}

static void serve_releasedir(fuse_req_t request, fuse_ino_t directory, struct fuse_file_info *file)
{
    struct map *listings = &server_of(request)->listings;
    struct listing *listing = map_find(listings, file->fh);
    (void)directory;
    if (listing)
        clear_listing(listing);
    map_remove(listings, file->fh);
    fuse_reply_err(request, 0);
}

void server_close_listings(struct server *server)
{
    uint64_t handle;
    struct listing *listing;
    for (size_t at = 0; (listing = map_next(&server->listings, &at, &handle));)
        clear_listing(listing);
    map_free(&server->listings);
}

void server_name_operations(struct fuse_lowlevel_ops *operations)
{
    operations->lookup = serve_lookup;
    operations->mknod = serve_mknod;
    operations->mkdir = serve_mkdir;
    operations->symlink = serve_symlink;
    operations->create = serve_create;
    operations->link = serve_link;
    operations->unlink = serve_unlink;
    operations->rmdir = serve_rmdir;
    operations->rename = serve_rename;
    operations->readlink = serve_readlink;
    operations->opendir = serve_opendir;
    operations->readdir = serve_readdir;
    operations->releasedir = serve_releasedir;
}
