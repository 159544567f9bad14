#include "libclient/api/entry.h"

#include "libclient/agent/agent.h"
#include "libclient/guest/cxx_runtime.h"
#include "libclient/guest/detour.h"
#include "libclient/guest/hooks.h"
#include "libclient/os/libc.h"

#include <errno.h>

atomic_bool entry_new_mode;

static bool may_retry(size_t bytes)
{
    return load_relaxed(entry_new_mode) && cxx_runtime_make_room(bytes);
}

/* tcmd's orders come first, since a limit among them must hold for this call. */
static ALWAYS_INLINE bool enter_heap(struct call *call)
{
    if (unlikely(!detour_enter_heap(call)))
        return false;
    agent_before_slow_path();
    return true;
}

static ALWAYS_INLINE void *finish(void *allocation, size_t bytes)
{
    if (unlikely(hooks_are_set(HOOK_NEW)))
        hooks_run(HOOK_NEW, allocation, bytes);
    if (unlikely(!allocation))
        errno = ENOMEM;
    agent_after_slow_path(MOMENT_ALLOCATION);
    return allocation;
}

static ALWAYS_INLINE void *allocate_once(size_t alignment, size_t bytes, bool zeroed)
{
    struct call call;
    if (unlikely(!enter_heap(&call)))
        return foreign_allocate(alignment, bytes, zeroed);
    void *allocation = sampled_heap_allocate(alignment, bytes, zeroed);
    call_end(call);
    return allocation;
}

static NOINLINE void *allocate(size_t alignment, size_t bytes, bool zeroed, bool obeys_new_mode)
{
    void *allocation = allocate_once(alignment, bytes, zeroed);
    if (unlikely(!allocation) && obeys_new_mode && may_retry(bytes))
        return allocate(alignment, bytes, zeroed, false);
    return finish(allocation, bytes);
}

void *entry_allocate_slowly(size_t bytes)
{
    return allocate(0, bytes, false, true);
}

void *entry_allocate_zeroed_slowly(size_t bytes)
{
    return allocate(0, bytes, true, true);
}

void *entry_allocate_aligned(size_t alignment, size_t bytes)
{
    void *object = heap_try_allocate_aligned(alignment, bytes);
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
    void *moved = allocate_once(0, heap_resized_bytes(old_bytes, bytes), false);
    moved = moved ? finish(moved, bytes) : allocate(0, bytes, false, true);
    if (moved) {
        heap_copy(moved, pointer, min_size(old_bytes, bytes));
        entry_free_slowly(pointer);
    }
    return moved;
}

static NOINLINE void *reallocate(void *pointer, size_t bytes, bool obeys_new_mode)
{
    if (!pointer)
        return entry_allocate(bytes);
    if (bytes == 0) {
        entry_free(pointer);
        return NULL;
    }
    struct call call;
    if (unlikely(!enter_heap(&call)))
        return detour_reallocate(pointer, bytes);
    bool is_ours = !is_foreign(pointer);
    bool has_hooks = unlikely(hooks_are_set(HOOK_NEW) || hooks_are_set(HOOK_DELETE));
    void *resized = is_ours && !has_hooks ? sampled_heap_reallocate(pointer, bytes) : NULL;
    call_end(call);
    if (!is_ours)
        return foreign_reallocate(pointer, bytes);
    if (has_hooks)
        return reallocate_with_hooks(pointer, bytes);
    if (unlikely(!resized) && obeys_new_mode && may_retry(bytes))
        return reallocate(pointer, bytes, false);
    return finish(resized, bytes);
}

void *entry_reallocate_slowly(void *pointer, size_t bytes)
{
    return heap_try_keep_block(pointer, bytes) ? pointer : reallocate(pointer, bytes, true);
}

static NOINLINE void free_or_hand_over(void *pointer)
{
    if (unlikely(hooks_are_set(HOOK_DELETE)))
        hooks_run(HOOK_DELETE, pointer, 0);
    if (!pointer)
        return;
    struct call call;
    if (unlikely(!enter_heap(&call))) {
        detour_free(pointer);
        return;
    }
    bool is_ours = likely(heap_owns(pointer));
    if (!is_ours && libc_is_overruled())
        __libc_free(pointer);
    else if (!is_ours && foreign_is_allocation(pointer))
        foreign_free(pointer);
    else
        sampled_heap_free(pointer);
    call_end(call);
    agent_after_slow_path(MOMENT_FREE);
}

/* free(NULL) is common, and comes this way. */
void entry_free_slowly(void *pointer)
{
    if (pointer ? !heap_try_free_far(pointer) : unlikely(hooks_are_set(HOOK_DELETE)))
        free_or_hand_over(pointer);
}

size_t entry_usable_bytes(const void *pointer)
{
    if (!pointer)
        return 0;
    return is_foreign(pointer) ? foreign_usable_bytes(pointer) : sampled_heap_usable_bytes(pointer);
}
