#include "libclient/heap/page_release.h"

#include "libclient/heap/reserve.h"
#include "libclient/heap/shard.h"
#include "libclient/os/memory.h"

/* One call holds the kernel's locks, and keeps pages from other threads, only this long. */
#define MAX_STEP_BYTES MEBIBYTES(32)
#define MIN_STEP_BYTES KIBIBYTES(256)
/* After this many, the whole process is probably locked. */
enum {
    MAX_REFUSED_COUNT = 16
};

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

size_t page_release_from(struct page_pool *pool, int64_t cutoff_ms, size_t max_bytes,
                         size_t unit_bytes)
{
    unit_bytes = max_size(max_size(unit_bytes, PAGE_BYTES), os_page_bytes());
    /* Other threads may refill the pool for ever. */
    max_bytes = min_size(max_bytes, load_relaxed(pool->spans.page_count) << PAGE_SHIFT);

    /* The kernel refuses a range with a locked page in it. Small steps then find that page's
     * surroundings, which are set aside so that they do not pin the rest. */
    struct span *refused[MAX_REFUSED_COUNT];
    size_t refused_count = 0;
    size_t step_bytes = MAX_STEP_BYTES;
    size_t released_bytes = 0;
    while (released_bytes < max_bytes && refused_count < MAX_REFUSED_COUNT) {
        size_t call_bytes = min_size(max_bytes - released_bytes, step_bytes);
        struct span *span = take_idle(pool, cutoff_ms, call_bytes, unit_bytes);
        if (!span)
            break;
        if (os_release(span->start, span_bytes(span))) {
            released_bytes += span_bytes(span);
            reserve_decommit(span);
        } else if (step_bytes == MAX_STEP_BYTES) {
            page_pool_give(pool, span, span->idle_since_ms);
            step_bytes = MIN_STEP_BYTES;
        } else {
            refused[refused_count++] = span;
            step_bytes = MAX_STEP_BYTES;
        }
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
