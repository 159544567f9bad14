/* Every span and object of a heap, and where the free ones are kept, from libtcm's own records.
 *
 * A thread may have been stopped with a batch in two tiers or in none. What its cache might be
 * moving is "unsettled": it is never called corrupt or leaked, and pointers through it count.
 * Invariants: spans are in order of address and do not overlap; so are object ids, which also
 *             number the free objects. A block is a span of one object. */
#pragma once

#include "proto/stats.h"
#include "tools/tcmctl/heap/model/descriptor.h"

enum span_kind {
    SPAN_KIND_OBJECTS,
    SPAN_KIND_BLOCK,
    SPAN_KIND_METADATA,
    SPAN_KIND_FREE,
    SPAN_KIND_RELEASED,
    SPAN_KIND_MOVING, /* free, and in no pool just now */
    SPAN_KIND_POOL,   /* of Python's own allocator, and no part of libtcm's figures */
    SPAN_KIND_COUNT
};

struct heap_span {
    uint64_t start;
    uint64_t end;
    uint64_t object_bytes;
    uint64_t record; /* the address of libtcm's descriptor of it */
    uint32_t first_id;
    uint32_t object_count;
    uint16_t class_id;
    uint8_t kind;
    bool is_mapped; /* a block with a mapping of its own */
};

/* An object's state is its tier, plus STATE_UNSETTLED. */
enum tier {
    TIER_LIVE,
    TIER_THREAD_CACHE,
    TIER_TRANSFER_CACHE,
    TIER_CENTRAL_LIST,
    TIER_COUNT,
    STATE_UNSETTLED = 0x80
};

/* The top bit of an id is left to the graph. */
#define MAX_OBJECT_COUNT ((uint32_t)INT32_MAX - 2)

struct object {
    uint64_t start;
    uint64_t bytes;
    uint32_t id;
    const struct heap_span *span;
};

struct heap_class {
    uint64_t object_bytes;
    uint32_t span_objects;
    uint64_t span_bytes; /* of all its spans */
    uint64_t counts[TIER_COUNT];
};

struct heap_cache {
    uint64_t address;
    uint32_t thread_id; /* 0 if it has no thread */
    bool is_busy;
    uint64_t object_count;
    uint64_t bytes;
    uint64_t share_bytes;
    uint64_t slow_path_count;
};

/* An array of free objects in a thread's cache, or else in a transfer cache. */
struct free_array {
    uint64_t address;
    uint64_t used_count;
    uint64_t slot_count;
    size_t cache_index;
    uint16_t class_id;
};

struct corruption {
    uint64_t address;
    const char *what;
};

struct inventory {
    struct image *image;
    const struct descriptor *descriptor;
    VECTOR(struct heap_span) spans;
    VECTOR(struct heap_class) classes;
    VECTOR(struct heap_cache) caches;
    VECTOR(struct free_array) arrays;
    VECTOR(struct range) own_ranges;       /* the allocator's, outside its spans */
    VECTOR(struct corruption) corruptions; /* the first few */
    uint64_t corruption_count;
    bool is_busy;    /* some thread was inside the allocator */
    bool is_partial; /* some of the allocator's records are not in the image */
    uint64_t pool_bytes;
    uint64_t largest_class_bytes;

    uint32_t id_count;
    uint8_t *states;
    uint64_t block_count;
    uint64_t kind_bytes[SPAN_KIND_COUNT];

    uint64_t mapped_block_bytes;
    uint64_t hollow_bytes;
    uint64_t releasable_bytes;

    struct range bounds;
    struct range page_heap; /* the bounds without the mapped blocks, which lie far from the rest */

    /* From an address in the page heap or in a pool to the few spans that it may be in. */
    struct range indexed;
    unsigned bucket_shift;
    uint32_t *buckets;
};

/* Reads all the records that the next step needs: the part to do while a process is stopped.
 * An empty descriptor gives an empty heap. */
void inventory_gather(struct inventory *inventory, struct image *image,
                      const struct descriptor *descriptor);

/* Orders and checks them, and finds each object's state. Returns 0, or fails the image. */
int inventory_index(struct inventory *inventory);

void inventory_free(struct inventory *inventory);

void inventory_note_corruption(struct inventory *inventory, uint64_t address, const char *what);

/* The tiers, and what else of the table can be told from outside. The rest is 0. */
void inventory_stats(const struct inventory *inventory, uint64_t stats[STAT_COUNT]);

struct object inventory_object(const struct inventory *inventory, uint32_t id);

/* The profiler's record of a sampled object, or 0. */
uint64_t inventory_sample(const struct inventory *inventory, const struct object *object);

/* What a request of that size gets, unless it is sampled. */
uint64_t inventory_rounded_bytes(const struct inventory *inventory, uint64_t requested_bytes);

/* A sampled object has whole pages. This is its size as that of its unsampled twins. */
uint64_t inventory_usable_bytes(const struct inventory *inventory, const struct object *object);

/* As much of it as the program may have asked for: exact if it was sampled. */
uint64_t inventory_used_bytes(const struct inventory *inventory, const struct object *object);

/* The record of the stack that allocated it, which its like share; or 0. */
uint64_t inventory_call_stack(const struct inventory *inventory, const struct object *object);

typedef void object_fn(const struct object *object, void *context);

/* Visits the objects that may be live, in order, and shows the progress. */
void inventory_visit(const struct inventory *inventory, const char *activity, object_fn *visit,
                     void *context);

/* The same, in the spans that `is_wanted` accepts, or for NULL in all. */
void inventory_visit_spans(const struct inventory *inventory, const char *activity,
                           bool (*is_wanted)(const struct heap_span *span, void *context),
                           object_fn *visit, void *context);

static inline enum tier inventory_tier(const struct inventory *inventory, uint32_t id)
{
    return inventory->states[id] & ~STATE_UNSETTLED;
}

static inline bool inventory_is_live(const struct inventory *inventory, uint32_t id)
{
    return inventory_tier(inventory, id) == TIER_LIVE;
}

static inline bool inventory_may_be_live(const struct inventory *inventory, uint32_t id)
{
    return inventory->states[id] == TIER_LIVE || inventory->states[id] & STATE_UNSETTLED;
}

/* For an address in `indexed`, or at its end. */
static inline size_t inventory_bucket_of(const struct inventory *inventory, uint64_t address)
{
    return (address - inventory->indexed.start) >> inventory->bucket_shift;
}

static inline const struct heap_span *inventory_span_at(const struct inventory *inventory,
                                                        uint64_t address)
{
    if (!range_contains(inventory->bounds, address))
        return NULL;
    const uint32_t all[] = {0, (uint32_t)inventory->spans.count - 1};
    const uint32_t *bucket = range_contains(inventory->indexed, address)
                                 ? &inventory->buckets[inventory_bucket_of(inventory, address)]
                                 : all;
    const struct heap_span *span = &inventory->spans.items[bucket[0]];
    if (address >= span->end)
        span += count_keys_up_to(span + 1, bucket[1] - bucket[0], sizeof *span, address);
    return address >= span->start && address < span->end ? span : NULL;
}

/* The object, live or free, that contains any address. */
static inline bool inventory_find(const struct inventory *inventory, uint64_t address,
                                  struct object *object)
{
    const struct heap_span *span = inventory_span_at(inventory, address);
    if (!span || span->object_count == 0)
        return false;
    uint64_t index = (address - span->start) / span->object_bytes;
    *object = (struct object){span->start + index * span->object_bytes, span->object_bytes,
                              span->first_id + (uint32_t)index, span};
    return index < span->object_count;
}
