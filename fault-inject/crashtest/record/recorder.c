/* The mount, and the loop that puts requests and the keeper's news into one order. */
#include <errno.h>
#include <linux/fuse.h>
#include <poll.h>
#include <unistd.h>

#include "base/text/units.h"
#include "fault-inject/crashtest/record/server.h"

#define OPCODE_TMPFILE 51 /* newer than some <linux/fuse.h> */
#define FLUSH_PATIENCE_NS (2 * SECOND_NS)
#define GRACE_NS SECOND_NS

struct loop {
    struct server server;
    struct fuse_session *session;
    struct fuse_buf buffer;
    bool ended;

    /* Requests held back until the stores that came before them have been written back. */
    VECTOR(struct fuse_buf) held;
    size_t covered; /* how many of them the flush under way is for */
    uint64_t flush_number, flush_started_ns;
};

static bool is_write_back(const struct fuse_in_header *header)
{
    return header->opcode == FUSE_WRITE &&
           (((const struct fuse_write_in *)(header + 1))->write_flags & FUSE_WRITE_CACHE);
}

static bool must_follow_stores(struct server *server, const struct fuse_in_header *header)
{
    switch (header->opcode) {
    case FUSE_WRITE:
        return !is_write_back(header);
    case FUSE_SETATTR:
        /* The kernel suspends a file's write-back while it waits for the truncation. */
        return header->nodeid != SERVER_OUTPUT &&
               !server_node(server, (disk_node)header->nodeid)->mapped;
    case FUSE_CREATE:
    case FUSE_MKNOD:
    case FUSE_MKDIR:
    case FUSE_SYMLINK:
    case FUSE_LINK:
    case FUSE_UNLINK:
    case FUSE_RMDIR:
    case FUSE_RENAME:
    case FUSE_RENAME2:
    case FUSE_FALLOCATE:
    case FUSE_FSYNC:
    case FUSE_FSYNCDIR:
        return true;
    default:
        return false;
    }
}

static void serve_covered(struct loop *loop)
{
    if (loop->covered == 0)
        return;
    for (size_t i = 0; i < loop->covered; i++) {
        fuse_session_process_buf(loop->session, &loop->held.items[i]);
        free(loop->held.items[i].mem);
    }
    loop->held.count -= loop->covered;
    memmove(loop->held.items, loop->held.items + loop->covered,
            loop->held.count * sizeof *loop->held.items);
    loop->covered = 0;
}

static void flush_for_held(struct loop *loop)
{
    /* In case write-back should wait for a lock that a held request has. */
    if (loop->covered > 0 && scratch_now_ns() - loop->flush_started_ns > FLUSH_PATIENCE_NS)
        serve_covered(loop);
    if (loop->covered > 0 || loop->held.count == 0)
        return;
    loop->covered = loop->held.count;
    loop->flush_started_ns = scratch_now_ns();
    struct keeper_message flush = {KEEPER_FLUSH, .size = ++loop->flush_number};
    if (!keeper_send(&loop->server.keeper, flush))
        serve_covered(loop);
}

static void note_mapping(struct server *server, const struct keeper_message *news)
{
    if (news->node == SERVER_OUTPUT)
        return;
    uint32_t process = server_process(server, news->thread);
    struct open_node *node = server_node(server, (disk_node)news->node);
    node->mapper = 1 + process;
    if (!node->mapped && node->writers > 0) {
        node->mapped = true;
        server->mapped_count++;
    }
}

static void take_news(struct loop *loop)
{
    struct server *server = &loop->server;
    struct keeper_message news;
    int got;
    while ((got = keeper_receive(&server->keeper, &news, &server->job->ending)) > 0) {
        if (news.kind == KEEPER_ENDED)
            loop->ended = true;
        else if (news.kind == KEEPER_FLUSHED && news.size == loop->flush_number)
            serve_covered(loop);
        else if (news.kind == KEEPER_MAPPED)
            note_mapping(server, &news);
        else if (news.kind == KEEPER_SYNC_ALL)
            server_record(server, news.thread, &(struct event){EVENT_SYNC_ALL}, NULL);
        else if (news.kind == KEEPER_MSYNC)
            *(struct expected_sync *)must(
                map_insert(&server->expected_syncs, (uint32_t)news.thread)) =
                (struct expected_sync){(disk_node)news.node, news.offset, news.offset + news.size};
    }
    if (got < 0) {
        loop->ended = true;
        server->status = error_set(server->error, REDOUBT_IO, "the command's parent was killed");
    }
}

/* False if there was none. */
static bool take_request(struct loop *loop)
{
    struct server *server = &loop->server;
    int size = fuse_session_receive_buf(loop->session, &loop->buffer);
    if (size <= 0) {
        if (size != -EAGAIN && size != -EINTR && server->status == REDOUBT_OK)
            server->status = error_set(server->error, REDOUBT_IO, "the mount was taken away");
        return false;
    }
    struct fuse_in_header *header = loop->buffer.mem;
    /* libfuse before 3.17 does not know O_TMPFILE, whose request and reply are those of create. */
    if (header->opcode == OPCODE_TMPFILE)
        header->opcode = FUSE_CREATE;
    /* News was sent before its system call went on, but after the write-back that it forced. */
    if (!is_write_back(header))
        take_news(loop);
    if (server->mapped_count > 0 && must_follow_stores(server, header)) {
        struct fuse_buf copy = {.size = (size_t)size, .mem = must(malloc((size_t)size))};
        memcpy(copy.mem, header, copy.size);
        must_push(&loop->held, copy);
    } else {
        fuse_session_process_buf(loop->session, &loop->buffer);
    }
    return true;
}

static int serve(struct loop *loop)
{
    struct server *server = &loop->server;
    keeper_send(&server->keeper,
                (struct keeper_message){KEEPER_RUN, .size = server->job->limit_ns});
    bool killing = false;
    while (!loop->ended) {
        struct pollfd fds[] = {
            {fuse_session_exited(loop->session) ? -1 : fuse_session_fd(loop->session), POLLIN},
            {server->keeper.socket, POLLIN}};
        poll(fds, COUNT_OF(fds), 200);
        if (!fds[0].revents || !take_request(loop))
            take_news(loop);
        flush_for_held(loop);
        if (server->status == REDOUBT_OK)
            server->status = scratch_may_go_on(server->recording->scratch, server->error);
        /* A process that waits for us cannot die, so the serving goes on. */
        if (server->status != REDOUBT_OK && !killing)
            killing = keeper_send(&server->keeper, (struct keeper_message){KEEPER_KILL});
    }
    while (server->status == REDOUBT_OK && take_request(loop))
        continue;
    loop->covered = loop->held.count;
    serve_covered(loop);
    return server->status;
}

static int explain_missing_fuse(redoubt_error *error)
{
    int fd = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    error_format(error, REDOUBT_IO, "cannot mount a FUSE file system%s%s.\n",
                 fd < 0 ? ": /dev/fuse: " : "", fd < 0 ? strerror(errno) : "");
    if (fd >= 0)
        close(fd);
    error_append(error,
                 "Install it (apt install fuse3; modprobe fuse) and let this user open /dev/fuse.\n"
                 "In Docker, pass: --device /dev/fuse --cap-add SYS_ADMIN "
                 "--security-opt apparmor=unconfined");
    return REDOUBT_IO;
}

static int mount_and_serve(struct loop *loop, redoubt_error *error)
{
    struct server *server = &loop->server;
    const struct scratch *scratch = server->recording->scratch;
    if (mkdir(scratch->work, 0700) != 0 && errno != EEXIST)
        return error_system(error, errno, "cannot make %s", scratch->work);
    if (fuse_session_mount(loop->session, scratch->work) != 0)
        return explain_missing_fuse(error);
    fcntl(fuse_session_fd(loop->session), F_SETFD, FD_CLOEXEC);
    fcntl(fuse_session_fd(loop->session), F_SETFL, O_NONBLOCK);
    char *output_path = must_format("%s/%s", scratch->work, server->output_name);
    struct launch launch = server->job->launch;
    launch.directory = scratch->work;
    launch.output_path = server->job->records_output ? output_path : NULL;
    launch.watched = true;
    launch.grace_ns = server->job->records_output ? GRACE_NS : 0;
    int status = keeper_start(&server->keeper, scratch, &launch, error);
    if (status == REDOUBT_OK)
        status = serve(loop);
    fuse_session_unmount(loop->session);
    keeper_stop(&server->keeper);
    free(output_path);
    return status;
}

int recorder_run(struct recording *recording, struct recorder_job *job, redoubt_error *error)
{
    struct fuse_lowlevel_ops operations = {0};
    server_name_operations(&operations);
    server_data_operations(&operations);
    /* allow_other lets root's commands change user. */
    char *words[] = {"redoubt", "-ofsname=redoubt,default_permissions", "-oallow_other"};
    struct fuse_args arguments = FUSE_ARGS_INIT(geteuid() == 0 ? 3 : 2, words);
    struct loop loop = {0};
    server_init(&loop.server, recording, job, error);
    loop.session = fuse_session_new(&arguments, &operations, sizeof operations, &loop.server);
    int status = loop.session ? mount_and_serve(&loop, error) : explain_missing_fuse(error);
    if (loop.session)
        fuse_session_destroy(loop.session);
    fuse_opt_free_args(&arguments);
    free(loop.buffer.mem);
    vector_free(NULL, &loop.held);
    server_free(&loop.server);
    return status;
}
