#include "tools/tcmctl/heap/model/pools.h"

#include "proto/units.h"
#include "tools/tcmctl/heap/source/module.h"

/* Since Python 3.10, on 64 bits. */
enum {
    POOL_BYTES = 16 * KIB,
    POOL_USED_COUNT = 0,
    POOL_FIRST_FREE = 8,
    POOL_SIZE_INDEX = 36,
    POOL_UNTOUCHED_OFFSET = 40,
    POOL_LAST_OFFSET = 44,
    POOL_HEADER_BYTES = 48,
    BLOCK_STEP_BYTES = 16,
    MAX_BLOCK_BYTES = 512,
};

uint64_t pools_find_python(struct image *image, struct module **module)
{
    /* Looking into every library would need every library's file. */
    vector_for_each(candidate, image->modules) {
        *module = *candidate;
        bool may_be_python =
            candidate == image->modules.items || strstr(module_name(*module), "python");
        uint64_t type_type = may_be_python ? module_export(image, *module, "PyType_Type") : 0;
        if (type_type)
            return type_type;
    }
    return 0;
}

static void add_if_pool(struct inventory *inventory, uint64_t pool, const uint8_t *header)
{
    uint64_t block_bytes = (load_number(header + POOL_SIZE_INDEX, 4) + 1) * BLOCK_STEP_BYTES;
    uint64_t end = load_number(header + POOL_UNTOUCHED_OFFSET, 4);
    if (block_bytes > MAX_BLOCK_BYTES || end <= POOL_HEADER_BYTES || end > POOL_BYTES ||
        load_number(header + POOL_LAST_OFFSET, 4) != POOL_BYTES - block_bytes ||
        (end - POOL_HEADER_BYTES) % block_bytes != 0)
        return;
    uint32_t count = (uint32_t)((end - POOL_HEADER_BYTES) / block_bytes);
    if (load_number(header + POOL_USED_COUNT, 4) <= count)
        vector_push(inventory->spans, (struct heap_span){
                                          .start = pool + POOL_HEADER_BYTES,
                                          .end = pool + POOL_BYTES,
                                          .object_bytes = block_bytes,
                                          .record = pool,
                                          .object_count = count,
                                          .kind = SPAN_KIND_POOL,
                                      });
}

void pools_gather(struct inventory *inventory)
{
    struct image *image = inventory->image;
    if (!pools_find_python(image, &(struct module *){NULL}))
        return;
    vector_sort_by_key(inventory->spans);
    size_t own_count = inventory->spans.count;
    vector_for_each(region, image->regions) {
        struct range rest = {region->start, region->is_written && !region->path ? region->end : 0};
        for (struct piece piece; image_next_piece(image, &rest, &piece);)
            for (uint64_t pool = round_up(piece.start, POOL_BYTES);
                 pool + POOL_HEADER_BYTES <= piece.start + piece.bytes; pool += POOL_BYTES) {
                size_t below = count_keys_up_to(inventory->spans.items, own_count,
                                                sizeof(struct heap_span), pool + POOL_BYTES - 1);
                if (below == 0 || inventory->spans.items[below - 1].end <= pool)
                    add_if_pool(inventory, pool, piece.data + (pool - piece.start));
            }
        image_drop_pages(image);
    }
}

void pools_read_free_lists(struct inventory *inventory)
{
    struct image *image = inventory->image;
    vector_for_each(span, inventory->spans) {
        if (span->kind != SPAN_KIND_POOL)
            continue;
        struct object block;
        for (uint64_t address = image_word(image, span->record + POOL_FIRST_FREE);
             inventory_find(inventory, address, &block) && block.span == span &&
             inventory_is_live(inventory, block.id);
             address = image_word(image, address))
            inventory->states[block.id] = TIER_CENTRAL_LIST;
    }
}
