#include "tests/stress/kernel.h"

#include "libclient/os/compiler.h"
#include "libclient/os/complain.h"
#include "tests/stress/seam.h"

#include <linux/futex.h>
#include <sys/mman.h>

#undef getpagesize
#undef clock_gettime

size_t kernel_page_bytes;
int kernel_clock_speed = 1;

static _Atomic long window, ledger; /* their addresses */

int kernel_getpagesize(void)
{
    return (int)max_size(kernel_page_bytes, (size_t)getpagesize());
}

int kernel_clock_gettime(clockid_t clock, struct timespec *now)
{
    int result = clock_gettime(clock, now);
    long long nanoseconds = (long long)now->tv_nsec * kernel_clock_speed;
    now->tv_sec = now->tv_sec * kernel_clock_speed + nanoseconds / 1000000000;
    now->tv_nsec = nanoseconds % 1000000000;
    return result;
}

static long map(uintptr_t hint, size_t bytes, int protection, int flags)
{
    size_t page_bytes = (size_t)kernel_getpagesize();
    size_t padding_bytes = page_bytes - (size_t)getpagesize();
    /* A hint that is followed needs no padding. */
    if (hint && (padding_bytes || flags & MAP_FIXED)) {
        void *hinted = mmap((void *)hint, bytes, protection, flags, -1, 0);
        if ((uintptr_t)hinted == hint)
            return (long)hint;
        if (hinted != MAP_FAILED)
            munmap(hinted, bytes);
    }
    void *mapped = mmap((void *)hint, bytes + padding_bytes, protection, flags, -1, 0);
    if (mapped == MAP_FAILED)
        return -errno;
    uintptr_t start = round_up((uintptr_t)mapped, page_bytes);
    size_t skipped_bytes = start - (uintptr_t)mapped;
    if (skipped_bytes > 0)
        munmap(mapped, skipped_bytes);
    if (skipped_bytes < padding_bytes)
        munmap((void *)(start + bytes), padding_bytes - skipped_bytes);
    return (long)start;
}

/* Always moves, so that a sanitizer sees the new place, and every other time to an odd page. */
static long remap(uintptr_t start, size_t bytes, size_t new_bytes, uintptr_t new_start)
{
    static _Atomic size_t call_count;
    size_t page_bytes = (size_t)kernel_getpagesize();
    if (!new_start) {
        long mapped = map(0, new_bytes + page_bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS);
        if (mapped < 0)
            return mapped;
        bool skips = ((uintptr_t)mapped / page_bytes + call_count++) % 2;
        new_start = (uintptr_t)mapped + (skips ? page_bytes : 0);
        munmap((char *)mapped + (skips ? 0 : new_bytes), page_bytes);
    }
    return real_syscall6(SYS_mremap, (long)start, (long)bytes, (long)new_bytes,
                         MREMAP_MAYMOVE | MREMAP_FIXED, (long)new_start, 0);
}

static long memory_call(long number, uintptr_t start, size_t bytes, long c, long d, long e)
{
    /* A real kernel would refuse such an address, and round such a length up over live data. */
    if ((start | bytes) % (size_t)kernel_getpagesize() != 0)
        os_abort("a memory call is not in whole kernel pages", (void *)start);
    if (kernel_should_refuse(number))
        return -ENOMEM;
    if (number == SYS_mmap)
        return map(start, bytes, (int)c, (int)d);
    if (number == SYS_mremap)
        return remap(start, bytes, (size_t)c, d & MREMAP_FIXED ? (uintptr_t)e : 0);
    if (number == SYS_munmap)
        return munmap((void *)start, bytes) == 0 ? 0 : -errno;
    /* Where larger pages are simulated, here or by qemu, its answer would overflow the buffer. */
    if (number == SYS_mincore && kernel_getpagesize() != 4096)
        return -ENOSYS;
    return real_syscall6(number, (long)start, (long)bytes, c, 0, 0, 0);
}

/* The window is a file, so the kernel rounds its length up over nothing else. A sanitizer would
 * take its replacement, which other threads may read through, for a write. */
static bool is_for_window(long number, long start, long flags)
{
    return (number == SYS_mmap && flags & MAP_SHARED) || (start && start == load_relaxed(window));
}

/* The ledger is a second mapping of that file. */
static long ledger_call(long number, long a, long b, long c, long d)
{
    static const long anonymous_fd = -1;
    if (number == SYS_mremap && kernel_should_refuse(number))
        return -ENOMEM;
    long result = real_syscall6(number, a, b, c, d, anonymous_fd, 0);
    if (result >= 0)
        store_relaxed(ledger, result);
    return result;
}

static long window_call(long number, long a, long b, long c, long d, long e)
{
    if (d & MAP_SHARED && kernel_should_refuse(number))
        return -ENOMEM;
    long result = real_syscall6(number, a, b, c, d, e, 0);
    if (result > 0)
        store_relaxed(window, result);
    return result;
}

/* Sleeps keep pace with the clock. */
static long hurried(long timeout, struct timespec *shorter)
{
    const struct timespec *asked = (const struct timespec *)timeout;
    if (!asked)
        return 0;
    long long nanoseconds = (asked->tv_sec * 1000000000LL + asked->tv_nsec) / kernel_clock_speed;
    *shorter = (struct timespec){nanoseconds / 1000000000, nanoseconds % 1000000000};
    return (long)shorter;
}

long os_syscall6(long number, long a, long b, long c, long d, long e, long f)
{
    struct timespec timeout;
    if (number == SYS_ppoll)
        c = hurried(c, &timeout);
    if (number == SYS_futex && (b & FUTEX_CMD_MASK) == FUTEX_WAIT)
        d = hurried(d, &timeout);
    /* The agent keeps standard error, for a sanitizer's report. */
    if (number == SYS_close_range)
        a = STDERR_FILENO + 1;
    if (number != SYS_mmap && number != SYS_munmap && number != SYS_madvise &&
        number != SYS_mincore && number != SYS_mremap && number != SYS_mprotect)
        return real_syscall6(number, a, b, c, d, e, f);
    if ((number == SYS_mremap && b == 0) || (a && a == load_relaxed(ledger)))
        return ledger_call(number, a, b, c, d);
    if (is_for_window(number, a, d))
        return window_call(number, a, b, c, d, e);
    int saved_errno = errno;
    long result = memory_call(number, (uintptr_t)a, (size_t)b, c, d, e);
    errno = saved_errno;
    return result;
}
