/* The clock, and the kernel's view of this process. Any thread may call; errno is left alone. */
#pragma once

#include "libclient/os/filter.h"

#include <pthread.h>

enum {
    OS_CALL_ARGUMENT_COUNT = 6
};

/* Monotonic, and coarse: it moves every few milliseconds. */
int64_t os_now_ms(void);

/* As coarse, and the same in every time namespace. */
int64_t os_unix_time_ms(void);

/* The caller's CPU time, by a system call. 0 if a filter forbids that. */
int64_t os_thread_cpu_us(void);

int os_process_id(void);
/* From libc's record, without a system call. A child of vfork sees its parent's. */
int os_thread_id(void);
int os_thread_id_of(pthread_t thread);

/* Any system call, for one that the program asked for. Failures are negative errno values. */
long os_call(long number, const long arguments[OS_CALL_ARGUMENT_COUNT]);

/* Adds the CPUs that this thread may run on to those that os_cpu_count counts. */
void os_note_cpus(void);
size_t os_cpu_count(void);
/* Lets a thread run on all of them. It needs OS_SCHEDULE. */
void os_give_noted_cpus(int thread_id);

/* 0 without /proc. It opens a descriptor for a moment. */
size_t os_rss_bytes(void);

/* Returns once every other thread has passed a full memory barrier. It pairs with a mere compiler
 * barrier on their side. False if the kernel cannot do that. */
bool os_fence_all_threads(void);

/* Makes the first fence quick. With one thread this takes no time, and with more, milliseconds. */
void os_fence_prepare(void);

/* Blocks the caller's signals, and returns what os_restore_signals takes. */
uint64_t os_block_signals(void);
void os_restore_signals(uint64_t mask);
