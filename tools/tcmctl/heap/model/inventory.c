#include "tools/tcmctl/heap/model/inventory.h"

#include "proto/units.h"
#include "tools/tcmctl/base/progress.h"

enum {
    MAX_KEPT_CORRUPTIONS = 20,
    BUCKETS_PER_SPAN = 4,
    VISIT_STEP_BYTES = 32 * MIB,
};

void inventory_free(struct inventory *inventory)
{
    free(inventory->spans.items);
    free(inventory->classes.items);
    free(inventory->caches.items);
    free(inventory->arrays.items);
    free(inventory->own_ranges.items);
    free(inventory->corruptions.items);
    free(inventory->states);
    free(inventory->buckets);
    *inventory = (struct inventory){0};
}

void inventory_note_corruption(struct inventory *inventory, uint64_t address, const char *what)
{
    if (inventory->corruption_count++ < MAX_KEPT_CORRUPTIONS)
        vector_push(inventory->corruptions, (struct corruption){address, what});
}

/* While two spans are being joined, both descriptors cover the moving one's pages. */
static void drop_overlaps(struct inventory *inventory)
{
    struct heap_span *spans = inventory->spans.items;
    size_t kept_count = 0;
    vector_for_each(span, inventory->spans) {
        struct heap_span *previous = kept_count ? &spans[kept_count - 1] : NULL;
        if (!previous || span->start >= previous->end)
            spans[kept_count++] = *span;
        else if (previous->kind == SPAN_KIND_MOVING && span->kind != SPAN_KIND_MOVING)
            *previous = *span;
        else if (span->kind != SPAN_KIND_MOVING)
            inventory_note_corruption(inventory, span->start, "two spans overlap");
    }
    inventory->spans.count = kept_count;
}

/* Bucket n holds the index of the first span that ends beyond the bucket's start. */
static void fill_buckets(struct inventory *inventory)
{
    const struct heap_span *spans = inventory->spans.items;
    size_t count = inventory->spans.count;
    if (count == 0)
        return;
    inventory->bounds = (struct range){spans[0].start, spans[count - 1].end};
    size_t first = 0, last = count - 1;
    while (first < last && spans[first].is_mapped)
        first++;
    while (first < last && spans[last].is_mapped)
        last--;
    inventory->indexed = (struct range){spans[first].start, spans[last].end};
    vector_for_each(span, inventory->spans)
        if (!span->is_mapped && span->kind != SPAN_KIND_POOL)
            inventory->page_heap =
                (struct range){inventory->page_heap.start ?: span->start, span->end};
    uint64_t bytes = spans[last].end - spans[first].start;
    while (bytes >> inventory->bucket_shift > count * BUCKETS_PER_SPAN)
        inventory->bucket_shift++;

    size_t bucket_count = (bytes >> inventory->bucket_shift) + 2;
    inventory->buckets = array_new(bucket_count, sizeof *inventory->buckets);
    for (size_t bucket = 0, index = first; bucket < bucket_count; bucket++) {
        while (index < count - 1 &&
               spans[index].end - spans[first].start <= bucket << inventory->bucket_shift)
            index++;
        inventory->buckets[bucket] = (uint32_t)index;
    }
}

static void read_free_bits(struct inventory *inventory, const struct heap_span *span)
{
    const struct descriptor *layout = inventory->descriptor;
    uint64_t free_count = 0;
    for (uint32_t first = 0; first < span->object_count; first += 64) {
        uint64_t bits =
            image_word(inventory->image, span->record + layout->span_free_bits.value + first / 8);
        for (; bits; bits &= bits - 1, free_count++) {
            uint32_t index = first + (uint32_t)__builtin_ctzll(bits);
            if (index < span->object_count)
                inventory->states[span->first_id + index] = TIER_CENTRAL_LIST;
        }
    }
    if (free_count != field_read(inventory->image, span->record, &layout->span_free_count) &&
        !inventory->is_busy)
        inventory_note_corruption(inventory, span->start, "a span miscounts its free objects");
}

static struct heap_cache *cache_of(const struct inventory *inventory,
                                   const struct free_array *array)
{
    return array->cache_index == SIZE_MAX ? NULL : &inventory->caches.items[array->cache_index];
}

static void read_array(struct inventory *inventory, const struct free_array *array)
{
    struct heap_cache *cache = cache_of(inventory, array);
    bool is_moving = cache && cache->is_busy;
    for (uint64_t i = 0; i < array->slot_count; i++) {
        uint64_t slot = array->address + i * WORD_BYTES;
        uint64_t address = image_word(inventory->image, slot);
        struct object object;
        if (!inventory_find(inventory, address, &object) || object.start != address ||
            object.span->class_id != array->class_id) {
            if (!is_moving && inventory->image->missing_bytes == 0)
                inventory_note_corruption(inventory, slot, "a cache lists what is not an object");
            continue;
        }
        uint8_t *state = &inventory->states[object.id];
        if (i < array->used_count && inventory_is_live(inventory, object.id)) {
            *state |= cache ? TIER_THREAD_CACHE : TIER_TRANSFER_CACHE;
            if (cache) {
                cache->object_count++;
                cache->bytes += object.bytes;
            }
        } else if (!is_moving) {
            inventory_note_corruption(inventory, address, "an object was freed twice");
        }
        if (is_moving)
            *state |= STATE_UNSETTLED;
    }
}

/* The busy caches come last, so that only they are excused for a repeat. */
static void read_arrays(struct inventory *inventory, bool of_busy_caches)
{
    vector_for_each(array, inventory->arrays) {
        const struct heap_cache *cache = cache_of(inventory, array);
        if ((cache && cache->is_busy) == of_busy_caches)
            read_array(inventory, array);
    }
}

/* Counts the kernel pages that only the central list's objects touch: released already, or not. */
static void count_hollows(struct inventory *inventory, const struct heap_span *span)
{
    const struct descriptor *layout = inventory->descriptor;
    uint64_t page_bytes = layout->hollow_page_bytes.value;
    uint64_t page_count = page_bytes ? MIN((span->end - span->start) / page_bytes, 64) : 0;
    uint64_t hollow_bits = field_read(inventory->image, span->record, &layout->span_hollow_bits);
    for (uint64_t page = 0; page < page_count; page++) {
        uint64_t index = page * page_bytes / span->object_bytes;
        uint64_t end =
            MIN(((page + 1) * page_bytes - 1) / span->object_bytes + 1, span->object_count);
        while (index < end &&
               inventory_tier(inventory, span->first_id + (uint32_t)index) == TIER_CENTRAL_LIST)
            index++;
        if (index >= end)
            *(hollow_bits >> page & 1 ? &inventory->hollow_bytes : &inventory->releasable_bytes) +=
                page_bytes;
    }
}

static void count_objects(struct inventory *inventory)
{
    vector_for_each(span, inventory->spans) {
        inventory->kind_bytes[span->kind] += span->end - span->start;
        inventory->mapped_block_bytes += span->is_mapped ? span->end - span->start : 0;
        inventory->block_count += span->kind == SPAN_KIND_BLOCK;
        if (span->kind != SPAN_KIND_OBJECTS)
            continue;
        struct heap_class *class = &inventory->classes.items[span->class_id];
        class->span_bytes += span->end - span->start;
        for (uint32_t i = 0; i < span->object_count; i++)
            class->counts[inventory_tier(inventory, span->first_id + i)]++;
        count_hollows(inventory, span);
    }
}

int inventory_index(struct inventory *inventory)
{
    vector_sort_by_key(inventory->spans);
    drop_overlaps(inventory);
    fill_buckets(inventory);
    vector_for_each(span, inventory->spans) {
        if (span->object_count > MAX_OBJECT_COUNT - inventory->id_count)
            return image_fail(inventory->image, "%s has over %u objects, the most that can be read",
                              inventory->image->title, MAX_OBJECT_COUNT);
        span->first_id = inventory->id_count;
        inventory->id_count += span->object_count;
    }

    inventory->states = array_new(inventory->id_count, 1);
    vector_for_each(span, inventory->spans)
        if (span->kind == SPAN_KIND_OBJECTS)
            read_free_bits(inventory, span);
    read_arrays(inventory, false);
    read_arrays(inventory, true);
    count_objects(inventory);
    return 0;
}

void inventory_stats(const struct inventory *inventory, uint64_t stats[STAT_COUNT])
{
    const struct descriptor *layout = inventory->descriptor;
    const uint64_t *bytes = inventory->kind_bytes;
    memset(stats, 0, STAT_COUNT * sizeof *stats);
    vector_for_each(class, inventory->classes) {
        stats[STAT_IN_USE] += class->counts[TIER_LIVE] * class->object_bytes;
        stats[STAT_THREAD_CACHE] += class->counts[TIER_THREAD_CACHE] * class->object_bytes;
        stats[STAT_TRANSFER_CACHE] += class->counts[TIER_TRANSFER_CACHE] * class->object_bytes;
    }
    stats[STAT_CENTRAL_CACHE] =
        bytes[SPAN_KIND_OBJECTS] - stat_heap_bytes(stats) - inventory->hollow_bytes;
    stats[STAT_RELEASABLE] = inventory->releasable_bytes;
    stats[STAT_IN_USE] += bytes[SPAN_KIND_BLOCK];
    stats[STAT_PAGE_HEAP_FREE] = bytes[SPAN_KIND_FREE] + bytes[SPAN_KIND_MOVING];
    stats[STAT_RELEASED] = bytes[SPAN_KIND_RELEASED] + inventory->hollow_bytes;

    uint64_t mapped_bytes = stat_heap_bytes(stats) + stats[STAT_RELEASED] +
                            bytes[SPAN_KIND_METADATA] - inventory->mapped_block_bytes;
    stats[STAT_METADATA] =
        bytes[SPAN_KIND_METADATA] + inventory->pool_bytes +
        mapped_bytes / MAX(layout->page_bytes.value, 1) * layout->page_map_bytes_per_page.value;
    vector_for_each(cache, inventory->caches) {
        stats[STAT_THREADS] += cache->thread_id != 0;
        stats[STAT_THREAD_CACHE_CLAIMED] += cache->share_bytes;
    }
    stats[STAT_FAILED_ALLOCATIONS] = global_read(inventory->image, &layout->failed_allocations);
}

static struct object object_in(const struct heap_span *span, uint32_t id)
{
    return (struct object){span->start + (id - span->first_id) * span->object_bytes,
                           span->object_bytes, id, span};
}

struct object inventory_object(const struct inventory *inventory, uint32_t id)
{
    size_t low = 0, high = inventory->spans.count;
    while (high - low > 1) {
        size_t middle = low + (high - low) / 2;
        *(inventory->spans.items[middle].first_id <= id ? &low : &high) = middle;
    }
    return object_in(&inventory->spans.items[low], id);
}

uint64_t inventory_sample(const struct inventory *inventory, const struct object *object)
{
    return object->span->kind == SPAN_KIND_BLOCK
               ? field_read(inventory->image, object->span->record,
                            &inventory->descriptor->span_sample)
               : 0;
}

uint64_t inventory_rounded_bytes(const struct inventory *inventory, uint64_t requested_bytes)
{
    if (requested_bytes > inventory->largest_class_bytes)
        return round_up(requested_bytes, inventory->descriptor->page_bytes.value);
    /* Class 0 is none, and has the size 0. */
    size_t smaller_count = vector_count_up_to(inventory->classes, MAX(requested_bytes, 1) - 1);
    return smaller_count < inventory->classes.count
               ? inventory->classes.items[smaller_count].object_bytes
               : requested_bytes;
}

uint64_t inventory_used_bytes(const struct inventory *inventory, const struct object *object)
{
    uint64_t sample = inventory_sample(inventory, object);
    return sample ? MIN(field_read(inventory->image, sample,
                                   &inventory->descriptor->sample_requested_bytes),
                        object->bytes)
                  : object->bytes;
}

uint64_t inventory_usable_bytes(const struct inventory *inventory, const struct object *object)
{
    uint64_t sample = inventory_sample(inventory, object);
    if (!sample)
        return object->bytes;
    uint64_t bytes =
        field_read(inventory->image, sample, &inventory->descriptor->sample_usable_bytes)
            ?: inventory_rounded_bytes(inventory, inventory_used_bytes(inventory, object));
    return MIN(bytes, object->bytes);
}

uint64_t inventory_call_stack(const struct inventory *inventory, const struct object *object)
{
    uint64_t sample = inventory_sample(inventory, object);
    return sample ? field_read(inventory->image, sample, &inventory->descriptor->sample_stack) : 0;
}

void inventory_visit(const struct inventory *inventory, const char *activity, object_fn *visit,
                     void *context)
{
    inventory_visit_spans(inventory, activity, NULL, visit, context);
}

void inventory_visit_spans(const struct inventory *inventory, const char *activity,
                           bool (*is_wanted)(const struct heap_span *span, void *context),
                           object_fn *visit, void *context)
{
    uint64_t step_bytes = 0;
    vector_for_each(span, inventory->spans) {
        if (is_wanted && !is_wanted(span, context))
            continue;
        for (uint32_t id = span->first_id; id < span->first_id + span->object_count; id++)
            if (inventory_may_be_live(inventory, id)) {
                struct object object = object_in(span, id);
                visit(&object, context);
            }
        /* A block counts for little: it may be all holes. */
        step_bytes += MIN(span->object_count * span->object_bytes, VISIT_STEP_BYTES / 4);
        if (step_bytes >= VISIT_STEP_BYTES) {
            step_bytes = 0;
            image_drop_pages(inventory->image);
            progress_show(activity, span->first_id, inventory->id_count);
        }
    }
}
