#include "libclient/heap/page_map.h"

#define WORD_COVERS_BYTES (64 * GRANULE_BYTES)

_Atomic(struct page_map_directory *) page_map_root[PAGE_MAP_ROOT_COUNT];
_Atomic(struct page_map_leaf *) page_map_near[PAGE_MAP_NEAR_LEAVES];
static _Atomic size_t mapped_pages;

void page_map_set_all(struct span *span, size_t class_id)
{
    uint32_t tag = page_map_tag_of(span, class_id);
    uintptr_t end = span_end(span);
    for (uintptr_t address = span->start; address < end; address += PAGE_BYTES) {
        struct page_map_leaf *leaf = page_map_own_leaf(address);
        size_t index = page_map_index(address);
        store_relaxed(leaf->spans[index], span);
        store_relaxed(leaf->tags[index], tag);
    }
}

static bool add_node(_Atomic(void *) *link, size_t node_bytes)
{
    if (load_relaxed(*link))
        return true;
    size_t bytes = round_up(node_bytes, os_page_bytes());
    void *node = (void *)os_map(bytes);
    if (node && !atomic_compare_exchange_strong(link, &(void *){NULL}, node))
        os_unmap((uintptr_t)node, bytes);
    return node != NULL;
}

bool page_map_prepare(uintptr_t start, size_t bytes)
{
    if ((start + bytes - 1) >> ADDRESS_BITS)
        return false;
    for (uintptr_t address = round_down(start, PAGE_MAP_LEAF_BYTES); address < start + bytes;
         address += PAGE_MAP_LEAF_BYTES) {
        size_t index = (address >> PAGE_MAP_LEAF_SHIFT) % PAGE_MAP_DIRECTORY_LEAVES;
        if (!add_node((void *)&page_map_root[address >> PAGE_MAP_DIRECTORY_SHIFT],
                      sizeof(struct page_map_directory)) ||
            !add_node((void *)&page_map_directory(address)->leaves[index],
                      sizeof(struct page_map_leaf)))
            return false;
        if (page_map_near_index(address) < PAGE_MAP_NEAR_LEAVES)
            store_relaxed(page_map_near[page_map_near_index(address)], page_map_leaf(address));
    }
    return true;
}

static void release_between(const void *first, const void *end)
{
    struct os_pages pages = os_pages_within((uintptr_t)first, (uintptr_t)end - (uintptr_t)first);
    if (pages.bytes)
        os_release(pages.start, pages.bytes);
}

void page_map_forget(uintptr_t start, size_t bytes)
{
    for (uintptr_t end = start + bytes, next; start < end; start = next) {
        next = min_size(round_up(start + 1, PAGE_MAP_LEAF_BYTES), end);
        struct page_map_leaf *leaf = page_map_own_leaf(start);
        size_t first = page_map_index(start);
        size_t count = pages_for(next - start);
        release_between(leaf->tags + first, leaf->tags + first + count);
        release_between(leaf->spans + first, leaf->spans + first + count);
    }
}

static _Atomic uint64_t *granule_word(struct page_map_leaf *leaf, uintptr_t address)
{
    return &leaf->mapped_granules[address % PAGE_MAP_LEAF_BYTES / WORD_COVERS_BYTES];
}

/* Bit 0 is that of the address's own granule. */
static uint64_t granules_from(uintptr_t address, bool is_mapped)
{
    struct page_map_leaf *leaf = page_map_leaf(address);
    uint64_t word = leaf ? load_relaxed(*granule_word(leaf, address)) : 0;
    return (is_mapped ? word : ~word) >> (address / GRANULE_BYTES % 64);
}

void page_map_set_mapped(uintptr_t start, size_t bytes, bool is_mapped)
{
    mapped_pages += is_mapped ? pages_for(bytes) : -pages_for(bytes);
    for (uintptr_t end = start + bytes, next; start < end; start = next) {
        next = min_size(round_up(start + 1, WORD_COVERS_BYTES), end);
        uint64_t bits = UINT64_MAX >> (64 - (next - start) / GRANULE_BYTES)
                                          << (start / GRANULE_BYTES % 64);
        _Atomic uint64_t *word = granule_word(page_map_own_leaf(start), start);
        if (is_mapped)
            *word |= bits;
        else
            *word &= ~bits;
    }
}

bool page_map_contains(uintptr_t address)
{
    return granules_from(address, true) & 1;
}

uintptr_t page_map_find_granule(uintptr_t start, uintptr_t end, bool is_mapped)
{
    for (; start < end; start = round_up(start + 1, WORD_COVERS_BYTES)) {
        uint64_t bits = granules_from(start, is_mapped);
        if (bits)
            return min_size(start + lowest_bit(bits) * GRANULE_BYTES, end);
    }
    return end;
}

size_t page_map_bytes(void)
{
    return mapped_pages * (sizeof(uint32_t) + sizeof(struct span *));
}
