/* The server's bookkeeping: who made an event, what its file is called, and whether it fails. */
#include <errno.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "fault-inject/crashtest/record/server.h"

const char *const recorder_fault_names[] = {"sync", "write", "nospace", NULL};

struct open_node *server_node(struct server *server, disk_node node)
{
    while (server->nodes.count <= node)
        must_push(&server->nodes, (struct open_node){0});
    return &server->nodes.items[node];
}

const char *server_entry_path(struct server *server, disk_node directory, const char *name)
{
    return recording_keep(server->recording,
                          directory == DISK_ROOT
                              ? must(strdup(name))
                              : must_format("%s/%s", server_path(server, directory), name));
}

const char *server_path(struct server *server, disk_node node)
{
    struct open_node known = *server_node(server, node);
    if (!known.name.text)
        return node == DISK_ROOT ? "." : RECORDING_UNNAMED;
    if (!known.path || known.path_moves != server->moves) {
        known.path = server_entry_path(server, known.name.directory, known.name.text);
        known.path_moves = server->moves;
        *server_node(server, node) = known;
    }
    return known.path;
}

void server_name(struct server *server, disk_node node, disk_node directory, const char *path)
{
    struct open_node *known = server_node(server, node);
    const char *slash = strrchr(path, '/');
    known->name = (struct name){directory, slash ? slash + 1 : path};
    known->path = NULL;
}

static void name_tree(struct server *server, disk_node directory)
{
    struct disk_entry entry;
    for (size_t i = 0; disk_list(server->recording->initial, directory, i, &entry); i++) {
        server_name(server, entry.node, directory, entry.name);
        name_tree(server, entry.node);
    }
}

void server_init(struct server *server, struct recording *recording, struct recorder_job *job,
                 redoubt_error *error)
{
    *server = (struct server){recording,
                              job,
                              disk_clone(recording->initial),
                              .threads = map_of(NULL, sizeof(uint32_t)),
                              .expected_syncs = map_of(NULL, sizeof(struct expected_sync)),
                              .listings = map_of(NULL, sizeof(struct listing)),
                              .error = error};
    snprintf(server->output_name, sizeof server->output_name, ".redoubt-stdout-%d", getpid());
    name_tree(server, DISK_ROOT);
}

void server_free(struct server *server)
{
    server_close_listings(server);
    disk_free(server->disk);
    vector_free(NULL, &server->nodes);
    map_free(&server->threads);
    map_free(&server->expected_syncs);
}

/*
 * Files of /proc that need the process's memory lock, as cmdline does, must not be read here: a
 * thread may hold it while it waits for us.
 */
static void read_proc(pid_t pid, const char *file, char *text, size_t room)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/%s", pid, file);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t size = fd < 0 ? 0 : read(fd, text, room - 1);
    text[MAX(size, 0)] = '\0';
    if (fd >= 0)
        close(fd);
}

uint32_t server_process(struct server *server, pid_t thread)
{
    struct recording *recording = server->recording;
    const uint32_t *known = map_find(&server->threads, (uint32_t)thread);
    struct process process = {known ? recording->processes.items[*known].pid : thread};
    if (!known) {
        char status[512];
        read_proc(thread, "status", status, sizeof status);
        const char *line = strstr(status, "\nTgid:");
        process.pid = line ? (pid_t)strtol(line + 6, NULL, 10) : thread;
    }
    /* The name is read each time, since exec changes it. */
    read_proc(process.pid, "comm", process.name, sizeof process.name);
    process.name[strcspn(process.name, "\n")] = '\0';
    if (known && (!*process.name || !strcmp(process.name, recording->processes.items[*known].name)))
        return *known;
    if (!*process.name)
        snprintf(process.name, sizeof process.name, "kernel");
    must_push(&recording->processes, process);
    return *(uint32_t *)must(map_insert(&server->threads, (uint32_t)thread)) =
               (uint32_t)recording->processes.count - 1;
}

bool server_is_writing(pid_t thread)
{
    const long writes[] = {SYS_write, SYS_writev, SYS_pwrite64, SYS_pwritev, SYS_pwritev2};
    char text[32] = "", name[16];
    /* The workers of io_uring show the registers of the thread that made them. */
    read_proc(thread, "comm", name, sizeof name);
    if (strncmp(name, "iou-", 4) == 0)
        return false;
    for (int tries = 0; tries < 1000 && (tries == 0 || text[0] == 'r'); tries++) {
        if (tries > 0)
            usleep(50); /* "running": it has not yet gone to sleep on our answer */
        read_proc(thread, "syscall", text, sizeof text);
    }
    for (size_t i = 0; i < COUNT_OF(writes); i++)
        if (text[0] >= '0' && text[0] <= '9' && strtol(text, NULL, 10) == writes[i])
            return true;
    return false;
}

void server_tempt(struct server *server, struct event *event)
{
    struct recorder_job *job = server->job;
    bool syncs = event->kind == EVENT_SYNC || event->kind == EVENT_SYNC_RANGE;
    const bool exposed[FAILING_KINDS] = {[FAILING_SYNC] = syncs,
                                         [FAILING_WRITE] = event->kind == EVENT_WRITE,
                                         [FAILING_NOSPACE] = !syncs};
    for (enum failing_call kind = 0; kind < FAILING_KINDS; kind++)
        if (exposed[kind] && ++job->calls[kind] == job->fault_call && kind == job->fault)
            event->failure = kind == FAILING_NOSPACE ? ENOSPC : EIO;
}

static int store(struct server *server, struct event *event, const void *data)
{
    struct recording *recording = server->recording;
    struct content_source source;
    if (recording->events.count >= RECORDING_EVENTS_MAX)
        return error_set(server->error, REDOUBT_LIMIT,
                         "the command made more than %d operations; give it less to do",
                         RECORDING_EVENTS_MAX);
    if (!data || event->failure)
        return REDOUBT_OK;
    TRY(scratch_store(recording->scratch, data, event->size, &source, server->error));
    event->data_at = source.at;
    if (event->kind == EVENT_OUTPUT) {
        event->offset = recording->output.size;
        content_write(&recording->output, source, event->size, event->offset);
        recording->output.size += event->size;
    }
    return REDOUBT_OK;
}

/* A line that is printed in pieces, with nothing between them, is one event. */
static void append(struct server *server, const struct event *event, const char *data)
{
    struct recording *recording = server->recording;
    size_t count = recording->events.count;
    if (event->kind == EVENT_OUTPUT && server->line_open &&
        recording->events.items[count - 1].kind == EVENT_OUTPUT) {
        struct event *last = &recording->events.items[count - 1];
        last->size += event->size;
        last->printed = event->printed;
    } else {
        must_push(&recording->events, *event);
    }
    if (event->kind == EVENT_OUTPUT && data && event->size > 0)
        server->line_open = data[event->size - 1] != '\n';
    if (event->failure)
        recording->failed_event = count;
}

int server_record(struct server *server, pid_t thread, struct event *event, const void *data)
{
    if (server->status == REDOUBT_OK)
        server->status = store(server, event, data);
    if (server->status != REDOUBT_OK)
        return EIO;
    if (!event->path)
        event->path = event->node ? server_path(server, event->node) : ".";
    int result = recording_apply(server->recording, server->disk, event);
    if (result < 0)
        return -result;
    const struct open_node *node = server_node(server, event->node);
    event->process =
        event->mapped && node->mapper ? node->mapper - 1 : server_process(server, thread);
    event->printed = server->recording->output.size;
    append(server, event, data);
    if (event->directory)
        server_touch(server, event->directory);
    if (event->to_directory)
        server_touch(server, event->to_directory);
    if (event_is_data(event))
        server_touch(server, event->node);
    return event->failure;
}

void server_touch(struct server *server, disk_node node)
{
    clock_gettime(CLOCK_REALTIME, &attributes_at(&server->recording->attributes, node)->modified);
}

struct stat server_stat(struct server *server, fuse_ino_t inode)
{
    if (inode == SERVER_OUTPUT)
        return (struct stat){.st_ino = inode,
                             .st_mode = S_IFREG | 0222,
                             .st_nlink = 1,
                             .st_uid = geteuid(),
                             .st_size = (off_t)server->recording->output.size};
    disk_node node = (disk_node)inode;
    const struct attributes *attributes = attributes_at(&server->recording->attributes, node);
    uint64_t size = disk_size(server->disk, node);
    return (struct stat){.st_ino = inode,
                         .st_mode = disk_mode(server->disk, node),
                         .st_nlink = node == DISK_ROOT ? 1 : disk_links(server->disk, node),
                         .st_uid = attributes->user,
                         .st_gid = attributes->group,
                         .st_size = (off_t)size,
                         .st_blksize = DISK_PAGE,
                         .st_blocks = (blkcnt_t)((size + 511) / 512),
                         .st_atim = attributes->modified,
                         .st_mtim = attributes->modified,
                         .st_ctim = attributes->modified};
}
