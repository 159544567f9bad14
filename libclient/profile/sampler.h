/* Chooses the allocations to sample. The distance to the next sampled byte is geometric, so an
 * allocation of k bytes is chosen with the chance 1 - exp(-k / interval), whatever came before it.
 *
 * Threads: each has its own sampler. */
#pragma once

#include "libclient/os/compiler.h"

struct sampler {
    size_t unsampled_bytes; /* before the next sampled one; a caller may count it down itself */
    size_t interval_bytes;  /* the mean that this was drawn for */
    uint64_t random;        /* any seed */
};

/* Counts an allocation. Returns 0, or if it is to be sampled, the inverse of the chance of that. */
double sampler_choose(struct sampler *sampler, size_t interval_bytes, size_t bytes);
