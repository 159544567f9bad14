/* The clock, and the kernel's view of this process. Any thread may call; errno is left alone. */
#pragma once

#include "libclient/os/filter.h"

enum {
    OS_CALL_ARGUMENT_COUNT = 6
};

/* Monotonic, and coarse: it moves every few milliseconds. */
int64_t os_now_ms(void);

int os_process_id(void);
/* From libc's record, without a system call. A child of vfork sees its parent's. */
int os_thread_id(void);

/* Any system call, for one that the program asked for. Failures are negative errno values. */
long os_call(long number, const long arguments[OS_CALL_ARGUMENT_COUNT]);

/* How many CPUs this thread may run on. */
size_t os_cpu_count(void);

/* 0 without /proc. It opens a descriptor for a moment. */
size_t os_rss_bytes(void);

/* Returns once every other thread has passed a full memory barrier. It pairs with a mere compiler
 * barrier on their side. False if the kernel cannot do that. */
bool os_fence_all_threads(void);
