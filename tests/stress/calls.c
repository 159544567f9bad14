#include "tests/stress/calls.h"

#include "libclient/agent/agent.h"
#include "libclient/heap/call.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/libc.h"
#include "libclient/profile/sampled_heap.h"

#include <unistd.h>

/* A child has none of its parent's threads: it resets the mutexes that they used, and does not join
 * an agent that had ended. */
const char *__tsan_default_suppressions(void)
{
    return "race:^reset_in_child$\nthread:^os_thread_start$";
}

void calls_attach(void)
{
    libc_look_up();
    /* This program makes none of the calls that the agent must step aside for. */
    libc.is_in_front = true;
#ifdef TCM_SANITIZED
    /* The sanitizer's own thread would earn the agent for good. */
    libc.thread_count = NULL;
#endif
    agent_configure(AGENT_AUTO);
}

/* It outwaits a slow fork, where the library would turn to glibc's malloc. */
static struct call enter_heap(void)
{
    struct call call;
    while (!call_begin(&call))
        usleep(1000);
    agent_before_slow_path();
    return call;
}

static void leave_heap(struct call call, enum moment moment)
{
    call_end(call);
    agent_after_slow_path(moment);
}

void *calls_allocate(size_t alignment, size_t bytes, bool zeroed)
{
    void *allocation =
        alignment ? heap_try_allocate_aligned(alignment, bytes) : heap_try_allocate(bytes);
    if (allocation)
        return zeroed ? zeros_clear(allocation, bytes) : allocation;
    struct call call = enter_heap();
    allocation = sampled_heap_allocate(alignment, bytes, zeroed);
    leave_heap(call, MOMENT_ALLOCATION);
    return allocation;
}

void *calls_reallocate(void *pointer, size_t bytes)
{
    if (heap_try_keep_block(pointer, bytes))
        return pointer;
    struct call call = enter_heap();
    void *resized = sampled_heap_reallocate(pointer, bytes);
    leave_heap(call, MOMENT_ALLOCATION);
    return resized;
}

void calls_free(void *pointer)
{
    if (heap_try_free(pointer) || !pointer || heap_try_free_far(pointer))
        return;
    struct call call = enter_heap();
    sampled_heap_free(pointer);
    leave_heap(call, MOMENT_FREE);
}

void calls_replace_agent(void)
{
    agent_after_change(agent_before_change(AGENT_CHANGE_FILTER));
}

void calls_before_fork(void)
{
    agent_before_slow_path();
    housekeeping_before_fork();
}

void calls_after_fork(bool in_child)
{
    housekeeping_after_fork(in_child);
    if (!in_child)
        return;
#ifdef TCM_SANITIZED
    /* These sanitizers cannot start a thread in the child of a process that had several. */
    agent_after_bare_fork(false, true);
#else
    agent_after_fork_in_child();
#endif
}
