#include "libclient/heap/block.h"

#include "libclient/heap/advice.h"
#include "libclient/heap/block_habits.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/mapped_block.h"
#include "libclient/heap/page_heap.h"
#include "libclient/heap/page_map.h"
#include "libclient/heap/page_release.h"
#include "libclient/os/process.h"

/* A mapping's pages cannot be reused, and a small heap has too few to afford that. */
#define MIN_MAPPING_HEAP_BYTES MEBIBYTES(128)
/* Below this, a copy takes about a millisecond, and less than the faults of a new mapping. */
#define MIN_REMAPPED_BYTES MEBIBYTES(4)
#define MIN_TRADED_BYTES MEBIBYTES(4)
enum {
    UNTRADED_FRACTION = 16,
    COMEBACKS_UNTIL_REUSE = 2,
};

static _Atomic size_t retained_bytes; /* of novel blocks that were kept, and not yet reused */

static struct span *map(struct block_request request, bool is_known_dense)
{
    size_t bytes = request.page_count << PAGE_SHIFT;
    bool wants_huge_pages = is_known_dense ? huge_pages_are_allowed()
                                           : bytes >= OS_HUGE_PAGE_BYTES &&
                                                 huge_pages_grant(PAGE_USE_BULK, bytes, bytes);
    struct span *span =
        mapped_block_allocate(request.page_count, request.alignment, wants_huge_pages);
    if (span)
        huge_pages_watch(span->start, bytes);
    return span;
}

/* Returns how much of `bytes` there was. A lost update is made good by time. */
static size_t spend_retained(size_t bytes)
{
    size_t all_bytes = load_relaxed(retained_bytes);
    size_t spent_bytes = min_size(bytes, all_bytes);
    if (spent_bytes > 0)
        store_relaxed(retained_bytes, all_bytes - spent_bytes);
    return spent_bytes;
}

/* A novel block has made the heap grow. Free pages go in exchange: what other novel blocks have
 * left, or for a giant or a mapping, which can seldom use them, any that are to spare. */
static void trade_for(const struct span *span, size_t bytes)
{
    size_t traded_bytes = spend_retained(bytes);
    size_t kept_bytes = max_size(footprint_bytes() / UNTRADED_FRACTION, MIN_TRADED_BYTES);
    if ((span_is_mapped_block(span) || span_bytes(span) >= MIN_GIANT_BYTES) &&
        (page_heap_free_bytes() > kept_bytes || footprint_excess(TUNABLE_SOFT_LIMIT_BYTES, 0)))
        traded_bytes = bytes;
    page_release(ANY_AGE, traded_bytes, 0);
}

static struct span *allocate_novel(size_t shard, struct block_request request, bool is_known_dense)
{
    size_t bytes = request.page_count << PAGE_SHIFT;
    struct span *span = NULL;
    if (bytes < MIN_GIANT_BYTES &&
        (span = page_heap_reuse(shard, request.page_count, request.alignment)))
        return span;
    if (bytes >= (request.is_growing ? MIN_REMAPPED_BYTES : MIN_GIANT_BYTES) ||
        footprint_bytes() >= MIN_MAPPING_HEAP_BYTES)
        span = map(request, is_known_dense);
    if (!span)
        span = page_heap_allocate(shard, request.page_count, request.alignment, PAGE_USE_BULK);
    if (span)
        trade_for(span, bytes - span_dirty_bytes(span));
    return span;
}

struct span *block_allocate(size_t shard, struct block_request request, int64_t now_ms)
{
    size_t bytes = request.page_count << PAGE_SHIFT;
    unsigned comebacks = block_habits_note_allocation(bytes, now_ms);
    bool is_reused = comebacks >= COMEBACKS_UNTIL_REUSE && bytes <= BLOCK_HABITS_MAX_KEPT_BYTES;
    bool novel = block_habits_is_novel(bytes) && !is_reused;
    /* In the page heap, the padding for a large alignment would count against the limits. */
    struct span *span = request.alignment > OS_HUGE_PAGE_BYTES ? map(request, false) : NULL;
    if (!span)
        span =
            novel && block_habits_is_passing(bytes)
                ? allocate_novel(shard, request, comebacks > 0)
                : page_heap_allocate(shard, request.page_count, request.alignment, PAGE_USE_BULK);
    if (!span)
        return NULL;
    if (is_reused)
        trade_for(span, bytes - span_dirty_bytes(span));
    span->is_novel = novel;
    if (!novel && span->zero_bytes > MAX_OBJECT_BYTES)
        block_habits_note_new_pages();
    if (bytes > MAX_OBJECT_BYTES)
        spend_retained(span_dirty_bytes(span));
    return span;
}

static void free_to_page_heap(struct span *span, int64_t now_ms, size_t released_bytes)
{
    struct page_pool *pool = &page_pools[span->home_pool];
    size_t bytes = span_bytes(span);
    bool is_giant = bytes >= MIN_GIANT_BYTES;
    if (is_giant || span->is_novel)
        advice_undo_all(span->start, bytes);
    if (span->is_novel && released_bytes == 0 && !block_habits_is_churning())
        retained_bytes += bytes;
    /* A giant is made to look so old that it is released unless it comes straight back. */
    int64_t age_ms = settings_value(TUNABLE_RELEASE_DELAY_MS) - BLOCK_HABITS_COMEBACK_MS;
    page_heap_free(span, now_ms - (is_giant && age_ms > 0 ? age_ms : 0));
    if (released_bytes > 0) {
        released_bytes -=
            min_size(released_bytes, page_release_from(pool, ANY_AGE, released_bytes, 0));
        page_release(ANY_AGE, released_bytes, 0);
        reserve_unmap(ANY_AGE, PAGE_MAP_FORGOTTEN_BYTES);
    }
}

void block_free(struct span *span, int64_t now_ms)
{
    size_t bytes = span_bytes(span);
    struct block_farewell farewell = {
        .bytes = bytes,
        .is_novel = span->is_novel,
        .is_dense_giant = bytes >= MIN_GIANT_BYTES && huge_pages_is_dense(span->start, bytes),
    };
    size_t released_bytes = block_habits_note_free(farewell, now_ms);
    if (span_is_mapped_block(span))
        mapped_block_free(span);
    else
        free_to_page_heap(span, now_ms, released_bytes);
    if (bytes > MAX_OBJECT_BYTES)
        block_habits_note_time(os_now_ms());
}

bool block_resize(struct span *span, size_t page_count, bool insists, int64_t now_ms)
{
    size_t bytes = page_count << PAGE_SHIFT;
    size_t more_bytes = bytes - min_size(bytes, span_bytes(span));
    size_t heap_bytes = footprint_bytes();
    bool grows_novel = more_bytes > 0 && block_habits_is_novel(bytes);
    bool is_passing = grows_novel && block_habits_is_passing(bytes);
    bool is_resized = span_is_mapped_block(span)
                          ? mapped_block_resize(span, page_count)
                          : (insists || !is_passing || bytes < MIN_REMAPPED_BYTES) &&
                                page_heap_resize(span, page_count, insists);
    if (!is_resized || more_bytes == 0)
        return is_resized;
    block_habits_note_allocation(bytes, now_ms);
    span->is_novel |= grows_novel;
    if (is_passing)
        trade_for(span, more_bytes);
    else if (!grows_novel && footprint_bytes() > heap_bytes)
        block_habits_note_new_pages();
    return is_resized;
}

struct span *block_at(uintptr_t address)
{
    struct span *span =
        page_map_contains(address) ? page_map_span(address) : mapped_block_containing(address);
    return block_starts_at(span, address) ? span : NULL;
}
