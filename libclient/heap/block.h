/* Blocks, and the choice between the page heap and a mapping of its own for each.
 *
 * The page heap reuses pages without faults, but must copy to grow. A novel block (block_habits.h)
 * behaves like a mapping even there: it adds no more than its size to the heap, and all that was
 * done to it ends when it is freed. It has a real mapping if it is growing, or if the heap is
 * large.
 *
 * A giant is mapped, unless the program keeps filling, freeing and asking again for one of its
 * size.
 *
 * Threads: any, inside a slow path. */
#pragma once

#include "libclient/heap/span.h"

struct block_request {
    size_t page_count;
    size_t alignment; /* a power of two, or 0 */
    bool is_growing;  /* it takes the place of a shorter allocation */
};

/* NULL if there is no memory. */
struct span *block_allocate(size_t shard, struct block_request request, int64_t now_ms);
void block_free(struct span *span, int64_t now_ms);

/* Resizes a block without copying it, which may change its start. False, with nothing changed, if
 * that cannot be done, or if it would do better in a new place and `insists` is false. */
bool block_resize(struct span *span, size_t page_count, bool insists, int64_t now_ms);

/* `span` may be NULL. */
static inline bool block_starts_at(const struct span *span, uintptr_t address)
{
    return span && span->start == address && span->state == SPAN_BLOCK;
}

/* Any address: the block that starts there, or NULL. */
struct span *block_at(uintptr_t address);
