#include "libclient/heap/reserve.h"

#include "libclient/heap/footprint.h"
#include "libclient/heap/page_map.h"
#include "libclient/heap/page_pool.h"
#include "libclient/os/process.h"

#include <errno.h>

#define DIRECTORY_BYTES ((size_t)1 << PAGE_MAP_DIRECTORY_SHIFT)
/* Between a program and its libraries, so that a core dump that is cut short has the program. */
#define USUAL_ADDRESS (0x6a * DIRECTORY_BYTES)
#define MAX_MAPPING_STEP_BYTES MEBIBYTES(256)
/* Each gap costs one of the 65,530 mappings that a process may have by default. The more there are,
 * the longer a new one must be. */
#define GAP_BYTES_PER_RUN KIBIBYTES(2)
enum {
    MAX_RUN_COUNT = 4096,
    GAP_TRIES = 8
};

static struct page_pool *const pool = &page_pools[RESERVE_POOL];

static _Atomic uintptr_t base; /* where the search for a gap begins */

/* Written under the pool's lock. */
static _Atomic size_t mapped_bytes;
static _Atomic uint64_t mapping_count;
static size_t run_count; /* stretches of mapped granules */

/* Far below the mappings that the kernel places itself and as random as they are, with most of one
 * directory of the page map to grow in. Something like a sanitizer's shadow may rule the first
 * choice out. */
static uintptr_t first_address(bool is_first_choice)
{
    uintptr_t placed = (uintptr_t)&base;
    uintptr_t stack = (uintptr_t)__builtin_frame_address(0);
    uintptr_t high = round_down(stack, DIRECTORY_BYTES) - 4 * DIRECTORY_BYTES;
    uintptr_t start = stack <= 8 * DIRECTORY_BYTES ? stack / 2
                      : is_first_choice            ? min_size(USUAL_ADDRESS, high)
                                                   : high;
    return round_down(start + placed % min_size(DIRECTORY_BYTES / 4, stack / 8),
                      OS_HUGE_PAGE_BYTES);
}

static size_t mapped_neighbour_count(uintptr_t start, size_t bytes)
{
    return (size_t)page_map_contains(start - 1) + (size_t)page_map_contains(start + bytes);
}

/* Under the pool's lock. */
static void record(uintptr_t start, size_t bytes, bool is_mapped)
{
    size_t more_runs = 1 - mapped_neighbour_count(start, bytes); /* may wrap */
    run_count += is_mapped ? more_runs : -more_runs;
    add_relaxed(mapped_bytes, is_mapped ? bytes : -bytes);
    page_map_set_mapped(start, bytes, is_mapped);
}

/* Takes over a new mapping, or unmaps it if there is no memory to describe it. */
static bool adopt(uintptr_t start, size_t bytes)
{
    /* Whatever the host's default is, huge_pages.h decides. */
    os_advise(start, bytes, MADV_NOHUGEPAGE);
    int64_t now_ms = os_now_ms();
    if (!page_map_prepare(start, bytes) || !page_pool_lock_to_split(pool)) {
        os_unmap(start, bytes);
        return false;
    }
    record(start, bytes, true);
    page_pool_add(pool, page_pool_describe(pool, start, pages_for(bytes)), now_ms);
    add_relaxed(mapping_count, 1);
    lock_release(&pool->lock);
    return true;
}

/* Steps stay small beside the heap, so that a core dump, mlockall and RLIMIT_AS pay little more
 * than the heap's size. */
static size_t mapping_step_bytes(void)
{
    size_t bytes = load_relaxed(mapped_bytes);
    return clamp_size(bytes / 8, clamp_size(bytes, GRANULE_BYTES, 2 * OS_HUGE_PAGE_BYTES),
                      MAX_MAPPING_STEP_BYTES);
}

/* Maps needed_bytes at a granule, or a whole step if the gap and the kernel allow. */
static int map_at(uintptr_t start, size_t needed_bytes, size_t step_bytes)
{
    size_t bytes = max_size(needed_bytes, step_bytes);
    size_t unit_bytes = bytes < OS_HUGE_PAGE_BYTES ? GRANULE_BYTES : OS_HUGE_PAGE_BYTES;
    bytes = page_map_find_granule(start, round_up(start + bytes, unit_bytes), true) - start;
    if (bytes < needed_bytes)
        return -EEXIST;
    int error = os_map_at(start, bytes);
    if (error < 0 && bytes > needed_bytes)
        error = os_map_at(start, bytes = needed_bytes);
    return error < 0 ? error : adopt(start, bytes) ? 0 : -ENOMEM;
}

static uintptr_t first_gap(uintptr_t start, size_t bytes)
{
    for (;;) {
        start = page_map_find_granule(start, UINTPTR_MAX, false);
        uintptr_t end = page_map_find_granule(start, start + bytes, true);
        if (end == start + bytes)
            return start;
        start = end;
    }
}

/* Threads may map at the same time, and wait for no lock of ours: the kernel gives a gap to one of
 * them, and the others look further up. */
static bool map_in_a_gap(size_t bytes, size_t step_bytes)
{
    bytes = round_up(bytes, GRANULE_BYTES);
    if (!load_relaxed(base))
        store_relaxed(base, first_address(true));
    uintptr_t start = load_relaxed(base);
    for (int tries = 0; tries < GAP_TRIES; tries++) {
        start = first_gap(start, bytes);
        int error = map_at(start, bytes, step_bytes);
        if (error != -EEXIST)
            return error == 0;
        start += max_size(bytes, round_up(mapping_step_bytes(), GRANULE_BYTES)) << tries;
    }
    /* The first mapping decides where free is fastest, so it should lie where the rest will. */
    if (load_relaxed(mapped_bytes) == 0) {
        store_relaxed(base, first_address(false));
        if (map_at(load_relaxed(base), bytes, step_bytes) == 0)
            return true;
    }
    bytes = round_up(max_size(bytes, step_bytes), GRANULE_BYTES);
    start = os_map_aligned(bytes, bytes < OS_HUGE_PAGE_BYTES ? GRANULE_BYTES : OS_HUGE_PAGE_BYTES);
    return start && adopt(start, bytes);
}

/* Of the threads that have found the reserve short at one time, only the first maps a whole step.
 * Returns true with nothing done if another has mapped since the caller looked. */
static bool map_more(size_t bytes, uint64_t seen_count)
{
    static _Atomic size_t mapper_count;
    bool is_first = mapper_count++ == 0;
    bool has_more = reserve_mapping_count() != seen_count ||
                    map_in_a_gap(bytes, is_first ? mapping_step_bytes() : 0);
    mapper_count--;
    return has_more;
}

/* Takes pages from `start`, which is in the span. NULL at the hard limit. */
static struct span *commit(struct span *span, uintptr_t start, size_t page_count, size_t step_bytes)
{
    size_t needed_bytes = page_count << PAGE_SHIFT;
    size_t bytes = min_size(round_up(start + needed_bytes, step_bytes), span_end(span)) - start;
    if ((footprint_excess(TUNABLE_SOFT_LIMIT_BYTES, bytes) || !footprint_grow(bytes)) &&
        !footprint_grow(bytes = needed_bytes))
        return NULL;
    span = page_pool_take_range(pool, span, start, start + bytes);
    span_set_zero_bytes(span, bytes);
    return span;
}

/* A request for one huge page passes over the rest of a broken one, which small requests fill. */
static uintptr_t start_in(const struct span *span, size_t page_count, size_t step_bytes)
{
    uintptr_t start = round_up(span->start, step_bytes);
    bool skips = step_bytes == OS_HUGE_PAGE_BYTES && page_count <= pages_for(GRANULE_BYTES) &&
                 start + step_bytes <= span_end(span);
    return skips ? start : span->start;
}

/* False, and not locked, if this much cannot be committed. */
static bool lock_to_commit(size_t page_count)
{
    return !footprint_excess(TUNABLE_HARD_LIMIT_BYTES, page_count << PAGE_SHIFT) &&
           page_pool_lock_to_split(pool);
}

/* Holes shorter than a huge page would break those up. They cost only address space, so they are
 * passed over until there are many. */
static struct span *find_fit(size_t page_count, size_t step_bytes, bool can_map)
{
    struct span *span =
        span_set_find_fit(&pool->spans, max_size(page_count, pages_for(step_bytes)));
    if (!span && (!can_map || reserve_bytes() > load_relaxed(mapped_bytes) / 3))
        span = span_set_find_fit(&pool->spans, page_count);
    return span;
}

struct span *reserve_commit(size_t page_count, size_t step_bytes)
{
    bool can_map = true;
    while (lock_to_commit(page_count)) {
        struct span *span = find_fit(page_count, step_bytes, can_map);
        struct span *committed =
            span ? commit(span, start_in(span, page_count, step_bytes), page_count, step_bytes)
                 : NULL;
        uint64_t seen_count = reserve_mapping_count();
        lock_release(&pool->lock);
        if (span || !can_map)
            return committed;
        size_t bytes = page_count << PAGE_SHIFT;
        can_map = map_more(max_size(bytes, step_bytes), seen_count);
        if (!can_map && bytes < step_bytes)
            map_more(bytes, seen_count);
    }
    return NULL;
}

struct span *reserve_commit_at(uintptr_t start, size_t page_count, size_t step_bytes)
{
    uintptr_t end = start + (page_count << PAGE_SHIFT);
    while (lock_to_commit(page_count)) {
        struct span *span = page_pool_span_at(pool, start);
        uintptr_t free_end = span ? span_end(span) : start;
        struct span *committed =
            span && free_end >= end ? commit(span, start, page_count, step_bytes) : NULL;
        lock_release(&pool->lock);
        if (free_end >= end)
            return committed;
        if (page_map_contains(free_end) ||
            map_at(free_end, round_up(end - free_end, GRANULE_BYTES), mapping_step_bytes()) < 0)
            break;
    }
    return NULL;
}

void reserve_decommit(struct span *span)
{
    footprint_shrink(span_bytes(span));
    page_pool_give(pool, span, span->idle_since_ms);
}

/* The span is out of every pool. It is gone if this succeeds. */
static bool unmap(struct span *span)
{
    uintptr_t start = span->start;
    size_t bytes = span_bytes(span);
    lock_acquire(&pool->lock);
    bool is_allowed = mapped_neighbour_count(start, bytes) < 2 ||
                      run_count < min_size(bytes / GAP_BYTES_PER_RUN, MAX_RUN_COUNT);
    /* The map first: the moment that the range is unmapped, it may be someone else's. */
    if (is_allowed)
        record(start, bytes, false);
    lock_release(&pool->lock);
    if (!is_allowed)
        return false;

    page_map_forget(start, bytes);
    bool is_unmapped = os_unmap(start, bytes);
    lock_acquire(&pool->lock);
    if (is_unmapped) {
        page_pool_discard(pool, span);
    } else {
        record(start, bytes, true);
        page_map_set_ends(span);
    }
    lock_release(&pool->lock);
    return is_unmapped;
}

bool reserve_decommit_by_unmapping(struct span *span)
{
    size_t bytes = span_bytes(span);
    if (!unmap(span))
        return false;
    footprint_shrink(bytes);
    return true;
}

static struct span *take_idle_units(int64_t cutoff_ms, size_t unit_bytes)
{
    size_t min_bytes = 2 * unit_bytes;
    if (!span_set_may_fit(&pool->spans, pages_for(min_bytes)) || !page_pool_lock_to_split(pool))
        return NULL;
    struct span *span = span_set_find_idle(&pool->spans, cutoff_ms);
    span = span && span_bytes(span) >= min_bytes
               ? page_pool_take_aligned(pool, span, unit_bytes, SIZE_MAX)
               : NULL;
    lock_release(&pool->lock);
    return span;
}

void reserve_unmap(int64_t cutoff_ms, size_t unit_bytes)
{
    for (struct span *span; (span = take_idle_units(cutoff_ms, unit_bytes));)
        if (!unmap(span)) {
            page_pool_give(pool, span, span->idle_since_ms);
            break;
        }
}

size_t reserve_bytes(void)
{
    return load_relaxed(pool->spans.page_count) << PAGE_SHIFT;
}

uint64_t reserve_mapping_count(void)
{
    return load_relaxed(mapping_count);
}
