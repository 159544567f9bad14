/* The heap's size: what it has taken from the kernel and not released. The limits apply to this.
 *
 * Growth is claimed before the kernel is asked, so that threads cannot pass the hard limit
 * together, and counts only once it has succeeded. Threads: any; nothing here locks. */
#pragma once

#include "libclient/heap/settings.h"

struct footprint_totals {
    size_t bytes;
    size_t peak_bytes;
    uint64_t released_bytes;
    uint64_t refaulted_bytes; /* growth below the peak */
    uint64_t commit_count;
    uint64_t release_count;
};

/* False if that would pass the hard limit. Otherwise, confirm or cancel it. */
bool footprint_claim(size_t bytes);
void footprint_confirm(size_t bytes);
void footprint_cancel(size_t bytes);

/* Claims and confirms. */
bool footprint_grow(size_t bytes);
/* Takes released pages back whatever the limit, only for them to be released again with others. The
 * totals see neither step. */
void footprint_overdraw(size_t bytes);

void footprint_shrink(size_t bytes);

extern HIDDEN _Atomic size_t footprint_confirmed_bytes;

static inline size_t footprint_bytes(void)
{
    return load_relaxed(footprint_confirmed_bytes);
}

/* By how much the heap would exceed the soft or the hard limit after growing by more_bytes. */
size_t footprint_excess(enum tunable_id limit, size_t more_bytes);

/* True if growing by this much would make the heap larger than it has ever been. */
bool footprint_over_peak(size_t more_bytes);

struct footprint_totals footprint_totals(void);
