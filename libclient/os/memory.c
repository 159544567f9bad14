#include "libclient/os/memory.h"

#include "libclient/os/filter.h"
#include "libclient/os/syscall.h"

#include <linux/futex.h>
#include <sys/resource.h>

size_t os_page_bytes(void)
{
    return (size_t)getpagesize();
}

struct os_pages os_pages_within(uintptr_t start, size_t bytes)
{
    uintptr_t first = round_up(start, os_page_bytes());
    return (struct os_pages){first,
                             max_size(round_down(start + bytes, os_page_bytes()), first) - first};
}

enum {
    WRITABLE = PROT_READ | PROT_WRITE
};

static long map(uintptr_t hint, size_t bytes, int protection, int flags)
{
    return os_syscall(SYS_mmap, hint, bytes, protection, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1);
}

uintptr_t os_map(size_t bytes)
{
    long start = map(0, bytes, WRITABLE, 0);
    if (start < 0)
        return 0;
    os_advise((uintptr_t)start, bytes, MADV_NOHUGEPAGE);
    return (uintptr_t)start;
}

static uintptr_t map_aligned(size_t bytes, size_t alignment, int protection)
{
    long mapped = map(0, bytes, protection, 0);
    if (mapped < 0 || (uintptr_t)mapped % alignment == 0)
        return mapped < 0 ? 0 : (uintptr_t)mapped;
    os_unmap((uintptr_t)mapped, bytes);
    if ((mapped = map(0, bytes + alignment, protection, 0)) < 0)
        return 0;

    /* The higher choice abuts the previous mapping, as the kernel fills the space downwards. */
    uintptr_t padded = (uintptr_t)mapped;
    uintptr_t start = round_down(padded + alignment, alignment);
    os_unmap(padded, start - padded);
    if (start < padded + alignment)
        os_unmap(start + bytes, padded + alignment - start);
    return start;
}

uintptr_t os_map_aligned(size_t bytes, size_t alignment)
{
    return map_aligned(bytes, alignment, WRITABLE);
}

void os_map_over(uintptr_t start, size_t bytes)
{
    if (map(start, bytes, WRITABLE, MAP_FIXED) >= 0)
        os_advise(start, bytes, MADV_NOHUGEPAGE);
}

int os_map_at(uintptr_t start, size_t bytes)
{
    long mapped = map(start, bytes, WRITABLE, 0);
    if (mapped < 0)
        return -ENOMEM;
    if ((uintptr_t)mapped == start)
        return 0;
    os_unmap((uintptr_t)mapped, bytes);
    return -EEXIST;
}

bool os_unmap(uintptr_t start, size_t bytes)
{
    return os_syscall(SYS_munmap, start, bytes) == 0;
}

uintptr_t os_remap(uintptr_t start, size_t bytes, size_t new_bytes)
{
    long moved =
        os_may(OS_REMAP) ? os_syscall(SYS_mremap, start, bytes, new_bytes, MREMAP_MAYMOVE) : -EPERM;
    return moved < 0 ? 0 : (uintptr_t)moved;
}

/* If the move fails, the target is left: the kernel may have unmapped it, and it may be another's.
 */
uintptr_t os_remap_aligned(uintptr_t start, size_t bytes, size_t alignment)
{
    uintptr_t target = os_may(OS_REMAP) ? map_aligned(bytes, alignment, PROT_NONE) : 0;
    return target && os_syscall(SYS_mremap, start, bytes, bytes, MREMAP_MAYMOVE | MREMAP_FIXED,
                                target) >= 0
               ? target
               : 0;
}

bool os_limits_address_space(void)
{
    struct rlimit64 all = {RLIM64_INFINITY, 0}, writable = all;
    if (os_may(OS_READ_LIMITS)) {
        os_syscall(SYS_prlimit64, 0, RLIMIT_AS, NULL, &all);
        os_syscall(SYS_prlimit64, 0, RLIMIT_DATA, NULL, &writable);
    }
    return all.rlim_cur != RLIM64_INFINITY || writable.rlim_cur != RLIM64_INFINITY;
}

bool os_release(uintptr_t start, size_t bytes)
{
    return os_may(OS_RELEASE) && os_syscall(SYS_madvise, start, bytes, MADV_DONTNEED) == 0;
}

bool os_advise(uintptr_t start, size_t bytes, int advice)
{
    return os_may(OS_ADVISE) && os_syscall(SYS_madvise, start, bytes, advice) == 0;
}

/* Before Linux 5.4 there is no such advice, and the kernel splits only when it runs short. */
void os_split_huge_page(uintptr_t page)
{
    os_advise(page, os_page_bytes(), MADV_COLD);
}

bool os_make_writable(uintptr_t start, size_t bytes)
{
    return os_may(OS_PROTECT) && os_syscall(SYS_mprotect, start, bytes, WRITABLE) == 0;
}

/* A requeue of no waiters does nothing but compare the word. */
static bool is_nonzero(uintptr_t address)
{
    uint32_t nowhere = 0;
    return os_syscall(SYS_futex, address, FUTEX_CMP_REQUEUE_PRIVATE, 0, 0, &nowhere, 0) == -EAGAIN;
}

bool os_page_holds_data(uintptr_t page)
{
    /* Both halves of a word, at several places in an array of structures. */
    static const uint16_t offsets[] = {0, 4, 1032, 1036, 2064, 2068, 3096, 3100};
    for (size_t i = 0; i < sizeof offsets / sizeof *offsets; i++)
        if (is_nonzero(page + offsets[i]))
            return true;
    return false;
}

/* mincore alone would not do: it counts the shared zero page, and gVisor's says yes to all. */
bool os_page_seems_written(uintptr_t page)
{
    /* qemu-user answers with a byte for each of its host's pages. */
    unsigned char residency[64] = {0};
    return os_may(OS_PROBE_RESIDENCY) &&
           os_syscall(SYS_mincore, page, os_page_bytes(), residency) == 0 && residency[0] & 1 &&
           os_page_holds_data(page);
}
