#include "tools/tcmctl/base/containers.h"

#include "proto/units.h"

#include <string.h>
#include <sys/mman.h>

struct word_map_slot {
    uint64_t key;
    uint64_t value;
    bool is_taken;
};

void *array_new(size_t count, size_t item_bytes)
{
    char *items = must(calloc(MAX(count, 1), item_bytes));
    size_t bytes = count * item_bytes, lead_bytes = (uintptr_t)items % (size_t)getpagesize();
    if (bytes >= 2 * MIB)
        madvise(items - lead_bytes, lead_bytes + bytes, MADV_HUGEPAGE);
    return items;
}

/* Not by realloc, which breaks up huge pages when it moves a mapping. */
void *vector_grow(void *items, size_t *capacity, size_t item_bytes)
{
    size_t old_bytes = *capacity * item_bytes;
    *capacity = MAX(*capacity * 2, 16);
    void *grown = array_new(*capacity, item_bytes);
    if (items)
        memcpy(grown, items, old_bytes);
    free(items);
    return grown;
}

int compare_keys(const void *left, const void *right)
{
    return COMPARE(*(const uint64_t *)left, *(const uint64_t *)right);
}

size_t count_keys_up_to(const void *items, size_t count, size_t item_bytes, uint64_t key)
{
    size_t low = 0;
    while (low < count) {
        size_t middle = low + (count - low) / 2;
        if (*(const uint64_t *)((const char *)items + middle * item_bytes) <= key)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

static struct word_map_slot *slot_for(const struct word_map *map, uint64_t key)
{
    uint64_t hash = (key ^ key >> 32) * 0x9e3779b97f4a7c15;
    for (size_t index = hash >> 32;; index++) {
        struct word_map_slot *slot = &map->slots[index & (map->capacity - 1)];
        if (!slot->is_taken || slot->key == key)
            return slot;
    }
}

static void grow_map(struct word_map *map)
{
    struct word_map old = *map;
    map->capacity = MAX(old.capacity * 2, 64);
    map->slots = array_new(map->capacity, sizeof *map->slots);
    for (size_t i = 0; i < old.capacity; i++)
        if (old.slots[i].is_taken)
            *slot_for(map, old.slots[i].key) = old.slots[i];
    free(old.slots);
}

uint64_t *word_map_at(struct word_map *map, uint64_t key)
{
    if (map->count >= map->capacity / 2)
        grow_map(map);
    struct word_map_slot *slot = slot_for(map, key);
    map->count += !slot->is_taken;
    slot->is_taken = true;
    slot->key = key;
    return &slot->value;
}

uint64_t word_map_get(const struct word_map *map, uint64_t key)
{
    return map->capacity ? slot_for(map, key)->value : 0;
}

bool word_map_add(struct word_map *map, uint64_t key)
{
    return (*word_map_at(map, key))++ == 0;
}

void word_map_free(struct word_map *map)
{
    free(map->slots);
    *map = (struct word_map){0};
}

uint64_t hash_bytes(const void *bytes, size_t count)
{
    uint64_t hash = 0xcbf29ce484222325;
    for (size_t i = 0; i < count; i++)
        hash = (hash ^ ((const uint8_t *)bytes)[i]) * 0x100000001b3;
    return hash;
}
