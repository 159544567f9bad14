#include "libclient/heap/validate.h"

#include "libclient/heap/advice.h"
#include "libclient/heap/cache_budget.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/hollow.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/heap/mapped_block.h"
#include "libclient/heap/page_map.h"
#include "libclient/heap/page_pool.h"
#include "libclient/heap/reserve.h"
#include "libclient/heap/shard.h"
#include "libclient/heap/transfer_cache.h"
#include "libclient/os/process.h"

#include <sched.h>

/* How long to wait for a thread that lost its CPU in the middle of a fast path. */
enum {
    MAX_SETTLE_MS = 1000
};

/* The descriptors are counted first. Every list then subtracts what it holds, so that anything
 * lost or listed twice leaves a remainder. */
struct audit {
    const char *finding; /* the first */
    size_t page_count;
    size_t free_span_count;
    size_t mapped_count;
    size_t hollow_bytes;
    size_t array_count;
    size_t span_counts[CLASS_COUNT];
    size_t free_counts[CLASS_COUNT];
    size_t marked_count;
};

#define REQUIRE(condition, text)     \
    do {                             \
        if (audit->finding)          \
            return;                  \
        if (!(condition)) {          \
            audit->finding = (text); \
            return;                  \
        }                            \
    } while (0)

static bool has_objects(const struct span *span)
{
    return span->state == SPAN_OBJECTS || span->state == SPAN_METADATA;
}

static bool is_linked(const struct span *span)
{
    return span->next && span->next->previous == span;
}

/* If every span has both neighbours, up to the edges of the mappings, then none overlap. */
static void check_place(struct audit *audit, const struct span *span)
{
    uintptr_t end = span_end(span);
    REQUIRE(span->start % PAGE_BYTES == 0 && span->start < end && page_map_contains(span->start) &&
                page_map_contains(end - 1),
            "a span lies outside the heap's mappings");
    REQUIRE(page_map_span(span->start) == span && page_map_span(end - 1) == span,
            "the page map does not lead to a span from both of its ends");

    const struct span *left = page_map_span(span->start - 1);
    const struct span *right = page_map_span(end);
    bool has_left = left && left->state != SPAN_UNUSED && span_end(left) == span->start;
    bool has_right = right && right->state != SPAN_UNUSED && right->start == end;
    REQUIRE(has_left == page_map_contains(span->start - 1) && has_right == page_map_contains(end),
            "spans overlap, or leave a gap");
    REQUIRE(!has_right || span->state != SPAN_FREE ||
                load_relaxed(right->free_in) != load_relaxed(span->free_in),
            "two free spans in one pool have not been merged");
}

static void check_tags(struct audit *audit, const struct span *span)
{
    uint32_t tag = page_map_tag_of(span, span->state == SPAN_OBJECTS ? span->class_id : 0);
    for (uintptr_t address = span->start; address < span_end(span); address += PAGE_BYTES) {
        uint32_t found = load_relaxed(*page_map_own_tag(address));
        REQUIRE(found == tag || (found == 0 && advice_class_of(span->start)),
                "a page has the wrong tag");
        REQUIRE(!has_objects(span) || page_map_span(address) == span,
                "a page of objects leads to the wrong span");
    }
}

static void check_hollows(struct audit *audit, const struct span *span)
{
    int count = 0;
    for (size_t word = 0; word < SPAN_BITMAP_WORDS; word++) {
        uint64_t bits = hollow_objects(span, word);
        REQUIRE(!(bits & ~span->free_bits[word]), "an object in use lies on a hollow page");
        count += __builtin_popcountll(bits);
    }
    REQUIRE(count == span->hollow_count, "a span miscounts the objects on its hollow pages");
    REQUIRE(!span->is_pinned, "the sweep has left a span pinned");
    audit->hollow_bytes += hollow_bytes_of(span->hollow_bits);
}

static void check_mapped_block(struct audit *audit, const struct span *span)
{
    REQUIRE(span->start % PAGE_BYTES == 0 && span->mapping_bytes >= span_bytes(span) &&
                !page_map_contains(span->start),
            "a mapped block does not fit its mapping");
    REQUIRE(mapped_block_containing(span->start) == span &&
                mapped_block_containing(span_end(span) - 1) == span,
            "a mapped block is not listed, or overlaps another");
    audit->mapped_count++;
}

static void check_objects(struct audit *audit, const struct span *span)
{
    REQUIRE(span->class_id > 0 && span->class_id < CLASS_COUNT, "a span has no valid class");
    const struct size_class *shape = &size_classes[span->class_id];
    REQUIRE(span->page_count == shape->span_pages, "a span has the wrong length for its class");
    REQUIRE((span->state == SPAN_METADATA) == (load_relaxed(span->shard) == METADATA_SHARD),
            "a span is in the wrong kind of shard");

    size_t bit_count = 0;
    for (size_t word = 0; word < SPAN_BITMAP_WORDS; word++) {
        uint64_t bits = span->free_bits[word];
        REQUIRE(!bits || word * 64 + highest_bit(bits) < shape->span_objects,
                "a span's bitmap frees an object beyond its end");
        bit_count += (size_t)__builtin_popcountll(bits);
    }
    REQUIRE(bit_count == span->free_count, "a span's bitmap disagrees with its free count");
    REQUIRE(bit_count < shape->span_objects, "an empty span has not gone back to the page heap");

    check_hollows(audit, span);
    audit->span_counts[span->class_id]++;
    audit->free_counts[span->class_id] += bit_count;
    if (span->state == SPAN_METADATA)
        audit->array_count += shape->span_objects - bit_count;
}

static void check_span(struct audit *audit, const struct span *span)
{
    REQUIRE(span->state <= SPAN_METADATA, "a span has no valid state");
    REQUIRE((span->state == SPAN_FREE) == (load_relaxed(span->free_in) != 0),
            "a span's state disagrees with its being in a pool");
    if (span->state == SPAN_UNUSED)
        return;
    audit->page_count += span->page_count;
    if (span_is_mapped_block(span)) {
        check_mapped_block(audit, span);
        return;
    }
    check_place(audit, span);
    REQUIRE(span->state == SPAN_FREE || span->home_pool < shard_used_count(),
            "a span has no pool to return to");
    check_tags(audit, span);
    if (has_objects(span))
        check_objects(audit, span);
    audit->free_span_count += span->state == SPAN_FREE;
}

static void check_descriptors(struct audit *audit)
{
    for (struct object_pool_chunk *chunk = span_descriptors.newest; chunk; chunk = chunk->older) {
        size_t bytes =
            chunk == span_descriptors.newest ? span_descriptors.newest_used_bytes : chunk->bytes;
        const struct span *spans = (const void *)((char *)chunk + OBJECT_POOL_HEADER_BYTES);
        for (size_t i = 0; i < (bytes - OBJECT_POOL_HEADER_BYTES) / sizeof *spans; i++)
            check_span(audit, &spans[i]);
    }
    REQUIRE(audit->mapped_count == mapped_block_count(), "the mapped blocks are miscounted");
    REQUIRE(audit->hollow_bytes == central_list_hollow_bytes(), "the hollow pages are miscounted");
    REQUIRE(audit->page_count << PAGE_SHIFT ==
                footprint_bytes() + reserve_bytes() + audit->hollow_bytes,
            "the spans do not add up to what is committed, reserved and hollow");
}

static void check_pool(struct audit *audit, size_t index)
{
    const struct span_set *set = &page_pools[index].spans;
    size_t page_count = 0;
    size_t longest_count = 0;
    for (size_t bin = 0; bin < SPAN_SET_BIN_COUNT; bin++) {
        uint64_t mask = set->bin_masks[bin / 64];
        REQUIRE((mask >> bin % 64 & 1) == (set->bins[bin] != NULL) &&
                    (load_relaxed(set->word_mask) >> bin / 64 & 1) == (mask != 0),
                "a pool's masks disagree with its bins");
        size_t shorter_count = longest_count;
        for (struct span *span = set->bins[bin]; span;
             span = span_list_next(set->bins[bin], span)) {
            REQUIRE(is_linked(span), "a pool's list is broken");
            REQUIRE(load_relaxed(span->free_in) == index + 1, "a pool lists a span that it lacks");
            REQUIRE(span->page_count > shorter_count, "a free span is in the wrong bin");
            longest_count = max_size(longest_count, span->page_count);
            page_count += span->page_count;
            audit->free_span_count--;
        }
    }
    REQUIRE(page_count == load_relaxed(set->page_count), "a pool miscounts its pages");
}

static void check_central_list(struct audit *audit, size_t shard, size_t class_id)
{
    const struct central_list *list = &central_lists[shard][class_id];
    size_t free_count = 0;
    for (size_t bucket = 0; bucket < CENTRAL_BUCKET_COUNT; bucket++) {
        struct span *first = list->buckets[bucket];
        for (struct span *span = first; span; span = span_list_next(first, span)) {
            REQUIRE(is_linked(span), "a central list is broken");
            REQUIRE(has_objects(span) && span->class_id == class_id &&
                        load_relaxed(span->shard) == shard && span->free_count > 0,
                    "a central list holds a span that does not belong there");
            REQUIRE((bucket == CENTRAL_HOLLOW_BUCKET) == (span->free_count == span->hollow_count),
                    "a span is in the wrong bucket for its hollow pages");
            free_count += span->free_count;
        }
    }
    REQUIRE(free_count == load_relaxed(list->free_count), "a central list miscounts its objects");
    audit->free_counts[class_id] -= free_count;
    audit->span_counts[class_id] -= load_relaxed(list->span_count);
}

static void check_lists_of_spans(struct audit *audit)
{
    for (size_t shard = 0; shard < shard_used_count(); shard++)
        check_pool(audit, shard);
    check_pool(audit, RESERVE_POOL);
    REQUIRE(audit->free_span_count == 0, "a free span is on no pool's list");

    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        for (size_t shard = 0; shard < shard_used_count(); shard++)
            check_central_list(audit, shard, class_id);
        check_central_list(audit, METADATA_SHARD, class_id);
        REQUIRE(audit->span_counts[class_id] == 0, "the central lists miscount their spans");
        REQUIRE(audit->free_counts[class_id] == 0, "a span with free objects is on no list");
    }
}

/* The span of the object that starts here, with its index; or NULL. */
static struct span *locate(const void *object, size_t *index)
{
    struct span *span = page_map_span((uintptr_t)object);
    if (!span || !has_objects(span) || (uintptr_t)object < span->start)
        return NULL;
    const struct size_class *shape = &size_classes[span->class_id];
    size_t offset = (uintptr_t)object - span->start;
    *index = offset / shape->object_bytes;
    return offset % shape->object_bytes == 0 && *index < shape->span_objects ? span : NULL;
}

static void check_array(struct audit *audit, struct slots slots, size_t length, size_t capacity)
{
    REQUIRE(length <= capacity && capacity <= slots.count, "a cache's list overflows");
    if (!slots.first)
        return;
    size_t index = 0;
    const struct span *span = locate(slots.first - SLOTS_HEAD_COUNT, &index);
    REQUIRE(span && span->state == SPAN_METADATA &&
                !(span->free_bits[index / 64] >> index % 64 & 1) &&
                (slots.count + SLOTS_HEAD_COUNT) * sizeof(void *) <=
                    size_classes[span->class_id].object_bytes,
            "a cache's array is not one that the heap has allocated");
    REQUIRE(slots.first[-1] == NULL, "the word before a cache's array has been overwritten");
    audit->array_count--;
}

static void check_thread_cache(struct audit *audit, const struct thread_cache *cache)
{
    REQUIRE(!cache->next || cache->next->previous == cache, "the list of thread caches is broken");
    size_t capacity_bytes = 0;
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        const struct free_list *list = &cache->lists[class_id];
        size_t length = thread_cache_length(cache, class_id);
        check_array(audit, list->slots, length, list->capacity_count);
        REQUIRE(list->low_water_count <= length, "a thread's list is below its low-water mark");
        capacity_bytes += (size_t)list->capacity_count * size_classes[class_id].object_bytes;
    }
    REQUIRE(capacity_bytes == cache->capacity_bytes, "a thread cache miscounts its capacity");
    REQUIRE(capacity_bytes <= cache->share_bytes, "a thread cache exceeds its share");
}

static void check_caches(struct audit *audit)
{
    size_t share_bytes = 0;
    for (struct thread_cache *cache = cache_registry.first; cache && !audit->finding;
         cache = cache->next) {
        check_thread_cache(audit, cache);
        share_bytes += cache->share_bytes;
    }
    REQUIRE(share_bytes == cache_budget_claimed_bytes(), "the shares do not add up to the claims");

    for (size_t shard = 0; shard < shard_used_count(); shard++)
        for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
            const struct transfer_cache *cache = &transfer_caches[shard][class_id];
            check_array(audit, cache->slots, load_relaxed(cache->used_count),
                        load_relaxed(cache->capacity_count));
        }
    REQUIRE(audit->array_count == 0, "an array of the heap's own belongs to no cache");
}

/* Sets each object's free bit, so that a second sighting shows without any scratch memory. */
static void mark(struct audit *audit, size_t class_id, void *const objects[], size_t count)
{
    for (size_t i = 0; i < count; i++) {
        size_t index = 0;
        struct span *span = locate(objects[i], &index);
        REQUIRE(span && span->state == SPAN_OBJECTS && span->class_id == class_id,
                "a cache holds a pointer that is no object of its class");
        REQUIRE(!(span->free_bits[index / 64] >> index % 64 & 1), "an object is free twice");
        span->free_bits[index / 64] |= 1ULL << index % 64;
        audit->marked_count++;
    }
}

static void unmark(struct audit *audit, size_t class_id, void *const objects[], size_t count)
{
    (void)class_id;
    for (size_t i = 0; i < count && audit->marked_count > 0; i++, audit->marked_count--) {
        size_t index = 0;
        struct span *span = locate(objects[i], &index);
        if (span)
            span->free_bits[index / 64] &= ~(1ULL << index % 64);
    }
}

typedef void list_visitor(struct audit *, size_t class_id, void *const objects[], size_t count);

static void visit_objects(struct audit *audit, list_visitor *visit)
{
    for (struct thread_cache *cache = cache_registry.first; cache; cache = cache->next)
        for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++)
            visit(audit, class_id, cache->lists[class_id].slots.first,
                  thread_cache_length(cache, class_id));
    for (size_t shard = 0; shard < shard_used_count(); shard++)
        for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
            const struct transfer_cache *cache = &transfer_caches[shard][class_id];
            visit(audit, class_id, cache->slots.first, load_relaxed(cache->used_count));
        }
}

/* Stops the fast paths too, by the first two steps of the protocol in thread_cache.h. False if some
 * thread may still be changing its lists. */
static bool settle_fast_paths(void)
{
    bool has_others = false;
    for (struct thread_cache *cache = cache_registry.first; cache; cache = cache->next)
        if (cache != this_thread.cache && !cache->is_orphan) {
            thread_cache_close(cache, CACHE_REQUEST_SIGN_OF_LIFE);
            has_others = true;
        }
    if (has_others && !os_fence_all_threads())
        return false;

    int64_t deadline_ms = os_now_ms() + MAX_SETTLE_MS;
    for (struct thread_cache *cache = cache_registry.first; cache; cache = cache->next)
        while (!cache->is_orphan && thread_cache_owner_is_inside(cache)) {
            if (os_now_ms() > deadline_ms)
                return false;
            sched_yield();
        }
    return true;
}

const char *heap_validate(void)
{
    /* A fork handler has shut the others out already. */
    bool is_in_fork = lock_solo;
    if (!is_in_fork)
        housekeeping_before_fork();

    struct audit audit = {0};
    check_descriptors(&audit);
    check_lists_of_spans(&audit);
    check_caches(&audit);
    if (!audit.finding && settle_fast_paths()) {
        visit_objects(&audit, mark);
        visit_objects(&audit, unmark);
    }

    if (!is_in_fork)
        housekeeping_after_fork(false);
    return audit.finding;
}
