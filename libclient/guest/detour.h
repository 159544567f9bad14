/* What serves a call that may not enter the heap (heap/call.h). glibc's own malloc lies unused in
 * every dynamic program, and fork knows its locks, so it makes the allocation. One of ours that is
 * freed meanwhile is set aside for a later call.
 *
 * Threads: any, at any time. */
#pragma once

#include "libclient/guest/binding.h"
#include "libclient/guest/foreign.h"
#include "libclient/heap/call.h"

extern HIDDEN _Atomic(void *) detour_freed;

void detour_free_what_waits(void);

/* False if the call must take the detour. A static program has none, and enters regardless. */
static ALWAYS_INLINE bool detour_enter_heap(struct call *call)
{
    if (unlikely(!this_thread.cache))
        binding_settle();
    if (unlikely(!call_begin(call))) {
        call->counted_in = NULL;
        return !foreign_find_glibc();
    }
    if (unlikely(load_relaxed(detour_freed)))
        detour_free_what_waits();
    return true;
}

/* These take a live pointer from either allocator. */
void detour_free(void *pointer);
void *detour_reallocate(void *pointer, size_t bytes);
