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
    SPAN_BITMAP_WORDS = MAX_SPAN_OBJECTS / 64,
    NO_HOME_POOL = UINT8_MAX, /* marks a mapped block */
};

/* Freeing an object reads only the first cache line, for all but the smallest classes. */
struct span {
    _Alignas(2 * CACHE_LINE_BYTES) uintptr_t start;
    uint8_t state;
    uint8_t class_id;
    _Atomic uint8_t shard;
    _Atomic uint8_t free_in; /* a page pool's id, or 0; set and cleared under that pool's lock */
    uint8_t home_pool;       /* the index of the page pool that it returns to, or NO_HOME_POOL */
    uint8_t survey;          /* the last survey of its central list that need not visit it */
    uint16_t free_count;
    uint16_t hollow_count; /* of the free objects, those that touch a hollow page */
    uint8_t quiet_count;   /* how often the sweep has come by since anything was taken from it */
    bool is_pinned;        /* off its list while the sweep releases pages in it */
    uint32_t zero_bytes;   /* at its end, these have not been handed out since they were zero */
    union {
        /* Bit n: object n is in the central list. Free objects are never written to, so a stray
         * write after free cannot corrupt the heap, and their pages can be released. */
        uint64_t free_bits[SPAN_BITMAP_WORDS];
        struct {
            size_t mapping_bytes; /* of a mapped block: no less than the block */
            bool has_huge_advice; /* of a mapped block: from us, not from the program */
            bool is_novel;        /* of any block: see block_habits.h */
        };
    };
    size_t page_count;
    struct span *next;
    struct span *previous;
    union {
        int64_t idle_since_ms; /* while free */
        uint64_t hollow_bits;  /* of objects: bit n is set if small page n is hollow */
    };
    void *sample; /* the profiler's record of a sampled block, which it sets and clears */
};

_Static_assert(sizeof(struct span) == 2 * CACHE_LINE_BYTES, "a heap has very many of them");

static inline size_t span_bytes(const struct span *span)
{
    return span->page_count << PAGE_SHIFT;
}

static inline uintptr_t span_end(const struct span *span)
{
    return span->start + span_bytes(span);
}

static inline bool span_is_mapped_block(const struct span *span)
{
    return span->state == SPAN_BLOCK && span->home_pool == NO_HOME_POOL;
}

/* To know less than is true is safe, so a very long run of zeros is recorded in part. */
static inline void span_set_zero_bytes(struct span *span, size_t bytes)
{
    span->zero_bytes = (uint32_t)min_size(bytes, MEBIBYTES(2048));
}

/* Of a span that has just been allocated: how much of it, from the start, may not be zero. */
static inline size_t span_dirty_bytes(const struct span *span)
{
    return span_is_mapped_block(span) ? 0 : span_bytes(span) - span->zero_bytes;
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
