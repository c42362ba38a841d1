#include "fault-inject/crashtest/record/recording.h"

#define CHECKPOINTS_MAX 128
#define CHECKPOINT_NODES_MAX 400000 /* in all checkpoints together, to bound their memory */

static void hold_tree(struct disk *disk, disk_node node)
{
    disk_hold(disk, node);
    struct disk_entry entry;
    for (size_t i = 0; disk_list(disk, node, i, &entry); i++)
        hold_tree(disk, entry.node);
}

void recording_init(struct recording *recording, struct scratch *scratch, const struct disk *disk,
                    const struct attribute_table *attributes)
{
    *recording = (struct recording){scratch, disk_clone(disk), .failed_event = SIZE_MAX};
    hold_tree(recording->initial, DISK_ROOT);
    for (size_t i = 0; i < attributes->count; i++)
        must_push(&recording->attributes, attributes->items[i]);
}

void recording_free(struct recording *recording)
{
    disk_free(recording->initial);
    disk_free(recording->cursor);
    for (size_t i = 0; i < recording->checkpoints.count; i++)
        disk_free(recording->checkpoints.items[i]);
    for (size_t i = 0; i < recording->texts.count; i++)
        free(recording->texts.items[i]);
    content_free(&recording->output);
    vector_free(NULL, &recording->attributes);
    vector_free(NULL, &recording->events);
    vector_free(NULL, &recording->processes);
    vector_free(NULL, &recording->texts);
    vector_free(NULL, &recording->checkpoints);
}

const char *recording_keep(struct recording *recording, char *text)
{
    must_push(&recording->texts, text);
    return text;
}

static const char *name_in(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

static int apply_creation(struct disk *disk, struct event *event, struct content_source data)
{
    struct content target = {.size = event->size};
    content_write(&target, data, event->size, 0);
    event->node = disk_create_unnamed(disk, event->mode, &target);
    content_free(&target);
    return event->directory ? disk_link(disk, event->directory, name_in(event->path), event->node)
                            : 0;
}

int recording_apply(const struct recording *recording, struct disk *disk, struct event *event)
{
    struct content_source data = {CONTENT_FILE, recording->scratch->data, event->data_at};
    if (event->failure) {
        if (event->kind == EVENT_SYNC || event->kind == EVENT_SYNC_RANGE)
            disk_sync_fails(disk, event->node, NULL);
        return 0;
    }
    switch (event->kind) {
    case EVENT_CREATE:
        return apply_creation(disk, event, data);
    case EVENT_LINK:
        return disk_link(disk, event->directory, name_in(event->path), event->node);
    case EVENT_UNLINK:
        return disk_unlink(disk, event->directory, name_in(event->path));
    case EVENT_RMDIR:
        return disk_rmdir(disk, event->directory, name_in(event->path));
    case EVENT_RENAME:
    case EVENT_EXCHANGE:
        return (event->kind == EVENT_RENAME ? disk_rename : disk_exchange)(
            disk, event->directory, name_in(event->path), event->to_directory,
            name_in(event->to_path));
    case EVENT_CHMOD:
        disk_chmod(disk, event->node, event->mode);
        break;
    case EVENT_WRITE:
    case EVENT_ZERO:
        data.kind = event->kind == EVENT_ZERO ? CONTENT_ZEROS : CONTENT_FILE;
        disk_write_from(disk, event->node, data, event->size, event->offset);
        break;
    case EVENT_TRUNCATE:
        disk_truncate(disk, event->node, event->size);
        break;
    case EVENT_SYNC:
        disk_sync(disk, event->node);
        break;
    case EVENT_SYNC_RANGE:
        disk_sync_range(disk, event->node, event->offset, event->size);
        break;
    case EVENT_SYNC_ALL:
        disk_sync_all(disk);
        break;
    case EVENT_OUTPUT:
        break;
    }
    return 0;
}

static void advance(struct recording *recording, size_t point)
{
    for (;; recording->cursor_point++) {
        size_t at = recording->cursor_point;
        if (at == recording->checkpoints.count * recording->stride)
            must_push(&recording->checkpoints, disk_clone(recording->cursor));
        if (at == point)
            return;
        disk_set_tag(recording->cursor, at);
        int result = recording_apply(recording, recording->cursor, &recording->events.items[at]);
        ASSERT(result == 0);
    }
}

const struct disk *recording_seek(struct recording *recording, size_t point)
{
    ASSERT(point <= recording->events.count);
    if (!recording->cursor) {
        size_t events = recording->events.count, weight = recording->attributes.count + events / 16;
        size_t most = MIN(CHECKPOINTS_MAX, CHECKPOINT_NODES_MAX / (weight + 1) + 2);
        recording->stride = MAX(16, events / most);
        recording->cursor = disk_clone(recording->initial);
        advance(recording, 0);
    }
    size_t nearest = MIN(point / recording->stride, recording->checkpoints.count - 1);
    if (point < recording->cursor_point || nearest * recording->stride > recording->cursor_point) {
        disk_free(recording->cursor);
        recording->cursor = disk_clone(recording->checkpoints.items[nearest]);
        recording->cursor_point = nearest * recording->stride;
    }
    advance(recording, point);
    return recording->cursor;
}

uint64_t recording_printed(const struct recording *recording, size_t point)
{
    return point ? recording->events.items[point - 1].printed : recording->printed_before;
}

size_t recording_changes(const struct recording *recording)
{
    size_t count = 0;
    for (size_t i = 0; i < recording->events.count; i++)
        count += event_is_change(&recording->events.items[i]);
    return count;
}
