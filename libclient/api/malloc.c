/* The malloc family, with glibc's behaviour at the edges. */
#include "libclient/api/entry.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

/* No real size is this large, so an overflow fails like any other request that is too big. */
static ALWAYS_INLINE size_t product(size_t count, size_t bytes)
{
    size_t total;
    return __builtin_mul_overflow(count, bytes, &total) ? SIZE_MAX : total;
}

ENTRY_POINT EXPORT void *malloc(size_t bytes)
{
    return entry_allocate(bytes);
}

ENTRY_POINT EXPORT void free(void *pointer)
{
    entry_free(pointer);
}

ENTRY_POINT EXPORT void *calloc(size_t count, size_t bytes)
{
    size_t total = product(count, bytes);
    void *object = heap_try_allocate(total);
    return likely(object) ? zeros_clear(object, total) : entry_allocate_zeroed_slowly(total);
}

static NOINLINE void *move_object(void *pointer, size_t old_bytes, size_t bytes)
{
    void *moved = heap_try_allocate_for(bytes, heap_resized_bytes(old_bytes, bytes));
    if (unlikely(!moved))
        return entry_reallocate_slowly(pointer, bytes);
    memcpy(moved, pointer, min_size(old_bytes, bytes));
    entry_free(pointer);
    return moved;
}

ENTRY_POINT EXPORT void *realloc(void *pointer, size_t bytes)
{
    if (!pointer)
        return entry_allocate(bytes);
    size_t class_id = heap_try_class(pointer);
    if (unlikely(class_id == 0 || bytes == 0 || this_thread.fast_size_limit == 0))
        return entry_reallocate_slowly(pointer, bytes);
    size_t old_bytes = size_classes[class_id].object_bytes;
    if (heap_still_fits(old_bytes, bytes))
        return heap_try_spend(bytes) ? pointer : entry_reallocate_slowly(pointer, bytes);
    return bytes <= HEAP_MAX_MOVED_OBJECT_BYTES ? move_object(pointer, old_bytes, bytes)
                                                : entry_reallocate_slowly(pointer, bytes);
}

ENTRY_POINT EXPORT size_t malloc_usable_size(void *pointer)
{
    size_t class_id = heap_try_class(pointer);
    return likely(class_id) ? size_classes[class_id].object_bytes : entry_usable_bytes(pointer);
}

EXPORT void *memalign(size_t alignment, size_t bytes)
{
    if (alignment > SIZE_MAX / 2 + 1) {
        errno = EINVAL;
        return NULL;
    }
    size_t power_of_two = (size_t)2 << highest_bit(max_size(alignment, MIN_ALIGNMENT) - 1);
    return entry_allocate_aligned(power_of_two, bytes);
}

EXPORT int posix_memalign(void **result, size_t alignment, size_t bytes)
{
    if (alignment < sizeof(void *) || (alignment & (alignment - 1)) != 0)
        return EINVAL;
    void *allocation = entry_allocate_aligned(alignment, bytes);
    if (!allocation)
        return ENOMEM;
    *result = allocation;
    return 0;
}

EXPORT void *valloc(size_t bytes)
{
    return entry_allocate_aligned(os_page_bytes(), bytes);
}

EXPORT void *pvalloc(size_t bytes)
{
    size_t page_bytes = os_page_bytes();
    return entry_allocate_aligned(page_bytes,
                                  round_up(min_size(bytes, MAX_BLOCK_BYTES), page_bytes));
}

/* True aliases, so that a wrapper that defines malloc and calls __libc_malloc does not recurse. */
ALIAS(aligned_alloc, memalign);
ALIAS(__libc_malloc, malloc);
ALIAS(__libc_free, free);
ALIAS(__libc_cfree, free);
ALIAS(__libc_calloc, calloc);
ALIAS(__libc_realloc, realloc);
ALIAS(__libc_memalign, memalign);
ALIAS(__libc_valloc, valloc);
ALIAS(__libc_pvalloc, pvalloc);
ALIAS(__posix_memalign, posix_memalign);

ALIAS(entry_own_malloc, malloc);
ALIAS(entry_own_free, free);
__asm__(".hidden entry_own_malloc, entry_own_free");

/* gperftools' names. */
ALIAS(tc_malloc, malloc);
ALIAS(tc_free, free);
ALIAS(tc_cfree, free);
ALIAS(tc_free_sized, free);
ALIAS(tc_calloc, calloc);
ALIAS(tc_realloc, realloc);
ALIAS(tc_memalign, memalign);
ALIAS(tc_posix_memalign, posix_memalign);
ALIAS(tc_valloc, valloc);
ALIAS(tc_pvalloc, pvalloc);
ALIAS(tc_malloc_size, malloc_usable_size);
ALIAS(tc_delete, free);
ALIAS(tc_delete_nothrow, free);
ALIAS(tc_delete_sized, free);
ALIAS(tc_delete_aligned, free);
ALIAS(tc_delete_aligned_nothrow, free);
ALIAS(tc_delete_sized_aligned, free);
ALIAS(tc_deletearray, free);
ALIAS(tc_deletearray_nothrow, free);
ALIAS(tc_deletearray_sized, free);
ALIAS(tc_deletearray_aligned, free);
ALIAS(tc_deletearray_aligned_nothrow, free);
ALIAS(tc_deletearray_sized_aligned, free);
