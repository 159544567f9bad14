#include "libclient/heap/central_list.h"

#include "libclient/heap/footprint.h"
#include "libclient/heap/hollow.h"
#include "libclient/heap/page_heap.h"
#include "libclient/heap/page_map.h"
#include "libclient/heap/shard.h"
#include "libclient/os/complain.h"
#include "libclient/os/process.h"

#include <string.h>

/* A larger object may have whole kernel pages that the program never touches. */
#define MAX_DENSE_OBJECT_BYTES KIBIBYTES(4)

LARGE_TABLE struct central_list central_lists[METADATA_SHARD + 1][CLASS_COUNT];

/* For each class, the shards that have more free objects than their own threads seem to need. */
static _Atomic uint64_t surplus_masks[CLASS_COUNT];
static _Atomic size_t hollow_bytes;
atomic_bool central_list_has_class[CLASS_COUNT];

static size_t resident_count(const struct span *span)
{
    return (size_t)(span->free_count - span->hollow_count);
}

/* Coarse, because moving a span touches its neighbours on both lists. */
static size_t bucket_of(size_t count)
{
    return count == 0 ? CENTRAL_HOLLOW_BUCKET : (size_t)(count >= 8) + (size_t)(count >= 64);
}

static void link_span(struct central_list *list, struct span *span)
{
    span->survey = list->survey;
    if (span->free_count > 0 && !span->is_pinned)
        span_list_push(&list->buckets[bucket_of(resident_count(span))], span);
}

static void unlink_span(struct central_list *list, struct span *span)
{
    if (span->free_count > 0 && !span->is_pinned)
        span_list_remove(&list->buckets[bucket_of(resident_count(span))], span);
}

static void add_span(struct central_list *list, size_t shard, struct span *span)
{
    store_relaxed(span->shard, (uint8_t)shard);
    link_span(list, span);
    add_relaxed(list->free_count, span->free_count);
    add_relaxed(list->span_count, 1);
}

static void remove_span(struct central_list *list, struct span *span)
{
    unlink_span(list, span);
    sub_relaxed(list->free_count, span->free_count);
    sub_relaxed(list->span_count, 1);
}

static void unlock(struct central_list *list, size_t shard, size_t class_id)
{
    size_t span_objects = size_classes[class_id].span_objects;
    size_t needed_count = (load_relaxed(list->span_count) / 8 + 1) * span_objects;
    bool has_surplus = load_relaxed(list->free_count) > needed_count;
    if (has_surplus != list->has_surplus && shard != METADATA_SHARD) {
        list->has_surplus = has_surplus;
        atomic_fetch_xor_explicit(&surplus_masks[class_id], 1ULL << shard, memory_order_relaxed);
    }
    lock_release(&list->lock);
}

static struct span *fullest_span(const struct central_list *list)
{
    for (size_t bucket = 0; bucket < CENTRAL_BUCKET_COUNT; bucket++)
        if (list->buckets[bucket])
            return list->buckets[bucket];
    return NULL;
}

static struct span *emptiest_span(const struct central_list *list)
{
    for (size_t bucket = CENTRAL_HOLLOW_BUCKET; bucket-- > 0;)
        if (list->buckets[bucket])
            return list->buckets[bucket];
    return list->buckets[CENTRAL_HOLLOW_BUCKET];
}

/* Moves a span here from a shard that does not need it, so that no shard's holes are stranded. The
 * second lock is only tried, since another thread may be adopting the other way. */
static struct span *adopt_span(struct central_list *list, size_t shard, size_t class_id)
{
    if (shard == METADATA_SHARD)
        return NULL;
    uint64_t donors = load_relaxed(surplus_masks[class_id]) | shard_vacant_mask();
    for (donors &= ~(1ULL << shard); donors; donors &= donors - 1) {
        size_t donor_shard = lowest_bit(donors);
        struct central_list *donor = &central_lists[donor_shard][class_id];
        if (load_relaxed(donor->free_count) == 0 || !lock_try(&donor->lock))
            continue;
        struct span *span = emptiest_span(donor);
        if (span) {
            remove_span(donor, span);
            add_span(list, shard, span);
        }
        unlock(donor, donor_shard, class_id);
        if (span)
            return span;
    }
    return NULL;
}

static struct span *new_span(size_t shard, size_t class_id)
{
    const struct size_class *shape = &size_classes[class_id];
    bool is_metadata = shard == METADATA_SHARD;
    enum page_use use =
        shape->object_bytes <= MAX_DENSE_OBJECT_BYTES ? PAGE_USE_DENSE : PAGE_USE_BULK;
    struct span *span = page_heap_allocate(is_metadata ? 0 : shard, shape->span_pages, 0, use);
    if (!span)
        return NULL;

    if (unlikely(!load_relaxed(central_list_has_class[class_id])))
        store_relaxed(central_list_has_class[class_id], true);
    span->state = is_metadata ? SPAN_METADATA : SPAN_OBJECTS;
    span->class_id = (uint8_t)class_id;
    span->free_count = shape->span_objects;
    span->hollow_count = 0;
    span->hollow_bits = 0;
    for (size_t word = 0; word < SPAN_BITMAP_WORDS; word++) {
        size_t bit_count = shape->span_objects - min_size(shape->span_objects, word * 64);
        span->free_bits[word] = bit_count >= 64 ? UINT64_MAX : (1ULL << bit_count) - 1;
    }
    page_map_set_all(span, is_metadata ? 0 : class_id);
    return span;
}

/* Writes `count` of the span's resident free objects downwards from `end`. */
static void carve(struct span *span, size_t object_bytes, void **end, size_t count)
{
    span->free_count = (uint16_t)(span->free_count - count);
    span->quiet_count = 0;
    void **first = end - count;
    for (size_t word = 0; end > first; word++) {
        uintptr_t base = span->start + word * 64 * object_bytes;
        uint64_t passed_bits = unlikely(span->hollow_bits) ? hollow_objects(span, word) : 0;
        uint64_t bits = span->free_bits[word] & ~passed_bits;
        if (bits == UINT64_MAX && end - first >= 64) {
            end -= 64;
            for (size_t i = 64; i-- > 0; base += object_bytes)
                end[i] = (void *)base;
            bits = 0;
        }
        for (; bits && end > first; bits &= bits - 1)
            *--end = (void *)(base + lowest_bit(bits) * object_bytes);
        span->free_bits[word] = bits | passed_bits;
    }
    size_t untouched_bytes = span_end(span) - ((uintptr_t)*first + object_bytes);
    span->zero_bytes = (uint32_t)min_size(span->zero_bytes, untouched_bytes);
}

/* For a span that is on no list, once its hollow pages count in the footprint again. */
static void forget_hollows(struct span *span)
{
    hollow_bytes -= hollow_bytes_of(span->hollow_bits);
    span->hollow_bits = 0;
    span->hollow_count = 0;
}

/* False at the hard limit. */
static bool fill_hollows(struct central_list *list, struct span *span)
{
    if (!footprint_grow(hollow_bytes_of(span->hollow_bits)))
        return false;
    unlink_span(list, span);
    forget_hollows(span);
    link_span(list, span);
    return true;
}

size_t central_list_take(size_t shard, size_t class_id, void *objects[], size_t count,
                         bool *is_zero)
{
    struct central_list *list = &central_lists[shard][class_id];
    count = is_zero ? 1 : count;
    size_t missing_count = count;
    lock_acquire(&list->lock);
    while (missing_count > 0) {
        struct span *span = fullest_span(list);
        span = span ? span : adopt_span(list, shard, class_id);
        bool needs_memory = !span || resident_count(span) == 0;
        /* Half a batch is not worth more memory. */
        if (needs_memory && missing_count <= count / 2)
            break;
        if (needs_memory && !(span && fill_hollows(list, span))) {
            lock_release(&list->lock);
            span = new_span(shard, class_id);
            lock_acquire(&list->lock);
            if (!span)
                break;
            add_span(list, shard, span);
        }
        size_t carved_count = min_size(resident_count(span), missing_count);
        uintptr_t zero_start = span_end(span) - span->zero_bytes;
        unlink_span(list, span);
        carve(span, size_classes[class_id].object_bytes, objects + missing_count, carved_count);
        link_span(list, span);
        sub_relaxed(list->free_count, carved_count);
        missing_count -= carved_count;
        if (is_zero)
            *is_zero = (uintptr_t)objects[0] >= zero_start;
    }
    unlock(list, shard, class_id);

    if (missing_count > 0)
        memmove(objects, objects + missing_count, (count - missing_count) * sizeof *objects);
    return count - missing_count;
}

/* Sets the bit of the first object, and of those after it that lie in the same span, as they mostly
 * do when a program frees in order. Returns how many that was. */
static ALWAYS_INLINE size_t mark_free(struct span *span, size_t class_id, void *const objects[],
                                      size_t count)
{
    size_t object_bytes = size_classes[class_id].object_bytes;
    size_t all_bytes = size_classes[class_id].span_objects * object_bytes;
    /* Exact for the start of an object, and any other offset is caught below. */
    size_t reciprocal = (size_class_reciprocals[class_id] >> 32) + 1;
    uintptr_t start = span->start;
    size_t offset = (uintptr_t)objects[0] - start;
    if (unlikely(span->class_id != class_id || offset >= all_bytes))
        os_abort("free of a pointer that is not an object in use", objects[0]);

    size_t word = (offset * reciprocal >> 32) / 64;
    uint64_t bits = span->free_bits[word];
    size_t i = 0;
    do {
        size_t index = offset * reciprocal >> 32;
        if (unlikely(index * object_bytes != offset))
            os_abort("free of a pointer that is not an object in use", objects[i]);
        if (unlikely(index / 64 != word)) {
            span->free_bits[word] = bits;
            bits = span->free_bits[word = index / 64];
        }
        if (unlikely(bits >> index % 64 & 1))
            os_abort("double free", objects[i]);
        bits |= 1ULL << index % 64;
    } while (++i < count && (offset = (uintptr_t)objects[i] - start) < all_bytes);
    span->free_bits[word] = bits;
    return i;
}

static ALWAYS_INLINE struct span *span_of(void *object)
{
    struct span *span = page_map_span((uintptr_t)object);
    if (unlikely(!span))
        os_abort("corrupted free list: it holds a pointer outside the heap", object);
    return span;
}

/* Buckets end at powers of two, so most changes need no closer look. */
static ALWAYS_INLINE bool changes_bucket(size_t old_count, size_t count)
{
    return unlikely((old_count ^ count) > old_count) && bucket_of(old_count) != bucket_of(count);
}

/* Lists a span again, or chains it to *empty_spans if all its objects are free. */
static void settle(struct central_list *list, struct span *span, struct span **empty_spans)
{
    if (span->free_count < size_classes[span->class_id].span_objects || span->is_pinned) {
        link_span(list, span);
        return;
    }
    sub_relaxed(list->free_count, span->free_count);
    sub_relaxed(list->span_count, 1);
    span->next = *empty_spans;
    *empty_spans = span;
}

static void free_spans(struct span *empty_spans, int64_t idle_since_ms)
{
    while (empty_spans) {
        struct span *span = empty_spans;
        empty_spans = span->next;
        if (unlikely(span->hollow_bits)) {
            footprint_overdraw(hollow_bytes_of(span->hollow_bits));
            forget_hollows(span);
        }
        span->class_id = 0;
        page_map_set_all(span, 0);
        page_heap_free(span, idle_since_ms);
    }
}

/* Gives back the objects that belong to this shard, and moves the others to the front of the array.
 * Returns how many those are. */
static size_t give_to_shard(size_t shard, size_t class_id, void *objects[], size_t count,
                            struct span **empty_spans)
{
    struct central_list *list = &central_lists[shard][class_id];
    size_t span_objects = size_classes[class_id].span_objects;
    size_t foreign_count = 0;
    lock_acquire(&list->lock);
    /* First, so that a reader without the lock never sees it below zero. */
    add_relaxed(list->free_count, count);
    for (size_t i = 0; i < count;) {
        struct span *span = span_of(objects[i]);
        /* Adoption changes the shard only under both locks, so a match is final. */
        if (unlikely(load_relaxed(span->shard) != shard)) {
            objects[foreign_count++] = objects[i++];
            continue;
        }
        size_t marked_count = mark_free(span, class_id, objects + i, count - i);
        i += marked_count;

        size_t free_count = span->free_count + marked_count;
        bool moves = free_count == span_objects ||
                     changes_bucket(resident_count(span), free_count - span->hollow_count);
        if (unlikely(moves))
            unlink_span(list, span);
        span->free_count = (uint16_t)free_count;
        if (unlikely(moves))
            settle(list, span, empty_spans);
    }
    sub_relaxed(list->free_count, foreign_count);
    unlock(list, shard, class_id);
    return foreign_count;
}

void central_list_give(size_t class_id, void *objects[], size_t count, int64_t idle_since_ms)
{
    struct span *empty_spans = NULL;
    while (count > 0) {
        size_t shard = load_relaxed(span_of(objects[0])->shard);
        count = give_to_shard(shard, class_id, objects, count, &empty_spans);
    }
    free_spans(empty_spans, idle_since_ms);
}

void central_list_pin(struct central_list *list, struct span *span)
{
    unlink_span(list, span);
    span->is_pinned = true;
}

void central_list_unpin(size_t shard, size_t class_id, const struct central_hollowing spans[],
                        size_t count)
{
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += hollow_bytes_of(spans[i].pages);
    footprint_shrink(bytes);
    hollow_bytes += bytes;

    struct central_list *list = &central_lists[shard][class_id];
    struct span *empty_spans = NULL;
    lock_acquire(&list->lock);
    for (size_t i = 0; i < count; i++) {
        hollow_add(spans[i].span, spans[i].pages);
        spans[i].span->is_pinned = false;
        settle(list, spans[i].span, &empty_spans);
    }
    unlock(list, shard, class_id);
    free_spans(empty_spans, os_now_ms());
}

size_t central_list_hollow_bytes(void)
{
    return load_relaxed(hollow_bytes);
}
