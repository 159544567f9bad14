#include "libclient/heap/heap.h"

#include "libclient/heap/advice.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/heap/mapped_block.h"
#include "libclient/heap/page_release.h"

_Atomic uint64_t heap_failure_count;

static void leave(struct thread_cache *cache)
{
    int64_t now_ms = cache->visited_ms;
    cache_registry_leave(cache);
    housekeeping_poll(now_ms);
}

static void *try_object(size_t class_id, bool *is_zero)
{
    struct thread_cache *cache = cache_registry_enter();
    void *object = thread_cache_allocate(cache, class_id, is_zero);
    leave(cache);
    return object;
}

static struct span *try_block(size_t alignment, size_t bytes, bool is_growing)
{
    if (bytes >= MAX_BLOCK_BYTES || alignment >= MAX_BLOCK_BYTES)
        return NULL;
    struct block_request request = {max_size(pages_for(bytes), 1), alignment, is_growing};
    struct thread_cache *cache = cache_registry_enter();
    struct span *span = block_allocate(cache->shard, request, cache->visited_ms);
    leave(cache);
    return span;
}

struct span *heap_attempt_block(size_t alignment, size_t bytes)
{
    return try_block(alignment, bytes, false);
}

static void *allocate_object(size_t bytes, bool *is_zero)
{
    void *object = try_object(size_class_of(bytes), is_zero);
    if (unlikely(!object) && housekeeping_make_room(bytes))
        object = try_object(size_class_of(bytes), is_zero);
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
    return bytes <= MAX_OBJECT_BYTES ? allocate_object(bytes, NULL)
                                     : start_of(heap_allocate_block(0, bytes));
}

void *heap_allocate_aligned(size_t alignment, size_t bytes)
{
    size_t object_bytes = heap_aligned_object_bytes(alignment, bytes);
    return object_bytes <= MAX_OBJECT_BYTES ? allocate_object(object_bytes, NULL)
                                            : start_of(heap_allocate_block(alignment, bytes));
}

void *heap_allocate_zeroed(size_t bytes)
{
    if (bytes <= MAX_OBJECT_BYTES) {
        bool is_zero = false;
        void *object = allocate_object(bytes, bytes > ZEROS_MAX_PLAIN_BYTES ? &is_zero : NULL);
        return object && !is_zero ? zeros_clear(object, bytes) : object;
    }
    struct span *span = heap_allocate_block(0, bytes);
    return span ? zeros_clear(start_of(span), min_size(span_dirty_bytes(span), bytes)) : NULL;
}

bool heap_owns(const void *pointer)
{
    return page_map_contains((uintptr_t)pointer) || mapped_block_containing((uintptr_t)pointer);
}

void heap_note_advice(void *start, size_t bytes, int advice)
{
    /* The kernel refuses to collapse a range where we have turned huge pages off. */
    bool collapses = advice == MADV_COLLAPSE && heap_owns(start);
    advice_note((uintptr_t)start, bytes, collapses ? MADV_HUGEPAGE : advice);
    if (collapses)
        os_advise((uintptr_t)start, round_up(bytes, os_page_bytes()), MADV_HUGEPAGE);
}

static size_t class_of(const void *pointer)
{
    size_t class_id = page_map_class((uintptr_t)pointer);
    return likely(class_id) ? class_id : advice_class_of((uintptr_t)pointer);
}

/* For a pointer that is no object. */
static struct span *block_of(const void *pointer)
{
    uintptr_t address = (uintptr_t)pointer;
    struct span *span = block_at(address);
    if (likely(span))
        return span;
    span = page_map_contains(address) ? page_map_span(address) : mapped_block_containing(address);
    if (!heap_owns(pointer))
        os_abort("double free or invalid pointer: it is not from this heap", pointer);
    if (span && span->state > SPAN_FREE && span->start < address && address < span_end(span))
        os_abort("invalid pointer: it is inside an allocation, not at its start", pointer);
    os_abort("double free or invalid pointer: no allocation starts there", pointer);
}

size_t heap_usable_bytes(const void *pointer)
{
    size_t class_id = class_of(pointer);
    return class_id ? size_classes[class_id].object_bytes : span_bytes(block_of(pointer));
}

bool heap_try_free_far(void *pointer)
{
    if (page_map_near_page((uintptr_t)pointer) < this_thread.fast_page_limit ||
        !this_thread.frees_fast)
        return false;
    this_thread.fast_page_limit = page_map_near.page_count;
    return thread_cache_push(this_thread.cache, page_map_class((uintptr_t)pointer), pointer);
}

void heap_free(void *pointer)
{
    size_t class_id = class_of(pointer);
    struct span *block = class_id ? NULL : block_of(pointer);
    struct thread_cache *cache = cache_registry_enter();
    if (block) {
        block_free(block, cache->visited_ms);
    } else {
        if (unlikely(!page_map_class((uintptr_t)pointer)))
            advice_undo_object((uintptr_t)pointer, class_id);
        thread_cache_free(cache, class_id, pointer);
    }
    leave(cache);
}

/* Its new start, or NULL. */
static void *resize_block(struct span *span, size_t bytes, bool insists)
{
    struct thread_cache *cache = cache_registry_enter();
    bool is_resized = block_resize(span, pages_for(bytes), insists, cache->visited_ms);
    leave(cache);
    return is_resized ? start_of(span) : NULL;
}

/* Headroom is only a wish: it is not worth emptying the caches for. */
static void *allocate_to_grow(size_t old_bytes, size_t bytes)
{
    size_t roomy_bytes = heap_resized_bytes(old_bytes, bytes);
    void *moved = bytes > HEAP_MAX_MOVED_OBJECT_BYTES
                      ? start_of(try_block(0, roomy_bytes, true))
                      : try_object(size_class_of(roomy_bytes), NULL);
    return moved ? moved : heap_allocate(bytes);
}

/* A giant is released as it is copied, so that the two blocks are never both resident. */
void heap_copy(void *to, void *from, size_t bytes)
{
    struct span *block = bytes > ZEROS_MAX_PLAIN_BYTES ? block_at((uintptr_t)to) : NULL;
    if (!block || (bytes < ZEROS_MIN_EXAMINED_BYTES && span_dirty_bytes(block) >= bytes)) {
        memcpy(to, from, bytes);
        return;
    }
    size_t dirty_bytes = span_dirty_bytes(block);
    for (size_t offset = 0, step_bytes; offset < bytes; offset += step_bytes) {
        uintptr_t start = (uintptr_t)from + offset;
        step_bytes = min_size(round_up(start + 1, PAGE_RELEASE_STEP_BYTES) - start, bytes - offset);
        zeros_copy((char *)to + offset, (void *)start, step_bytes,
                   dirty_bytes - min_size(dirty_bytes, offset));
        if (bytes >= MIN_GIANT_BYTES && step_bytes == PAGE_RELEASE_STEP_BYTES)
            zeros_release(start, step_bytes);
    }
}

static bool block_still_fits(const struct span *block, size_t bytes)
{
    return bytes <= span_bytes(block) && bytes > span_bytes(block) / 4 * 3;
}

bool heap_try_keep_block(const void *pointer, size_t bytes)
{
    uintptr_t address = (uintptr_t)pointer;
    if (address % PAGE_BYTES != 0 || this_thread.fast_size_limit == 0 || !this_thread.frees_fast ||
        !page_map_contains(address))
        return false;
    const struct span *span = page_map_span(address);
    return block_starts_at(span, address) && !span->sample && block_still_fits(span, bytes) &&
           heap_try_spend(bytes);
}

void *heap_reallocate(void *pointer, size_t bytes)
{
    size_t class_id = class_of(pointer);
    struct span *block = class_id ? NULL : block_of(pointer);
    size_t old_bytes = block ? span_bytes(block) : size_classes[class_id].object_bytes;
    bool grows = bytes > old_bytes;
    if (bytes >= MAX_BLOCK_BYTES)
        return heap_allocate(bytes);
    if (block ? block_still_fits(block, bytes) : heap_still_fits(old_bytes, bytes))
        return pointer;

    void *moved = NULL;
    if (block && bytes > HEAP_MAX_MOVED_OBJECT_BYTES) {
        size_t stepped_bytes = grows ? max_size(bytes, old_bytes + old_bytes / 16) : bytes;
        if ((moved = resize_block(block, stepped_bytes, false)))
            return moved;
    }

    moved = grows ? allocate_to_grow(old_bytes, bytes) : heap_allocate(bytes);
    /* Near a limit there may be room for the exact size, where there is none for a second copy. */
    if (!moved)
        return !grows ? pointer : block ? resize_block(block, bytes, true) : NULL;
    heap_copy(moved, pointer, min_size(old_bytes, bytes));
    heap_free(pointer);
    return moved;
}
