/*
 * A region of memory that is dropped whole: the memory of a simulated process, or of one run.
 *
 * 1. New and freed blocks are filled with fixed bytes, so that a read of either behaves the same in
 *    every replay. Under AddressSanitizer they are poisoned and never reused instead.
 * 2. The heap's own state lies inside the region, so a shared heap stays one heap across fork().
 * 3. It is not thread-safe.
 */
#ifndef FAULT_INJECT_SIM_HEAP_H
#define FAULT_INJECT_SIM_HEAP_H

#include "base/env/env.h"

struct heap;

/* Reserves addresses only. NULL on failure. */
struct heap *heap_new(size_t size, bool shared);
void heap_destroy(struct heap *heap);
void heap_reset(struct heap *heap);

void *heap_alloc(struct heap *heap, size_t size, size_t alignment);
void heap_free(struct heap *heap, void *memory);
size_t heap_live_blocks(const struct heap *heap);

/* An env that can only allocate and free, for vectors and the oracle. It does not fill blocks. */
struct env *heap_env(struct heap *heap);

#endif
