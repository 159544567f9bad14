#include "libclient/heap/reserve.h"

#include "libclient/heap/page_map.h"
#include "libclient/heap/page_pool.h"
#include "libclient/heap/settings.h"

/* Steps stay small beside the heap, so that a core dump, mlockall and RLIMIT_AS pay little more
 * than the heap's size. */
#define MIN_MAPPING_BYTES MEBIBYTES(4)
#define MAX_MAPPING_STEP_BYTES MEBIBYTES(256)
#define ROOM_TO_GROW_BYTES ((size_t)1 << 40)

static struct page_pool *const pool = &page_pools[RESERVE_POOL];

/* Held while the heap's mappings change, so that each can start where the last one ended. Only a
 * thread that needs new address space itself ever waits for it. Taken before the pool's lock. */
static struct lock mapping_lock;
static _Atomic uintptr_t top;

/* Written under the pool's lock. */
static _Atomic size_t committed_bytes;
static _Atomic size_t peak_committed_bytes;
static _Atomic uint64_t released_bytes;
static _Atomic uint64_t refaulted_bytes;
static _Atomic uint64_t mapping_count;
static _Atomic uint64_t commit_count;
static _Atomic uint64_t release_count;

/* Far below the mappings that the kernel places itself, and as random as they are. */
static uintptr_t first_address(void)
{
    lock_acquire(&span_descriptors.lock);
    uintptr_t placed = (uintptr_t)span_descriptors.newest;
    lock_release(&span_descriptors.lock);
    return round_down(placed - min_size(ROOM_TO_GROW_BYTES, placed / 4), OS_HUGE_PAGE_BYTES);
}

/* The first host_default_bytes get the host's default for huge pages; the rest get none. */
static bool add_mapping(size_t bytes, size_t host_default_bytes)
{
    uintptr_t hint = load_relaxed(top) ? load_relaxed(top) : first_address();
    uintptr_t start = os_map_with_host_default(hint, bytes, OS_HUGE_PAGE_BYTES);
    if (!start)
        return false;
    if (host_default_bytes < bytes)
        os_forbid_huge_pages(start + host_default_bytes, bytes - host_default_bytes);
    if (!page_map_add_range(start, bytes)) {
        os_unmap(start, bytes);
        return false;
    }
    if (!page_pool_lock_to_split(pool)) {
        page_map_remove_range(start, bytes);
        os_unmap(start, bytes);
        return false;
    }
    page_pool_add(pool, page_pool_describe(pool, start, pages_for(bytes)), 0);
    store_relaxed(top, start + bytes);
    add_relaxed(mapping_count, 1);
    lock_release(&pool->lock);
    return true;
}

/* Maps what wanted_bytes lack, given left_over_bytes of reserve just below seen_top. If the top has
 * moved since, another thread has mapped more, and that may be enough. */
static bool map_more(size_t wanted_bytes, size_t left_over_bytes, uintptr_t seen_top)
{
    size_t missing_bytes = wanted_bytes - min_size(left_over_bytes, wanted_bytes);
    size_t needed_bytes = round_up(max_size(missing_bytes, 1), OS_HUGE_PAGE_BYTES);
    size_t step_bytes = round_down(reserve_committed_bytes() / 8, OS_HUGE_PAGE_BYTES);
    step_bytes = clamp_size(step_bytes, MIN_MAPPING_BYTES, MAX_MAPPING_STEP_BYTES);
    /* Nothing tells how a program will use a giant block, so it gets what glibc would give it. */
    bool is_giant = wanted_bytes >= VERY_LARGE_BYTES && settings_value(TUNABLE_HUGE_PAGES);
    size_t host_default_bytes = is_giant ? round_down(missing_bytes, OS_HUGE_PAGE_BYTES) : 0;

    lock_acquire(&mapping_lock);
    bool mapped = load_relaxed(top) != seen_top ||
                  (step_bytes > needed_bytes && add_mapping(step_bytes, host_default_bytes)) ||
                  add_mapping(needed_bytes, host_default_bytes);
    lock_release(&mapping_lock);
    return mapped;
}

static bool over_limit(enum tunable_id limit, size_t more_bytes)
{
    size_t limit_bytes = settings_size(limit);
    return limit_bytes && reserve_committed_bytes() + more_bytes > limit_bytes;
}

bool reserve_over_soft_limit(size_t more_bytes)
{
    return over_limit(TUNABLE_SOFT_LIMIT_BYTES, more_bytes);
}

bool reserve_over_peak(size_t more_bytes)
{
    return reserve_committed_bytes() + more_bytes > load_relaxed(peak_committed_bytes);
}

static void commit(struct span *span, size_t page_count, size_t step_bytes)
{
    size_t bytes = page_count << PAGE_SHIFT;
    size_t rounded_bytes =
        min_size(round_up(span->start + bytes, step_bytes), span_end(span)) - span->start;
    if (!reserve_over_soft_limit(rounded_bytes) &&
        !over_limit(TUNABLE_HARD_LIMIT_BYTES, rounded_bytes))
        bytes = rounded_bytes;
    page_pool_take(pool, span, pages_for(bytes));

    size_t below_peak_bytes = load_relaxed(peak_committed_bytes) - reserve_committed_bytes();
    add_relaxed(refaulted_bytes, min_size(bytes, below_peak_bytes));
    add_relaxed(committed_bytes, bytes);
    add_relaxed(commit_count, 1);
    if (bytes > below_peak_bytes)
        store_relaxed(peak_committed_bytes, reserve_committed_bytes());
}

/* False, and not locked, if this much cannot be committed. */
static bool lock_to_commit(size_t page_count)
{
    if (!page_pool_lock_to_split(pool))
        return false;
    if (!over_limit(TUNABLE_HARD_LIMIT_BYTES, page_count << PAGE_SHIFT))
        return true;
    lock_release(&pool->lock);
    return false;
}

/* Holes shorter than a step would break up huge pages. They cost only address space, so they are
 * passed over until there are many. */
static struct span *find_fit(size_t page_count, size_t step_bytes, bool can_map)
{
    struct span *span =
        span_set_find_fit(&pool->spans, max_size(page_count, pages_for(step_bytes)));
    size_t reserved_bytes = load_relaxed(pool->spans.page_count) << PAGE_SHIFT;
    if (!span && (!can_map || reserved_bytes > reserve_committed_bytes() / 2))
        span = span_set_find_fit(&pool->spans, page_count);
    return span;
}

struct span *reserve_commit(size_t page_count, size_t step_bytes)
{
    bool can_map = true;
    bool has_mapped = false;
    while (lock_to_commit(page_count)) {
        uintptr_t seen_top = load_relaxed(top);
        /* If the last mapping did not extend what was left over, the next will not either. */
        struct span *last = has_mapped ? NULL : page_pool_span_before(pool, seen_top);
        size_t left_over_bytes = last ? span_bytes(last) : 0;
        struct span *span = find_fit(page_count, step_bytes, can_map);
        if (span)
            commit(span, page_count, step_bytes);
        lock_release(&pool->lock);
        if (span || !can_map)
            return span;
        can_map = map_more(page_count << PAGE_SHIFT, left_over_bytes, seen_top);
        has_mapped = true;
    }
    return NULL;
}

struct span *reserve_commit_at(uintptr_t start, size_t page_count, size_t step_bytes)
{
    uintptr_t end = start + (page_count << PAGE_SHIFT);
    while (lock_to_commit(page_count)) {
        struct span *span = page_pool_span_at(pool, start);
        uintptr_t free_end = span ? span_end(span) : start;
        uintptr_t seen_top = load_relaxed(top);
        if (span && free_end >= end)
            commit(span, page_count, step_bytes);
        lock_release(&pool->lock);
        if (free_end >= end)
            return span;
        if (free_end != seen_top || !map_more(end - start, free_end - start, seen_top))
            break;
    }
    return NULL;
}

void reserve_decommit(struct span *span)
{
    lock_acquire(&pool->lock);
    sub_relaxed(committed_bytes, span_bytes(span));
    add_relaxed(released_bytes, span_bytes(span));
    add_relaxed(release_count, 1);
    page_pool_add(pool, span, 0);
    lock_release(&pool->lock);
}

/* The whole huge-page units inside the longest span, out of the pool; or NULL. */
static struct span *take_whole_units(void)
{
    if (!page_pool_lock_to_split(pool))
        return NULL;
    struct span *span = span_set_find_longest(&pool->spans);
    span = span ? page_pool_take_aligned(pool, span, OS_HUGE_PAGE_BYTES, SIZE_MAX) : NULL;
    lock_release(&pool->lock);
    return span;
}

void reserve_unmap(void)
{
    lock_acquire(&mapping_lock);
    for (struct span *span; (span = take_whole_units());) {
        /* Forget the range first: the moment it is unmapped, it may be someone else's. */
        page_map_remove_range(span->start, span_bytes(span));
        if (!os_unmap(span->start, span_bytes(span))) {
            page_map_add_range(span->start, span_bytes(span));
            page_pool_give(pool, span, 0);
            break;
        }
        lock_acquire(&pool->lock);
        if (span_end(span) == load_relaxed(top))
            store_relaxed(top, span->start);
        page_pool_discard(pool, span);
        lock_release(&pool->lock);
    }
    lock_release(&mapping_lock);
}

size_t reserve_committed_bytes(void)
{
    return load_relaxed(committed_bytes);
}

struct reserve_totals reserve_totals(void)
{
    return (struct reserve_totals){
        .committed_bytes = reserve_committed_bytes(),
        .reserved_bytes = load_relaxed(pool->spans.page_count) << PAGE_SHIFT,
        .released_bytes = load_relaxed(released_bytes),
        .refaulted_bytes = load_relaxed(refaulted_bytes),
        .mapping_count = load_relaxed(mapping_count),
        .commit_count = load_relaxed(commit_count),
        .release_count = load_relaxed(release_count),
    };
}
