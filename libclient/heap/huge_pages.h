/* Decides which new pages are backed by huge pages. They save faults and TLB misses, but make
 * resident what the program never touches, so they are used only where it is likely to.
 *
 * Spans of small objects fill up by themselves. For anything larger, evidence is needed: some pages
 * are left small as probes, and if the program has touched most of those, that earns a bounded
 * credit of huge pages.
 * Threads: any, holding no page pool. */
#pragma once

#include "libclient/heap/terms.h"

enum page_use {
    PAGE_USE_DENSE, /* small objects */
    PAGE_USE_BULK,  /* large objects and blocks, which may stay mostly untouched */
};

/* Whether the next `bytes` that are committed should be huge. */
bool huge_pages_wanted(enum page_use use, size_t bytes);

/* Tells of newly committed pages, and of the answer above. Fills them if it was yes. */
void huge_pages_committed(enum page_use use, bool wanted, uintptr_t start, size_t bytes);

/* True if most of the range is resident. */
bool huge_pages_is_dense(uintptr_t start, size_t bytes);

uint64_t huge_pages_filled_bytes(void);
