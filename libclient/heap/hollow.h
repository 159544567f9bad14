/* The geometry of hollowing: which kernel pages of a span only free objects touch, and which
 * objects touch the pages that have been released. Sets of pages are masks, as in hollow_bits.
 *
 * Threads: the owner of the span, which is one of objects. */
#pragma once

#include "libclient/heap/span.h"

_Static_assert(MAX_OBJECT_BYTES / SMALL_PAGE_BYTES <= 64, "a span's pages fit in one mask");

/* The pages that no allocated object touches, and that are not hollow yet. */
uint64_t hollow_candidates(const struct span *span);

/* One word of a bitmap like free_bits, of the objects that touch a hollow page. */
uint64_t hollow_objects(const struct span *span, size_t word);

/* Adds to the hollow pages, and counts the objects on them again. */
void hollow_add(struct span *span, uint64_t pages);

/* Gives the pages to the kernel, and returns those that it took. This reads only span->start. */
uint64_t hollow_release(const struct span *span, uint64_t pages);

static inline size_t hollow_bytes_of(uint64_t pages)
{
    return (size_t)__builtin_popcountll(pages) * SMALL_PAGE_BYTES;
}
