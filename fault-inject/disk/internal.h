/*
 * What the files of the disk model share.
 *
 * 1. A pending write holds each page as it left it. To persist a unit is to copy it from there, so
 *    a unit only ever holds one of its versions.
 * 2. Writes and truncations wait in their node; directory operations and chmod wait in the disk.
 * 3. An operation leaves its list once it is durable under every model. What only `ordered` has
 *    made durable is a prefix of each list, marked by an `ordered_before`.
 * 4. Operations and entry lists are shared among clones, and copied before they are changed.
 */
#ifndef FAULT_INJECT_DISK_INTERNAL_H
#define FAULT_INJECT_DISK_INTERNAL_H

#include "fault-inject/disk/disk.h"
#include "fault-inject/disk/must.h"

struct version {
    struct content_page *page;
    bool settled; /* a sync of its range has overtaken it */
};

struct pending {
    struct disk_op op;
    uint32_t references;
    size_t version_count;
    struct version versions[];
};

struct pendings {
    struct pending **items;
    size_t count, capacity;
};

struct entries {
    uint32_t references;
    VECTOR(struct disk_entry) sorted;
};

struct inode {
    uint32_t mode;
    struct content content;
    struct entries *entries; /* NULL: none */
};

struct node {
    struct inode live, durable; /* a free node has mode 0 */
    struct pendings pending;
    uint64_t ordered_before;
    uint64_t unlinked_at; /* the sequence of the last operation that took a name from it */
    uint32_t links, holds;
    disk_node parent;   /* of a live directory */
    bool awaits_sync;   /* the disk's list may hold an operation that its sync would settle */
    bool cache_differs; /* a failed sync left pages that no pending operation accounts for */
};

struct disk {
    VECTOR(struct node) nodes;
    VECTOR(disk_node) free_nodes;
    struct pendings pending;
    uint64_t sequence, tag;
    uint64_t ordered_before;
    size_t removals; /* since unreachable nodes were last collected */
};

static inline struct node *node_at(const struct disk *disk, disk_node node)
{
    ASSERT(node < disk->nodes.count && disk->nodes.items[node].live.mode != 0);
    return &disk->nodes.items[node];
}

/* disk.c */
struct pending *pending_add(struct disk *disk, struct pendings *list, struct disk_op op,
                            size_t version_count);
struct pending *pending_own(struct pending **slot);
void pending_free(struct pending *pending);
void pendings_drop(struct pendings *list, size_t count); /* the first `count` */
struct inode inode_share(const struct inode *inode);
void inode_assign(struct inode *to, const struct inode *from);
void disk_collect(struct disk *disk);
void disk_recount_links(struct disk *disk);

/* names.c */
void entries_free(struct entries *entries);
/* Applies it to the durable tree. False if a rename does not find there what it moved. */
bool names_persist(struct disk *disk, const struct disk_op *op);
void names_sync(struct disk *disk, disk_node id);
void names_order(struct disk *disk); /* what any sync does under `ordered` */

/* data.c */
void data_apply(struct content *content, const struct pending *pending);
void data_settle(struct node *node, uint64_t before_sequence);

#endif
