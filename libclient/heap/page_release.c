#include "libclient/heap/page_release.h"

#include "libclient/heap/huge_pages.h"
#include "libclient/heap/page_map.h"
#include "libclient/heap/shard.h"

/* After this many, what is left is probably all scraps of a locked process. */
enum {
    MAX_REFUSED_COUNT = 16
};

bool page_release_range(uintptr_t start, size_t bytes)
{
    huge_pages_break(start, bytes);
    return os_release(start, bytes);
}

static struct span *take_idle(struct page_pool *pool, int64_t cutoff_ms, size_t max_bytes,
                              size_t unit_bytes)
{
    if (load_relaxed(pool->spans.page_count) == 0)
        return NULL;
    bool can_split = page_pool_lock_to_split(pool);
    if (!can_split)
        lock_acquire(&pool->lock);

    struct span *span = span_set_find_idle(&pool->spans, cutoff_ms);
    if (span && can_split) {
        /* Where only a part goes, whole huge pages are the best part. */
        struct span *units = span_bytes(span) > max_bytes && max_bytes >= OS_HUGE_PAGE_BYTES
                                 ? page_pool_take_aligned(pool, span, OS_HUGE_PAGE_BYTES, max_bytes)
                                 : NULL;
        span = units ? units : page_pool_take_aligned(pool, span, unit_bytes, max_bytes);
    } else if (span && (span->start | span_end(span)) % unit_bytes == 0) {
        page_pool_take(pool, span, span->page_count);
    } else {
        span = NULL;
    }
    lock_release(&pool->lock);
    return span;
}

/* The kernel refuses to release a range with a locked page in it, but it will unmap one. What lies
 * outside the whole granules goes back to the pool, to be tried alone. */
static size_t unmap_granules(struct page_pool *pool, struct span **refused)
{
    struct span *span = *refused;
    uintptr_t start = round_up(span->start, GRANULE_BYTES);
    uintptr_t end = round_down(span_end(span), GRANULE_BYTES);
    if (start >= end || !page_pool_lock_to_split(pool))
        return 0;
    *refused = span = page_pool_keep_range(pool, span, start, end, span->idle_since_ms);
    lock_release(&pool->lock);
    if (!reserve_decommit_by_unmapping(span))
        return 0;
    *refused = NULL;
    return end - start;
}

size_t page_release_from(struct page_pool *pool, int64_t cutoff_ms, size_t max_bytes,
                         size_t unit_bytes)
{
    unit_bytes = max_size(max_size(unit_bytes, PAGE_BYTES), os_page_bytes());
    /* Other threads may refill the pool for ever. */
    max_bytes = min_size(max_bytes, load_relaxed(pool->spans.page_count) << PAGE_SHIFT);

    /* Set aside, so that they do not hide the rest. */
    struct span *refused[MAX_REFUSED_COUNT];
    size_t refused_count = 0;
    size_t released_bytes = 0;
    while (released_bytes < max_bytes && refused_count < MAX_REFUSED_COUNT) {
        size_t step_bytes = min_size(max_bytes - released_bytes, PAGE_RELEASE_STEP_BYTES);
        struct span *span = take_idle(pool, cutoff_ms, step_bytes, unit_bytes);
        if (!span)
            break;
        if (page_release_range(span->start, span_bytes(span))) {
            released_bytes += span_bytes(span);
            reserve_decommit(span);
            continue;
        }
        released_bytes += unmap_granules(pool, &span);
        if (span)
            refused[refused_count++] = span;
    }
    for (size_t i = 0; i < refused_count; i++)
        page_pool_give(pool, refused[i], refused[i]->idle_since_ms);
    return released_bytes;
}

size_t page_release(int64_t cutoff_ms, size_t max_bytes, size_t unit_bytes)
{
    size_t released_bytes = 0;
    for (size_t shard = 0; shard < shard_used_count() && released_bytes < max_bytes; shard++)
        released_bytes += page_release_from(&page_pools[shard], cutoff_ms,
                                            max_bytes - released_bytes, unit_bytes);
    return released_bytes;
}
