/* One call of the program's that needs a slow path, and whether it may enter the heap now. It may
 * not in three cases, and must then be served elsewhere:
 *
 *   - A signal handler has interrupted this thread inside the heap.
 *   - A fork has had the heap locked for too long. fork takes some of libc's locks after our
 * handler has run, and the caller may be holding one of them.
 *   - This process was forked by such a signal handler, so its heap may be in any state.
 *
 * Threads: any, holding no lock of the heap. */
#pragma once

#include "libclient/heap/cache_registry.h"

enum call_door {
    CALL_DOOR_OPEN,
    CALL_DOOR_SHUT,
    CALL_DOOR_SHUT_FOR_EVER,
};

struct call {
    struct thread_cache *counted_in; /* NULL in a process with one thread */
};

/* Stored before the counts of calls are read, and read after one is raised, all in sequential
 * order: one side sees the other. */
extern HIDDEN _Atomic uint32_t call_door;

bool call_wait_at_door(struct call *call);

/* If this returns true, end the call. */
static ALWAYS_INLINE bool call_begin(struct call *call)
{
    call->counted_in = NULL;
    if (unlikely(lock_is_held()))
        return false;
    if (!os_is_single_threaded()) {
        call->counted_in = likely(this_thread.cache) ? this_thread.cache : &cache_registry.shared;
        call->counted_in->call_count++;
    }
    return likely(call_door == CALL_DOOR_OPEN) || call_wait_at_door(call);
}

static ALWAYS_INLINE void call_end(struct call call)
{
    struct thread_cache *cache = call.counted_in;
    if (unlikely(cache == &cache_registry.shared))
        cache->call_count--;
    else if (cache)
        atomic_store_explicit(&cache->call_count, load_relaxed(cache->call_count) - 1,
                              memory_order_release);
}

/* Holds new calls back, and waits until those of other threads have ended. One thread at a time has
 * the door shut. */
void call_shut_door(void);
void call_open_door(bool in_child);

/* For the child of a fork that interrupted the heap. The interrupted call may still finish. */
void call_abandon_heap(void);

/* The first or the last of the three cases. */
bool call_is_unsafe(void);
