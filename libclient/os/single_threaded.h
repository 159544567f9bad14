/* Whether the process has never had a second thread. Any thread may call. */
#pragma once

#include "libclient/os/compiler.h"

/* Since glibc 2.32. */
extern char libc_single_threaded __asm__("__libc_single_threaded") __attribute__((weak));

static ALWAYS_INLINE bool os_is_single_threaded(void)
{
    if (likely(&libc_single_threaded))
        return libc_single_threaded;
#if defined(__x86_64__)
    /* The flag in the thread's control block, by which an older glibc skips its own lock prefixes.
     */
    int has_threads;
    __asm__ volatile("movl %%fs:0x18, %0" : "=r"(has_threads));
    return !has_threads;
#else
    return false;
#endif
}
