#include "libclient/heap/page_pool.h"

#include "libclient/heap/page_map.h"

enum {
    MIN_SPARE_COUNT = 2,
    RESTOCK_COUNT = 8,
    MAX_SPARE_COUNT = 1024
};

LARGE_TABLE struct page_pool page_pools[PAGE_POOL_COUNT];
struct object_pool span_descriptors = OBJECT_POOL_OF(struct span);

static uint8_t id_of(const struct page_pool *pool)
{
    return (uint8_t)(pool - page_pools + 1);
}

void page_pool_discard(struct page_pool *pool, struct span *span)
{
    span->state = SPAN_UNUSED;
    if (pool->spare_count == MAX_SPARE_COUNT) {
        object_pool_give(&span_descriptors, span);
        return;
    }
    span->next = pool->spares;
    pool->spares = span;
    pool->spare_count++;
}

/* Drops the lock meanwhile, because the object pool may have to map memory or fault it in. */
static NOINLINE bool restock(struct page_pool *pool)
{
    lock_release(&pool->lock);
    struct span *fresh[RESTOCK_COUNT];
    size_t count = 0;
    while (count < RESTOCK_COUNT && (fresh[count] = object_pool_take(&span_descriptors)))
        fresh[count++]->state = SPAN_UNUSED;
    lock_acquire(&pool->lock);
    while (count > 0)
        page_pool_discard(pool, fresh[--count]);
    if (pool->spare_count >= MIN_SPARE_COUNT)
        return true;
    lock_release(&pool->lock);
    return false;
}

bool page_pool_lock_to_split(struct page_pool *pool)
{
    lock_acquire(&pool->lock);
    return likely(pool->spare_count >= MIN_SPARE_COUNT) || restock(pool);
}

void page_pool_shed_spares(struct page_pool *pool)
{
    struct span *shed = NULL;
    lock_acquire(&pool->lock);
    if (pool->spare_count > 4 * RESTOCK_COUNT) {
        shed = pool->spares;
        pool->spares = NULL;
        pool->spare_count = 0;
    }
    lock_release(&pool->lock);
    for (struct span *next; shed; shed = next) {
        next = shed->next;
        object_pool_give(&span_descriptors, shed);
    }
}

struct span *page_pool_describe(struct page_pool *pool, uintptr_t start, size_t page_count)
{
    struct span *span = pool->spares;
    pool->spares = span->next;
    pool->spare_count--;
    span->start = start;
    span->page_count = page_count;
    span->state = SPAN_FREE;
    span->zero_bytes = 0;
    page_map_set_ends(span);
    return span;
}

struct span *page_pool_split(struct page_pool *pool, struct span *span, size_t page_count)
{
    size_t rest_count = span->page_count - page_count;
    span->page_count = page_count;
    page_map_set_span(span_end(span) - 1, span);
    struct span *rest = page_pool_describe(pool, span_end(span), rest_count);
    span_set_zero_bytes(rest, min_size(span->zero_bytes, span_bytes(rest)));
    span->zero_bytes -= rest->zero_bytes;
    return rest;
}

void page_pool_join(struct page_pool *pool, struct span *left, struct span *right)
{
    size_t zero_bytes = right->zero_bytes;
    span_set_zero_bytes(left,
                        zero_bytes + (zero_bytes == span_bytes(right) ? left->zero_bytes : 0));
    left->page_count += right->page_count;
    page_map_set_span(span_end(left) - 1, left);
    page_pool_discard(pool, right);
}

struct page_pool *page_pool_holding(uintptr_t address)
{
    struct span *span = page_map_span(address);
    size_t id = span ? load_relaxed(span->free_in) : 0;
    return id ? &page_pools[id - 1] : NULL;
}

/* The entry may be stale, and its descriptor anyone's. But if that names this pool, it cannot
 * change while we hold the lock, and its other fields may be read. */
static struct span *member_near(struct page_pool *pool, uintptr_t address)
{
    struct span *span = page_map_span(address);
    return span && load_relaxed(span->free_in) == id_of(pool) ? span : NULL;
}

struct span *page_pool_span_at(struct page_pool *pool, uintptr_t start)
{
    struct span *span = member_near(pool, start);
    return span && span->start == start ? span : NULL;
}

struct span *page_pool_span_before(struct page_pool *pool, uintptr_t end)
{
    struct span *span = member_near(pool, end - 1);
    return span && span_end(span) == end ? span : NULL;
}

static void enter(struct page_pool *pool, struct span *span, int64_t idle_since_ms)
{
    span->state = SPAN_FREE;
    span->idle_since_ms = idle_since_ms;
    store_relaxed(span->free_in, id_of(pool));
    span_set_add(&pool->spans, span);
}

static void leave(struct page_pool *pool, struct span *span)
{
    span_set_remove(&pool->spans, span);
    store_relaxed(span->free_in, 0);
}

void page_pool_add(struct page_pool *pool, struct span *span, int64_t idle_since_ms)
{
    /* A hot span that comes and goes beside a long idle one must not keep that young. */
    size_t longest_count = span->page_count;
    struct span *right = page_pool_span_at(pool, span_end(span));
    if (right) {
        if (right->page_count > longest_count) {
            longest_count = right->page_count;
            idle_since_ms = right->idle_since_ms;
        }
        leave(pool, right);
        page_pool_join(pool, span, right);
    }
    struct span *left = page_pool_span_before(pool, span->start);
    if (left) {
        if (left->page_count > longest_count)
            idle_since_ms = left->idle_since_ms;
        leave(pool, left);
        page_pool_join(pool, left, span);
        span = left;
    }
    enter(pool, span, idle_since_ms);
}

void page_pool_give(struct page_pool *pool, struct span *span, int64_t idle_since_ms)
{
    lock_acquire(&pool->lock);
    page_pool_add(pool, span, idle_since_ms);
    lock_release(&pool->lock);
}

void page_pool_take(struct page_pool *pool, struct span *span, size_t page_count)
{
    leave(pool, span);
    if (page_count < span->page_count)
        enter(pool, page_pool_split(pool, span, page_count), span->idle_since_ms);
}

struct span *page_pool_keep_range(struct page_pool *pool, struct span *span, uintptr_t start,
                                  uintptr_t end, int64_t idle_since_ms)
{
    if (end < span_end(span))
        page_pool_add(pool, page_pool_split(pool, span, pages_for(end - span->start)),
                      idle_since_ms);
    if (start == span->start)
        return span;
    struct span *inner = page_pool_split(pool, span, pages_for(start - span->start));
    inner->idle_since_ms = idle_since_ms;
    page_pool_add(pool, span, idle_since_ms);
    return inner;
}

struct span *page_pool_take_range(struct page_pool *pool, struct span *span, uintptr_t start,
                                  uintptr_t end)
{
    leave(pool, span);
    return page_pool_keep_range(pool, span, start, end, span->idle_since_ms);
}

struct span *page_pool_take_aligned(struct page_pool *pool, struct span *span, size_t alignment,
                                    size_t max_bytes)
{
    uintptr_t start = round_up(span->start, alignment);
    uintptr_t end = round_down(span_end(span), alignment);
    if (start >= end)
        return NULL;
    if (end - start > max_bytes)
        start = round_down(end - max_bytes, alignment);
    return page_pool_take_range(pool, span, start, end);
}
