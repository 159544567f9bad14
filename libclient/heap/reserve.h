/* The reserve: address space that is mapped, zero and not resident. It maps more in steps, and it
 * counts the committed pages, which are the heap's size and what the limits apply to.
 *
 * The heap grows upwards without gaps where it can, so that it stays one kernel mapping, and a
 * block at its top can grow in place.
 * Threads: any, holding no page pool. System calls run outside the reserve's own pool lock. */
#pragma once

#include "libclient/heap/span.h"

struct reserve_totals {
    size_t committed_bytes;
    size_t reserved_bytes;
    uint64_t released_bytes;
    uint64_t refaulted_bytes;
    uint64_t mapping_count;
    uint64_t commit_count;
    uint64_t release_count;
};

/* Commits at least page_count pages; more, up to a multiple of step_bytes in the address space, if
 * they are at hand and the limits allow. NULL at the hard limit, or if the kernel refuses. */
struct span *reserve_commit(size_t page_count, size_t step_bytes);

/* The same, but only if the pages can start at `start`. */
struct span *reserve_commit_at(uintptr_t start, size_t page_count, size_t step_bytes);

/* Takes back a span, aligned to kernel pages, for which os_release has succeeded. */
void reserve_decommit(struct span *span);

/* Unmaps what it can, to make room under RLIMIT_AS or strict overcommit. */
void reserve_unmap(void);

size_t reserve_committed_bytes(void);

/* True if committing this much more would pass the soft limit. */
bool reserve_over_soft_limit(size_t more_bytes);

/* True if committing this much more would make the heap larger than it has ever been. */
bool reserve_over_peak(size_t more_bytes);

struct reserve_totals reserve_totals(void);
