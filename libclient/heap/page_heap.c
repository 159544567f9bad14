#include "libclient/heap/page_heap.h"

#include "libclient/heap/advice.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/huge_page_cost.h"
#include "libclient/heap/page_release.h"
#include "libclient/heap/shard.h"
#include "libclient/os/memory.h"
#include "libclient/os/process.h"

/* Pools get pages in runs at least this long, so that their spans have neighbours to merge with. */
#define RUN_BYTES KIBIBYTES(256)
/* Longer blocks all use pool 0: the time goes into touching them, and they pack better together. */
#define MAX_SHARDED_BYTES MEBIBYTES(4)
#define BYTES_PER_HUGE_COMMIT MEBIBYTES(64)
#define MIN_HOARD_BYTES MEBIBYTES(16)
enum {
    MAX_GATHERED_SPANS = 256
};

bool (*page_heap_reclaimer)(void);
static _Atomic size_t huge_commit_count;

static size_t index_of(const struct page_pool *pool)
{
    return (size_t)(pool - page_pools);
}

/* Takes between least_count and most_count pages. */
static struct span *take_fit(struct page_pool *pool, size_t least_count, size_t most_count)
{
    if (!span_set_may_fit(&pool->spans, least_count) || !page_pool_lock_to_split(pool))
        return NULL;
    struct span *span = span_set_find_fit(&pool->spans, least_count);
    if (span)
        page_pool_take(pool, span, most_count);
    lock_release(&pool->lock);
    return span;
}

static struct span *take_aligned(struct page_pool *pool, size_t page_count, size_t alignment)
{
    if (!span_set_may_fit(&pool->spans, page_count) || !page_pool_lock_to_split(pool))
        return NULL;
    struct span *span = span_set_find_aligned(&pool->spans, page_count, alignment);
    if (span) {
        uintptr_t start = round_up(span->start, alignment);
        span = page_pool_take_range(pool, span, start, start + (page_count << PAGE_SHIFT));
    }
    lock_release(&pool->lock);
    return span;
}

/* Returns the first page_count pages that are so aligned, and gives the pool the rest. NULL, with
 * the span left whole, if there is no descriptor for that. */
static struct span *trim(struct page_pool *pool, struct span *span, size_t page_count,
                         size_t alignment)
{
    if (span->page_count <= page_count)
        return span;
    int64_t now_ms = os_now_ms();
    uintptr_t start = round_up(span->start, alignment);
    if (!page_pool_lock_to_split(pool))
        return NULL;
    span = page_pool_keep_range(pool, span, start, start + (page_count << PAGE_SHIFT), now_ms);
    lock_release(&pool->lock);
    return span;
}

static struct span *take_from_others(struct page_pool *pool, size_t page_count)
{
    size_t shard_count = shard_used_count();
    for (size_t step = 1; step < shard_count; step++) {
        struct page_pool *other = &page_pools[(index_of(pool) + step) % shard_count];
        struct span *span = take_fit(other, page_count, max_size(page_count, pages_for(RUN_BYTES)));
        if (span)
            return span;
    }
    return NULL;
}

/* Neighbours in different pools do not merge. Moves runs into this pool until they give a fit. */
static struct span *gather(struct page_pool *pool, size_t page_count)
{
    size_t moved_count = 0;
    for (size_t shard = 0; shard < shard_used_count(); shard++) {
        struct page_pool *other = &page_pools[shard];
        while (other != pool && moved_count++ < MAX_GATHERED_SPANS) {
            struct span *span = take_fit(other, pages_for(RUN_BYTES) / 2, SIZE_MAX);
            if (!span)
                break;
            page_pool_give(pool, span, span->idle_since_ms);
            if ((span = take_fit(pool, page_count, page_count)))
                return span;
        }
    }
    return NULL;
}

static bool is_hoarding(void)
{
    return page_heap_free_bytes() > max_size(footprint_bytes() / 2, MIN_HOARD_BYTES);
}

/* Threads that run out together must not each take a huge page, and must not wait for each other
 * either. A larger heap can afford more of them at once. If the result is not 0, the caller takes
 * one off huge_commit_count when it is done. */
static size_t begin_huge_commit(size_t bytes, enum page_use use)
{
    bool has_turn = huge_commit_count++ <= footprint_bytes() / BYTES_PER_HUGE_COMMIT;
    size_t huge_bytes =
        has_turn || bytes >= OS_HUGE_PAGE_BYTES
            ? huge_pages_grant(use, OS_HUGE_PAGE_BYTES, round_up(bytes, OS_HUGE_PAGE_BYTES))
            : 0;
    if (huge_bytes == 0)
        huge_commit_count--;
    return huge_bytes;
}

/* Commits pages at `start`, or anywhere if that is 0. */
static struct span *commit(uintptr_t start, size_t page_count, enum page_use use)
{
    size_t bytes = page_count << PAGE_SHIFT;
    size_t huge_bytes = begin_huge_commit(bytes, use);
    size_t step_bytes = huge_bytes          ? OS_HUGE_PAGE_BYTES
                        : bytes < RUN_BYTES ? RUN_BYTES
                                            : PAGE_BYTES;
    /* Free pages that fit nothing are traded for the new ones, rather than raise the peak. */
    bool trades = footprint_excess(TUNABLE_SOFT_LIMIT_BYTES, bytes) ||
                  (footprint_over_peak(bytes) && is_hoarding());

    struct span *span = start ? reserve_commit_at(start, page_count, step_bytes)
                              : reserve_commit(page_count, step_bytes);
    if (span && trades)
        page_release(ANY_AGE, span_bytes(span), 0);
    /* Counted from the end, which is that of a huge page. */
    if (span && (huge_bytes = min_size(huge_bytes, span_bytes(span))))
        huge_pages_advise(span_end(span) - huge_bytes, huge_bytes, use);
    if (span && use == PAGE_USE_BULK)
        huge_pages_watch(span->start, span_bytes(span));
    if (huge_bytes)
        huge_commit_count--;
    return span;
}

/* Up to page_count free, unreleased pages that start here, from whichever pool has them. */
static struct span *take_at(uintptr_t start, size_t page_count)
{
    struct page_pool *pool = page_pool_holding(start);
    if (!pool || index_of(pool) == RESERVE_POOL || !page_pool_lock_to_split(pool))
        return NULL;
    struct span *span = page_pool_span_at(pool, start);
    if (span)
        page_pool_take(pool, span, page_count);
    lock_release(&pool->lock);
    return span;
}

/* Lengthens a span to page_count pages or more, with the free pages that follow it. If that fails,
 * it may have grown by some. */
static bool extend(struct page_pool *pool, struct span *span, size_t page_count, bool may_commit)
{
    while (span->page_count < page_count) {
        size_t missing_count = page_count - span->page_count;
        struct span *next = take_at(span_end(span), missing_count);
        if (!next && !(may_commit && (next = commit(span_end(span), missing_count, PAGE_USE_BULK))))
            return false;
        lock_acquire(&pool->lock);
        page_pool_join(pool, span, next);
        lock_release(&pool->lock);
    }
    return true;
}

/* Completes a free span that is too short: the pool's longest, or the rest of its last commit. */
static struct span *take_and_extend(struct page_pool *pool, size_t page_count, bool longest)
{
    lock_acquire(&pool->lock);
    struct span *span = longest ? span_set_find_longest(&pool->spans)
                                : page_pool_span_before(pool, pool->last_commit_end);
    if (span)
        page_pool_take(pool, span, span->page_count);
    lock_release(&pool->lock);
    if (!span)
        return NULL;

    int64_t idle_since_ms = span->idle_since_ms;
    if (extend(pool, span, page_count, true))
        return span;
    page_pool_give(pool, span, idle_since_ms);
    return NULL;
}

/* Small objects justify a huge page only if they, and not bulk, are what will fill it. */
static enum page_use prevailing_use(struct page_pool *pool, enum page_use use)
{
    lock_acquire(&pool->lock);
    if (pool->recent_bulk_pages > pool->recent_dense_pages)
        use = PAGE_USE_BULK;
    pool->recent_bulk_pages /= 2;
    pool->recent_dense_pages /= 2;
    lock_release(&pool->lock);
    return use;
}

static struct span *grow(struct page_pool *pool, size_t page_count, enum page_use use)
{
    struct span *span = NULL;
    if (page_count >= pages_for(RUN_BYTES))
        span = take_and_extend(pool, page_count, true);
    /* Or else the rest of each run would be left behind, too short for the next such span. */
    if (!span && use == PAGE_USE_BULK && page_count > pages_for(RUN_BYTES) / 16)
        span = take_and_extend(pool, page_count, false);
    if (!span && !(span = commit(0, page_count, prevailing_use(pool, use))))
        return NULL;
    lock_acquire(&pool->lock);
    pool->last_commit_end = span_end(span);
    lock_release(&pool->lock);
    return span;
}

/* As trim, but on failure the pages go to the pool. */
static struct span *cut_to(struct page_pool *pool, struct span *span, size_t page_count,
                           size_t alignment)
{
    struct span *cut = span ? trim(pool, span, page_count, alignment) : NULL;
    if (span && !cut)
        page_pool_give(pool, span, os_now_ms());
    return cut;
}

/* A span this long holds the request, wherever it starts. */
static size_t padded(size_t page_count, size_t alignment)
{
    return page_count + pages_for(alignment) - 1;
}

static struct span *take_anywhere(struct page_pool *pool, size_t page_count, size_t alignment)
{
    size_t shard_count = alignment > PAGE_BYTES ? shard_used_count() : 0;
    for (size_t step = 0; step < shard_count; step++) {
        struct page_pool *other = &page_pools[(index_of(pool) + step) % shard_count];
        struct span *span = take_aligned(other, page_count, alignment);
        if (span)
            return span;
    }
    size_t padded_count = padded(page_count, alignment);
    struct span *span = take_fit(pool, padded_count, padded_count);
    if (!span)
        span = take_from_others(pool, padded_count);
    if (!span && padded_count > pages_for(RUN_BYTES) / 2 &&
        page_heap_free_bytes() > footprint_bytes() / 8)
        span = gather(pool, padded_count);
    return cut_to(pool, span, page_count, alignment);
}

static NOINLINE struct span *take_or_grow(struct page_pool *pool, size_t page_count,
                                          size_t alignment, enum page_use use)
{
    struct span *span = take_anywhere(pool, page_count, alignment);
    if (!span && footprint_over_peak(page_count << PAGE_SHIFT) && page_heap_reclaimer &&
        page_heap_reclaimer())
        span = take_anywhere(pool, page_count, alignment);
    if (span)
        return span;
    return cut_to(pool, grow(pool, padded(page_count, alignment), use), page_count, alignment);
}

static struct page_pool *home_of(size_t shard, size_t page_count)
{
    return &page_pools[page_count <= pages_for(MAX_SHARDED_BYTES) ? shard : 0];
}

static struct span *hand_out(struct page_pool *pool, struct span *span)
{
    if (span) {
        span->state = SPAN_BLOCK;
        span->home_pool = (uint8_t)index_of(pool);
    }
    return span;
}

struct span *page_heap_allocate(size_t shard, size_t page_count, size_t alignment,
                                enum page_use use)
{
    struct page_pool *pool = home_of(shard, page_count);
    huge_page_cost_taken_bytes += page_count << PAGE_SHIFT;
    if (!page_pool_lock_to_split(pool))
        return NULL;
    *(use == PAGE_USE_DENSE ? &pool->recent_dense_pages : &pool->recent_bulk_pages) += page_count;
    struct span *span =
        alignment <= PAGE_BYTES ? span_set_find_fit(&pool->spans, page_count) : NULL;
    if (likely(span))
        page_pool_take(pool, span, page_count);
    lock_release(&pool->lock);
    if (unlikely(!span))
        span = take_or_grow(pool, page_count, max_size(alignment, PAGE_BYTES), use);
    return hand_out(pool, span);
}

struct span *page_heap_reuse(size_t shard, size_t page_count, size_t alignment)
{
    struct page_pool *pool = home_of(shard, page_count);
    return hand_out(pool, take_anywhere(pool, page_count, max_size(alignment, PAGE_BYTES)));
}

static void release_if_urgent(struct page_pool *pool)
{
    if (unlikely(footprint_excess(TUNABLE_SOFT_LIMIT_BYTES, 0) ||
                 footprint_excess(TUNABLE_HARD_LIMIT_BYTES, 0) ||
                 settings_value(TUNABLE_RELEASE_DELAY_MS) == 0))
        page_release_from(pool, ANY_AGE, SIZE_MAX, 0);
}

void page_heap_free(struct span *span, int64_t idle_since_ms)
{
    struct page_pool *pool = &page_pools[span->home_pool];
    advice_undo(span->start, span_bytes(span));
    span->zero_bytes = 0;
    page_pool_give(pool, span, idle_since_ms);
    release_if_urgent(pool);
}

/* Whether free pages could take the block with the headroom that realloc gives one that moves. */
static bool has_place_for(const struct page_pool *home, size_t page_count)
{
    size_t roomy_count = page_count + page_count / 4;
    struct page_pool *pool = home_of(index_of(home), roomy_count);
    lock_acquire(&pool->lock);
    bool has_place = span_set_find_fit(&pool->spans, roomy_count) != NULL;
    lock_release(&pool->lock);
    return has_place;
}

bool page_heap_resize(struct span *span, size_t page_count, bool insists)
{
    struct page_pool *pool = &page_pools[span->home_pool];
    size_t old_count = span->page_count;
    if (page_count < old_count)
        advice_undo(span->start + (page_count << PAGE_SHIFT), (old_count - page_count)
                                                                  << PAGE_SHIFT);
    span->zero_bytes = 0;
    bool is_resized =
        extend(pool, span, page_count, false) ||
        ((insists || !has_place_for(pool, page_count)) && extend(pool, span, page_count, true));
    /* If this fails, the block is longer than it need be, which harms nobody. */
    trim(pool, span, is_resized ? page_count : old_count, PAGE_BYTES);
    release_if_urgent(pool);
    return is_resized;
}

size_t page_heap_free_bytes(void)
{
    size_t page_count = 0;
    for (size_t shard = 0; shard < shard_used_count(); shard++)
        page_count += load_relaxed(page_pools[shard].spans.page_count);
    return page_count << PAGE_SHIFT;
}
