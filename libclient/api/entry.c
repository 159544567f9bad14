#include "libclient/api/entry.h"

#include "libclient/agent/agent.h"
#include "libclient/guest/cxx_runtime.h"
#include "libclient/guest/foreign.h"
#include "libclient/guest/hooks.h"
#include "libclient/os/libc.h"

#include <errno.h>

atomic_bool entry_new_mode;

static bool may_retry(size_t bytes)
{
    return load_relaxed(entry_new_mode) && cxx_runtime_make_room(bytes);
}

static void *finish(void *allocation, size_t bytes)
{
    if (unlikely(hooks_are_set(HOOK_NEW)))
        hooks_run(HOOK_NEW, allocation, bytes);
    if (unlikely(!allocation))
        errno = ENOMEM;
    else
        agent_start_if_due();
    return allocation;
}

static NOINLINE void *allocate(size_t alignment, size_t bytes, bool zeroed, bool obeys_new_mode)
{
    void *allocation = sampled_heap_allocate(alignment, bytes, zeroed);
    if (unlikely(!allocation) && obeys_new_mode && may_retry(bytes))
        allocation = sampled_heap_allocate(alignment, bytes, zeroed);
    return finish(allocation, bytes);
}

void *entry_allocate_slowly(size_t bytes)
{
    return allocate(0, bytes, false, true);
}

void *entry_allocate_zeroed_slowly(size_t bytes)
{
    void *object = sampled_heap_try_allocate(bytes);
    return object ? zeros_clear(object, bytes) : allocate(0, bytes, true, true);
}

void *entry_allocate_aligned(size_t alignment, size_t bytes)
{
    void *object = heap_try_allocate(heap_aligned_object_bytes(alignment, bytes));
    return likely(object) ? object : allocate(alignment, bytes, false, true);
}

void *entry_allocate_once(size_t alignment, size_t bytes)
{
    return allocate(alignment, bytes, false, false);
}

static bool is_foreign(const void *pointer)
{
    return unlikely(!heap_owns(pointer)) && foreign_is_allocation(pointer);
}

/* The delete hooks must see the old allocation while it is still live. */
static NOINLINE void *reallocate_with_hooks(void *pointer, size_t bytes)
{
    size_t old_bytes = sampled_heap_usable_bytes(pointer);
    if (heap_still_fits(old_bytes, bytes)) {
        hooks_run(HOOK_DELETE, pointer, 0);
        return finish(pointer, bytes);
    }
    void *moved = sampled_heap_allocate(0, heap_resized_bytes(old_bytes, bytes), false);
    moved = moved ? finish(moved, bytes) : allocate(0, bytes, false, true);
    if (moved) {
        heap_copy(moved, pointer, min_size(old_bytes, bytes));
        entry_free_slowly(pointer);
    }
    return moved;
}

static NOINLINE void *reallocate(void *pointer, size_t bytes)
{
    if (!pointer)
        return entry_allocate(bytes);
    if (bytes == 0) {
        entry_free(pointer);
        return NULL;
    }
    if (is_foreign(pointer))
        return foreign_reallocate(pointer, bytes);
    if (unlikely(hooks_are_set(HOOK_NEW) || hooks_are_set(HOOK_DELETE)))
        return reallocate_with_hooks(pointer, bytes);
    void *resized = sampled_heap_reallocate(pointer, bytes);
    if (unlikely(!resized) && may_retry(bytes))
        resized = sampled_heap_reallocate(pointer, bytes);
    return finish(resized, bytes);
}

void *entry_reallocate_slowly(void *pointer, size_t bytes)
{
    void *resized =
        this_thread.counted_size_limit ? sampled_heap_try_reallocate(pointer, bytes) : NULL;
    return resized ? resized : reallocate(pointer, bytes);
}

static NOINLINE void free_or_hand_over(void *pointer)
{
    if (unlikely(hooks_are_set(HOOK_DELETE)))
        hooks_run(HOOK_DELETE, pointer, 0);
    if (!pointer)
        return;
    if (unlikely(!heap_owns(pointer)) && libc_is_overruled())
        __libc_free(pointer);
    else if (is_foreign(pointer))
        foreign_free(pointer);
    else
        sampled_heap_free(pointer);
    agent_start_soon_if_due();
}

/* free(NULL) is common, and comes this way. */
void entry_free_slowly(void *pointer)
{
    if (pointer || unlikely(hooks_are_set(HOOK_DELETE)))
        free_or_hand_over(pointer);
}

size_t entry_usable_bytes(const void *pointer)
{
    if (!pointer)
        return 0;
    return is_foreign(pointer) ? foreign_usable_bytes(pointer) : sampled_heap_usable_bytes(pointer);
}
