/* inventory_gather: walks libtcm's lists. Each walk is bounded by the size of the image. */
#include "tools/tcmctl/heap/model/inventory.h"

struct gatherer {
    struct inventory *inventory;
    struct image *image;
    const struct descriptor *layout;
    struct word_map visited;
    uint64_t allowed_bytes;
};

/* Sound records do not overlap, so together they are no larger than the image. */
static bool may_read(struct gatherer *gatherer, uint64_t address, uint64_t bytes)
{
    if (bytes > gatherer->allowed_bytes) {
        inventory_note_corruption(gatherer->inventory, address, "records overlap each other");
        return false;
    }
    gatherer->allowed_bytes -= bytes;
    return true;
}

static bool may_follow(struct gatherer *gatherer, uint64_t link)
{
    struct inventory *inventory = gatherer->inventory;
    if (link == 0)
        return false;
    if (!word_map_add(&gatherer->visited, link))
        inventory_note_corruption(inventory, link, "a list of records loops");
    else if (image_bytes(gatherer->image, link, WORD_BYTES))
        return true;
    else if (gatherer->image->missing_bytes == 0)
        inventory_note_corruption(inventory, link, "a list of records leads nowhere");
    inventory->is_partial = true;
    return false;
}

/* Copies a live process's bytes in one call, so that later reads see this moment. */
static void prefetch(struct image *image, uint64_t address, uint64_t bytes)
{
    image_bytes(image, address, bytes);
}

static void gather_classes(struct gatherer *gatherer)
{
    const struct descriptor *layout = gatherer->layout;
    for (uint64_t class_id = 0; class_id < layout->class_count.value; class_id++) {
        uint64_t record = layout->classes.value + class_id * layout->class_bytes.value;
        struct heap_class class = {
            .object_bytes = field_read(gatherer->image, record, &layout->class_object_bytes),
            .span_objects =
                (uint32_t)field_read(gatherer->image, record, &layout->class_span_objects),
        };
        if (class.object_bytes % WORD_BYTES != 0 || class.object_bytes > UINT32_MAX ||
            class.span_objects > (uint64_t)layout->span_free_bits.bytes * 8)
            class = (struct heap_class){0};
        vector_push(gatherer->inventory->classes, class);
        gatherer->inventory->largest_class_bytes =
            MAX(gatherer->inventory->largest_class_bytes, class.object_bytes);
    }
}

/* Returns what is wrong with it, or NULL. */
static const char *classify_span(const struct gatherer *gatherer, struct heap_span *span,
                                 uint64_t state)
{
    const struct descriptor *layout = gatherer->layout;
    uint64_t class_id = field_read(gatherer->image, span->record, &layout->span_class);
    uint64_t pool = field_read(gatherer->image, span->record, &layout->span_free_in);
    if (state == layout->state_block.value) {
        span->kind = SPAN_KIND_BLOCK;
        span->object_bytes = span->end - span->start;
        span->object_count = 1;
        span->is_mapped = layout->span_home.bytes > 0 &&
                          field_read(gatherer->image, span->record, &layout->span_home) ==
                              layout->home_of_mapped.value;
    } else if (state == layout->state_metadata.value) {
        span->kind = SPAN_KIND_METADATA;
    } else if (state == layout->state_free.value) {
        span->kind = pool == 0                               ? SPAN_KIND_MOVING
                     : pool == layout->free_in_reserve.value ? SPAN_KIND_RELEASED
                                                             : SPAN_KIND_FREE;
    } else if (state != layout->state_objects.value) {
        return "a span has an unknown state";
    } else if (class_id == 0) {
        span->kind = SPAN_KIND_MOVING;
    } else if (class_id >= gatherer->inventory->classes.count) {
        return "a span has an unknown size class";
    } else {
        const struct heap_class *class = &gatherer->inventory->classes.items[class_id];
        span->kind = SPAN_KIND_OBJECTS;
        span->class_id = (uint16_t)class_id;
        span->object_bytes = class->object_bytes;
        span->object_count = class->span_objects;
        if (class->object_bytes == 0 ||
            class->object_bytes * class->span_objects > span->end - span->start)
            return "a span does not fit its size class";
    }
    return NULL;
}

static void gather_span(struct gatherer *gatherer, uint64_t record)
{
    const struct descriptor *layout = gatherer->layout;
    uint64_t state = field_read(gatherer->image, record, &layout->span_state);
    if (state == layout->state_unused.value)
        return;
    uint64_t start = field_read(gatherer->image, record, &layout->span_start);
    uint64_t page_count = field_read(gatherer->image, record, &layout->span_page_count);
    uint64_t page_bytes = layout->page_bytes.value;
    struct heap_span span = {
        .start = start, .end = start + page_count * page_bytes, .record = record};

    const char *fault = "a span has impossible bounds";
    if (start > 0 && start % page_bytes == 0 && page_count > 0 &&
        fits_within(start / page_bytes, page_count, INT64_MAX / page_bytes))
        fault = classify_span(gatherer, &span, state);
    if (fault)
        inventory_note_corruption(gatherer->inventory, record, fault);
    else
        vector_push(gatherer->inventory->spans, span);
}

static void gather_spans(struct gatherer *gatherer, struct range records)
{
    uint64_t record_bytes = gatherer->layout->span_bytes.value;
    uint64_t record = records.start;
    struct range rest = records;
    for (struct piece piece; image_next_piece(gatherer->image, &rest, &piece) &&
                             may_read(gatherer, piece.start, piece.bytes);) {
        if (piece.start > record)
            record += (piece.start - record) / record_bytes * record_bytes;
        for (; record < piece.start + piece.bytes && record + record_bytes <= records.end;
             record += record_bytes)
            gather_span(gatherer, record);
    }
    if (gatherer->image->missing_bytes > 0 && !image_bytes(gatherer->image, records.end - 1, 1))
        gatherer->inventory->is_partial = true;
}

static void gather_pool(struct gatherer *gatherer, const struct layout_entry *pool)
{
    const struct descriptor *layout = gatherer->layout;
    struct image *image = gatherer->image;
    uint64_t used_bytes = field_read(image, pool->value, &layout->pool_newest_used_bytes);
    gatherer->inventory->pool_bytes += field_read(image, pool->value, &layout->pool_resident_bytes);
    for (uint64_t chunk = field_read(image, pool->value, &layout->pool_newest_chunk);
         may_follow(gatherer, chunk); chunk = field_read(image, chunk, &layout->chunk_older)) {
        uint64_t bytes = field_read(image, chunk, &layout->chunk_size);
        if (bytes > UINT32_MAX) {
            inventory_note_corruption(gatherer->inventory, chunk, "a chunk has an impossible size");
            return;
        }
        vector_push(gatherer->inventory->own_ranges, (struct range){chunk, chunk + bytes});
        used_bytes = MIN(used_bytes, bytes);
        gatherer->inventory->pool_bytes += layout->pool_resident_bytes.bytes ? 0 : used_bytes;
        if (pool->value == layout->spans.value)
            gather_spans(gatherer, (struct range){chunk + layout->chunk_header_bytes.value,
                                                  chunk + used_bytes});
        used_bytes = UINT64_MAX;
    }
}

static void add_array(struct gatherer *gatherer, struct free_array array)
{
    if (array.address == 0 || array.slot_count == 0 || array.slot_count > UINT32_MAX ||
        !may_read(gatherer, array.address, array.slot_count * WORD_BYTES))
        return;
    prefetch(gatherer->image, array.address, array.slot_count * WORD_BYTES);
    vector_push(gatherer->inventory->arrays, array);
}

static void gather_cache(struct gatherer *gatherer, uint64_t address)
{
    const struct descriptor *layout = gatherer->layout;
    struct inventory *inventory = gatherer->inventory;
    struct image *image = gatherer->image;
    struct heap_cache cache = {
        .address = address,
        .is_busy = field_read(image, address, &layout->cache_is_in_use) ||
                   field_read(image, address, &layout->cache_lock),
        .share_bytes = field_read(image, address, &layout->cache_share_bytes),
        .slow_path_count = field_read(image, address, &layout->cache_slow_path_count),
    };
    if (!field_read(image, address, &layout->cache_is_orphan))
        cache.thread_id = (uint32_t)field_read(image, address, &layout->cache_thread_id);
    inventory->is_busy |= cache.is_busy;

    for (size_t class_id = 1; class_id < inventory->classes.count; class_id++) {
        uint64_t list = address + layout->cache_lists.value + class_id * layout->list_bytes.value;
        uint64_t top =
            image_word(image, address + layout->cache_tops.value + class_id * WORD_BYTES);
        struct free_array array = {
            .address = field_read(image, list, &layout->list_slots),
            .slot_count = field_read(image, list, &layout->list_slot_count),
            .cache_index = inventory->caches.count,
            .class_id = (uint16_t)class_id,
        };
        array.used_count = array.address ? (top - array.address) / WORD_BYTES : 0;
        /* A list that moves to a longer array gets its top a moment later. */
        if (array.used_count > array.slot_count) {
            array.used_count = 0;
            if (!cache.is_busy)
                inventory_note_corruption(inventory, list, "a thread's list overruns its array");
        }
        if (!cache.is_busy)
            array.slot_count = array.used_count;
        add_array(gatherer, array);
    }
    vector_push(inventory->caches, cache);
}

static void gather_transfer_caches(struct gatherer *gatherer)
{
    const struct descriptor *layout = gatherer->layout;
    prefetch(gatherer->image, layout->transfer_caches.value, layout->transfer_caches.bytes);
    for (uint64_t i = 0; i < layout->transfer_caches.bytes / layout->transfer_bytes.value; i++) {
        uint64_t record = layout->transfer_caches.value + i * layout->transfer_bytes.value;
        uint64_t count = field_read(gatherer->image, record, &layout->transfer_used_count);
        if (count > 0)
            add_array(gatherer,
                      (struct free_array){
                          .address = field_read(gatherer->image, record, &layout->transfer_slots),
                          .used_count = count,
                          .slot_count = count,
                          .cache_index = SIZE_MAX,
                          .class_id = (uint16_t)(i % layout->class_count.value),
                      });
    }
}

void inventory_gather(struct inventory *inventory, struct image *image,
                      const struct descriptor *descriptor)
{
    *inventory = (struct inventory){.image = image, .descriptor = descriptor};
    if (descriptor->address == 0)
        return;
    struct gatherer gatherer = {inventory, image, descriptor, .allowed_bytes = image->held_bytes};
    inventory->is_partial = !image_bytes(image, descriptor->classes.value, WORD_BYTES) ||
                            !image_bytes(image, descriptor->first_cache.value, WORD_BYTES);
    inventory->is_busy = global_read(image, &descriptor->housekeeping_lock) != 0;
    gather_classes(&gatherer);

    vector_for_each(entry, descriptor->entries) {
        if (entry->kind != LAYOUT_GLOBAL && entry->kind != LAYOUT_POOL)
            continue;
        vector_push(inventory->own_ranges,
                    (struct range){entry->value, entry->value + entry->bytes});
        if (entry->kind == LAYOUT_POOL)
            gather_pool(&gatherer, entry);
    }
    if (descriptor->shared_cache.bytes > 0)
        gather_cache(&gatherer, descriptor->shared_cache.value);
    for (uint64_t cache = global_read(image, &descriptor->first_cache);
         may_follow(&gatherer, cache) && may_read(&gatherer, cache, descriptor->cache_tops.bytes);
         cache = field_read(image, cache, &descriptor->cache_next))
        gather_cache(&gatherer, cache);
    gather_transfer_caches(&gatherer);
    word_map_free(&gatherer.visited);
}
