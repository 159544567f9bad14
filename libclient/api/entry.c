#include "libclient/api/entry.h"

#include "libclient/agent/agent.h"

#include <errno.h>

static void *finish(void *allocation)
{
    if (unlikely(!allocation))
        errno = ENOMEM;
    else
        agent_start_if_due();
    return allocation;
}

void *entry_allocate_slowly(size_t bytes)
{
    return finish(heap_allocate(bytes));
}

void *entry_allocate_zeroed_slowly(size_t bytes)
{
    return finish(heap_allocate_zeroed(bytes));
}

void *entry_allocate_aligned(size_t alignment, size_t bytes)
{
    void *object = heap_try_allocate(heap_aligned_object_bytes(alignment, bytes));
    return likely(object) ? object : finish(heap_allocate_aligned(alignment, bytes));
}

void *entry_reallocate_slowly(void *pointer, size_t bytes)
{
    if (!pointer)
        return entry_allocate(bytes);
    if (bytes > 0)
        return finish(heap_reallocate(pointer, bytes));
    entry_free(pointer);
    return NULL;
}

void entry_free_slowly(void *pointer)
{
    if (pointer)
        heap_free(pointer);
}

size_t entry_usable_bytes(const void *pointer)
{
    return pointer ? heap_usable_bytes(pointer) : 0;
}
