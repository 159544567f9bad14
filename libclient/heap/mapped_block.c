#include "libclient/heap/mapped_block.h"

#include "libclient/heap/footprint.h"
#include "libclient/heap/huge_pages.h"
#include "libclient/heap/page_release.h"
#include "libclient/heap/zeros.h"
#include "libclient/os/memory.h"

#include <string.h>

/* Each may cost one of the 65,530 mappings that a process has by default. The more there are, the
 * longer a new one must be: 128 places are open to 1 MiB, and all of them to 8 MiB. */
enum {
    MAX_BLOCK_COUNT = 8192
};

struct lock mapped_block_lock;
/* Highest address first, so that a new one, which the kernel places lower, mostly comes last. */
LARGE_TABLE static struct span *listed[MAX_BLOCK_COUNT];
static size_t listed_count;
static _Atomic size_t block_count; /* also those that are off the list for the moment */

/* The index of the first block that starts at or below the address. */
static size_t place_of(uintptr_t address)
{
    size_t low = 0;
    for (size_t high = listed_count; low < high;) {
        size_t middle = (low + high) / 2;
        if (listed[middle]->start > address)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void enlist(struct span *span)
{
    lock_acquire(&mapped_block_lock);
    size_t place = place_of(span->start);
    memmove(listed + place + 1, listed + place, (listed_count++ - place) * sizeof(struct span *));
    listed[place] = span;
    lock_release(&mapped_block_lock);
}

/* Call before the mapping changes, since its addresses may be another block's at once. */
static void delist(struct span *span)
{
    lock_acquire(&mapped_block_lock);
    size_t place = place_of(span->start);
    memmove(listed + place, listed + place + 1, (--listed_count - place) * sizeof(struct span *));
    lock_release(&mapped_block_lock);
}

struct span *mapped_block_containing(uintptr_t address)
{
    if (mapped_block_count() == 0)
        return NULL;
    lock_acquire(&mapped_block_lock);
    size_t place = place_of(address);
    struct span *span =
        place < listed_count && address < span_end(listed[place]) ? listed[place] : NULL;
    lock_release(&mapped_block_lock);
    return span;
}

size_t mapped_block_count(void)
{
    return load_relaxed(block_count);
}

/* Giants fill whole huge pages, so that neighbours merge into one mapping and share none. */
static size_t mapping_bytes_for(size_t bytes)
{
    return round_up(bytes, bytes >= MIN_GIANT_BYTES ? OS_HUGE_PAGE_BYTES
                                                    : max_size(PAGE_BYTES, os_page_bytes()));
}

/* A giant that gets no advice has the host's default, as under glibc. */
static void advise(struct span *span, bool wants_huge_pages)
{
    span->has_huge_advice =
        wants_huge_pages && huge_pages_advise_mapping(span->start, span->mapping_bytes);
    if (!span->has_huge_advice && (span_bytes(span) < MIN_GIANT_BYTES || !huge_pages_are_allowed()))
        os_advise(span->start, span->mapping_bytes, MADV_NOHUGEPAGE);
}

static struct span *map(size_t page_count, size_t alignment, bool wants_huge_pages)
{
    struct span *span = object_pool_take(&span_descriptors);
    if (!span)
        return NULL;
    size_t bytes = page_count << PAGE_SHIFT;
    bool may_be_huge = wants_huge_pages || bytes >= MIN_GIANT_BYTES;
    uintptr_t start =
        os_map_aligned(mapping_bytes_for(bytes),
                       max_size(alignment, may_be_huge ? OS_HUGE_PAGE_BYTES : PAGE_BYTES));
    if (!start) {
        object_pool_give(&span_descriptors, span);
        return NULL;
    }
    span->start = start;
    span->page_count = page_count;
    span->mapping_bytes = mapping_bytes_for(bytes);
    span->home_pool = NO_HOME_POOL;
    span->state = SPAN_BLOCK;
    advise(span, wants_huge_pages);
    enlist(span);
    return span;
}

static size_t places_for(size_t bytes)
{
    size_t page_count = min_size(pages_for(bytes), MAX_BLOCK_COUNT);
    return min_size(page_count * page_count / 128, MAX_BLOCK_COUNT);
}

struct span *mapped_block_allocate(size_t page_count, size_t alignment, bool wants_huge_pages)
{
    size_t bytes = page_count << PAGE_SHIFT;
    if (!footprint_claim(bytes))
        return NULL;
    bool has_room = block_count++ < places_for(max_size(bytes, alignment));
    struct span *span = has_room ? map(page_count, alignment, wants_huge_pages) : NULL;
    if (span) {
        footprint_confirm(bytes);
    } else {
        footprint_cancel(bytes);
        block_count--;
    }
    return span;
}

/* munmap shuts other threads out of mmap until all pages are freed, so those go first, in steps.
 * If the kernel has no mapping left for the split, only the address space is lost. */
static void unmap(uintptr_t start, size_t bytes)
{
    for (size_t left_bytes = bytes; left_bytes > PAGE_RELEASE_STEP_BYTES && !lock_is_needless();) {
        size_t kept_bytes = round_down(start + left_bytes - 1, PAGE_RELEASE_STEP_BYTES) - start;
        if (!os_release(start + kept_bytes, left_bytes - kept_bytes))
            break;
        left_bytes = kept_bytes;
    }
    if (!os_unmap(start, bytes))
        os_release(start, bytes);
}

void mapped_block_free(struct span *span)
{
    delist(span);
    span->state = SPAN_UNUSED;
    unmap(span->start, span->mapping_bytes);
    footprint_shrink(span_bytes(span));
    object_pool_give(&span_descriptors, span);
    block_count--;
}

static void shorten(struct span *span, size_t bytes)
{
    size_t kept_bytes = round_up(bytes, os_page_bytes());
    if (kept_bytes < span->mapping_bytes) {
        if ((span->start + kept_bytes) % OS_HUGE_PAGE_BYTES != 0)
            os_split_huge_page(span->start + kept_bytes);
        unmap(span->start + kept_bytes, span->mapping_bytes - kept_bytes);
        span->mapping_bytes = kept_bytes;
    }
    footprint_shrink(span_bytes(span) - bytes);
}

/* mremap knows only the kernel's pages, which may be smaller than ours. Without room for a second
 * mapping, the contents slide up into the spare page at the end. */
static void realign(struct span *span)
{
    uintptr_t start = os_remap_aligned(span->start, span->mapping_bytes, PAGE_BYTES);
    if (!start) {
        start = round_up(span->start, PAGE_BYTES);
        size_t step_bytes = start - span->start;
        for (uintptr_t to = start + span_bytes(span); (to -= step_bytes) >= start;)
            zeros_copy((void *)to, (void *)(to - step_bytes), step_bytes, step_bytes);
        unmap(span->start, start - span->start);
        span->mapping_bytes -= start - span->start;
    }
    span->start = start;
}

/* A giant that has been filled is likely to be filled again, if it does little more than double. */
static void advise_again(struct span *span, size_t bytes)
{
    size_t old_bytes = span_bytes(span);
    bool wants_huge_pages = huge_pages_are_allowed() && bytes <= old_bytes / 4 * 9 &&
                            (old_bytes >= MIN_GIANT_BYTES || span->has_huge_advice) &&
                            huge_pages_is_dense(span->start, old_bytes);
    if (wants_huge_pages && !span->has_huge_advice)
        span->has_huge_advice = huge_pages_advise_mapping(span->start, span->mapping_bytes);
    else if (!wants_huge_pages && span->has_huge_advice)
        span->has_huge_advice = !os_advise(span->start, span->mapping_bytes, MADV_NOHUGEPAGE);
}

static bool remap(struct span *span, size_t bytes)
{
    size_t mapping_bytes = mapping_bytes_for(bytes + PAGE_BYTES);
    uintptr_t start = os_remap(span->start, span->mapping_bytes, mapping_bytes);
    if (!start)
        return false;
    span->start = start;
    span->mapping_bytes = mapping_bytes;
    if (start % PAGE_BYTES != 0)
        realign(span);
    advise_again(span, bytes);
    return true;
}

static bool lengthen(struct span *span, size_t bytes)
{
    size_t more_bytes = bytes - span_bytes(span);
    if (!footprint_claim(more_bytes))
        return false;
    bool has_room = bytes <= span->mapping_bytes || remap(span, bytes);
    (has_room ? footprint_confirm : footprint_cancel)(more_bytes);
    return has_room;
}

bool mapped_block_resize(struct span *span, size_t page_count)
{
    bool is_resized = true;
    delist(span);
    if (page_count < span->page_count)
        shorten(span, page_count << PAGE_SHIFT);
    else if (page_count > span->page_count)
        is_resized = lengthen(span, page_count << PAGE_SHIFT);
    if (is_resized)
        span->page_count = page_count;
    enlist(span);
    return is_resized;
}
