/* The heap, with sampling. A sampled allocation is a block, however small, so that the fast path of
 * free needs no test for it. realloc counts as a free and a new allocation.
 *
 * Threads: as heap.h. */
#pragma once

#include "libclient/heap/heap.h"
#include "libclient/profile/sampler.h"

#include <string.h>

extern HIDDEN THREAD_LOCAL struct sampler own_sampler;

/* While sampling is on, these stand in for the fast paths. NULL means: take the slow one. */
static ALWAYS_INLINE void *sampled_heap_try_allocate(size_t bytes)
{
    size_t left_bytes;
    if (bytes >= this_thread.counted_size_limit ||
        unlikely(__builtin_sub_overflow(own_sampler.unsampled_bytes, bytes, &left_bytes)))
        return NULL;
    void *object = thread_cache_pop(this_thread.cache, size_class_of(bytes));
    if (likely(object))
        own_sampler.unsampled_bytes = left_bytes;
    return object;
}

/* Takes any pointer and size, but only while counted_size_limit is set. If the object has moved,
 * the caller frees the old one. */
static ALWAYS_INLINE void *sampled_heap_try_reallocate(void *pointer, size_t bytes)
{
    size_t class_id = heap_try_class(pointer);
    if (class_id == 0 || bytes == 0 || bytes > HEAP_MAX_MOVED_OBJECT_BYTES ||
        bytes > own_sampler.unsampled_bytes)
        return NULL;
    size_t old_bytes = size_classes[class_id].object_bytes;
    void *resized = pointer;
    if (!heap_still_fits(old_bytes, bytes)) {
        size_t new_class_id = size_class_of(heap_resized_bytes(old_bytes, bytes));
        if (!(resized = thread_cache_pop(this_thread.cache, new_class_id)))
            return NULL;
        memcpy(resized, pointer, min_size(old_bytes, bytes));
    }
    own_sampler.unsampled_bytes -= bytes;
    return resized;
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
