/* The heap's size and its release, in the terms that malloc_trim, mallinfo and gperftools share.
 *
 * Threads: any, holding no lock of the heap. */
#pragma once

#include "proto/stats.h"

#include <stddef.h>

struct usage {
    uint64_t stats[STAT_COUNT];
    size_t backed_bytes; /* the sum of the tiers */
    size_t peak_bytes;   /* the most that this has been; it never falls */
};

struct usage usage_now(void);

/* Releases free memory, at a cost that suits a call every second. Returns the bytes. */
size_t usage_trim(void);
