#include "libclient/guest/foreign.h"

#include "libclient/guest/loaded.h"
#include "libclient/heap/terms.h"
#include "libclient/os/memory.h"
#include "libclient/os/probe.h"

#include <errno.h>
#include <gnu/lib-names.h>
#include <malloc.h>

/* What precedes each of glibc's allocations. */
struct chunk_header {
    size_t previous_bytes;
    size_t bytes_and_flags;
};

enum {
    PREVIOUS_IN_USE = 1,
    IS_MAPPED = 2,
    ALL_FLAGS = 7,
    MIN_CHUNK_BYTES = 32,
};

static _Atomic(void *) glibc_free;
static _Atomic(void *) glibc_realloc;
static _Atomic(void *) glibc_usable_size;
static _Atomic(void *) glibc_mallinfo;

static const struct chunk_header *header_at(uintptr_t address)
{
    return os_is_readable(address) ? (const struct chunk_header *)address : NULL;
}

static bool looks_like_chunk(uintptr_t address)
{
    address -= sizeof(struct chunk_header);
    const struct chunk_header *header = address % MIN_ALIGNMENT ? NULL : header_at(address);
    size_t bytes = header ? header->bytes_and_flags & ~(size_t)ALL_FLAGS : 0;
    if (bytes < MIN_CHUNK_BYTES || bytes % MIN_ALIGNMENT != 0 || bytes >= MAX_BLOCK_BYTES)
        return false;
    if (header->bytes_and_flags & IS_MAPPED)
        return ((address - header->previous_bytes) | (address + bytes)) % os_page_bytes() == 0;
    const struct chunk_header *next = header_at(address + bytes);
    return next && next->bytes_and_flags & PREVIOUS_IN_USE;
}

bool foreign_find_glibc(void)
{
    if (glibc_mallinfo)
        return true;
    void *usable_size = loaded_symbol(LIBC_SO, "malloc_usable_size");
    void *reallocate = loaded_symbol(LIBC_SO, "realloc");
    void *release = loaded_symbol(LIBC_SO, "free");
    /* Only the first answer counts: deepbind.c may since have redirected these names. */
    atomic_compare_exchange_strong(&glibc_usable_size, &(void *){NULL}, usable_size);
    atomic_compare_exchange_strong(&glibc_realloc, &(void *){NULL}, reallocate);
    atomic_compare_exchange_strong(&glibc_free, &(void *){NULL}, release);
    /* Last, since it stands for all four. */
    glibc_mallinfo = loaded_symbol(LIBC_SO, "mallinfo2");
    return glibc_mallinfo != NULL;
}

static bool glibc_is_in_use(void)
{
    static atomic_bool is_in_use;
    if (!is_in_use && foreign_find_glibc()) {
        struct mallinfo2 counted = ((struct mallinfo2(*)(void))glibc_mallinfo)();
        if (counted.arena + counted.hblkhd > 0)
            is_in_use = true;
    }
    return is_in_use;
}

bool foreign_is_allocation(const void *pointer)
{
    int saved_errno = errno;
    bool is_allocation = looks_like_chunk((uintptr_t)pointer) && glibc_is_in_use();
    errno = saved_errno;
    return is_allocation;
}

void foreign_free(void *pointer)
{
    ((void (*)(void *))glibc_free)(pointer);
}

void *foreign_reallocate(void *pointer, size_t bytes)
{
    return ((void *(*)(void *, size_t))glibc_realloc)(pointer, bytes);
}

size_t foreign_usable_bytes(const void *pointer)
{
    return ((size_t(*)(const void *))glibc_usable_size)(pointer);
}
