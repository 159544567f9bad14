/* The page heap hands out spans. It looks in the shard's own page pool, then in the other shards',
 * and only then commits new pages, so that shards cost locality but next to no memory.
 *
 * Threads: any, holding no transfer cache, central list or page pool: it may make system calls. */
#pragma once

#include "libclient/heap/huge_pages.h"
#include "libclient/heap/span.h"

/* Called before the heap grows larger than it has ever been. It may free spans, must not allocate
 * any, and returns true if it is worth looking for free pages again. Set once, at start-up. */
extern HIDDEN bool (*page_heap_reclaimer)(void);

/* Returns a span in the state SPAN_BLOCK, or NULL. `alignment` is a power of two, or 0. */
struct span *page_heap_allocate(size_t shard, size_t page_count, size_t alignment,
                                enum page_use use);

/* The same, but only from free pages that have not been released. */
struct span *page_heap_reuse(size_t shard, size_t page_count, size_t alignment);

/* The span's page tags must be clear. idle_since_ms is when the program last needed it. */
void page_heap_free(struct span *span, int64_t idle_since_ms);

/* Lengthens or shortens a block where it is. False, with nothing changed, if that cannot be.
 * Unless it `insists`, it takes no new pages while the block could move to free ones: the last
 * block of a heap would otherwise push its end out for ever, and a copy is quicker than page
 * faults. */
bool page_heap_resize(struct span *span, size_t page_count, bool insists);

/* Free pages that have not been released. */
size_t page_heap_free_bytes(void);
