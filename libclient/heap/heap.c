#include "libclient/heap/heap.h"

#include "libclient/heap/housekeeping.h"
#include "libclient/heap/page_heap.h"
#include "libclient/heap/page_release.h"

#include <string.h>

#define MOVE_STEP_BYTES MEBIBYTES(8)

_Atomic uint64_t heap_failure_count;

static void leave(struct thread_cache *cache)
{
    int64_t now_ms = cache->visited_ms;
    cache_registry_leave(cache);
    housekeeping_poll(now_ms);
}

static void *try_object(size_t class_id)
{
    struct thread_cache *cache = cache_registry_enter();
    void *object = thread_cache_allocate(cache, class_id);
    leave(cache);
    return object;
}

struct span *heap_attempt_block(size_t alignment, size_t bytes)
{
    if (bytes >= MAX_BLOCK_BYTES || alignment >= MAX_BLOCK_BYTES)
        return NULL;
    size_t page_count = max_size(pages_for(bytes), 1);
    struct thread_cache *cache = cache_registry_enter();
    struct span *span = alignment <= PAGE_BYTES
                            ? page_heap_allocate(cache->shard, page_count, PAGE_USE_BULK)
                            : page_heap_allocate_aligned(cache->shard, page_count, alignment);
    leave(cache);
    return span;
}

static void *allocate_object(size_t bytes)
{
    void *object = try_object(size_class_of(bytes));
    if (unlikely(!object) && housekeeping_make_room(bytes))
        object = try_object(size_class_of(bytes));
    if (unlikely(!object))
        heap_failure_count++;
    return object;
}

struct span *heap_allocate_block(size_t alignment, size_t bytes)
{
    struct span *span = heap_attempt_block(alignment, bytes);
    if (unlikely(!span) && housekeeping_make_room(max_size(bytes, alignment)))
        span = heap_attempt_block(alignment, bytes);
    if (unlikely(!span))
        heap_failure_count++;
    return span;
}

static void *start_of(const struct span *span)
{
    return span ? (void *)span->start : NULL;
}

void *heap_allocate(size_t bytes)
{
    return bytes <= MAX_OBJECT_BYTES ? allocate_object(bytes)
                                     : start_of(heap_allocate_block(0, bytes));
}

void *heap_allocate_aligned(size_t alignment, size_t bytes)
{
    size_t object_bytes = heap_aligned_object_bytes(alignment, bytes);
    return object_bytes <= MAX_OBJECT_BYTES ? allocate_object(object_bytes)
                                            : start_of(heap_allocate_block(alignment, bytes));
}

/* Where the range is mostly absent, it stays so: the kernel clears it. */
static void clear(uintptr_t start, size_t bytes)
{
    uintptr_t first = round_up(start, os_page_bytes());
    uintptr_t end = round_down(start + bytes, os_page_bytes());
    if (bytes >= VERY_LARGE_BYTES && !huge_pages_is_dense(start, bytes) &&
        os_release(first, end - first)) {
        memset((void *)start, 0, first - start);
        memset((void *)end, 0, start + bytes - end);
    } else {
        memset((void *)start, 0, bytes);
    }
}

void *heap_allocate_zeroed(size_t bytes)
{
    if (bytes <= MAX_OBJECT_BYTES) {
        void *object = allocate_object(bytes);
        return object ? memset(object, 0, bytes) : NULL;
    }
    struct span *span = heap_allocate_block(0, bytes);
    if (span)
        clear(span->start, min_size(span->used_bytes, bytes));
    return start_of(span);
}

static size_t class_of(const void *pointer)
{
    uintptr_t address = (uintptr_t)pointer;
    return address >> ADDRESS_BITS ? 0 : page_map_class(address);
}

/* For a pointer that is no object. */
static struct span *block_of(const void *pointer)
{
    struct span *span = heap_block_at(pointer);
    if (likely(span))
        return span;
    uintptr_t address = (uintptr_t)pointer;
    span = page_map_span(address);
    if (!heap_owns(pointer))
        os_abort("invalid pointer: it is not from this heap", pointer);
    if (span && span->state > SPAN_FREE && span->start < address && address < span_end(span))
        os_abort("invalid pointer: it is inside an allocation, not at its start", pointer);
    os_abort("double free or invalid pointer: no allocation starts there", pointer);
}

size_t heap_usable_bytes(const void *pointer)
{
    size_t class_id = class_of(pointer);
    return class_id ? size_classes[class_id].object_bytes : span_bytes(block_of(pointer));
}

void heap_free(void *pointer)
{
    size_t class_id = class_of(pointer);
    struct span *block = class_id ? NULL : block_of(pointer);
    struct thread_cache *cache = cache_registry_enter();
    if (block)
        page_heap_free(block, cache->visited_ms);
    else
        thread_cache_free(cache, class_id, pointer);
    leave(cache);
}

static bool resize_block(struct span *span, size_t bytes)
{
    struct thread_cache *cache = cache_registry_enter();
    bool resized = page_heap_resize(span, pages_for(bytes));
    leave(cache);
    return resized;
}

/* Copies from the end and releases as it goes, so that the two blocks are never both resident. */
static void move_very_large(struct span *from, char *to, size_t bytes)
{
    while (bytes > MOVE_STEP_BYTES) {
        size_t kept_bytes = round_down(from->start + bytes - 1, MOVE_STEP_BYTES) - from->start;
        memcpy(to + kept_bytes, (char *)from->start + kept_bytes, bytes - kept_bytes);
        bytes = kept_bytes;
        struct thread_cache *cache = cache_registry_enter();
        size_t old_bytes = span_bytes(from);
        page_heap_resize(from, pages_for(kept_bytes));
        page_release_from(&page_pools[from->home_pool], ANY_AGE, old_bytes - kept_bytes, 0);
        leave(cache);
    }
    memcpy(to, (char *)from->start, bytes);
}

/* Headroom is only a wish: it is not worth emptying the caches for. */
static void *allocate_to_grow(size_t old_bytes, size_t bytes)
{
    size_t roomy_bytes = heap_resized_bytes(old_bytes, bytes);
    void *moved = bytes > HEAP_MAX_MOVED_OBJECT_BYTES ? start_of(heap_attempt_block(0, roomy_bytes))
                                                      : try_object(size_class_of(roomy_bytes));
    return moved ? moved : heap_allocate(bytes);
}

void *heap_reallocate(void *pointer, size_t bytes)
{
    size_t class_id = class_of(pointer);
    struct span *block = class_id ? NULL : block_of(pointer);
    size_t old_bytes = block ? span_bytes(block) : size_classes[class_id].object_bytes;
    bool grows = bytes > old_bytes;
    if (bytes >= MAX_BLOCK_BYTES)
        return heap_allocate(bytes);
    if (block ? !grows && bytes > old_bytes / 4 * 3 : heap_still_fits(old_bytes, bytes))
        return pointer;

    if (block && bytes > HEAP_MAX_MOVED_OBJECT_BYTES) {
        size_t stepped_bytes = grows ? max_size(bytes, old_bytes + old_bytes / 16) : bytes;
        if (resize_block(block, stepped_bytes))
            return pointer;
    }

    void *moved = grows ? allocate_to_grow(old_bytes, bytes) : heap_allocate(bytes);
    /* Near a limit there may be room for the exact size, where there is none for a second copy. */
    if (!moved)
        return !grows || (block && resize_block(block, bytes)) ? pointer : NULL;
    if (block && grows && old_bytes >= VERY_LARGE_BYTES)
        move_very_large(block, moved, old_bytes);
    else
        memcpy(moved, pointer, min_size(old_bytes, bytes));
    heap_free(pointer);
    return moved;
}
