/* The one background thread, made so that the program notices it as little as can be: it blocks
 * every signal, and has a descriptor table of its own.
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
    /* Called until it returns false. It must sleep in the doorbell, and nowhere else for long. */
    bool (*turn)(void);
};

/* Call once, at load, before os_thread_start: it takes the loader's lock. */
void os_thread_prepare(void);

/* Whether this address is in the loader's code. In the middle of its work, no thread can start. */
bool os_thread_is_loader_code(const void *address);

/* Whether these return addresses are those of a callback of dl_iterate_phdr. Starting a thread
 * there deadlocks with another thread's dlopen. */
bool os_thread_is_listing_modules(const uintptr_t frames[], size_t depth);

/* The thread gets the caller's credentials, namespaces and filters, the main thread's priority
 * unless that is a real-time one, and any CPU that os_note_cpus has seen. Returns 0, -EAGAIN, or
 * -EACCES if the caller has a lower priority and may not raise it. */
int os_thread_start(const struct os_thread_work *work);

/* Returns once the thread has left glibc's start-up code. Any thread may call, at any time. */
void os_thread_await_start(void);

/* Has the thread run an errand between two turns, and returns its result. */
long os_thread_run(long (*errand)(const void *), const void *argument);

/* The same, but false if the errand has not ended in that time. It is then still run. */
bool os_thread_try_to_run(long (*errand)(const void *), int64_t patience_ms);

/* Returns once the kernel no longer counts the thread. Call it also for one that has ended. */
void os_thread_stop(void);

/* Each has one user at a time. */
enum spare_stack {
    SPARE_STACK_TO_START,
    SPARE_STACK_ON_DUTY,
    SPARE_STACK_COUNT
};

/* Calls `function` with signals blocked, on a stack that is large enough to start a thread. */
void os_thread_call_on_spare_stack(enum spare_stack stack, void (*function)(void));

void os_thread_after_fork_in_child(void);

/* True if the caller is certain to be the program's only thread. */
bool os_thread_is_alone(void);

/* True if glibc shows its count of threads, and the program has another besides the caller. */
bool os_thread_has_company(void);

/* For the background thread. If the program's threads have all ended without glibc's knowledge (by
 * the exit system call, or killed by a filter), it ends the process in the same way. */
void os_thread_follow_if_abandoned(void);
