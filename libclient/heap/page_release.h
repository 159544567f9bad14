/* Moves free pages from the page pools to the reserve, and so out of RSS.
 *
 * Threads: any, holding no page pool. A span is out of its pool while the kernel works on it. */
#pragma once

#include "libclient/heap/page_pool.h"

#define ANY_AGE INT64_MAX

/* Releases about max_bytes of the pages that have been free since cutoff_ms, longest spans first,
 * in multiples of `unit_bytes` or of the kernel's page. Returns the bytes released. */
size_t page_release(int64_t cutoff_ms, size_t max_bytes, size_t unit_bytes);

/* The same for one pool. */
size_t page_release_from(struct page_pool *pool, int64_t cutoff_ms, size_t max_bytes,
                         size_t unit_bytes);
