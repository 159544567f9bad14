/* What the synthetic workloads share: parameters, results, threads, random sizes and blocks.
 *
 * Workloads reach the allocator only through the standard functions, and keep their own tables in
 * plain mappings, so that the heap holds nothing but the pattern under test. They are seeded: each
 * allocator sees the same requests. Any failure ends the process with a message. */
#pragma once

#include <err.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

#define NS_PER_MS UINT64_C(1000000)
#define NS_PER_S UINT64_C(1000000000)

/* X(name, parameters) */
#define WORKLOAD_TABLE(X)                                    \
    X(pair, "count size")                                    \
    X(batches, "count size")                                 \
    X(doubling, "count max")                                 \
    X(tree, "count nodes")                                   \
    X(bulk, "count slots min max")                           \
    X(zeroed, "count slots min max")                         \
    X(append, "count slots max")                             \
    X(grow, "count slots max")                               \
    X(text, "count")                                         \
    X(identity, "count")                                     \
    X(churn, "count threads slots min max")                  \
    X(uniform, "count threads slots max")                    \
    X(trade, "count threads slots min max one_in")           \
    X(exchange, "count threads slots min max")               \
    X(outlive, "count threads generations slots min max")    \
    X(spawn, "count threads slots min max")                  \
    X(scratch, "count threads size writes")                  \
    X(handoff, "count producers consumers min max")          \
    X(latency, "milliseconds disturb slots min max")         \
    X(burst, "bytes min max idle_seconds")                   \
    X(phases, "bytes first second idle_seconds")             \
    X(sleepers, "bytes threads min max idle_seconds")        \
    X(survivors, "bytes min max one_in idle_seconds")        \
    X(scatter, "bytes min max one_in trim idle_seconds")     \
    X(tables, "slots size rounds writes reads idle_seconds") \
    X(untouched, "slots dense_size size idle_seconds")       \
    X(columns, "slots size percent dense idle_seconds")      \
    X(reload, "count size idle_seconds")                     \
    X(aligned, "count slots size alignment idle_seconds")    \
    X(then_map, "size idle_seconds")                         \
    X(then_fork, "size idle_seconds")                        \
    X(then_limit, "slots size idle_seconds")                 \
    X(stall_allocate, "bytes size")                          \
    X(stall_grow, "bytes size")                              \
    X(stall_release, "bytes size")                           \
    X(giants, "slots size")

#define X(name, parameters) void workload_##name(void);
WORKLOAD_TABLE(X)
#undef X

/* The value of NAME=VALUE on the command line. */
size_t parameter(const char *name);

/* Prints one line of JSON. Neither allocates. */
void report(const char *name, double value);
void report_allocations(size_t allocation_count);

uint64_t now_ns(void);
void sleep_until(uint64_t deadline_ns);

/* Reports that idling begins, and sleeps for `idle_seconds` with no call to the allocator. */
void idle(void);

/* Asks the allocator to return what it can, through its own interface. */
void release_free_memory(void);

/* Zeroed memory outside the heap, kept until the process ends. */
void *table_new(size_t count, size_t element_bytes);

pthread_t thread_start(void *(*body)(void *), void *argument);

/* Runs body(0) ... body(thread_count - 1), each in a thread, and waits for them. A single one runs
 * in the caller, so that the process stays single-threaded. */
void threads_run(size_t thread_count, void (*body)(size_t index));

/* Random numbers: a 64-bit linear congruential generator, of which only the high half is used. */

static inline uint64_t random_seed(size_t index)
{
    return (index + 1) * UINT64_C(0x9e3779b97f4a7c15);
}

static inline size_t random_below(uint64_t *state, size_t limit)
{
    *state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return ((*state >> 32) * limit) >> 32;
}

/* Sizes are log-uniform between the parameters `min` and `max`: each doubling is as likely as the
 * next, so that most blocks are small and most bytes are in large ones, as in real heaps. */
enum {
    SIZE_QUANTILE_COUNT = 1024
};
extern uint32_t size_quantiles[SIZE_QUANTILE_COUNT];

static inline size_t random_size(uint64_t *state)
{
    return size_quantiles[random_below(state, SIZE_QUANTILE_COUNT)];
}

/* Blocks, of at least 8 bytes. Each is written on every page and at both ends when it is new, and
 * read when it is freed, which also catches an allocator that hands a block out twice. */

enum {
    PAGE_BYTES = 4096,
    CACHE_LINE_BYTES = 64
};

static inline void *must(void *block)
{
    if (__builtin_expect(!block, 0))
        errx(1, "out of memory");
    return block;
}

static inline void *block_touch(void *block, size_t size)
{
    volatile char *bytes = block;
    for (size_t offset = PAGE_BYTES; offset < size; offset += PAGE_BYTES)
        bytes[offset] = 1;
    bytes[size - 1] = 1;
    *(volatile uintptr_t *)block = ~(uintptr_t)block;
    return block;
}

static inline void *block_new(size_t size)
{
    return block_touch(must(malloc(size)), size);
}

static inline void block_free(void *block)
{
    if (__builtin_expect(*(volatile uintptr_t *)block != ~(uintptr_t)block, 0))
        errx(1, "the block at %p changed while it was in use", block);
    free(block);
}

/* A working set: a table of live blocks of random sizes. */

void slots_fill(void *slots[], size_t slot_count, uint64_t *random);
void slots_free(void *slots[], size_t slot_count);

/* Replaces a random block, `count` times. The runner counts this function's calls by its name. */
void slots_churn(void *slots[], size_t slot_count, size_t count, uint64_t *random);
