/* The heap as the entry points see it: two inline fast paths, and the slow paths behind them.
 *
 * Threads: any, holding no lock of the heap. errno is left alone. A pointer that is not a live
 *          allocation aborts the process, where that is noticed. */
#pragma once

#include "libclient/heap/block.h"
#include "libclient/heap/cache_registry.h"
#include "libclient/heap/page_map.h"
#include "libclient/heap/zeros.h"

/* A buffer that grows beyond this becomes a block, since only blocks can grow in place. */
#define HEAP_MAX_MOVED_OBJECT_BYTES KIBIBYTES(32)

/* Counts bytes against the thread's allowance. False, with nothing counted, if it is too small. */
static ALWAYS_INLINE bool heap_try_spend(size_t bytes)
{
    if (likely((this_thread.allowance_bytes -= (ptrdiff_t)bytes) >= 0))
        return true;
    /* Or else gcc keeps the old value, and no longer subtracts in memory. */
    atomic_signal_fence(memory_order_seq_cst);
    this_thread.allowance_bytes += (ptrdiff_t)bytes;
    return false;
}

/* An object of object_bytes, for a request of `bytes`, which is no more. NULL means: take the slow
 * path. */
static ALWAYS_INLINE void *heap_try_allocate_for(size_t bytes, size_t object_bytes)
{
    if (unlikely(object_bytes >= this_thread.fast_size_limit) || !heap_try_spend(bytes))
        return NULL;
    void *object = thread_cache_pop(this_thread.cache, size_class_of(object_bytes));
    if (unlikely(!object))
        this_thread.allowance_bytes += (ptrdiff_t)bytes;
    return object;
}

static ALWAYS_INLINE void *heap_try_allocate(size_t bytes)
{
    return heap_try_allocate_for(bytes, bytes);
}

static ALWAYS_INLINE bool heap_try_find_class(const void *pointer, size_t *class_id)
{
    return page_map_find_near_class((uintptr_t)pointer, this_thread.fast_page_limit, class_id);
}

/* The class of an object that the fast path may free, else 0. */
static ALWAYS_INLINE size_t heap_try_class(const void *pointer)
{
    size_t class_id;
    return likely(heap_try_find_class(pointer, &class_id)) ? class_id : 0;
}

/* False means: call heap_free, unless the pointer is NULL. */
static ALWAYS_INLINE bool heap_try_free(void *pointer)
{
    size_t class_id;
    return likely(heap_try_find_class(pointer, &class_id)) &&
           thread_cache_push(this_thread.cache, class_id, pointer);
}

/* Each returns NULL if there is no memory. `alignment` is a power of two. */
void *heap_allocate(size_t bytes);
void *heap_allocate_zeroed(size_t bytes);
void *heap_allocate_aligned(size_t alignment, size_t bytes);

/* A block, however small the size. */
struct span *heap_allocate_block(size_t alignment, size_t bytes);
/* The same for a mere wish: it empties no cache to make room, and counts no failure. */
struct span *heap_attempt_block(size_t alignment, size_t bytes);

/* The fast path's push, for an object that lies beyond fast_page_limit. Any pointer may be given.
 */
bool heap_try_free_far(void *pointer);

void heap_free(void *pointer);

/* realloc, for a live pointer and a nonzero size. On NULL the old allocation is untouched. */
void *heap_reallocate(void *pointer, size_t bytes);

/* The fast path of realloc for a block in the page heap: true if it holds `bytes` as it is. Any
 * pointer may be given. */
bool heap_try_keep_block(const void *pointer, size_t bytes);

/* Copies to a new allocation from the start of one that is about to be freed. */
void heap_copy(void *to, void *from, size_t bytes);

size_t heap_usable_bytes(const void *pointer);

/* Whether an object of usable_bytes should stay where it is when it is resized to `bytes`. One that
 * is growing into its headroom must. */
static inline bool heap_still_fits(size_t usable_bytes, size_t bytes)
{
    return bytes <= usable_bytes && 3 * (bytes + MIN_ALIGNMENT) > 2 * usable_bytes;
}

/* What to allocate when old_bytes must move to hold `bytes`. Headroom keeps growth in small steps
 * linear overall. */
static inline size_t heap_resized_bytes(size_t old_bytes, size_t bytes)
{
    bool needs_headroom = bytes > old_bytes && old_bytes >= 256;
    return needs_headroom ? max_size(bytes, old_bytes + old_bytes / 4) : bytes;
}

/* The size that must be asked for to get this alignment from a size class; SIZE_MAX if none can. */
static inline size_t heap_aligned_object_bytes(size_t alignment, size_t bytes)
{
    return alignment <= PAGE_BYTES && bytes <= MAX_OBJECT_BYTES
               ? round_up(max_size(bytes, 1), alignment)
               : SIZE_MAX;
}

static ALWAYS_INLINE void *heap_try_allocate_aligned(size_t alignment, size_t bytes)
{
    return heap_try_allocate_for(bytes, heap_aligned_object_bytes(alignment, bytes));
}

/* Any pointer: true if it lies in the heap's address space, in use or not. */
bool heap_owns(const void *pointer);

/* Call before the program's own madvise goes to the kernel, whatever it is for. */
void heap_note_advice(void *start, size_t bytes, int advice);

extern HIDDEN _Atomic uint64_t heap_failure_count;
