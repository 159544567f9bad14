#include "libclient/heap/page_map.h"

#include "libclient/os/lock.h"

#define WORD_COVERS_BYTES (64 * GRANULE_BYTES)
#define LEAF_TAG_BYTES (PAGE_MAP_LEAF_PAGES * sizeof(uint32_t))
enum {
    MAX_NEAR_LEAVES = PAGE_MAP_NEAR_ROOM_BYTES / LEAF_TAG_BYTES,
    /* The heap may have to step over another's mapping. */
    MAX_SKIPPED_LEAVES = 64,
};

_Atomic(struct page_map_directory *) page_map_root[PAGE_MAP_ROOT_COUNT];
struct page_map_near page_map_near;
/* Held to add a leaf, which happens once in 256 MiB. Only a thread that is mapping memory anyway
 * waits for it. */
static struct lock growth_lock;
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

/* The leaf's place in the near array, which grows to hold it if it can. NULL if not. */
static void *near_tags(uintptr_t leaf_start)
{
    size_t count = page_map_near.page_count / PAGE_MAP_LEAF_PAGES;
    uintptr_t start = count > 0 ? page_map_near.start : leaf_start;
    size_t index = (leaf_start - start) / PAGE_MAP_LEAF_BYTES;
    if (start <= PAGE_MAP_NEAR_ROOM_BYTES ||
        index >= min_size(count + MAX_SKIPPED_LEAVES, MAX_NEAR_LEAVES))
        return NULL;
    uintptr_t array = start - PAGE_MAP_NEAR_ROOM_BYTES;
    if (index >= count) {
        struct os_pages more = {array + count * LEAF_TAG_BYTES,
                                (index + 1 - count) * LEAF_TAG_BYTES};
        if (os_map_at(more.start, more.bytes) < 0)
            return NULL;
        os_advise(more.start, more.bytes, MADV_NOHUGEPAGE);
        if (count == 0)
            page_map_near.start = start;
        page_map_near.page_count = (index + 1) * PAGE_MAP_LEAF_PAGES;
    }
    return (void *)(array + index * LEAF_TAG_BYTES);
}

static bool add_leaf(uintptr_t start)
{
    struct page_map_directory *directory = page_map_directory(start);
    if (!directory && !(directory = (void *)os_map(round_up(sizeof *directory, os_page_bytes()))))
        return false;
    page_map_root[start >> PAGE_MAP_DIRECTORY_SHIFT] = directory;
    void *tags = near_tags(start);
    struct page_map_leaf *leaf =
        (void *)os_map(round_up(sizeof *leaf + (tags ? 0 : LEAF_TAG_BYTES), os_page_bytes()));
    if (!leaf)
        return false;
    leaf->tags = tags ? tags : (void *)(leaf + 1);
    directory->leaves[(start >> PAGE_MAP_LEAF_SHIFT) % PAGE_MAP_DIRECTORY_LEAVES] = leaf;
    return true;
}

bool page_map_prepare(uintptr_t start, size_t bytes)
{
    bool has_room = !((start + bytes - 1) >> ADDRESS_BITS);
    for (uintptr_t address = round_down(start, PAGE_MAP_LEAF_BYTES);
         has_room && address < start + bytes; address += PAGE_MAP_LEAF_BYTES) {
        if (page_map_leaf(address))
            continue;
        lock_acquire(&growth_lock);
        has_room = page_map_leaf(address) || add_leaf(address);
        lock_release(&growth_lock);
    }
    return has_room;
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
