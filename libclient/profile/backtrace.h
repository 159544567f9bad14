/* The caller's stack, without libtcm's own frames, in a borrowed buffer: any malloc may be sampled,
 * even on a coroutine's small stack.
 *
 * Threads: any. Nothing here waits. */
#pragma once

#include "libclient/profile/sample.h"

struct backtrace {
    uintptr_t *frames; /* NULL if no buffer was to be had */
    size_t depth;
    uint64_t loan; /* the buffer's bit */
};

struct backtrace backtrace_take(void);
void backtrace_give(const struct backtrace *backtrace);

/* The same in the caller's own buffer. */
struct backtrace backtrace_take_into(uintptr_t buffer[MAX_STACK_DEPTH]);
