/* mallocx and its kin. Of their flags, only the alignment and the zeroing matter: there is one
 * heap, and each thread has one cache.
 *
 * Programs mix them with malloc and free, which may be another's. So new memory comes from the
 * __libc_ names, which skip a mere wrapper, since that may be built on these very functions, and
 * reach a whole allocator. A pointer that is not ours goes to the program's functions. */
#include "libclient/jemalloc/jemalloc.h"

#include "libclient/api/entry.h"
#include "libclient/compat/gperftools.h"
#include "libclient/guest/foreign.h"
#include "libclient/os/libc.h"

#include <stdlib.h>

enum {
    FLAG_ZERO = 0x40
};

static bool skips_front(const void *pointer)
{
    return unlikely(malloc != entry_own_malloc) &&
           (heap_owns(pointer) || foreign_is_allocation(pointer));
}

static size_t usable_bytes(const void *pointer)
{
    return skips_front(pointer) ? entry_usable_bytes(pointer) : malloc_usable_size((void *)pointer);
}

static void release(void *pointer)
{
    if (skips_front(pointer))
        entry_free_slowly(pointer);
    else
        free(pointer);
}

/* Up to the usable end, since rallocx takes that for the end of what is zero already. */
static void *clear_from(void *allocation, size_t offset)
{
    size_t bytes = allocation ? usable_bytes(allocation) : 0;
    if (bytes <= offset)
        return allocation;
    if (heap_owns(allocation))
        zeros_clear((char *)allocation + offset, bytes - offset);
    else
        memset((char *)allocation + offset, 0, bytes - offset);
    return allocation;
}

static size_t rounded_bytes(size_t bytes)
{
    return max_size(nallocx(bytes, 0), max_size(bytes, 1));
}

static NOINLINE void *allocate(size_t bytes, int flags)
{
    size_t alignment = nallocx_alignment(flags);
    if (alignment > MIN_ALIGNMENT) {
        void *allocation = __libc_memalign(alignment, bytes);
        return flags & FLAG_ZERO ? clear_from(allocation, 0) : allocation;
    }
    if (!(flags & FLAG_ZERO))
        return __libc_malloc(bytes);
    bytes = rounded_bytes(bytes);
    return clear_from(__libc_calloc(1, bytes), bytes);
}

void *mallocx(size_t bytes, int flags)
{
    bool is_plain = !(flags & FLAG_ZERO) && nallocx_alignment(flags) <= MIN_ALIGNMENT;
    void *object = likely(is_plain) ? heap_try_allocate(bytes) : NULL;
    return likely(object) ? object : allocate(bytes, flags);
}

/* realloc would lose the alignment. */
static void *resize_aligned(void *pointer, size_t old_bytes, size_t alignment, size_t bytes)
{
    bool is_aligned = (uintptr_t)pointer % alignment == 0;
    if (is_aligned && heap_still_fits(old_bytes, max_size(bytes, min_size(alignment, old_bytes))))
        return pointer;
    void *moved = __libc_memalign(alignment, bytes);
    if (!moved)
        return is_aligned && bytes <= old_bytes ? pointer : NULL;
    heap_copy(moved, pointer, min_size(old_bytes, bytes));
    release(pointer);
    return moved;
}

static void *resize(void *pointer, size_t bytes)
{
    return skips_front(pointer) ? entry_reallocate_slowly(pointer, bytes) : realloc(pointer, bytes);
}

void *rallocx(void *pointer, size_t bytes, int flags)
{
    size_t alignment = nallocx_alignment(flags);
    /* A size of 0 would free it, and the caller would take NULL for a failure. */
    if (likely(alignment <= MIN_ALIGNMENT && !(flags & FLAG_ZERO)))
        return resize(pointer, max_size(bytes, 1));

    size_t old_bytes = usable_bytes(pointer);
    bytes = rounded_bytes(bytes);
    void *resized = alignment > MIN_ALIGNMENT ? resize_aligned(pointer, old_bytes, alignment, bytes)
                                              : resize(pointer, bytes);
    size_t kept_bytes = resized == pointer ? old_bytes : min_size(old_bytes, bytes);
    return flags & FLAG_ZERO ? clear_from(resized, kept_bytes) : resized;
}

/* It may always leave the size as it is, and the caller must then move the allocation. */
size_t xallocx(void *pointer, size_t bytes, size_t extra_bytes, int flags)
{
    (void)bytes;
    (void)extra_bytes;
    (void)flags;
    return usable_bytes(pointer);
}

size_t sallocx(const void *pointer, int flags)
{
    (void)flags;
    return usable_bytes(pointer);
}

void dallocx(void *pointer, int flags)
{
    (void)flags;
    if (unlikely(!heap_try_free(pointer)))
        release(pointer);
}

/* The size is ignored: a wrong one then cannot corrupt the heap. */
void sdallocx(void *pointer, size_t bytes, int flags)
{
    (void)bytes;
    (void)flags;
    if (unlikely(!heap_try_free(pointer)))
        release(pointer);
}
