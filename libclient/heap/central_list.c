#include "libclient/heap/central_list.h"

#include "libclient/heap/page_heap.h"
#include "libclient/heap/page_map.h"
#include "libclient/heap/shard.h"
#include "libclient/os/complain.h"

#include <string.h>

/* A larger object may have whole kernel pages that the program never touches. */
#define MAX_DENSE_OBJECT_BYTES KIBIBYTES(8)

struct central_list central_lists[METADATA_SHARD + 1][CLASS_COUNT];

/* For each class, the shards that have more free objects than their own threads seem to need. */
static _Atomic uint64_t surplus_masks[CLASS_COUNT];

/* Coarse, because moving a span touches its neighbours on both lists. */
static size_t bucket_of(size_t free_count)
{
    return (size_t)(free_count >= 8) + (size_t)(free_count >= 64);
}

static void link_span(struct central_list *list, struct span *span)
{
    if (span->free_count > 0)
        span_list_push(&list->buckets[bucket_of(span->free_count)], span);
}

static void unlink_span(struct central_list *list, struct span *span)
{
    if (span->free_count > 0)
        span_list_remove(&list->buckets[bucket_of(span->free_count)], span);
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
    for (size_t bucket = CENTRAL_BUCKET_COUNT; bucket-- > 0;)
        if (list->buckets[bucket])
            return list->buckets[bucket];
    return NULL;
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
    struct span *span = page_heap_allocate(is_metadata ? 0 : shard, shape->span_pages, use);
    if (!span)
        return NULL;

    span->state = is_metadata ? SPAN_METADATA : SPAN_OBJECTS;
    span->class_id = (uint8_t)class_id;
    span->free_count = shape->span_objects;
    for (size_t word = 0; word < SPAN_BITMAP_WORDS; word++) {
        size_t bit_count = shape->span_objects - min_size(shape->span_objects, word * 64);
        span->free_bits[word] = bit_count >= 64 ? UINT64_MAX : (1ULL << bit_count) - 1;
    }
    page_map_set_all(span, is_metadata ? 0 : class_id);
    return span;
}

/* Writes `count` of the span's free objects downwards from `end`. */
static void carve(struct span *span, size_t object_bytes, void **end, size_t count)
{
    span->free_count = (uint16_t)(span->free_count - count);
    void **first = end - count;
    for (size_t word = 0; end > first; word++) {
        uintptr_t base = span->start + word * 64 * object_bytes;
        uint64_t bits = span->free_bits[word];
        if (bits == UINT64_MAX && end - first >= 64) {
            end -= 64;
            for (size_t i = 64; i-- > 0; base += object_bytes)
                end[i] = (void *)base;
            bits = 0;
        }
        for (; bits && end > first; bits &= bits - 1)
            *--end = (void *)(base + lowest_bit(bits) * object_bytes);
        span->free_bits[word] = bits;
    }
}

size_t central_list_take(size_t shard, size_t class_id, void *objects[], size_t count)
{
    struct central_list *list = &central_lists[shard][class_id];
    size_t missing_count = count;
    lock_acquire(&list->lock);
    while (missing_count > 0) {
        struct span *span = fullest_span(list);
        if (!span && !(span = adopt_span(list, shard, class_id))) {
            /* Half a batch is not worth more memory. */
            if (missing_count <= count / 2)
                break;
            lock_release(&list->lock);
            span = new_span(shard, class_id);
            lock_acquire(&list->lock);
            if (!span)
                break;
            add_span(list, shard, span);
        }
        size_t carved_count = min_size(span->free_count, missing_count);
        unlink_span(list, span);
        carve(span, size_classes[class_id].object_bytes, objects + missing_count, carved_count);
        link_span(list, span);
        sub_relaxed(list->free_count, carved_count);
        missing_count -= carved_count;
    }
    unlock(list, shard, class_id);

    if (missing_count > 0)
        memmove(objects, objects + missing_count, (count - missing_count) * sizeof *objects);
    return count - missing_count;
}

/* Sets the bit of the first object, and of those after it that lie in the same word of the bitmap,
 * as they mostly do when a program frees in order. Returns how many that was. */
static size_t mark_free(struct span *span, size_t class_id, void *const objects[], size_t count)
{
    size_t object_bytes = size_classes[class_id].object_bytes;
    size_t all_bytes = size_classes[class_id].span_objects * object_bytes;
    size_t offset = (uintptr_t)objects[0] - span->start;
    if (unlikely(span->class_id != class_id || offset >= all_bytes))
        os_abort("free of a pointer that is not an object in use", objects[0]);

    size_t word = size_class_index(class_id, offset) / 64;
    size_t word_offset = word * 64 * object_bytes;
    uintptr_t word_start = span->start + word_offset;
    size_t word_bytes = min_size(64 * object_bytes, all_bytes - word_offset);
    uint64_t bits = span->free_bits[word];
    size_t i = 0;
    for (; i < count && (offset = (uintptr_t)objects[i] - word_start) < word_bytes; i++) {
        uint64_t bit = 1ULL << size_class_index(class_id, offset);
        if (unlikely(!size_class_divides(class_id, offset)))
            os_abort("free of a pointer that is not an object in use", objects[i]);
        if (unlikely(bits & bit))
            os_abort("double free", objects[i]);
        bits |= bit;
    }
    span->free_bits[word] = bits;
    return i;
}

static struct span *span_of(void *object)
{
    struct span *span = page_map_span((uintptr_t)object);
    if (unlikely(!span))
        os_abort("corrupted free list: it holds a pointer outside the heap", object);
    return span;
}

/* Gives back the objects that belong to this shard, and moves the others to the front of the array.
 * Returns how many those are. Spans that become empty are chained to *empty_spans. */
static size_t give_to_shard(size_t shard, size_t class_id, void *objects[], size_t count,
                            struct span **empty_spans)
{
    struct central_list *list = &central_lists[shard][class_id];
    size_t span_objects = size_classes[class_id].span_objects;
    size_t foreign_count = 0;
    size_t emptied_count = 0;
    lock_acquire(&list->lock);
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
        bool is_empty = free_count == span_objects;
        if (likely(!is_empty && span->free_count > 0 &&
                   bucket_of(free_count) == bucket_of(span->free_count))) {
            span->free_count = (uint16_t)free_count;
            continue;
        }
        unlink_span(list, span);
        span->free_count = (uint16_t)free_count;
        if (is_empty) {
            emptied_count++;
            span->next = *empty_spans;
            *empty_spans = span;
        } else {
            link_span(list, span);
        }
    }
    add_relaxed(list->free_count, count - foreign_count - emptied_count * span_objects);
    sub_relaxed(list->span_count, emptied_count);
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
    while (empty_spans) {
        struct span *span = empty_spans;
        empty_spans = span->next;
        span->class_id = 0;
        page_map_set_all(span, 0);
        page_heap_free(span, idle_since_ms);
    }
}
