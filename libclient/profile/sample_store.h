/* All live samples, grouped by call stack, in bounded memory. What does not fit is counted.
 *
 * Threads:    any, holding no lock of the heap. Nothing here calls malloc.
 * Lock order: the store's lock is taken under a thread cache's or the cache registry's, so a fork
 *             never finds it held. */
#pragma once

#include "libclient/heap/span.h"
#include "libclient/profile/sample.h"

struct sample_totals {
    uint64_t next_sequence;
    uint64_t live_count;
    uint64_t dropped_count;   /* samples that count as allocated, but were not tracked */
    uint64_t stackless_count; /* samples whose stack there was no room for */
    size_t padding_bytes;
    double live_bytes;
    double allocated_bytes;
};

/* A copy of one stack's record. The stack of depth 0 stands for those that are not kept. */
struct stack_row {
    uint64_t id;
    uint64_t sample_count; /* live ones */
    uint64_t sampled_bytes;
    struct estimate live;
    double live_usable_bytes;
    struct estimate allocated;
    size_t depth;
    uintptr_t frames[MAX_STACK_DEPTH];
};

/* Whether a small allocation may still be padded to a block. */
bool sample_store_has_room(void);

/* Keeps a copy of `taken` with its block. Without a block, it only counts as allocated. */
void sample_store_add(struct span *block, const struct sample *taken, const uintptr_t frames[],
                      size_t depth);

/* `block_bytes` is the size that its block had. */
void sample_store_remove(struct sample *sample, size_t block_bytes);

struct sample_totals sample_store_totals(void);

/* Replaces *row by the stack with the next higher id; start with id 0. Samples before
 * first_sequence do not count as live. False after the last. */
bool sample_store_next(struct stack_row *row, uint64_t first_sequence);

/* Starts every stack's `allocated` afresh. */
void sample_store_reset_allocated(void);
