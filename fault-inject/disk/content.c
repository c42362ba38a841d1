#include "fault-inject/disk/content.h"

#include <unistd.h>

#include "base/hash.h"
#include "fault-inject/disk/must.h"

#define FAN_BITS 5u
#define FAN (1u << FAN_BITS)
#define WEIGHT_MAX 32 /* bounds the work of reading a page that is made of layers */

struct shared {
    uint32_t references;
    bool hashed;
    uint64_t hash;
};

/* Its own bytes if `weight` is 0; else `source` laid over a range of `under`. */
struct content_page {
    struct shared shared;
    uint16_t weight, start, size;
    struct content_page *under;
    struct content_source source;
    uint8_t bytes[];
};

struct branch {
    struct shared shared;
    void *slots[FAN];
};

static void *share(void *node)
{
    if (node)
        ((struct shared *)node)->references++;
    return node;
}

struct content_page *content_page_share(struct content_page *page)
{
    return share(page);
}

void content_page_free(struct content_page *page)
{
    if (!page || --page->shared.references > 0)
        return;
    content_page_free(page->under);
    content_page_free(page->source.page);
    free(page);
}

static void release(void *node, unsigned height)
{
    struct branch *branch = node;
    if (height == 0) {
        content_page_free(node);
    } else if (branch && --branch->shared.references == 0) {
        for (unsigned i = 0; i < FAN; i++)
            release(branch->slots[i], height - 1);
        free(branch);
    }
}

/* Reads `size` bytes that begin `skip` bytes into the source, and at `start` in their page. */
static void read_source(const struct content_source *source, uint8_t *to, size_t skip, size_t start,
                        size_t size)
{
    uint64_t at = source->at + skip;
    switch (source->kind) {
    case CONTENT_ZEROS:
        memset(to, 0, size);
        break;
    case CONTENT_MEMORY:
        memcpy(to, (const uint8_t *)source->data + at, size);
        break;
    case CONTENT_FILE:
        if (pread(source->fd, to, size, (off_t)at) != (ssize_t)size)
            must_give_up("cannot read the recording");
        break;
    case CONTENT_GARBAGE:
        for (size_t i = 0; i < size; i++, at++)
            to[i] = (uint8_t)(hash_mix(~(at / 8)) >> (at % 8 * 8));
        break;
    case CONTENT_PAGE:
        content_page_read(source->page, to, start, size);
        break;
    }
}

void content_page_read(const struct content_page *page, uint8_t *to, size_t start, size_t size)
{
    if (!page) {
        memset(to, 0, size);
    } else if (page->weight == 0) {
        memcpy(to, page->bytes + start, size);
    } else {
        size_t from = MAX(start, page->start);
        size_t end = MIN(start + size, (size_t)page->start + page->size);
        if (from > start || end < start + size)
            content_page_read(page->under, to, start, size);
        if (from < end)
            read_source(&page->source, to + from - start, from - page->start, from, end - from);
    }
}

static unsigned weight_of(const struct content_page *page)
{
    return page ? page->weight + 1u : 0;
}

static bool continues(const struct content_page *page, struct content_source source, size_t start)
{
    return page && page->weight && source.kind == CONTENT_FILE &&
           page->source.kind == CONTENT_FILE && page->source.fd == source.fd &&
           (size_t)page->start + page->size == start && page->source.at + page->size == source.at;
}

static struct content_page *overlay(struct content_page *under, struct content_source source,
                                    size_t start, size_t size)
{
    if (continues(under, source, start)) {
        source = under->source;
        start = under->start;
        size += under->size;
        under = under->under;
    }
    if (under && under->weight && start <= under->start &&
        start + size >= (size_t)under->start + under->size)
        under = under->under;
    if (size == DISK_PAGE)
        under = NULL;
    if (!under && source.kind == CONTENT_ZEROS)
        return NULL;
    unsigned weight = 1 + weight_of(under) + weight_of(source.page);
    bool flat = source.kind == CONTENT_MEMORY || weight > WEIGHT_MAX;
    struct content_page *page = must(malloc(sizeof *page + (flat ? DISK_PAGE : 0)));
    *page = (struct content_page){.shared.references = 1};
    if (flat) {
        if (size < DISK_PAGE)
            content_page_read(under, page->bytes, 0, DISK_PAGE);
        read_source(&source, page->bytes + start, 0, start, size);
        return page;
    }
    page->weight = (uint16_t)weight;
    page->start = (uint16_t)start;
    page->size = (uint16_t)size;
    page->under = share(under);
    page->source = source;
    share(source.page);
    return page;
}

struct content content_share(const struct content *content)
{
    share(content->root);
    return *content;
}

void content_free(struct content *content)
{
    release(content->root, content->height);
    *content = (struct content){0};
}

static uint64_t pages_under(unsigned height)
{
    return UINT64_C(1) << (FAN_BITS * height);
}

static unsigned slot_of(uint64_t index, unsigned height)
{
    return (unsigned)(index >> (FAN_BITS * (height - 1))) % FAN;
}

struct content_page *content_page_at(const struct content *content, uint64_t index)
{
    void *node = index < pages_under(content->height) ? content->root : NULL;
    for (unsigned height = content->height; node && height > 0; height--)
        node = ((struct branch *)node)->slots[slot_of(index, height)];
    return node;
}

/* Makes the branch at *slot one that may be changed. */
static struct branch *own(void **slot)
{
    struct branch *branch = *slot;
    if (!branch || branch->shared.references > 1) {
        struct branch *copy = must_zalloc(1, sizeof *copy);
        copy->shared.references = 1;
        for (unsigned i = 0; branch && i < FAN; i++)
            copy->slots[i] = share(branch->slots[i]);
        if (branch)
            branch->shared.references--;
        *slot = branch = copy;
    }
    branch->shared.hashed = false;
    return branch;
}

static void raise_to(struct content *content, unsigned height)
{
    for (; content->height < height; content->height++) {
        void *top = NULL;
        if (content->root)
            own(&top)->slots[0] = content->root;
        content->root = top;
    }
}

void content_set_page(struct content *content, uint64_t index, struct content_page *page)
{
    if (content_page_at(content, index) == page)
        return;
    while (index >= pages_under(content->height))
        raise_to(content, content->height + 1);
    void **slot = &content->root;
    for (unsigned height = content->height; height > 0; height--)
        slot = &own(slot)->slots[slot_of(index, height)];
    struct content_page *old = *slot;
    *slot = share(page);
    content_page_free(old);
}

void content_write(struct content *content, struct content_source source, uint64_t size,
                   uint64_t offset)
{
    while (size > 0) {
        size_t start = offset % DISK_PAGE, part = MIN(size, DISK_PAGE - start);
        uint64_t index = offset / DISK_PAGE;
        struct content_page *page = overlay(content_page_at(content, index), source, start, part);
        content_set_page(content, index, page);
        content_page_free(page);
        source.at += part;
        offset += part;
        size -= part;
    }
}

static void keep_pages(void **slot, unsigned height, uint64_t count)
{
    if (!*slot || count >= pages_under(height))
        return;
    if (count == 0) {
        release(*slot, height);
        *slot = NULL;
        return;
    }
    struct branch *branch = own(slot);
    uint64_t span = pages_under(height - 1);
    for (uint64_t i = count / span; i < FAN; i++)
        keep_pages(&branch->slots[i], height - 1, count > i * span ? count - i * span : 0);
}

static bool is_zero(const uint8_t *bytes, size_t size)
{
    return bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0;
}

void content_resize(struct content *content, uint64_t size)
{
    content->size = size;
    keep_pages(&content->root, content->height, (size + DISK_PAGE - 1) / DISK_PAGE);
    size_t start = size % DISK_PAGE;
    if (start == 0)
        return;
    uint8_t tail[DISK_PAGE];
    content_page_read(content_page_at(content, size / DISK_PAGE), tail, start, DISK_PAGE - start);
    if (!is_zero(tail, DISK_PAGE - start))
        content_write(content, (struct content_source){CONTENT_ZEROS}, DISK_PAGE - start, size);
}

size_t content_read(const struct content *content, void *data, size_t size, uint64_t offset)
{
    size = offset < content->size ? MIN(size, content->size - offset) : 0;
    for (size_t done = 0, part; done < size; done += part, offset += part) {
        size_t start = offset % DISK_PAGE;
        part = MIN(size - done, DISK_PAGE - start);
        content_page_read(content_page_at(content, offset / DISK_PAGE), (uint8_t *)data + done,
                          start, part);
    }
    return size;
}

static uint64_t hash_page(const struct content_page *page)
{
    uint8_t bytes[DISK_PAGE];
    content_page_read(page, bytes, 0, DISK_PAGE);
    return is_zero(bytes, DISK_PAGE) ? 0 : hash_bytes(0, bytes, DISK_PAGE);
}

/* Zeros hash to 0 and slot 0 passes through, so the shape of the tree does not show. */
static uint64_t hash_node(void *node, unsigned height)
{
    struct shared *shared = node;
    if (!node || shared->hashed)
        return node ? shared->hash : 0;
    uint64_t hash = height == 0 ? hash_page(node) : 0;
    for (unsigned i = 0; height > 0 && i < FAN; i++) {
        uint64_t child = hash_node(((struct branch *)node)->slots[i], height - 1);
        hash += child && i ? hash_mix(child + hash_mix(height * FAN + i)) : child;
    }
    shared->hashed = true;
    return shared->hash = hash;
}

uint64_t content_hash(const struct content *content)
{
    return hash_mix(hash_node(content->root, content->height) + hash_mix(content->size));
}

static bool diff(const struct branch *old, const struct branch *new, unsigned height,
                 uint64_t index, content_visitor *visit, void *context)
{
    if (old == new)
        return true;
    if (height == 0)
        return visit(context, index, (const void *)new);
    for (unsigned i = 0; i < FAN; i++)
        if (!diff(old ? old->slots[i] : NULL, new ? new->slots[i] : NULL, height - 1,
                  index + i * pages_under(height - 1), visit, context))
            return false;
    return true;
}

bool content_diff(const struct content *old, const struct content *new, content_visitor *visit,
                  void *context)
{
    struct content from = content_share(old), to = content_share(new);
    raise_to(&from, to.height);
    raise_to(&to, from.height);
    bool finished = diff(from.root, to.root, to.height, 0, visit, context);
    content_free(&from);
    content_free(&to);
    return finished;
}

struct extent_walk {
    content_extent_visitor *visit;
    void *context;
    uint64_t start, end, size;
};

static bool end_extent(const struct extent_walk *walk)
{
    uint64_t end = MIN(walk->end, walk->size);
    return walk->start >= end || walk->visit(walk->context, walk->start, end - walk->start);
}

static bool extend_extent(void *context, uint64_t index, const struct content_page *page)
{
    struct extent_walk *walk = context;
    (void)page;
    if (index * DISK_PAGE != walk->end) {
        if (!end_extent(walk))
            return false;
        walk->start = index * DISK_PAGE;
    }
    walk->end = (index + 1) * DISK_PAGE;
    return true;
}

bool content_extents(const struct content *content, content_extent_visitor *visit, void *context)
{
    struct extent_walk walk = {visit, context, .size = content->size};
    return content_diff(&(struct content){0}, content, extend_extent, &walk) && end_extent(&walk);
}
