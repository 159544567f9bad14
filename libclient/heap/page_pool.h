/* A locked set of free spans that splits and coalesces them. Each shard has one for pages that are
 * resident, and the reserve has one for pages that are not.
 *
 * Invariant: no two spans in one pool are adjacent. Spans in different pools may be.
 * Threads:   every function but the first four needs the pool's lock. Hold one pool at a time. */
#pragma once

#include "libclient/heap/object_pool.h"
#include "libclient/heap/span_set.h"

enum {
    RESERVE_POOL = MAX_SHARD_COUNT,
    PAGE_POOL_COUNT
};

struct page_pool {
    _Alignas(2 * CACHE_LINE_BYTES) struct lock lock;
    /* Descriptors at hand, so that splitting and coalescing take no lock that all pools share. */
    struct span *spares;
    size_t spare_count;
    /* What the page heap notes about the pool's past, to decide how it grows. */
    uintptr_t last_commit_end;
    size_t recent_dense_pages;
    size_t recent_bulk_pages;
    struct span_set spans;
};

extern HIDDEN struct page_pool page_pools[PAGE_POOL_COUNT];
extern HIDDEN struct object_pool span_descriptors;

/* Locks with descriptors in stock for two splits. False, and not locked, if there is no memory. */
bool page_pool_lock_to_split(struct page_pool *pool);

/* Locks, adds and unlocks. */
void page_pool_give(struct page_pool *pool, struct span *span, int64_t idle_since_ms);

/* Gives up the spare descriptors of a pool that has many, since each pins a page. It locks. */
void page_pool_shed_spares(struct page_pool *pool);

/* The pool, if any, that seems to hold a span at this page. Confirm it with page_pool_span_at. */
struct page_pool *page_pool_holding(uintptr_t address);

/* Adds a span, merged with its neighbours; the result is as old as its longest part. */
void page_pool_add(struct page_pool *pool, struct span *span, int64_t idle_since_ms);

/* Removes a span's first page_count pages, which keep the descriptor. The rest stays. */
void page_pool_take(struct page_pool *pool, struct span *span, size_t page_count);

/* Removes and returns the part of a span between these addresses. */
struct span *page_pool_take_range(struct page_pool *pool, struct span *span, uintptr_t start,
                                  uintptr_t end);

/* Removes and returns the part of a span that lies between multiples of `alignment`, or the last
 * max_bytes of that, rounded up. NULL if there is no such part. */
struct span *page_pool_take_aligned(struct page_pool *pool, struct span *span, size_t alignment,
                                    size_t max_bytes);

/* The pool's span that starts, or ends, at this address; or NULL. */
struct span *page_pool_span_at(struct page_pool *pool, uintptr_t start);
struct span *page_pool_span_before(struct page_pool *pool, uintptr_t end);

/* The rest work on spans that the caller owns, and use the pool only for its descriptors. */

struct span *page_pool_describe(struct page_pool *pool, uintptr_t start, size_t page_count);
void page_pool_discard(struct page_pool *pool, struct span *span);

/* Shortens the span to page_count pages, and returns a new span of the rest. */
struct span *page_pool_split(struct page_pool *pool, struct span *span, size_t page_count);

/* Extends `left` over the adjacent `right`, whose descriptor is discarded. */
void page_pool_join(struct page_pool *pool, struct span *left, struct span *right);

/* Returns the part of a span between these addresses, and adds the rest to the pool. */
struct span *page_pool_keep_range(struct page_pool *pool, struct span *span, uintptr_t start,
                                  uintptr_t end, int64_t idle_since_ms);
