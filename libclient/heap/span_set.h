/* Free spans indexed by length, with every operation in constant time. Each length below 128 pages
 * has its own bin; above that a doubling has 32 bins, so a fit is within 3% of the best.
 *
 * Threads: the caller locks. page_count and span_set_may_fit may be read without the lock. */
#pragma once

#include "libclient/heap/span.h"

enum {
    SPAN_SET_EXACT_SHIFT = 7,
    SPAN_SET_STEP_SHIFT = 5,
    SPAN_SET_BIN_COUNT = 1024, /* enough for 2^(ADDRESS_BITS - PAGE_SHIFT) pages */
};

struct span_set {
    _Atomic size_t page_count;
    _Atomic uint64_t word_mask; /* bit n: bin_masks[n] is not zero */
    uint64_t bin_masks[SPAN_SET_BIN_COUNT / 64];
    struct span *bins[SPAN_SET_BIN_COUNT]; /* newest first */
};

void span_set_add(struct span_set *set, struct span *span);
void span_set_remove(struct span_set *set, struct span *span);

/* These leave the span in the set, and return NULL if there is none. */
struct span *span_set_find_fit(const struct span_set *set, size_t page_count);
/* One that holds page_count pages at a multiple of `alignment`. */
struct span *span_set_find_aligned(const struct span_set *set, size_t page_count, size_t alignment);
struct span *span_set_find_longest(const struct span_set *set);
/* A long span that has been idle since cutoff_ms. Only the oldest entry of each bin is tried. */
struct span *span_set_find_idle(const struct span_set *set, int64_t cutoff_ms);

/* False only if no span is that long. */
bool span_set_may_fit(const struct span_set *set, size_t page_count);
