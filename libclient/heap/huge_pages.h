/* Decides which new pages are backed by huge pages. They save faults and TLB misses, but make
 * resident what the program never touches, so they are used only where it is likely to. A range is
 * advised, and the program's own first touch fills it, unless that is to be timed
 * (huge_page_cost.h).
 *
 * Spans of small objects fill up by themselves. For anything larger, evidence is needed: earlier
 * allocations are watched, and if the program has written to nearly all their pages, that earns a
 * credit which is small beside them.
 *
 * In the page heap only the last few ranges stay advised. So it remains a few kernel mappings, and
 * khugepaged never refills what has been released.
 * Threads: any, holding no page pool. */
#pragma once

#include "libclient/heap/terms.h"

enum page_use {
    PAGE_USE_DENSE, /* small objects */
    PAGE_USE_BULK,  /* large objects and blocks, which may stay mostly untouched */
};

/* False if the tunable or the kernel's page size rules them out. */
bool huge_pages_are_allowed(void);

/* How much of the next most_bytes that the heap takes should be huge: 0, or least_bytes or more. */
size_t huge_pages_grant(enum page_use use, size_t least_bytes, size_t most_bytes);

/* Names a new range of bulk, as evidence for later. It may be gone by then. */
void huge_pages_watch(uintptr_t start, size_t bytes);

/* True if the program seems to have written to nearly every page of the range. */
bool huge_pages_is_dense(uintptr_t start, size_t bytes);

/* Advises the whole of a mapped block's mapping. */
bool huge_pages_advise_mapping(uintptr_t start, size_t bytes);

/* The next three are for the page heap. This one advises the huge pages within a range that
 * the caller has just committed. */
void huge_pages_advise(uintptr_t start, size_t bytes, enum page_use use);
/* Ends our advice for every range that overlaps this one. */
void huge_pages_withdraw(uintptr_t start, size_t bytes);
/* Records that the program has asked for huge pages itself. */
void huge_pages_expect(uintptr_t start, size_t bytes);

/* Call before releasing a range. The kernel keeps all of a huge page while any part is mapped, so
 * those that the range covers in part are split. */
void huge_pages_break(uintptr_t start, size_t bytes);

/* What the heap holds now earns no huge pages: it must grow as a small one does. That is right for
 * a forked child, and for a heap that was told to give memory back and may be told so again. */
void huge_pages_start_afresh(void);

uint64_t huge_pages_advised_bytes(void);
