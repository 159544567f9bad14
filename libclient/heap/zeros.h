/* Clearing and copying that make no page resident only to hold zeros.
 *
 * Threads: any, holding no lock of the heap. */
#pragma once

#include "libclient/heap/terms.h"

#include <string.h>

/* Up to this size, an allocation has too few pages of its own to be worth the care. */
#define ZEROS_MAX_PLAIN_BYTES KIBIBYTES(16)
/* From this size, glibc would have taken fresh pages from the kernel. Below it, looking at reused
 * pages takes longer than writing them, and saves nothing that glibc saves. */
#define ZEROS_MIN_EXAMINED_BYTES KIBIBYTES(128)

void *zeros_clear_pages(void *start, size_t bytes);

/* memset to zero, for an allocation that the caller owns. Returns `start`. */
static ALWAYS_INLINE void *zeros_clear(void *start, size_t bytes)
{
    return likely(bytes < ZEROS_MIN_EXAMINED_BYTES) ? memset(start, 0, bytes)
                                                    : zeros_clear_pages(start, bytes);
}

/* page_release_range, for whole kernel pages of an allocation. */
bool zeros_release(uintptr_t start, size_t bytes);

/* memcpy, to memory that is zero already beyond its first dirty_bytes. */
void zeros_copy(void *to, const void *from, size_t bytes, size_t dirty_bytes);
