#include "libclient/guest/detour.h"

#include "libclient/profile/sampled_heap.h"

/* A stack that is linked through each allocation's first word. */
_Atomic(void *) detour_freed;

/* Without the lock of the mapped blocks, all of which start at a page. */
static bool is_foreign(const void *pointer)
{
    uintptr_t address = (uintptr_t)pointer;
    return !page_map_contains(address) && address % os_page_bytes() != 0 &&
           foreign_is_allocation(pointer);
}

void detour_free(void *pointer)
{
    if (is_foreign(pointer)) {
        foreign_free(pointer);
        return;
    }
    void *next = load_relaxed(detour_freed);
    do
        *(void **)pointer = next;
    while (!atomic_compare_exchange_weak(&detour_freed, &next, pointer));
}

void detour_free_what_waits(void)
{
    for (void *pointer = atomic_exchange(&detour_freed, NULL), *next; pointer; pointer = next) {
        next = *(void **)pointer;
        if (!heap_owns(pointer) && foreign_is_allocation(pointer))
            foreign_free(pointer);
        else
            sampled_heap_free(pointer);
    }
}

void *detour_reallocate(void *pointer, size_t bytes)
{
    if (is_foreign(pointer) || (!heap_owns(pointer) && foreign_is_allocation(pointer)))
        return foreign_reallocate(pointer, bytes);
    size_t old_bytes = sampled_heap_usable_bytes(pointer);
    void *moved = foreign_allocate(0, bytes, false);
    if (moved) {
        memcpy(moved, pointer, min_size(old_bytes, bytes));
        detour_free(pointer);
    }
    return moved;
}
