/* File contents: writes, the syncs that settle them, and the faults of cache and media. */
#include "fault-inject/disk/internal.h"

const struct content *disk_content(const struct disk *disk, disk_node file)
{
    return &node_at(disk, file)->live.content;
}

uint64_t disk_size(const struct disk *disk, disk_node file)
{
    return disk_content(disk, file)->size;
}

size_t disk_read(const struct disk *disk, disk_node file, void *data, size_t size, uint64_t offset)
{
    return content_read(disk_content(disk, file), data, size, offset);
}

void disk_write_from(struct disk *disk, disk_node file, struct content_source source, uint64_t size,
                     uint64_t offset)
{
    if (size == 0)
        return;
    struct node *node = node_at(disk, file);
    struct content *live = &node->live.content;
    struct disk_op op = {DISK_WRITE, .node = file, .offset = offset, .size = size,
                         .size_before = live->size};
    uint64_t first = offset / DISK_PAGE, count = (offset + size - 1) / DISK_PAGE + 1 - first;
    struct pending *pending = pending_add(disk, &node->pending, op, count);
    content_write(live, source, size, offset);
    live->size = MAX(live->size, offset + size);
    for (uint64_t i = 0; i < count; i++)
        pending->versions[i].page = content_page_share(content_page_at(live, first + i));
}

void disk_write(struct disk *disk, disk_node file, const void *data, size_t size, uint64_t offset)
{
    disk_write_from(disk, file, (struct content_source){CONTENT_MEMORY, .data = data}, size,
                    offset);
}

void disk_truncate(struct disk *disk, disk_node file, uint64_t size)
{
    struct node *node = node_at(disk, file);
    uint64_t before = node->live.content.size;
    if (size == before)
        return;
    pending_add(disk, &node->pending,
                (struct disk_op){DISK_TRUNCATE, .node = file, .size = size, .size_before = before},
                0);
    content_resize(&node->live.content, size);
}

void data_apply(struct content *content, const struct pending *pending)
{
    const struct disk_op *op = &pending->op;
    for (size_t i = 0; i < pending->version_count; i++)
        if (!pending->versions[i].settled)
            content_set_page(content, op->offset / DISK_PAGE + i, pending->versions[i].page);
    if (op->kind == DISK_TRUNCATE)
        content_resize(content, op->size);
    else if (disk_op_grows(op))
        content->size = MAX(content->size, op->offset + op->size);
}

void data_settle(struct node *node, uint64_t before_sequence)
{
    size_t count = 0;
    while (count < node->pending.count && node->pending.items[count]->op.sequence < before_sequence)
        data_apply(&node->durable.content, node->pending.items[count++]);
    pendings_drop(&node->pending, count);
}

void disk_sync(struct disk *disk, disk_node node)
{
    names_order(disk);
    data_settle(node_at(disk, node), UINT64_MAX);
    names_sync(disk, node);
}

void disk_sync_all(struct disk *disk)
{
    names_order(disk);
    for (size_t i = 0; i < disk->nodes.count; i++)
        data_settle(&disk->nodes.items[i], UINT64_MAX);
    for (size_t i = 0; i < disk->pending.count; i++)
        names_persist(disk, &disk->pending.items[i]->op);
    pendings_drop(&disk->pending, disk->pending.count);
    if (disk->removals > disk->nodes.count / 8)
        disk_collect(disk);
}

/* Makes durable what the write at *slot left in the pages [first, end). */
static void settle_pages(struct node *node, struct pending **slot, uint64_t first, uint64_t end)
{
    uint64_t base = (*slot)->op.offset / DISK_PAGE;
    end = MIN(end, base + (*slot)->version_count);
    for (uint64_t index = MAX(first, base); index < end; index++) {
        struct version *version = &pending_own(slot)->versions[index - base];
        if (!version->settled)
            content_set_page(&node->durable.content, index, version->page);
        version->settled = true;
    }
}

/* Settles every truncation, and of the writes before one, their growth and what it cuts into. */
static void settle_truncations(struct node *node)
{
    struct pendings *list = &node->pending;
    size_t count = list->count;
    while (count > 0 && list->items[count - 1]->op.kind != DISK_TRUNCATE)
        count--;
    if (count == 0)
        return;
    uint64_t *cuts = must_zalloc(count, sizeof *cuts), cut = UINT64_MAX;
    for (size_t i = count; i-- > 0; cuts[i] = cut) {
        const struct disk_op *op = &list->items[i]->op;
        if (op->kind == DISK_TRUNCATE && op->size < op->size_before)
            cut = MIN(cut, op->size / DISK_PAGE);
    }
    for (size_t i = 0; i < count; i++) {
        struct pending *pending = pending_own(&list->items[i]);
        settle_pages(node, &list->items[i], cuts[i], UINT64_MAX);
        if (pending->op.kind == DISK_TRUNCATE)
            data_apply(&node->durable.content, pending);
        pending->op.size_before = UINT64_MAX;
    }
    free(cuts);
}

static bool is_spent(const struct pending *pending)
{
    for (size_t i = 0; i < pending->version_count; i++)
        if (!pending->versions[i].settled)
            return false;
    return !disk_op_grows(&pending->op);
}

void disk_sync_range(struct disk *disk, disk_node file, uint64_t offset, uint64_t size)
{
    names_order(disk);
    struct node *node = node_at(disk, file);
    struct content *durable = &node->durable.content;
    uint64_t live_size = node->live.content.size;
    if (size == 0 || offset >= live_size)
        return;
    uint64_t end = (offset + MIN(size, live_size - offset) - 1) / DISK_PAGE + 1;
    settle_truncations(node);
    durable->size = MAX(durable->size, MIN(end * DISK_PAGE, live_size));
    struct pendings *list = &node->pending;
    size_t left = 0;
    for (size_t i = 0; i < list->count; i++) {
        struct pending **slot = &list->items[i];
        settle_pages(node, slot, offset / DISK_PAGE, end);
        if (disk_op_grows(&(*slot)->op) && (*slot)->op.size_before < durable->size)
            pending_own(slot)->op.size_before = durable->size;
        if (is_spent(*slot))
            pending_free(*slot);
        else
            list->items[left++] = *slot;
    }
    list->count = left;
}

void disk_sync_fails(struct disk *disk, disk_node file, struct rng *rng)
{
    struct node *node = node_at(disk, file);
    uint64_t luck = rng && rng_one_in(rng, 2) ? rng_next(rng) : 0;
    for (size_t i = 0; i < node->pending.count; i++) {
        struct pending *pending = pending_own(&node->pending.items[i]);
        for (size_t j = 0; j < pending->version_count; j++)
            if (!luck || hash_mix(luck + pending->op.offset / DISK_PAGE + j) % 2)
                pending->versions[j].settled = true;
        node->cache_differs = true;
    }
    data_settle(node, UINT64_MAX);
}

void disk_drop_cache(struct disk *disk, disk_node file)
{
    struct node *node = node_at(disk, file);
    if (!node->cache_differs)
        return;
    node->cache_differs = false;
    content_free(&node->live.content);
    node->live.content = content_share(&node->durable.content);
    for (size_t i = 0; i < node->pending.count; i++)
        data_apply(&node->live.content, node->pending.items[i]);
}

size_t disk_read_durable(const struct disk *disk, disk_node file, void *data, size_t size,
                         uint64_t offset)
{
    return content_read(&node_at(disk, file)->durable.content, data, size, offset);
}

void disk_damage(struct disk *disk, disk_node file, const void *data, size_t size, uint64_t offset)
{
    struct node *node = node_at(disk, file);
    struct content *durable = &node->durable.content;
    if (offset >= durable->size)
        return;
    content_write(durable, (struct content_source){CONTENT_MEMORY, .data = data},
                  MIN(size, durable->size - offset), offset);
    node->cache_differs = true;
    disk_drop_cache(disk, file);
}

void disk_flip_bit(struct disk *disk, disk_node file, uint64_t bit)
{
    uint8_t byte = 0;
    disk_read_durable(disk, file, &byte, 1, bit / 8);
    byte ^= (uint8_t)(1u << bit % 8);
    disk_damage(disk, file, &byte, 1, bit / 8);
}
