/* From an address in the page heap to its span and class: a three-level radix tree that is read
 * without a lock. Its nodes are small, so that a small process stays small in address space. The
 * tags of the near leaves, where the heap starts and grows, lie end to end in one array just below
 * it, so that free reads a single word.
 *
 * Invariants: every page of a span of objects has its span, and its tag unless advice.h has cleared
 *             that. All other tags are zero.
 *             Any other span is recorded at its first and last page only, so the entries between
 *             are stale: check what they lead to. Nodes are never unmapped.
 * Threads:    any may read; only a span's owner writes its entries. */
#pragma once

#include "libclient/heap/span.h"
#include "libclient/os/memory.h"

/* The page heap maps and unmaps address space in these. */
#define GRANULE_BYTES KIBIBYTES(256)
/* What one kernel page of entries covers. Unmapping in smaller pieces leaves the map resident. */
#define PAGE_MAP_FORGOTTEN_BYTES (SMALL_PAGE_BYTES / sizeof(struct span *) * PAGE_BYTES)
/* How far below the first near leaf the array starts. That is room for the tags of 1 TiB. */
#define PAGE_MAP_NEAR_ROOM_BYTES MEBIBYTES(512)

enum {
    PAGE_MAP_LEAF_SHIFT = 28,
    PAGE_MAP_DIRECTORY_SHIFT = 40,
    PAGE_MAP_ROOT_COUNT = 1 << (ADDRESS_BITS - PAGE_MAP_DIRECTORY_SHIFT),
    PAGE_MAP_DIRECTORY_LEAVES = 1 << (PAGE_MAP_DIRECTORY_SHIFT - PAGE_MAP_LEAF_SHIFT),
    PAGE_MAP_LEAF_BYTES = 1 << PAGE_MAP_LEAF_SHIFT,
    PAGE_MAP_LEAF_PAGES = PAGE_MAP_LEAF_BYTES >> PAGE_SHIFT,
    PAGE_MAP_LEAF_UNITS = PAGE_MAP_LEAF_BYTES / OS_HUGE_PAGE_BYTES,
};

struct page_map_leaf {
    /* For each page, all that free needs, packed so that the map of a large heap stays in cache:
     * the class in the low byte, and above it the low half of the span's address, negated. */
    _Atomic uint32_t *tags;
    _Atomic uint64_t mapped_granules[PAGE_MAP_LEAF_BYTES / GRANULE_BYTES / 64];
    /* For each huge page's worth of addresses: huge_pages.h keeps the first, advice.h the second.
     */
    atomic_bool may_be_huge[PAGE_MAP_LEAF_UNITS];
    _Atomic uint8_t advice_marks[PAGE_MAP_LEAF_UNITS];
    _Alignas(SMALL_PAGE_BYTES) _Atomic(struct span *) spans[PAGE_MAP_LEAF_PAGES];
};

struct page_map_directory {
    _Atomic(struct page_map_leaf *) leaves[PAGE_MAP_DIRECTORY_LEAVES];
};

/* A cache line to itself, since every free reads it. */
struct page_map_near {
    _Alignas(CACHE_LINE_BYTES) _Atomic uintptr_t start; /* set once, before page_count leaves 0 */
    _Atomic size_t page_count;                          /* it only rises */
};

extern HIDDEN _Atomic(struct page_map_directory *) page_map_root[PAGE_MAP_ROOT_COUNT];
extern HIDDEN struct page_map_near page_map_near;

/* These two take any address. */
static inline struct page_map_directory *page_map_directory(uintptr_t address)
{
    return address >> ADDRESS_BITS
               ? NULL
               : load_relaxed(page_map_root[address >> PAGE_MAP_DIRECTORY_SHIFT]);
}

static inline struct page_map_leaf *page_map_leaf(uintptr_t address)
{
    struct page_map_directory *directory = page_map_directory(address);
    size_t index = (address >> PAGE_MAP_LEAF_SHIFT) % PAGE_MAP_DIRECTORY_LEAVES;
    return directory ? atomic_load_explicit(&directory->leaves[index], memory_order_acquire) : NULL;
}

static ALWAYS_INLINE size_t page_map_index(uintptr_t address)
{
    return (address >> PAGE_SHIFT) % PAGE_MAP_LEAF_PAGES;
}

static inline size_t page_map_unit_index(uintptr_t address)
{
    return address / OS_HUGE_PAGE_BYTES % PAGE_MAP_LEAF_UNITS;
}

static inline uint32_t page_map_tag_of(const struct span *span, size_t class_id)
{
    return class_id ? (uint32_t)(class_id - span->start) : 0;
}

/* How far into its span an address with this tag lies. */
static ALWAYS_INLINE uint32_t page_map_offset(uint32_t tag, uintptr_t address)
{
    return (uint32_t)address + (tag & ~0xffU);
}

static ALWAYS_INLINE bool page_map_starts_object(uint32_t tag, uintptr_t address)
{
    return size_class_divides((uint8_t)tag, page_map_offset(tag, address));
}

/* Beyond page_count for an address that is not near. */
static ALWAYS_INLINE size_t page_map_near_page(uintptr_t address)
{
    return (address - load_plain(page_map_near.start)) >> PAGE_SHIFT;
}

/* page_map_class for the fast path, which need not test for class 0 as well. False beyond the first
 * page_count near pages. */
static ALWAYS_INLINE bool page_map_find_near_class(uintptr_t address, size_t page_count,
                                                   size_t *class_id)
{
    uintptr_t start = load_plain(page_map_near.start);
    size_t page = page_map_near_page(address);
    if (unlikely(page >= page_count))
        return false;
    uint32_t tag = load_plain(((_Atomic uint32_t *)(start - PAGE_MAP_NEAR_ROOM_BYTES))[page]);
    *class_id = (uint8_t)tag;
    return page_map_starts_object(tag, address);
}

/* Any address: the class of the object that starts there, else 0. */
static inline size_t page_map_class(uintptr_t address)
{
    struct page_map_leaf *leaf = page_map_leaf(address);
    uint32_t tag = likely(leaf) ? load_relaxed(leaf->tags[page_map_index(address)]) : 0;
    return likely(page_map_starts_object(tag, address)) ? (uint8_t)tag : 0;
}

/* Any address. NULL, or a descriptor that may be stale. */
static inline struct span *page_map_span(uintptr_t address)
{
    struct page_map_leaf *leaf = page_map_leaf(address);
    return leaf ? load_relaxed(leaf->spans[page_map_index(address)]) : NULL;
}

/* For an address in one of the page heap's mappings. */
static inline struct page_map_leaf *page_map_own_leaf(uintptr_t address)
{
    struct page_map_leaf *leaf = page_map_leaf(address);
    if (!leaf)
        __builtin_unreachable();
    return leaf;
}

static inline _Atomic uint32_t *page_map_own_tag(uintptr_t address)
{
    return &page_map_own_leaf(address)->tags[page_map_index(address)];
}

static inline void page_map_set_span(uintptr_t address, struct span *span)
{
    store_relaxed(page_map_own_leaf(address)->spans[page_map_index(address)], span);
}

static inline void page_map_set_ends(struct span *span)
{
    page_map_set_span(span->start, span);
    page_map_set_span(span_end(span) - 1, span);
}

/* Records the span and the class at every page. Class 0 clears the tags. */
void page_map_set_all(struct span *span, size_t class_id);

/* The next three take whole granules. Makes room for a new mapping: false if that takes memory that
 * we cannot get. */
bool page_map_prepare(uintptr_t start, size_t bytes);
/* Releases the entries of a range that the caller owns and is about to unmap. */
void page_map_forget(uintptr_t start, size_t bytes);
/* Records a prepared range as the page heap's, or as no longer so. */
void page_map_set_mapped(uintptr_t start, size_t bytes, bool is_mapped);

/* Any address: true if it lies in one of the page heap's mappings. */
static inline bool page_map_contains(uintptr_t address)
{
    struct page_map_leaf *leaf = page_map_leaf(address);
    size_t granule = address % PAGE_MAP_LEAF_BYTES / GRANULE_BYTES;
    return leaf && load_relaxed(leaf->mapped_granules[granule / 64]) >> granule % 64 & 1;
}

/* The first granule from `start` that is mapped, or is not; `end` if there is none before that. */
uintptr_t page_map_find_granule(uintptr_t start, uintptr_t end, bool is_mapped);

/* About how much memory the map takes. */
size_t page_map_bytes(void);
