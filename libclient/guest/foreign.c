#include "libclient/guest/foreign.h"

#include "libclient/heap/terms.h"
#include "libclient/os/filter.h"
#include "libclient/os/memory.h"
#include "libclient/os/module.h"
#include "libclient/os/probe.h"

#include <errno.h>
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

static atomic_bool is_in_use;
static _Atomic(void *) glibc_memalign;
static _Atomic(void *) glibc_calloc;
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
    struct module libc;
    if (glibc_mallinfo || !module_find_libc(&libc))
        return glibc_mallinfo != NULL;
    glibc_memalign = module_function(&libc, "__libc_memalign");
    glibc_calloc = module_function(&libc, "__libc_calloc");
    glibc_realloc = module_function(&libc, "__libc_realloc");
    glibc_free = module_function(&libc, "__libc_free");
    /* Only the first answer counts: deepbind.c may since have redirected this name. */
    atomic_compare_exchange_strong(&glibc_usable_size, &(void *){NULL},
                                   module_function(&libc, "malloc_usable_size"));
    /* Last, since it stands for all. */
    glibc_mallinfo = module_function(&libc, "mallinfo");
    return glibc_mallinfo != NULL;
}

static bool glibc_is_in_use(void)
{
    if (!is_in_use && foreign_find_glibc()) {
        struct mallinfo counted = ((struct mallinfo(*)(void))glibc_mallinfo)();
        if (counted.arena || counted.hblks)
            is_in_use = true;
    }
    return is_in_use;
}

void foreign_prepare_for_fork(void)
{
    static atomic_bool is_prepared;
    if (!load_relaxed(is_prepared))
        glibc_is_in_use();
    store_relaxed(is_prepared, true);
}

void *foreign_allocate(size_t alignment, size_t bytes, bool zeroed)
{
    is_in_use = true;
    return zeroed ? ((void *(*)(size_t, size_t))glibc_calloc)(1, bytes)
                  : ((void *(*)(size_t, size_t))glibc_memalign)(alignment, bytes);
}

bool foreign_is_allocation(const void *pointer)
{
    int saved_errno = errno;
    bool is_allocation = os_may(OS_MASK_SIGNALS)
                             ? looks_like_chunk((uintptr_t)pointer) && glibc_is_in_use()
                             : is_in_use;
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
