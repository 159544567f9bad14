/* All live samples, grouped by call stack, in bounded memory. What does not fit is counted. The
 * ledger mirrors their totals.
 *
 * Threads:    any, holding no lock of the heap. Nothing here calls malloc.
 * Lock order: the store's lock is taken under a thread cache's or the cache registry's, so a fork
 *             never finds it held. */
#pragma once

#include "libclient/heap/span.h"
#include "libclient/profile/ledger_writer.h"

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

/* Keeps a copy of `taken` with its block. Without a block, it only counts as allocated. The frames
 * are the caller's own stack, and get their tags here. If they are NULL, they are found here. */
void sample_store_add(struct span *block, const struct sample *taken, uintptr_t frames[],
                      size_t depth);

/* Has the ledger remember this moment, and the stack of the allocation that failed. */
void sample_store_mark_failure(uintptr_t frames[], size_t depth);

/* As ledger_writer_move_to. The live samples move with it. */
void sample_store_move_ledger(struct ledger_anchor *anchor, struct window *window,
                              size_t file_bytes);

/* `block_bytes` is the size that its block had. */
void sample_store_remove(struct sample *sample, size_t block_bytes);

struct sample_totals sample_store_totals(void);

/* Replaces *row by the stack with the next higher id; start with id 0. Samples before
 * first_sequence do not count as live. False after the last. */
bool sample_store_next(struct stack_row *row, uint64_t first_sequence);
/* The same for a reader that has the list of modules, and so can tell their tags apart. */
bool sample_store_next_tagged(struct stack_row *row, uint64_t first_sequence);

/* Starts every stack's `allocated` afresh. */
void sample_store_reset_allocated(void);
