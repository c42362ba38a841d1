/* Between real directories and the disk model. Time stamps and extended attributes stay behind. */
#ifndef FAULT_INJECT_CRASHTEST_STATE_TREE_H
#define FAULT_INJECT_CRASHTEST_STATE_TREE_H

#include <time.h>

#include "fault-inject/crashtest/run/scratch.h"
#include "fault-inject/disk/disk.h"

/* What the disk model does not know of a node. */
struct attributes {
    uid_t user;
    gid_t group;
    struct timespec modified;
};

struct attribute_table {
    struct attributes *items; /* by node */
    size_t count, capacity;
};

/* Grows the table as needed. */
struct attributes *attributes_at(struct attribute_table *table, disk_node node);

/* Reads a directory into a new disk, all of it durable. The bytes go to the scratch data file. */
int tree_import(struct scratch *scratch, const char *path, struct disk **disk,
                struct attribute_table *attributes, redoubt_error *error);

struct tree {
    const struct disk *disk;
    const struct attribute_table *attributes; /* may be NULL; only root can set owners */
    const char *home; /* may be NULL; symbolic links into this path are pointed at the copy */
};

/* Writes the live tree into a new directory. It follows no link, and sets no set-ID bit on files.
 */
int tree_export(const struct tree *tree, const char *path, redoubt_error *error);

/* Creates or replaces a file with the first `size` bytes of `content`. */
int tree_export_file(const struct content *content, uint64_t size, const char *path,
                     redoubt_error *error);

/*
 * A directory that shows one tree after another, whatever was done to it in between. What is still
 * right stays, and large files are patched, so that a state costs what differs, not what it holds.
 */
struct mirror;
struct mirror *mirror_new(const char *path);
int mirror_show(struct mirror *mirror, const struct tree *tree, redoubt_error *error);
/* Must be called before the data that the last tree refers to goes away. */
void mirror_forget(struct mirror *mirror);
void mirror_free(struct mirror *mirror);

#endif
