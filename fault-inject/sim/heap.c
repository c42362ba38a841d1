#include "fault-inject/sim/heap.h"

#include <string.h>
#include <sys/mman.h>

#include "fault-inject/sim/sanitizer.h"

#define CLASSES 128
#define LIVE 0x4c495645u
#define FREED 0x46524545u

/* Just before each block. */
struct header {
    uint32_t state;
    uint32_t list; /* an index into free_lists */
    union {
        size_t size;
        struct header *next;
    };
};

struct heap {
    struct env env;
    size_t size, top, live;
    struct header *free_lists[3 * CLASSES]; /* by alignment, then size */
};

/* Four classes to each power of two. Rounds *size up to its class. */
static unsigned size_class(size_t *size)
{
    size_t last = MAX(*size, 64) - 1;
    unsigned shift = 61 - (unsigned)__builtin_clzll(last);
    *size = ((last >> shift) + 1) << shift;
    return (shift - 3) * 4 + (unsigned)(last >> shift & 3);
}

static void *take(struct heap *heap, size_t size, size_t alignment)
{
    if (size > heap->size)
        return NULL;
    unsigned kind = alignment <= 16 ? 0 : alignment <= 64 ? 1 : 2;
    alignment = (size_t[]){16, 64, ENV_ALIGNMENT}[kind];
    size_t rounded = size;
    unsigned list = kind * CLASSES + size_class(&rounded);
    struct header *header = heap->free_lists[list];
    if (header) {
        heap->free_lists[list] = header->next;
    } else {
        size_t start = (heap->top + sizeof *header + alignment - 1) & ~(alignment - 1);
        size_t end = start + rounded + (SANITIZED ? 32 : 0);
        if (end > heap->size)
            return NULL;
        header = (struct header *)((char *)heap + start) - 1;
        ASAN_POISON_MEMORY_REGION((char *)heap + heap->top, end - heap->top);
        ASAN_UNPOISON_MEMORY_REGION(header, sizeof *header + size);
        heap->top = end;
    }
    *header = (struct header){.state = LIVE, .list = list, .size = size};
    heap->live++;
    return header + 1;
}

static void give_back(struct heap *heap, void *memory)
{
    struct header *header = (struct header *)memory - 1;
    ASSERT(header->state == LIVE);
    header->state = FREED;
    heap->live--;
    ASAN_POISON_MEMORY_REGION(memory, header->size);
    if (!SANITIZED) {
        header->next = heap->free_lists[header->list];
        heap->free_lists[header->list] = header;
    }
}

void *heap_alloc(struct heap *heap, size_t size, size_t alignment)
{
    void *memory = take(heap, size, alignment);
    return memory ? memset(memory, 0xa5, size) : NULL;
}

void heap_free(struct heap *heap, void *memory)
{
    const struct header *header = (struct header *)memory - 1;
    if (header->state == LIVE)
        memset(memory, 0xdd, header->size);
    give_back(heap, memory);
}

size_t heap_live_blocks(const struct heap *heap)
{
    return heap->live;
}

static void *plain_alloc(struct env *env, size_t size, size_t alignment)
{
    return take((struct heap *)env, size, alignment);
}

static void plain_free(struct env *env, void *memory)
{
    give_back((struct heap *)env, memory);
}

struct env *heap_env(struct heap *heap)
{
    return &heap->env;
}

void heap_reset(struct heap *heap)
{
    ASAN_UNPOISON_MEMORY_REGION(heap, heap->top);
    memset(heap->free_lists, 0, sizeof heap->free_lists);
    heap->top = sizeof *heap;
    heap->live = 0;
}

struct heap *heap_new(size_t size, bool shared)
{
    static const struct env_ops ops = {.alloc = plain_alloc, .free = plain_free};
    ASSERT(size > sizeof(struct heap) && size <= UINT32_MAX);
    struct heap *heap =
        mmap(NULL, size, PROT_READ | PROT_WRITE,
             (shared ? MAP_SHARED : MAP_PRIVATE) | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (heap == MAP_FAILED)
        return NULL;
    *heap = (struct heap){.env = {.ops = &ops, .name = "heap"}, .size = size, .top = sizeof *heap};
    return heap;
}

void heap_destroy(struct heap *heap)
{
    if (!heap)
        return;
    heap_reset(heap);
    munmap(heap, heap->size);
}
