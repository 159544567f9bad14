/* The table of statistics. tcm_stat, reports, JSON and the reference page all derive from it.
 *
 * A statistic travels as its position in the table: add at the end, and never remove one. */
#pragma once

#include <stdint.h>

enum stat_kind {
    STAT_KIND_TIER,    /* bytes now; the tiers sum to the heap */
    STAT_KIND_BYTES,   /* bytes now, outside that sum */
    STAT_KIND_GAUGE,   /* a number now */
    STAT_KIND_COUNTER, /* a total that never falls while the process lives */
};

/* X(ID, name, kind, meaning) */
/* clang-format off */
#define STAT_TABLE(X) \
    X(IN_USE, "in_use", STAT_KIND_TIER, "Held by the program, at rounded sizes") \
    X(THREAD_CACHE, "thread_cache", STAT_KIND_TIER, "Free objects in the threads' caches") \
    X(TRANSFER_CACHE, "transfer_cache", STAT_KIND_TIER, "Free objects on their way between threads") \
    X(CENTRAL_CACHE, "central_cache", STAT_KIND_TIER, "Free space in spans that other objects pin") \
    X(PAGE_HEAP_FREE, "page_heap_free", STAT_KIND_TIER, "Free pages not yet returned to the kernel") \
    X(RELEASED, "released", STAT_KIND_BYTES, "Free address space that takes no memory") \
    X(METADATA, "metadata", STAT_KIND_BYTES, "The allocator's own structures") \
    X(RSS, "rss", STAT_KIND_BYTES, "Resident memory of the whole process; 0 if unknown") \
    X(THREAD_CACHE_BUDGET, "thread_cache_budget", STAT_KIND_BYTES, \
      "What all thread caches may hold now") \
    X(THREAD_CACHE_CLAIMED, "thread_cache_claimed", STAT_KIND_BYTES, \
      "The part of that budget that threads have taken as shares") \
    X(THREADS, "threads", STAT_KIND_GAUGE, "Threads that have a cache") \
    X(BUSY_THREADS, "busy_threads", STAT_KIND_GAUGE, "Threads that used their cache lately") \
    X(SLOW_PATHS, "slow_paths", STAT_KIND_COUNTER, "Times a thread's list was empty or full") \
    X(STARVED_SLOW_PATHS, "starved_slow_paths", STAT_KIND_COUNTER, \
      "Slow paths on which the budget kept a list from growing") \
    X(TRANSFER_CACHE_LOCKS, "transfer_cache_locks", STAT_KIND_COUNTER, \
      "Times a transfer cache was locked") \
    X(CENTRAL_LIST_LOCKS, "central_list_locks", STAT_KIND_COUNTER, \
      "Times a central list was locked") \
    X(PAGE_HEAP_LOCKS, "page_heap_locks", STAT_KIND_COUNTER, "Times a pool of free pages was locked") \
    X(RELEASED_BYTES, "released_bytes", STAT_KIND_COUNTER, "Bytes returned to the kernel") \
    X(REFAULTED_BYTES, "refaulted_bytes", STAT_KIND_COUNTER, \
      "Released bytes that were needed again") \
    X(HUGE_PAGE_BYTES, "huge_page_bytes", STAT_KIND_COUNTER, "Bytes asked for as huge pages") \
    X(FAILED_ALLOCATIONS, "failed_allocations", STAT_KIND_COUNTER, \
      "Times the hard limit or the kernel refused memory") \
    X(RELEASABLE, "releasable", STAT_KIND_BYTES, \
      "The part of central_cache that a release would return to the kernel")
/* clang-format on */

enum stat_id {
#define X(id, ...) STAT_##id,
    STAT_TABLE(X)
#undef X
    STAT_COUNT
};

struct stat_spec {
    const char *name;
    enum stat_kind kind;
    const char *meaning;
};

extern const struct stat_spec stat_specs[STAT_COUNT];

/* Returns the statistic's id, or -ENOENT. */
int stat_find(const char *name);

/* The sum of the tiers. */
uint64_t stat_heap_bytes(const uint64_t stats[STAT_COUNT]);
