/* The profiler's records. A sampled allocation is a block whose span->sample points to a `struct
 * sample`, so that a reader of a core dump gets from an address to its call stack in two steps.
 *
 * Both kinds come from object pools, apart from the program's data. sample_store.h owns them. */
#pragma once

#include "libclient/os/compiler.h"

enum {
    MAX_STACK_DEPTH = 250
};

/* What some samples stand for: each counts as the inverse of its chance to be taken. */
struct estimate {
    double objects;
    double bytes;
};

static inline uint64_t estimate_round(double figure)
{
    return (uint64_t)(2 * figure + 1) / 2;
}

struct call_stack {
    struct call_stack *next; /* in its hash bucket */
    uint64_t hash;
    struct sample *newest;     /* the live samples, in falling order of sequence */
    struct estimate allocated; /* by all its samples, freed or not */
    size_t depth;
    uintptr_t frames[]; /* return addresses, innermost first, without libtcm's own */
};

struct sample {
    struct sample *older;
    struct sample *newer;
    struct call_stack *stack;
    size_t requested_bytes;
    uint64_t sequence;
    double weight;       /* how many such allocations it stands for */
    size_t usable_bytes; /* what it would have got unsampled; the rest of the block is padding */
};
