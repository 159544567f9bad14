/* The heap, with sampling. A sampled allocation is a block, however small, so that the fast path of
 * free needs no test for it. realloc counts as a free and a new allocation.
 *
 * Threads: as heap.h. */
#pragma once

#include "libclient/heap/heap.h"
#include "libclient/profile/sampler.h"

extern HIDDEN THREAD_LOCAL struct sampler own_sampler;

/* While sampling is on, this stands in for heap_try_allocate. NULL means: call the next one. */
static ALWAYS_INLINE void *sampled_heap_try_allocate(size_t bytes)
{
    if (bytes >= this_thread.counted_size_limit || unlikely(bytes > own_sampler.unsampled_bytes))
        return NULL;
    void *object = thread_cache_pop(this_thread.cache, size_class_of(bytes));
    if (likely(object))
        sampler_try_skip(&own_sampler, bytes);
    return object;
}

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
