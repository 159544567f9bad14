/* From an address to its span and class: a two-level radix tree that is read without a lock.
 *
 * Invariants: every page of a span of objects has its tag and its span; all other tags are zero.
 *             Any other span is recorded at its first and last page only, so the entries between
 *             are stale: check what they lead to. Leaves are never freed.
 * Threads:    any may read; only a span's owner writes its entries. */
#pragma once

#include "libclient/heap/span.h"
#include "libclient/os/memory.h"

enum {
    PAGE_MAP_LEAF_SHIFT = 32,
    PAGE_MAP_ROOT_COUNT = 1 << (ADDRESS_BITS - PAGE_MAP_LEAF_SHIFT),
    PAGE_MAP_LEAF_PAGES = 1 << (PAGE_MAP_LEAF_SHIFT - PAGE_SHIFT),
    PAGE_MAP_LEAF_UNITS = ((size_t)1 << PAGE_MAP_LEAF_SHIFT) / OS_HUGE_PAGE_BYTES,
};

struct page_map_leaf {
    /* All that free needs, packed so that the map of a large heap stays in cache: the class in
     * the low byte, and above it the low half of the span's address, negated. */
    _Atomic uint32_t tags[PAGE_MAP_LEAF_PAGES];
    _Atomic(struct span *) spans[PAGE_MAP_LEAF_PAGES];
    atomic_bool mapped[PAGE_MAP_LEAF_UNITS]; /* the heap maps whole huge-page units */
};

extern HIDDEN _Atomic(struct page_map_leaf *) page_map_root[PAGE_MAP_ROOT_COUNT];

/* The address must be below 2^ADDRESS_BITS. Relaxed, as a new leaf is all zero. */
static ALWAYS_INLINE struct page_map_leaf *page_map_leaf(uintptr_t address)
{
    return load_plain(page_map_root[address >> PAGE_MAP_LEAF_SHIFT]);
}

static ALWAYS_INLINE size_t page_map_index(uintptr_t address)
{
    return (uint32_t)address >> PAGE_SHIFT;
}

/* page_map_class for the fast path, which need not test for class 0 as well. */
static ALWAYS_INLINE bool page_map_find_class(uintptr_t address, size_t *class_id)
{
    struct page_map_leaf *leaf = page_map_leaf(address);
    if (unlikely(!leaf))
        return false;
    uint32_t tag = load_plain(leaf->tags[page_map_index(address)]);
    *class_id = (uint8_t)tag;
    return size_class_divides(*class_id, (uint32_t)address + (tag & ~0xffU));
}

/* The class of the object that starts at this address, else 0. Below 2^ADDRESS_BITS only. */
static ALWAYS_INLINE size_t page_map_class(uintptr_t address)
{
    size_t class_id;
    return likely(page_map_find_class(address, &class_id)) ? class_id : 0;
}

/* Any address. NULL, or a descriptor that may be stale. */
static inline struct span *page_map_span(uintptr_t address)
{
    struct page_map_leaf *leaf = address >> ADDRESS_BITS ? NULL : page_map_leaf(address);
    return leaf ? load_relaxed(leaf->spans[page_map_index(address)]) : NULL;
}

static inline void page_map_set_span(uintptr_t address, struct span *span)
{
    store_relaxed(page_map_leaf(address)->spans[page_map_index(address)], span);
}

static inline void page_map_set_ends(struct span *span)
{
    page_map_set_span(span->start, span);
    page_map_set_span(span_end(span) - 1, span);
}

/* Records the span and the class at every page. Class 0 clears the tags. */
void page_map_set_all(struct span *span, size_t class_id);

/* Makes room for a new mapping and records it as ours. False if that takes memory we cannot get. */
bool page_map_add_range(uintptr_t start, size_t bytes);
void page_map_remove_range(uintptr_t start, size_t bytes);

/* Any address: true if it lies in one of the heap's mappings. */
bool page_map_contains(uintptr_t address);

/* About how much memory the map takes. */
size_t page_map_bytes(void);
