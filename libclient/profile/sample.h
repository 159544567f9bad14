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
    uint32_t row;              /* in the ledger, or 0 */
    uint32_t depth;
    /* Return addresses, innermost first, without libtcm's own, and tagged (module_list.h). */
    uintptr_t frames[];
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

struct sample_totals {
    uint64_t next_sequence;
    uint64_t live_count;
    uint64_t dropped_count;   /* samples that count as allocated, but were not tracked */
    uint64_t stackless_count; /* samples whose stack there was no room for */
    size_t padding_bytes;
    double live_bytes;
    double allocated_bytes;
};
