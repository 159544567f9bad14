#include "libclient/heap/page_map.h"

_Atomic(struct page_map_leaf *) page_map_root[PAGE_MAP_ROOT_COUNT];
static _Atomic size_t mapped_pages;

void page_map_set_all(struct span *span, size_t class_id)
{
    uint32_t tag = class_id ? (uint32_t)(class_id - span->start) : 0;
    uintptr_t end = span_end(span);
    for (uintptr_t address = span->start; address < end; address += PAGE_BYTES) {
        struct page_map_leaf *leaf = page_map_leaf(address);
        size_t index = page_map_index(address);
        store_relaxed(leaf->spans[index], span);
        store_relaxed(leaf->tags[index], tag);
    }
}

static bool add_leaf(size_t root_index)
{
    if (load_relaxed(page_map_root[root_index]))
        return true;
    size_t bytes = round_up(sizeof(struct page_map_leaf), os_page_bytes());
    struct page_map_leaf *leaf = (void *)os_map(0, bytes, 0);
    struct page_map_leaf *absent = NULL;
    if (leaf && !atomic_compare_exchange_strong(&page_map_root[root_index], &absent, leaf))
        os_unmap((uintptr_t)leaf, bytes);
    return leaf != NULL;
}

static atomic_bool *mapped_flag(uintptr_t address)
{
    return &page_map_leaf(address)->mapped[(uint32_t)address / OS_HUGE_PAGE_BYTES];
}

static void set_mapped(uintptr_t start, size_t bytes, bool mapped)
{
    for (size_t offset = 0; offset < bytes; offset += OS_HUGE_PAGE_BYTES)
        atomic_store_explicit(mapped_flag(start + offset), mapped, memory_order_relaxed);
}

bool page_map_add_range(uintptr_t start, size_t bytes)
{
    uintptr_t last = start + bytes - 1;
    if (last >> ADDRESS_BITS)
        return false;
    for (size_t i = start >> PAGE_MAP_LEAF_SHIFT; i <= last >> PAGE_MAP_LEAF_SHIFT; i++)
        if (!add_leaf(i))
            return false;
    set_mapped(start, bytes, true);
    mapped_pages += pages_for(bytes);
    return true;
}

void page_map_remove_range(uintptr_t start, size_t bytes)
{
    set_mapped(start, bytes, false);
    mapped_pages -= pages_for(bytes);
}

bool page_map_contains(uintptr_t address)
{
    return address >> ADDRESS_BITS == 0 && page_map_leaf(address) &&
           atomic_load_explicit(mapped_flag(address), memory_order_relaxed);
}

size_t page_map_bytes(void)
{
    return mapped_pages * (sizeof(uint32_t) + sizeof(struct span *));
}
