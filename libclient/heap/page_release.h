/* Gives pages back to the kernel, and moves those of free spans from the page pools to the reserve.
 *
 * Threads: any, holding no page pool. A span is out of its pool while the kernel works on it. */
#pragma once

#include "libclient/heap/page_pool.h"
#include "libclient/heap/reserve.h"

/* One call holds the kernel's locks, and keeps pages from other threads, only for this much. */
#define PAGE_RELEASE_STEP_BYTES MEBIBYTES(8)

/* Frees kernel pages that the caller owns, which then read as zero, and counts nothing. False if
 * the kernel refuses: then the contents are unspecified. */
bool page_release_range(uintptr_t start, size_t bytes);

/* Releases about max_bytes of the pages that have been free since cutoff_ms, longest spans first,
 * in multiples of `unit_bytes` or of the kernel's page. Returns the bytes released. */
size_t page_release(int64_t cutoff_ms, size_t max_bytes, size_t unit_bytes);

/* The same for one pool. */
size_t page_release_from(struct page_pool *pool, int64_t cutoff_ms, size_t max_bytes,
                         size_t unit_bytes);
