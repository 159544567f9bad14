/* The calling thread's stack, from the unwind tables that x86-64 and AArch64 code carries, so it
 * needs no frame pointers. Code without tables, such as a JIT's, is crossed by its frame pointers.
 *
 * Threads: any, at any time. It takes no lock, not the loader's either, and never allocates. Wrong
 *          tables end a stack early, since it checks that memory is readable. */
#pragma once

#include "libclient/os/compiler.h"

#include <link.h>

struct code_module {
    uintptr_t start;
    size_t bytes; /* 0 if there is none */
    const uint8_t *frame_header;
    uint64_t identity; /* differs from that of another module that is later loaded there */
    uintptr_t bias;
    const char *path; /* as it was given to the loader; empty for the program */
    const ElfW(Phdr) * segments;
    size_t segment_count;
};

/* For an address on the caller's stack, whose module cannot be unloaded meanwhile. */
struct code_module unwind_module_at(uintptr_t address);

/* Writes return addresses, starting with the one into the caller. Returns how many. */
size_t unwind_stack(uintptr_t frames[], size_t max_depth);

/* How many of the first frames are in libtcm. */
size_t unwind_count_own(const uintptr_t frames[], size_t depth);
