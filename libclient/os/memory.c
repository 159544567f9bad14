#include "libclient/os/memory.h"

#include "libclient/os/filter.h"
#include "libclient/os/syscall.h"

#include <sys/mman.h>

enum {
    RESIDENCY_WINDOW_PAGES = 256,
    RESIDENCY_WINDOW_COUNT = 8
};

size_t os_page_bytes(void)
{
    return (size_t)getpagesize();
}

static bool advise(uintptr_t start, size_t bytes, int advice)
{
    return os_may(advice == MADV_DONTNEED ? OS_RELEASE : OS_ADVISE) &&
           os_syscall(SYS_madvise, start, bytes, advice) == 0;
}

static uintptr_t map_anywhere(uintptr_t hint, size_t bytes)
{
    long start =
        os_syscall(SYS_mmap, hint, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    return start < 0 ? 0 : (uintptr_t)start;
}

static uintptr_t map_padded(size_t bytes, size_t alignment)
{
    uintptr_t padded = map_anywhere(0, bytes + alignment);
    if (!padded)
        return 0;
    /* The higher choice abuts the previous mapping, as the kernel fills the space downwards. */
    uintptr_t start = round_down(padded + alignment, alignment);
    os_unmap(padded, start - padded);
    if (start < padded + alignment)
        os_unmap(start + bytes, padded + alignment - start);
    return start;
}

uintptr_t os_map_with_host_default(uintptr_t hint, size_t bytes, size_t alignment)
{
    uintptr_t start = map_anywhere(hint, bytes);
    if (alignment && start % alignment != 0) {
        os_unmap(start, bytes);
        start = map_padded(bytes, alignment);
    }
    return start;
}

void os_forbid_huge_pages(uintptr_t start, size_t bytes)
{
    advise(start, bytes, MADV_NOHUGEPAGE);
}

uintptr_t os_map(uintptr_t hint, size_t bytes, size_t alignment)
{
    uintptr_t start = os_map_with_host_default(hint, bytes, alignment);
    if (start && bytes >= OS_HUGE_PAGE_BYTES)
        os_forbid_huge_pages(start, bytes);
    return start;
}

bool os_unmap(uintptr_t start, size_t bytes)
{
    return os_syscall(SYS_munmap, start, bytes) == 0;
}

bool os_release(uintptr_t start, size_t bytes)
{
    return advise(start, bytes, MADV_DONTNEED);
}

bool os_fill_with_huge_pages(uintptr_t start, size_t bytes)
{
    if (!advise(start, bytes, MADV_HUGEPAGE))
        return false;
    for (size_t offset = 0; offset < bytes; offset += OS_HUGE_PAGE_BYTES)
        *(volatile char *)(start + offset) = 0;
    os_forbid_huge_pages(start, bytes);
    return true;
}

size_t os_resident_bytes(uintptr_t start, size_t bytes)
{
    if (!os_may(OS_PROBE_RESIDENCY))
        return 0;

    size_t page_bytes = os_page_bytes();
    size_t page_count = bytes / page_bytes;
    size_t stride = max_size(page_count / RESIDENCY_WINDOW_COUNT, RESIDENCY_WINDOW_PAGES);
    size_t seen_count = 0;
    size_t resident_count = 0;
    for (size_t page = 0; page < page_count; page += stride) {
        unsigned char window[RESIDENCY_WINDOW_PAGES] = {0};
        size_t count = min_size(page_count - page, RESIDENCY_WINDOW_PAGES);
        uintptr_t address = round_down(start, page_bytes) + page * page_bytes;
        if (os_syscall(SYS_mincore, address, count * page_bytes, window) != 0)
            return 0;
        for (size_t i = 0; i < count; i++)
            resident_count += window[i] & 1;
        seen_count += count;
    }
    return seen_count ? bytes / seen_count * resident_count : 0;
}
