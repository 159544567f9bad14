/* The heap, with sampling. A sampled allocation is a block, however small, so that the fast path of
 * free needs no test for it. realloc counts as a free and a new allocation. The fast paths only
 * count down the allowance that is granted here, which ends before the next sampled byte.
 *
 * Threads: as heap.h. */
#pragma once

#include "libclient/heap/heap.h"

/* `alignment` is a power of two, or 0 for the usual one, which `zeroed` needs. */
void *sampled_heap_allocate(size_t alignment, size_t bytes, bool zeroed);
__attribute__((nonnull)) void *sampled_heap_reallocate(void *pointer, size_t bytes);
void sampled_heap_free(void *pointer);

/* The same whether or not the allocation is sampled. */
size_t sampled_heap_usable_bytes(const void *pointer);
/* What that would be for such a request, or 0 if it is too large for any heap. */
size_t sampled_heap_rounded_bytes(size_t alignment, size_t bytes);

/* Has `observer` called after each sample, with no lock held. NULL ends that. */
void sampled_heap_observe(void (*observer)(void));
