/*
 * The FUSE operations on files. Locks and copy_file_range are absent on purpose: the kernel then
 * keeps the locks itself, and turns a copy into writes.
 */
#include <errno.h>
#include <linux/falloc.h>
#include <sys/statvfs.h>

#include "fault-inject/crashtest/record/server.h"

static void serve_init(void *server, struct fuse_conn_info *connection)
{
    (void)server;
    connection->want &=
        ~(unsigned)(FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_HANDLE_KILLPRIV |
                    FUSE_CAP_WRITEBACK_CACHE | FUSE_CAP_SPLICE_READ);
}

static int record(fuse_req_t request, struct event *event, const void *data)
{
    return server_record(server_of(request), fuse_req_ctx(request)->pid, event, data);
}

static void serve_getattr(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    (void)file;
    struct stat status = server_stat(server_of(request), node);
    fuse_reply_attr(request, &status, node == SERVER_OUTPUT ? 0 : SERVER_CACHE_S);
}

static int set_attributes(fuse_req_t request, disk_node node, const struct stat *to, int which)
{
    struct server *server = server_of(request);
    uint64_t size = (uint64_t)to->st_size;
    if ((which & FUSE_SET_ATTR_SIZE) && size != disk_size(server->disk, node))
        TRY(size > SERVER_FILE_MAX
                ? EFBIG
                : record(request, &(struct event){EVENT_TRUNCATE, .node = node, .size = size},
                         NULL));
    if ((which & FUSE_SET_ATTR_MODE) && ((to->st_mode ^ disk_mode(server->disk, node)) & 07777))
        TRY(record(request, &(struct event){EVENT_CHMOD, to->st_mode & 07777, node}, NULL));
    struct attributes *attributes = attributes_at(&server->recording->attributes, node);
    if (which & FUSE_SET_ATTR_UID)
        attributes->user = to->st_uid;
    if (which & FUSE_SET_ATTR_GID)
        attributes->group = to->st_gid;
    if (which & FUSE_SET_ATTR_MTIME_NOW)
        server_touch(server, node);
    else if (which & FUSE_SET_ATTR_MTIME)
        attributes->modified = to->st_mtim;
    return 0;
}

static void serve_setattr(fuse_req_t request, fuse_ino_t node, struct stat *to, int which,
                          struct fuse_file_info *file)
{
    int failure = node == SERVER_OUTPUT ? 0 : set_attributes(request, (disk_node)node, to, which);
    if (failure)
        fuse_reply_err(request, failure);
    else
        serve_getattr(request, node, file);
}

/* The handle says whether it counts among the node's writers. */
void server_open_file(struct server *server, fuse_ino_t node, struct fuse_file_info *file)
{
    file->direct_io = node == SERVER_OUTPUT;
    file->keep_cache = node != SERVER_OUTPUT;
    file->fh = node != SERVER_OUTPUT && (file->flags & O_ACCMODE) != O_RDONLY;
    if (file->fh)
        server_node(server, (disk_node)node)->writers++;
}

static void serve_open(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    server_open_file(server_of(request), node, file);
    fuse_reply_open(request, file);
}

static void serve_release(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    struct server *server = server_of(request);
    struct open_node *node = file->fh ? server_node(server, (disk_node)inode) : NULL;
    if (node && --node->writers == 0 && node->mapped) {
        node->mapped = false;
        server->mapped_count--;
        keeper_send(&server->keeper, (struct keeper_message){KEEPER_UNMAPPED, .node = inode});
    }
    fuse_reply_err(request, 0);
}

static void serve_read(fuse_req_t request, fuse_ino_t node, size_t size, off_t offset,
                       struct fuse_file_info *file)
{
    (void)file;
    char *data = must(malloc(size + 1));
    size = node == SERVER_OUTPUT
               ? 0
               : disk_read(server_of(request)->disk, (disk_node)node, data, size, (uint64_t)offset);
    fuse_reply_buf(request, data, size);
    free(data);
}

static int sync_range(fuse_req_t request, const struct expected_sync *range)
{
    struct event event = {EVENT_SYNC_RANGE, .node = range->node, .offset = range->offset,
                          .size = range->end - range->offset};
    server_tempt(server_of(request), &event);
    return record(request, &event, NULL);
}

/*
 * A buffered O_DSYNC write arrives in pieces, and then a sync that does not name their range. A
 * direct one is followed by no sync if it is asynchronous, so it is made durable at once.
 */
static int expect_sync(fuse_req_t request, const struct event *write, bool direct)
{
    struct map *all = &server_of(request)->expected_syncs;
    struct expected_sync *range = must(map_insert(all, (uint32_t)fuse_req_ctx(request)->pid));
    if (direct || range->recorded || range->node != write->node)
        *range = (struct expected_sync){write->node, write->offset, .recorded = direct};
    range->offset = MIN(range->offset, write->offset);
    range->end = MAX(range->end, write->offset + write->size);
    return direct ? sync_range(request, range) : 0;
}

static int write_file(fuse_req_t request, struct event *event, const char *data, int flags)
{
    if (event->offset + event->size > SERVER_FILE_MAX)
        return EFBIG;
    if (!event->mapped)
        server_tempt(server_of(request), event);
    TRY(record(request, event, data));
    return !event->mapped && (flags & O_DSYNC) ? expect_sync(request, event, flags & O_DIRECT) : 0;
}

static void serve_write(fuse_req_t request, fuse_ino_t node, const char *data, size_t size,
                        off_t offset, struct fuse_file_info *file)
{
    struct event write = {EVENT_WRITE, .node = (disk_node)node, .mapped = file->writepage,
                          .offset = (uint64_t)offset, .size = size};
    int failure = node == SERVER_OUTPUT
                      ? record(request, &(struct event){EVENT_OUTPUT, .size = size}, data)
                      : write_file(request, &write, data, file->flags);
    if (failure)
        fuse_reply_err(request, failure);
    else
        fuse_reply_write(request, size);
}

static int sync_node(fuse_req_t request, disk_node node)
{
    struct server *server = server_of(request);
    pid_t thread = fuse_req_ctx(request)->pid;
    const struct expected_sync *found = map_find(&server->expected_syncs, (uint32_t)thread);
    struct expected_sync range = found ? *found : (struct expected_sync){0};
    map_remove(&server->expected_syncs, (uint32_t)thread);
    if (range.node == node && !range.recorded)
        return sync_range(request, &range);
    if (range.node == node && server_is_writing(thread))
        return 0;
    struct event event = {EVENT_SYNC, .node = node};
    server_tempt(server, &event);
    return record(request, &event, NULL);
}

static void serve_fsync(fuse_req_t request, fuse_ino_t node, int data_only,
                        struct fuse_file_info *file)
{
    (void)data_only;
    (void)file;
    fuse_reply_err(request, node == SERVER_OUTPUT ? 0 : sync_node(request, (disk_node)node));
}

struct zeroing {
    fuse_req_t request;
    disk_node node;
    uint64_t start, end;
    int failure;
};

static bool zero_extent(void *context, uint64_t offset, uint64_t size)
{
    struct zeroing *zeroing = context;
    uint64_t start = MAX(offset, zeroing->start), end = MIN(offset + size, zeroing->end);
    struct event event = {EVENT_ZERO, .node = zeroing->node, .offset = start, .size = end - start};
    if (start < end)
        zeroing->failure = record(zeroing->request, &event, NULL);
    return !zeroing->failure && offset < zeroing->end;
}

static int allocate(fuse_req_t request, disk_node node, int mode, uint64_t start, uint64_t end)
{
    struct server *server = server_of(request);
    if (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
        return EOPNOTSUPP;
    if (end > SERVER_FILE_MAX)
        return EFBIG;
    struct event growth = {EVENT_TRUNCATE, .node = node, .size = end};
    if (!(mode & FALLOC_FL_PUNCH_HOLE))
        server_tempt(server, &growth);
    if (!growth.failure && (mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))) {
        struct zeroing zeroing = {request, node, start, end};
        struct content before = content_share(disk_content(server->disk, node));
        content_extents(&before, zero_extent, &zeroing);
        content_free(&before);
        TRY(zeroing.failure);
    }
    bool grows = !(mode & FALLOC_FL_KEEP_SIZE) && end > disk_size(server->disk, node);
    return grows || growth.failure ? record(request, &growth, NULL) : 0;
}

static void serve_fallocate(fuse_req_t request, fuse_ino_t node, int mode, off_t offset, off_t size,
                            struct fuse_file_info *file)
{
    (void)file;
    fuse_reply_err(request, node == SERVER_OUTPUT
                                ? ESPIPE
                                : allocate(request, (disk_node)node, mode, (uint64_t)offset,
                                           (uint64_t)offset + (uint64_t)size));
}

static void serve_statfs(fuse_req_t request, fuse_ino_t node)
{
    (void)node;
    struct statvfs space;
    if (fstatvfs(server_of(request)->recording->scratch->data, &space) == 0)
        fuse_reply_statfs(request, &space);
    else
        fuse_reply_err(request, errno);
}

void server_data_operations(struct fuse_lowlevel_ops *operations)
{
    operations->init = serve_init;
    operations->getattr = serve_getattr;
    operations->setattr = serve_setattr;
    operations->open = serve_open;
    operations->release = serve_release;
    operations->read = serve_read;
    operations->write = serve_write;
    operations->fsync = serve_fsync;
    operations->fsyncdir = serve_fsync;
    operations->fallocate = serve_fallocate;
    operations->statfs = serve_statfs;
}
