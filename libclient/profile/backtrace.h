/* The caller's stack, without libtcm's own frames, in a borrowed buffer: any malloc may be sampled,
 * even on a coroutine's small stack.
 *
 * Threads: any. Nothing here waits. */
#pragma once

#include "libclient/os/compiler.h"

struct backtrace {
    uintptr_t *frames;
    size_t depth;  /* 0 if no buffer was to be had */
    uint64_t loan; /* the buffer's bit */
};

struct backtrace backtrace_take(void);
void backtrace_give(const struct backtrace *backtrace);
