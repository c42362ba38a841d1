/*
 * One run of a program: the tree that it started from, and all that it did, in one order.
 *
 * 1. Crash point p lies after the first p events. An event makes at most one operation of the disk
 *    model, whose tag is the event's index.
 * 2. Every node is held, so its number means one file throughout, and is its inode number.
 * 3. Written bytes stay in the scratch data file; memory grows with the events alone.
 */
#ifndef FAULT_INJECT_CRASHTEST_RECORD_RECORDING_H
#define FAULT_INJECT_CRASHTEST_RECORD_RECORDING_H

#include "fault-inject/crashtest/state/tree.h"

#define RECORDING_EVENTS_MAX 5000000
#define RECORDING_UNNAMED "(a file without a name)"

enum event_kind {
    EVENT_CREATE, /* of any type; without `directory` for O_TMPFILE; a link's target is its data */
    EVENT_LINK,
    EVENT_UNLINK,
    EVENT_RMDIR,
    EVENT_RENAME,
    EVENT_EXCHANGE,
    EVENT_CHMOD,
    EVENT_WRITE,
    EVENT_ZERO,
    EVENT_TRUNCATE,
    EVENT_SYNC,
    EVENT_SYNC_RANGE,
    EVENT_SYNC_ALL,
    EVENT_OUTPUT,
};

struct event {
    enum event_kind kind;
    uint32_t mode;
    disk_node node, directory, to_directory;
    uint32_t process; /* an index into `processes` */
    uint16_t failure; /* the errno that was injected: the call had no other effect */
    bool mapped;      /* the write-back of stores to a mapping */
    uint64_t offset, size, data_at;
    uint64_t printed;           /* the size of the output after this event */
    const char *path, *to_path; /* as they were then; the last part is the entry's name */
};

struct process {
    pid_t pid;
    char name[16];
};

struct recording {
    struct scratch *scratch;
    struct disk *initial;
    struct attribute_table attributes;
    struct content output;
    uint64_t printed_before; /* by an earlier run, when this is the recovery from its crash */
    VECTOR(struct event) events;
    VECTOR(struct process) processes;
    VECTOR(char *) texts;
    size_t failed_event; /* the index of the call that was made to fail, or SIZE_MAX */

    /* For seeking. */
    VECTOR(struct disk *) checkpoints;
    size_t stride, cursor_point;
    struct disk *cursor;
};

/* Starts from copies of a disk without pending operations and of its attributes. */
void recording_init(struct recording *recording, struct scratch *scratch, const struct disk *disk,
                    const struct attribute_table *attributes);
void recording_free(struct recording *recording);

/* Keeps a text from malloc for the life of the recording. */
const char *recording_keep(struct recording *recording, char *text);

/* Does to `disk` what the event did. Returns -errno if it cannot; a creation sets event->node. */
int recording_apply(const struct recording *recording, struct disk *disk, struct event *event);

/* The disk just before a crash at `point`. It lives until the next seek. */
const struct disk *recording_seek(struct recording *recording, size_t point);

uint64_t recording_printed(const struct recording *recording, size_t point);
size_t recording_changes(const struct recording *recording); /* events that change the tree */

static inline bool event_is_data(const struct event *event)
{
    return event->kind >= EVENT_WRITE && event->kind <= EVENT_TRUNCATE;
}

static inline bool event_is_change(const struct event *event)
{
    return event->kind <= EVENT_TRUNCATE && !event->failure;
}

#endif
