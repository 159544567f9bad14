#include "libclient/heap/block.h"

#include "libclient/heap/advice.h"
#include "libclient/heap/mapped_block.h"
#include "libclient/heap/page_heap.h"
#include "libclient/heap/page_map.h"
#include "libclient/heap/page_release.h"
#include "libclient/heap/settings.h"
#include "libclient/os/process.h"

/* A larger giant is too much to hold back, however briefly. It gets huge pages instead. */
#define MAX_REUSED_GIANT_BYTES MEBIBYTES(256)
enum {
    COMEBACK_MS = 100,
    COMEBACKS_UNTIL_REUSE = 2,
};

static _Atomic size_t largest_freed_bytes; /* of the mapped blocks below a giant's size */

/* The giant that was freed last, if it was dense. A lost update costs only speed. */
static _Atomic size_t freed_giant_bytes;
static _Atomic int64_t freed_giant_ms;
static _Atomic unsigned comeback_count;

/* How many giants in a row, with this one, have replaced a dense one of about their size. */
static unsigned count_comeback(size_t bytes, int64_t now_ms)
{
    size_t freed_bytes = atomic_exchange(&freed_giant_bytes, 0);
    bool comes_back = now_ms - load_relaxed(freed_giant_ms) <= COMEBACK_MS &&
                      bytes >= freed_bytes - freed_bytes / 16 &&
                      bytes <= freed_bytes + freed_bytes / 16;
    unsigned count = comes_back ? load_relaxed(comeback_count) + 1 : 0;
    store_relaxed(comeback_count, count);
    return count;
}

static struct span *map(size_t page_count, size_t alignment, bool is_known_dense)
{
    size_t bytes = page_count << PAGE_SHIFT;
    bool wants_huge_pages =
        is_known_dense ? huge_pages_are_allowed()
                       : bytes >= OS_HUGE_PAGE_BYTES && huge_pages_wanted(PAGE_USE_BULK, bytes);
    struct span *span = mapped_block_allocate(page_count, alignment, wants_huge_pages);
    if (span) {
        huge_pages_watch(span->start, bytes);
        page_heap_trade(bytes);
    }
    return span;
}

static bool keeps_for_ever(void)
{
    return settings_value(TUNABLE_RELEASE_DELAY_MS) < 0;
}

static bool belongs_in_page_heap(size_t bytes)
{
    return bytes <= max_size(load_relaxed(largest_freed_bytes), MAX_OBJECT_BYTES) ||
           keeps_for_ever();
}

struct span *block_allocate(size_t shard, size_t page_count, size_t alignment, int64_t now_ms)
{
    size_t bytes = page_count << PAGE_SHIFT;
    struct span *span = NULL;
    unsigned comebacks = bytes >= MIN_GIANT_BYTES ? count_comeback(bytes, now_ms) : 0;
    bool is_reused = comebacks >= COMEBACKS_UNTIL_REUSE && bytes <= MAX_REUSED_GIANT_BYTES;
    /* In the page heap, the padding for a large alignment would count against the limits. */
    bool maps = (!belongs_in_page_heap(bytes) && !is_reused) || alignment > OS_HUGE_PAGE_BYTES;
    if (maps && bytes < MIN_GIANT_BYTES)
        maps = !(span = page_heap_reuse(shard, page_count, alignment));
    if (maps)
        span = map(page_count, alignment, comebacks > 0);
    if (span || (span = page_heap_allocate(shard, page_count, alignment, PAGE_USE_BULK)))
        span->was_to_be_mapped = maps;
    return span;
}

static void free_to_page_heap(struct span *span, int64_t now_ms)
{
    struct page_pool *pool = &page_pools[span->home_pool];
    size_t bytes = span_bytes(span);
    bool goes_at_once = span->was_to_be_mapped;
    if (bytes >= MIN_GIANT_BYTES) {
        advice_undo_all(span->start, bytes);
        /* Made to look so old that it is released unless it comes straight back. */
        int64_t delay_ms = settings_value(TUNABLE_RELEASE_DELAY_MS);
        now_ms -= delay_ms > COMEBACK_MS ? delay_ms - COMEBACK_MS : 0;
    }
    page_heap_free(span, now_ms);
    if (goes_at_once)
        page_release_from(pool, ANY_AGE, bytes, 0);
}

void block_free(struct span *span, int64_t now_ms)
{
    size_t bytes = span_bytes(span);
    bool is_giant = bytes >= MIN_GIANT_BYTES;
    bool is_dense_giant = is_giant && huge_pages_is_dense(span->start, bytes);
    if (!is_giant && span->was_to_be_mapped && bytes > load_relaxed(largest_freed_bytes))
        store_relaxed(largest_freed_bytes, bytes);

    if (span_is_mapped_block(span))
        mapped_block_free(span);
    else
        free_to_page_heap(span, now_ms);

    if (is_giant) {
        store_relaxed(freed_giant_ms, os_now_ms());
        store_relaxed(freed_giant_bytes, is_dense_giant ? bytes : 0);
    }
}

bool block_resize(struct span *span, size_t page_count, bool insists)
{
    size_t old_bytes = span_bytes(span);
    size_t bytes = page_count << PAGE_SHIFT;
    if (!span_is_mapped_block(span))
        return (insists || bytes <= old_bytes || belongs_in_page_heap(bytes)) &&
               page_heap_resize(span, page_count);
    if (!mapped_block_resize(span, page_count))
        return false;
    page_heap_trade(bytes - min_size(bytes, old_bytes));
    return true;
}

struct span *block_at(uintptr_t address)
{
    struct span *span =
        page_map_contains(address) ? page_map_span(address) : mapped_block_containing(address);
    return span && span->start == address && span->state == SPAN_BLOCK ? span : NULL;
}
