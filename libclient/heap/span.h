/* The descriptor of a run of pages, and circular lists of them.
 *
 * A free span belongs to the page pool that `free_in` names, a span of objects to the central list
 * of `shard`, a block to the program. Only the owner may touch the other fields. */
#pragma once

#include "libclient/heap/size_class.h"

enum span_state {
    SPAN_UNUSED, /* a spare descriptor */
    SPAN_FREE,   /* in a page pool or the reserve, or on its way */
    SPAN_BLOCK,
    SPAN_OBJECTS,
    SPAN_METADATA, /* cut into objects like SPAN_OBJECTS, for the heap's own arrays */
};

enum {
    SPAN_BITMAP_WORDS = MAX_SPAN_OBJECTS / 64
};

/* Freeing an object reads only the first cache line, for all but the smallest class. */
struct span {
    _Alignas(2 * CACHE_LINE_BYTES) uintptr_t start;
    uint8_t state;
    uint8_t class_id;
    _Atomic uint8_t shard;
    _Atomic uint8_t free_in; /* a page pool's id, or 0; set and cleared under that pool's lock */
    uint8_t home_pool;       /* the index of the page pool that it returns to */
    uint16_t free_count;
    /* Bit n: object n is in the central list. Free objects are never written to, so a stray write
     * after free cannot corrupt the heap, and untouched pages stay out of RSS. */
    uint64_t free_bits[SPAN_BITMAP_WORDS];
    size_t page_count;
    struct span *next;
    struct span *previous;
    union {
        int64_t idle_since_ms; /* while free */
        size_t used_bytes;     /* just after allocation: what lies beyond is known to be zero */
    };
    void *sample; /* the profiler's record of a sampled block, which it sets and clears */
};

static inline size_t span_bytes(const struct span *span)
{
    return span->page_count << PAGE_SHIFT;
}

static inline uintptr_t span_end(const struct span *span)
{
    return span->start + span_bytes(span);
}

/* Adds at the front. The oldest entry is (*list)->previous. */
static inline void span_list_push(struct span **list, struct span *span)
{
    struct span *first = *list;
    span->next = first ? first : span;
    span->previous = first ? first->previous : span;
    span->previous->next = span;
    span->next->previous = span;
    *list = span;
}

static inline void span_list_remove(struct span **list, struct span *span)
{
    span->previous->next = span->next;
    span->next->previous = span->previous;
    if (*list == span)
        *list = span->next == span ? NULL : span->next;
}

/* NULL after the last. */
static inline struct span *span_list_next(struct span *list, struct span *span)
{
    return span->next == list ? NULL : span->next;
}
