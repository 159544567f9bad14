/* The one background thread, made so that the program does not notice it: it blocks every signal,
 * has a descriptor table of its own, and is left out of glibc's count of threads. So when the
 * program's last thread ends, that thread calls exit, as it would have without us.
 *
 * Threads: callers of start, run and stop take turns, with cancellation off. These may call malloc
 *          and change errno. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct os_thread_work {
    const char *name;
    /* `is_isolated` is false if the kernel left the thread with the program's descriptors. */
    void (*begin)(bool is_isolated);
    /* Called again and again. It must sleep in the doorbell, and nowhere else for long. */
    void (*turn)(void);
};

/* Call once, at load, before os_thread_start: it takes the loader's lock. */
void os_thread_prepare(void);

/* The thread is to run where the caller may now, whoever starts it. */
void os_thread_note_cpus(void);

/* Whether this address is in the loader's code. In the middle of its work, no thread can start. */
bool os_thread_is_loader_code(const void *address);

/* Whether these return addresses are those of a callback of dl_iterate_phdr. Starting a thread
 * there deadlocks with another thread's dlopen. */
bool os_thread_is_listing_modules(const uintptr_t frames[], size_t depth);

/* The thread gets the caller's credentials, namespaces and filters, but neither its real-time
 * priority nor its affinity. */
bool os_thread_start(const struct os_thread_work *work);

/* Returns once the thread has left glibc's start-up code. Any thread may call, at any time. */
void os_thread_await_start(void);

/* Has the thread run an errand between two turns, and returns its result. */
long os_thread_run(long (*errand)(const void *), const void *argument);

/* Returns once the kernel no longer counts the thread. */
void os_thread_stop(void);

/* Calls `function` with signals blocked, on a stack that is large enough to start a thread. */
void os_thread_call_on_spare_stack(void (*function)(void));

/* True if the caller is certain to be the program's only thread. */
bool os_thread_is_alone(void);

/* For the background thread. If the program's threads have all ended without glibc's knowledge (by
 * the exit system call, or killed by a filter), it ends the process in the same way. */
void os_thread_follow_if_abandoned(void);
