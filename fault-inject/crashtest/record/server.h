/* What the parts of the recorder share. Functions that serve a request return 0 or an errno. */
#ifndef FAULT_INJECT_CRASHTEST_RECORD_SERVER_H
#define FAULT_INJECT_CRASHTEST_RECORD_SERVER_H

#define FUSE_USE_VERSION 35
#include <fuse_lowlevel.h>

#include "base/map.h"
#include "fault-inject/crashtest/record/recorder.h"

#define SERVER_OUTPUT ((fuse_ino_t)UINT32_MAX) /* the inode of the command's stdout */
#define SERVER_CACHE_S 86400.0                 /* every change passes through the kernel anyway */
#define SERVER_FILE_MAX (UINT64_C(1) << 44)    /* as on ext4 */

struct name {
    disk_node directory;
    const char *text;
};

struct open_node {
    struct name name, alias; /* what to call it, and the hard link made last */
    const char *path;        /* made from `name` when `moves` had this value: */
    uint64_t path_moves;
    uint32_t writers;
    bool mapped;
    uint32_t mapper; /* 1 + the process to blame for write-back */
};

/* What the kernel is about to send on a thread's behalf: a sync that is meant for a range only. */
struct expected_sync {
    disk_node node;
    uint64_t offset, end;
    bool recorded; /* for a direct write, which may or may not be followed by a sync */
};

/* A directory as it was when the reading began, so that removals do not shift it. */
struct listing {
    struct disk_entry *items;
    size_t count, capacity;
};

struct server {
    struct recording *recording;
    struct recorder_job *job;
    struct disk *disk;
    struct keeper keeper;
    char output_name[40];
    bool line_open; /* the output does not end in a newline */
    VECTOR(struct open_node) nodes;
    uint64_t moves; /* renames of directories so far */
    size_t mapped_count;
    struct map threads;        /* thread -> the index of its process */
    struct map expected_syncs; /* thread -> struct expected_sync */
    struct map listings;       /* handle -> struct listing */
    uint64_t last_handle;
    int status; /* the first failure of our own; it ends the run */
    redoubt_error *error;
};

static inline struct server *server_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

/* events.c */
void server_init(struct server *server, struct recording *recording, struct recorder_job *job,
                 redoubt_error *error);
void server_free(struct server *server);
struct open_node *server_node(struct server *server, disk_node node);
const char *server_path(struct server *server, disk_node node);
const char *server_entry_path(struct server *server, disk_node directory, const char *name);
void server_name(struct server *server, disk_node node, disk_node directory, const char *path);
uint32_t server_process(struct server *server, pid_t thread);
bool server_is_writing(pid_t thread); /* whether it waits for us inside write() or its kin */
/* Counts the call for each kind of fault that could hit it, and sets event->failure if one does. */
void server_tempt(struct server *server, struct event *event);
/* Applies the event and appends it. `data`, if any, is event->size bytes. */
int server_record(struct server *server, pid_t thread, struct event *event, const void *data);
void server_touch(struct server *server, disk_node node);
struct stat server_stat(struct server *server, fuse_ino_t node);

/* Each fills its part of the table. */
void server_name_operations(struct fuse_lowlevel_ops *operations);
void server_data_operations(struct fuse_lowlevel_ops *operations);
void server_open_file(struct server *server, fuse_ino_t node, struct fuse_file_info *file);
void server_close_listings(struct server *server);

#endif
