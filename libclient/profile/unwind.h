/* The calling thread's stack, from the unwind tables that x86-64 and AArch64 code carries, so it
 * needs no frame pointers. Code without tables, such as a JIT's, is crossed by its frame pointers.
 *
 * Threads: any, at any time. It takes no lock, not the loader's either, and never allocates. Wrong
 *          tables end a stack early, since it checks that memory is readable. */
#pragma once

#include "libclient/os/compiler.h"

/* Writes return addresses, starting with the one into the caller. Returns how many. */
size_t unwind_stack(uintptr_t frames[], size_t max_depth);

/* How many of the first frames are in libtcm. */
size_t unwind_count_own(const uintptr_t frames[], size_t depth);
