/* The clock, and what the kernel knows of this process. Any thread may call; errno is left alone.
 */
#pragma once

#include "libclient/os/compiler.h"

/* Monotonic, and coarse: it moves every few milliseconds. */
int64_t os_now_ms(void);

int os_process_id(void);
int os_thread_id(void);

/* How many CPUs this thread may run on. */
size_t os_cpu_count(void);

/* 0 without /proc. It opens a descriptor for a moment. */
size_t os_rss_bytes(void);

/* True if a seccomp filter may be in force, so that optional system calls are best left out. */
bool os_is_filtered(void);

/* Returns once every other thread has passed a full memory barrier. It pairs with a mere compiler
 * barrier on their side. False if the kernel cannot do that. */
bool os_fence_all_threads(void);
