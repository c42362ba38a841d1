/* The life of a disk, its nodes and its pending operations. */
#include <sys/stat.h>

#include "fault-inject/disk/internal.h"

const char *const disk_model_names[] = {"process", "ordered", "posix", "hostile", NULL};
const char *const disk_outcome_names[] = {"kept", "lost", "torn", NULL};

static struct pending *pending_new(struct disk_op op, size_t version_count)
{
    struct pending *pending =
        must_zalloc(1, sizeof *pending + version_count * sizeof *pending->versions);
    op.name = op.name ? must(strdup(op.name)) : NULL;
    op.to_name = op.to_name ? must(strdup(op.to_name)) : NULL;
    pending->op = op;
    pending->references = 1;
    pending->version_count = version_count;
    return pending;
}

struct pending *pending_add(struct disk *disk, struct pendings *list, struct disk_op op,
                            size_t version_count)
{
    op.sequence = ++disk->sequence;
    op.tag = disk->tag;
    must_push(list, pending_new(op, version_count));
    return list->items[list->count - 1];
}

struct pending *pending_own(struct pending **slot)
{
    struct pending *old = *slot;
    if (old->references == 1)
        return old;
    *slot = pending_new(old->op, old->version_count);
    for (size_t i = 0; i < old->version_count; i++) {
        (*slot)->versions[i] = old->versions[i];
        content_page_share(old->versions[i].page);
    }
    old->references--;
    return *slot;
}

void pending_free(struct pending *pending)
{
    if (--pending->references > 0)
        return;
    for (size_t i = 0; i < pending->version_count; i++)
        content_page_free(pending->versions[i].page);
    free((void *)pending->op.name);
    free((void *)pending->op.to_name);
    free(pending);
}

void pendings_drop(struct pendings *list, size_t count)
{
    if (count == 0)
        return;
    for (size_t i = 0; i < count; i++)
        pending_free(list->items[i]);
    list->count -= count;
    memmove(list->items, list->items + count, list->count * sizeof *list->items);
}

static struct pendings pendings_share(const struct pendings *list)
{
    struct pendings copy = {0};
    for (size_t i = 0; i < list->count; i++) {
        list->items[i]->references++;
        must_push(&copy, list->items[i]);
    }
    return copy;
}

struct inode inode_share(const struct inode *inode)
{
    if (inode->entries)
        inode->entries->references++;
    return (struct inode){inode->mode, content_share(&inode->content), inode->entries};
}

void inode_assign(struct inode *to, const struct inode *from)
{
    struct inode old = *to;
    *to = inode_share(from);
    content_free(&old.content);
    entries_free(old.entries);
}

static void node_clear(struct node *node)
{
    const struct inode nothing = {0};
    inode_assign(&node->live, &nothing);
    inode_assign(&node->durable, &nothing);
    pendings_drop(&node->pending, node->pending.count);
    vector_free(NULL, &node->pending);
    *node = (struct node){0};
}

disk_node disk_create_unnamed(struct disk *disk, uint32_t mode, const struct content *content)
{
    ASSERT(mode & S_IFMT);
    disk_node id = (disk_node)disk->nodes.count;
    if (disk->free_nodes.count > 0)
        id = disk->free_nodes.items[--disk->free_nodes.count];
    else
        must_push(&disk->nodes, (struct node){0});
    struct inode first = {.mode = mode, .content = content ? *content : (struct content){0}};
    disk->nodes.items[id] =
        (struct node){.live = inode_share(&first), .durable = inode_share(&first), .holds = 1};
    return id;
}

struct disk *disk_new(void)
{
    struct disk *disk = must_zalloc(1, sizeof *disk);
    must_push(&disk->nodes, (struct node){0});
    disk_release(disk, disk_create_unnamed(disk, S_IFDIR | 0755, NULL));
    return disk;
}

struct disk *disk_clone(const struct disk *disk)
{
    struct disk *clone = must_zalloc(1, sizeof *clone);
    *clone = (struct disk){.pending = pendings_share(&disk->pending),
                           .sequence = disk->sequence,
                           .tag = disk->tag,
                           .ordered_before = disk->ordered_before,
                           .removals = disk->removals};
    MUST(vector_reserve(NULL, &clone->nodes, disk->nodes.count));
    for (size_t i = 0; i < disk->nodes.count; i++) {
        struct node node = disk->nodes.items[i];
        node.live = inode_share(&node.live);
        node.durable = inode_share(&node.durable);
        node.pending = pendings_share(&node.pending);
        must_push(&clone->nodes, node);
    }
    for (size_t i = 0; i < disk->free_nodes.count; i++)
        must_push(&clone->free_nodes, disk->free_nodes.items[i]);
    return clone;
}

void disk_free(struct disk *disk)
{
    if (!disk)
        return;
    for (size_t i = 0; i < disk->nodes.count; i++)
        node_clear(&disk->nodes.items[i]);
    pendings_drop(&disk->pending, disk->pending.count);
    vector_free(NULL, &disk->pending);
    vector_free(NULL, &disk->nodes);
    vector_free(NULL, &disk->free_nodes);
    free(disk);
}

void disk_set_tag(struct disk *disk, uint64_t tag)
{
    disk->tag = tag;
}

void disk_hold(struct disk *disk, disk_node node)
{
    node_at(disk, node)->holds++;
}

void disk_release(struct disk *disk, disk_node id)
{
    struct node *node = node_at(disk, id);
    ASSERT(node->holds > 0);
    if (--node->holds == 0 && node->links == 0)
        disk->removals++;
}

static void mark(const struct disk *disk, disk_node id, bool *reached)
{
    if (id == DISK_NONE || reached[id])
        return;
    reached[id] = true;
    const struct node *node = node_at(disk, id);
    const struct entries *both[] = {node->live.entries, node->durable.entries};
    for (size_t side = 0; side < COUNT_OF(both); side++)
        for (size_t i = 0; both[side] && i < both[side]->sorted.count; i++)
            mark(disk, both[side]->sorted.items[i].node, reached);
}

void disk_collect(struct disk *disk)
{
    bool *reached = must_zalloc(disk->nodes.count, sizeof *reached);
    for (disk_node id = DISK_ROOT; id < disk->nodes.count; id++)
        if (id == DISK_ROOT || disk->nodes.items[id].holds > 0)
            mark(disk, id, reached);
    for (size_t i = 0; i < disk->pending.count; i++) {
        const struct disk_op *op = &disk->pending.items[i]->op;
        const disk_node named[] = {op->node, op->other, op->directory, op->to_directory};
        for (size_t j = 0; j < COUNT_OF(named); j++)
            mark(disk, named[j], reached);
    }
    for (disk_node id = DISK_ROOT; id < disk->nodes.count; id++) {
        if (!reached[id] && disk->nodes.items[id].live.mode != 0) {
            node_clear(&disk->nodes.items[id]);
            must_push(&disk->free_nodes, id);
        }
    }
    free(reached);
    disk->removals = 0;
}

void disk_recount_links(struct disk *disk)
{
    for (size_t i = 0; i < disk->nodes.count; i++)
        disk->nodes.items[i].links = 0;
    for (disk_node id = DISK_ROOT; id < disk->nodes.count; id++) {
        const struct entries *entries = disk->nodes.items[id].live.entries;
        for (size_t i = 0; entries && i < entries->sorted.count; i++) {
            struct node *child = node_at(disk, entries->sorted.items[i].node);
            child->links++;
            child->parent = id;
        }
    }
}

/* `numbers` gives each node its place in the walk, which is the same for equal trees. */
static uint64_t hash_tree(const struct disk *disk, disk_node id, uint32_t *numbers)
{
    if (numbers[id])
        return numbers[id];
    numbers[id] = ++numbers[DISK_NONE];
    const struct inode *inode = &node_at(disk, id)->live;
    uint64_t hash = hash_mix(content_hash(&inode->content) + inode->mode);
    struct disk_entry entry;
    for (size_t i = 0; disk_list(disk, id, i, &entry); i++)
        hash = hash_mix(hash_bytes(hash, entry.name, strlen(entry.name)) +
                        hash_tree(disk, entry.node, numbers));
    return hash;
}

uint64_t disk_hash(const struct disk *disk)
{
    uint32_t *numbers = must_zalloc(disk->nodes.count, sizeof *numbers);
    uint64_t hash = hash_tree(disk, DISK_ROOT, numbers);
    free(numbers);
    return hash;
}
