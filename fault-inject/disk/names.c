/* Directories: their entries, the operations on them, and what a sync makes of those. */
#include <errno.h>
#include <sys/stat.h>

#include "base/map.h"
#include "fault-inject/disk/internal.h"

void entries_free(struct entries *entries)
{
    if (!entries || --entries->references > 0)
        return;
    for (size_t i = 0; i < entries->sorted.count; i++)
        free((void *)entries->sorted.items[i].name);
    vector_free(NULL, &entries->sorted);
    free(entries);
}

/* Also gives the index that the name has, or would have. */
static disk_node find(const struct entries *entries, const char *name, size_t *index)
{
    size_t low = 0, high = entries ? entries->sorted.count : 0;
    while (low < high) {
        *index = low + (high - low) / 2;
        int order = strcmp(name, entries->sorted.items[*index].name);
        if (order == 0)
            return entries->sorted.items[*index].node;
        if (order < 0)
            high = *index;
        else
            low = *index + 1;
    }
    *index = low;
    return DISK_NONE;
}

static struct entries *own(struct inode *directory)
{
    struct entries *old = directory->entries;
    if (old && old->references == 1)
        return old;
    struct entries *copy = must_zalloc(1, sizeof *copy);
    copy->references = 1;
    for (size_t i = 0; old && i < old->sorted.count; i++)
        must_push(&copy->sorted, (struct disk_entry){must(strdup(old->sorted.items[i].name)),
                                                     old->sorted.items[i].node});
    entries_free(old);
    return directory->entries = copy;
}

/* DISK_NONE removes the entry. */
static void set_entry(struct inode *directory, const char *name, disk_node node)
{
    size_t index;
    disk_node old = find(directory->entries, name, &index);
    if (old == node)
        return;
    struct entries *entries = own(directory);
    MUST(vector_reserve(NULL, &entries->sorted, entries->sorted.count + 1));
    struct disk_entry *at = entries->sorted.items + index;
    if (old == DISK_NONE) {
        memmove(at + 1, at, (entries->sorted.count++ - index) * sizeof *at);
        *at = (struct disk_entry){must(strdup(name)), node};
    } else if (node == DISK_NONE) {
        free((void *)at->name);
        memmove(at, at + 1, (--entries->sorted.count - index) * sizeof *at);
    } else {
        at->node = node;
    }
}

static struct inode *side_of(struct disk *disk, disk_node id, bool durable)
{
    return durable ? &node_at(disk, id)->durable : &node_at(disk, id)->live;
}

static void apply(struct disk *disk, const struct disk_op *op, bool durable)
{
    if (op->kind == DISK_CHMOD) {
        side_of(disk, op->node, durable)->mode = (uint32_t)op->size;
        return;
    }
    disk_node left = op->kind == DISK_LINK       ? op->node
                     : op->kind == DISK_EXCHANGE ? op->other
                                                 : DISK_NONE;
    set_entry(side_of(disk, op->directory, durable), op->name, left);
    if (op->to_name)
        set_entry(side_of(disk, op->to_directory, durable), op->to_name, op->node);
}

static bool durably_names(struct disk *disk, disk_node directory, const char *name, disk_node node)
{
    size_t index;
    return find(node_at(disk, directory)->durable.entries, name, &index) == node;
}

bool names_persist(struct disk *disk, const struct disk_op *op)
{
    if (op->to_name && !durably_names(disk, op->directory, op->name, op->node))
        return false;
    if (op->kind == DISK_EXCHANGE && !durably_names(disk, op->to_directory, op->to_name, op->other))
        return false;
    apply(disk, op, true);
    return true;
}

static int issue(struct disk *disk, struct disk_op op)
{
    const struct disk_op *added = &pending_add(disk, &disk->pending, op, 0)->op;
    apply(disk, added, false);
    node_at(disk, op.directory ? op.directory : op.node)->awaits_sync = true;
    if (op.to_directory)
        node_at(disk, op.to_directory)->awaits_sync = true;
    disk_node removed = op.kind == DISK_UNLINK   ? op.node
                        : op.kind == DISK_RENAME ? op.other
                                                 : DISK_NONE;
    if (removed) {
        node_at(disk, removed)->links--;
        node_at(disk, removed)->unlinked_at = added->sequence;
        disk->removals++;
    }
    return 0;
}

disk_node disk_lookup(const struct disk *disk, disk_node directory, const char *name)
{
    size_t index;
    return find(node_at(disk, directory)->live.entries, name, &index);
}

bool disk_list(const struct disk *disk, disk_node directory, size_t index, struct disk_entry *entry)
{
    const struct entries *entries = node_at(disk, directory)->live.entries;
    if (!entries || index >= entries->sorted.count)
        return false;
    *entry = entries->sorted.items[index];
    return true;
}

uint32_t disk_mode(const struct disk *disk, disk_node node)
{
    return node_at(disk, node)->live.mode;
}

uint32_t disk_links(const struct disk *disk, disk_node node)
{
    return node_at(disk, node)->links;
}

static bool is_directory(const struct disk *disk, disk_node node)
{
    return S_ISDIR(disk_mode(disk, node));
}

static bool is_empty(const struct disk *disk, disk_node directory)
{
    struct disk_entry entry;
    return !disk_list(disk, directory, 0, &entry);
}

int disk_resolve(const struct disk *disk, const char *path, struct disk_place *place)
{
    place->directory = place->node = DISK_ROOT;
    place->name[0] = '\0';
    for (size_t size; *path; path += size + (path[size] == '/')) {
        size = strcspn(path, "/");
        if (size == 0 || (size == 1 && *path == '.'))
            continue;
        if (place->node == DISK_NONE)
            return -ENOENT;
        if (!is_directory(disk, place->node))
            return -ENOTDIR;
        if (size >= sizeof place->name)
            return -ENAMETOOLONG;
        memcpy(place->name, path, size);
        place->name[size] = '\0';
        place->directory = place->node;
        place->node = disk_lookup(disk, place->directory, place->name);
    }
    return 0;
}

static int check_new_name(const struct disk *disk, disk_node directory, const char *name)
{
    if (!is_directory(disk, directory))
        return -ENOTDIR;
    if (directory != DISK_ROOT && node_at(disk, directory)->links == 0)
        return -ENOENT;
    if (!*name || !strcmp(name, ".") || !strcmp(name, ".."))
        return -EEXIST;
    return strchr(name, '/') ? -EINVAL : 0;
}

int disk_link(struct disk *disk, disk_node directory, const char *name, disk_node id)
{
    TRY(check_new_name(disk, directory, name));
    if (disk_lookup(disk, directory, name))
        return -EEXIST;
    struct node *node = node_at(disk, id);
    if (is_directory(disk, id) && (id == DISK_ROOT || node->links > 0 || node->unlinked_at > 0))
        return -EPERM;
    node->links++;
    node->parent = directory;
    return issue(disk,
                 (struct disk_op){DISK_LINK, .node = id, .directory = directory, .name = name});
}

int disk_create(struct disk *disk, disk_node directory, const char *name, uint32_t mode,
                disk_node *node)
{
    disk_node id = disk_create_unnamed(disk, mode, NULL);
    int result = disk_link(disk, directory, name, id);
    disk_release(disk, id);
    if (node)
        *node = result == 0 ? id : DISK_NONE;
    return result;
}

/* Whether `node` may be removed by an operation on a directory, or on something else. */
static int check_removal(const struct disk *disk, disk_node node, bool as_directory)
{
    if (node == DISK_NONE)
        return -ENOENT;
    if (is_directory(disk, node) != as_directory)
        return as_directory ? -ENOTDIR : -EISDIR;
    return is_empty(disk, node) ? 0 : -ENOTEMPTY;
}

static int remove_name(struct disk *disk, disk_node directory, const char *name, bool as_directory)
{
    disk_node node = disk_lookup(disk, directory, name);
    TRY(check_removal(disk, node, as_directory));
    return issue(disk,
                 (struct disk_op){DISK_UNLINK, .node = node, .directory = directory, .name = name});
}

int disk_unlink(struct disk *disk, disk_node directory, const char *name)
{
    return remove_name(disk, directory, name, false);
}

int disk_rmdir(struct disk *disk, disk_node directory, const char *name)
{
    return remove_name(disk, directory, name, true);
}

static bool contains(const struct disk *disk, disk_node ancestor, disk_node directory)
{
    while (directory != DISK_NONE && directory != ancestor)
        directory = node_at(disk, directory)->parent;
    return directory != DISK_NONE;
}

static int move(struct disk *disk, enum disk_op_kind kind, disk_node directory, const char *name,
                disk_node to_directory, const char *to_name)
{
    TRY(check_new_name(disk, to_directory, to_name));
    struct disk_op op = {kind,
                         .node = disk_lookup(disk, directory, name),
                         .other = disk_lookup(disk, to_directory, to_name),
                         .directory = directory,
                         .to_directory = to_directory,
                         .name = name,
                         .to_name = to_name};
    bool exchange = kind == DISK_EXCHANGE;
    if (!op.node || (exchange && !op.other))
        return -ENOENT;
    if (op.node == op.other)
        return 0;
    if (contains(disk, op.node, to_directory) || (exchange && contains(disk, op.other, directory)))
        return -EINVAL;
    if (exchange)
        node_at(disk, op.other)->parent = directory;
    else if (op.other)
        TRY(check_removal(disk, op.other, is_directory(disk, op.node)));
    node_at(disk, op.node)->parent = to_directory;
    return issue(disk, op);
}

int disk_rename(struct disk *disk, disk_node directory, const char *name, disk_node to_directory,
                const char *to_name)
{
    return move(disk, DISK_RENAME, directory, name, to_directory, to_name);
}

int disk_exchange(struct disk *disk, disk_node directory, const char *name, disk_node to_directory,
                  const char *to_name)
{
    return move(disk, DISK_EXCHANGE, directory, name, to_directory, to_name);
}

void disk_chmod(struct disk *disk, disk_node node, uint32_t permissions)
{
    uint32_t mode = (disk_mode(disk, node) & S_IFMT) | (permissions & 07777);
    if (mode != disk_mode(disk, node))
        issue(disk, (struct disk_op){DISK_CHMOD, .node = node, .size = mode});
}

void names_order(struct disk *disk)
{
    for (size_t i = disk->pending.count; i-- > 0;) {
        const struct disk_op *op = &disk->pending.items[i]->op;
        if (op->sequence < disk->ordered_before)
            break;
        struct node *node = node_at(disk, op->node);
        if (op->kind == DISK_RENAME && op->other)
            node->ordered_before = MAX(node->ordered_before, op->sequence);
    }
    disk->ordered_before = disk->sequence + 1;
}

static uint64_t entry_key(disk_node directory, const char *name)
{
    return hash_bytes(directory, name, strlen(name)) >> 1;
}

/*
 * A rename between two directories is atomic, so a sync of either settles it, and with it what
 * came before on its other entry. `entries` gathers those, as the list is read backwards.
 */
static bool is_settled_by(const struct disk_op *op, disk_node synced, struct map *entries)
{
    if (op->kind == DISK_CHMOD)
        return op->node == synced;
    uint64_t from = entry_key(op->directory, op->name);
    uint64_t to = op->to_name ? entry_key(op->to_directory, op->to_name) : from;
    if (op->directory != synced && op->to_directory != synced && !map_find(entries, from) &&
        !map_find(entries, to))
        return false;
    if (op->directory != synced)
        must(map_insert(entries, from));
    if (op->to_name && op->to_directory != synced)
        must(map_insert(entries, to));
    return true;
}

void names_sync(struct disk *disk, disk_node id)
{
    if (!node_at(disk, id)->awaits_sync)
        return;
    node_at(disk, id)->awaits_sync = false;
    struct pendings *list = &disk->pending;
    struct map entries = map_of(NULL, 1);
    bool *settled = must_zalloc(list->count, sizeof *settled);
    for (size_t i = list->count; i-- > 0;)
        settled[i] = is_settled_by(&list->items[i]->op, id, &entries);
    size_t left = 0;
    for (size_t i = 0; i < list->count; i++) {
        if (settled[i]) {
            apply(disk, &list->items[i]->op, true);
            pending_free(list->items[i]);
        } else {
            list->items[left++] = list->items[i];
        }
    }
    list->count = left;
    free(settled);
    map_free(&entries);
    if (disk->removals > disk->nodes.count / 8)
        disk_collect(disk);
}
