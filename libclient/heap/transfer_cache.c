#include "libclient/heap/transfer_cache.h"

#include "libclient/heap/footprint.h"
#include "libclient/heap/page_map.h"
#include "libclient/heap/shard.h"
#include "libclient/os/complain.h"
#include "libclient/os/process.h"

#include <string.h>

enum {
    SHED_STEP_COUNT = 128
};

LARGE_TABLE struct transfer_cache transfer_caches[MAX_SHARD_COUNT][CLASS_COUNT];
static _Atomic size_t claimed_bytes;
/* For each class, the shards whose objects have come back in mixed batches since the last trim. */
static _Atomic uint64_t mixed_masks[CLASS_COUNT];

bool transfer_cache_over_budget(void)
{
    return load_relaxed(claimed_bytes) > settings_size(TUNABLE_TRANSFER_CACHE_BYTES);
}

/* Call under the cache's lock. False if the budget does not allow it. */
static bool set_capacity(struct transfer_cache *cache, size_t class_id, size_t count)
{
    size_t old_count = load_relaxed(cache->capacity_count);
    size_t more_bytes = (count - old_count) * size_classes[class_id].object_bytes; /* may wrap */
    size_t claimed = load_relaxed(claimed_bytes);
    do {
        if (count > old_count && claimed + more_bytes > settings_size(TUNABLE_TRANSFER_CACHE_BYTES))
            return false;
    } while (!atomic_compare_exchange_weak(&claimed_bytes, &claimed, claimed + more_bytes));
    store_relaxed(cache->capacity_count, (uint32_t)count);
    return true;
}

/* What it costs, in trips, to take objects through their spans and the page heap, and back. */
static size_t trips_wasted_on(size_t class_id, size_t count)
{
    return 1 + count / 8 + 4 * count / size_classes[class_id].span_objects;
}

static void grow(struct transfer_cache *cache, size_t class_id, size_t refused_count)
{
    size_t old_count = load_relaxed(cache->capacity_count);
    size_t budget_bytes = settings_size(TUNABLE_TRANSFER_CACHE_BYTES);
    size_t unclaimed_bytes = budget_bytes - min_size(load_relaxed(claimed_bytes), budget_bytes);
    size_t object_bytes = size_classes[class_id].object_bytes;
    /* At most a doubling, and half of what the budget has left. */
    size_t more_count =
        min_size(max_size(refused_count, old_count / 2), unclaimed_bytes / 2 / object_bytes);
    more_count = min_size(more_count, max_size(old_count, size_class_max_batch(class_id)));
    size_t count = min_size(old_count + more_count, MAX_SLOT_COUNT);
    size_t more_bytes = (count - old_count) * object_bytes;
    if (count <= old_count)
        return;

    int64_t now_ms = os_now_ms();
    lock_acquire(&cache->lock);
    bool pays = demand_pays_for(&cache->demand, now_ms, trips_wasted_on(class_id, refused_count),
                                more_bytes);
    lock_release(&cache->lock);
    struct slots spare = pays ? slots_allocate(count) : (struct slots){0};
    if (!spare.first)
        return;
    lock_acquire(&cache->lock);
    /* While a stack is being shed, it holds more than its capacity. */
    size_t least_count =
        max_size(load_relaxed(cache->capacity_count), load_relaxed(cache->used_count));
    if (count > least_count && set_capacity(cache, class_id, count)) {
        struct slots old = cache->slots;
        if (old.first)
            memcpy(spare.first, old.first, load_relaxed(cache->used_count) * sizeof(void *));
        cache->slots = spare;
        spare = old;
    }
    lock_release(&cache->lock);
    slots_free(spare, now_ms);
}

/* Call under the cache's lock. */
static size_t pop(struct transfer_cache *cache, void *objects[], size_t count)
{
    size_t used_count = load_relaxed(cache->used_count);
    count = min_size(count, used_count);
    if (count == 0)
        return 0;
    used_count -= count;
    memcpy(objects, cache->slots.first + used_count, count * sizeof *objects);
    store_relaxed(cache->used_count, (uint32_t)used_count);
    cache->low_water_count = (uint32_t)min_size(cache->low_water_count, used_count);
    return count;
}

static size_t take_from(struct transfer_cache *cache, void *objects[], size_t count)
{
    if (load_relaxed(cache->used_count) == 0)
        return 0;
    lock_acquire(&cache->lock);
    count = pop(cache, objects, count);
    cache->has_supplied = true;
    lock_release(&cache->lock);
    return count;
}

/* Some of this shard's own objects are likely to be there. Each shard starts with the next, so that
 * they do not all meet at the first. */
static size_t take_from_mixed(size_t shard, size_t class_id, void *objects[], size_t count)
{
    uint64_t mask = load_relaxed(mixed_masks[class_id]);
    if (!(mask >> shard & 1))
        return 0;
    size_t taken_count = 0;
    uint64_t later = mask >> shard | mask << (-shard % MAX_SHARD_COUNT);
    while (taken_count == 0 && (later &= later - 1)) {
        size_t other = (shard + lowest_bit(later)) % MAX_SHARD_COUNT;
        taken_count = take_from(&transfer_caches[other][class_id], objects, count);
    }
    return taken_count;
}

size_t transfer_cache_take(size_t shard, size_t class_id, void *objects[], size_t count,
                           bool *is_zero)
{
    struct transfer_cache *cache = &transfer_caches[shard][class_id];
    size_t taken_count = take_from(cache, objects, count);
    if (taken_count > 0 || (taken_count = take_from_mixed(shard, class_id, objects, count)) > 0)
        return taken_count;
    size_t refused_count = load_relaxed(cache->refused_count);
    if (refused_count > 0) {
        store_relaxed(cache->refused_count, 0);
        grow(cache, class_id, refused_count);
    }
    return central_list_take(shard, class_id, objects, count, is_zero);
}

static size_t room_in(const struct transfer_cache *cache)
{
    size_t capacity_count = load_relaxed(cache->capacity_count);
    return capacity_count - min_size(load_relaxed(cache->used_count), capacity_count);
}

/* Takes as many of the last objects as fit, and returns how many are left. */
static size_t push(struct transfer_cache *cache, void *objects[], size_t count)
{
    lock_acquire(&cache->lock);
    size_t pushed_count = min_size(count, room_in(cache));
    if (pushed_count > 0) {
        count -= pushed_count;
        void **top = cache->slots.first + load_relaxed(cache->used_count);
        if (unlikely(top[-1] == objects[count]))
            os_abort("double free", top[-1]);
        memcpy(top, objects + count, pushed_count * sizeof *objects);
        add_relaxed(cache->used_count, (uint32_t)pushed_count);
    }
    lock_release(&cache->lock);
    return count;
}

static size_t home_of(const void *object)
{
    struct span *span = page_map_span((uintptr_t)object);
    return span ? load_relaxed(span->shard) % MAX_SHARD_COUNT : 0;
}

void transfer_cache_give(size_t class_id, void *objects[], size_t count, int64_t now_ms,
                         uint64_t own_mask)
{
    /* Two objects speak for the batch. A wrong guess costs only locality. */
    size_t shard = home_of(objects[count / 2]);
    uint64_t homes = 1ULL << shard | 1ULL << home_of(objects[0]);
    if (homes != 1ULL << shard && homes & ~load_relaxed(mixed_masks[class_id]))
        mixed_masks[class_id] |= homes;
    if (homes == own_mask) {
        central_list_give(class_id, objects, count, now_ms);
        return;
    }

    struct transfer_cache *cache = &transfer_caches[shard][class_id];
    if (room_in(cache) > 0)
        count = push(cache, objects, count);
    if (count == 0)
        return;
    /* Only a hint, so a lost update does no harm. */
    store_relaxed(cache->refused_count,
                  (uint32_t)min_size(load_relaxed(cache->refused_count) + count, MAX_SLOT_COUNT));
    central_list_give(class_id, objects, count, now_ms);
}

/* Sends what exceeds the capacity to the central list, in steps, to hold the lock briefly. */
static void shed(struct transfer_cache *cache, size_t class_id, int64_t idle_since_ms)
{
    for (size_t count = SHED_STEP_COUNT; count == SHED_STEP_COUNT;) {
        void *objects[SHED_STEP_COUNT];
        struct slots unused = {0};
        lock_acquire(&cache->lock);
        size_t used_count = load_relaxed(cache->used_count);
        size_t capacity_count = load_relaxed(cache->capacity_count);
        size_t excess_count = used_count - min_size(used_count, capacity_count);
        count = pop(cache, objects, min_size(excess_count, SHED_STEP_COUNT));
        if (capacity_count == 0 && count == used_count) {
            unused = cache->slots;
            cache->slots = (struct slots){0};
        }
        cache->low_water_count = load_relaxed(cache->used_count);
        lock_release(&cache->lock);
        central_list_give(class_id, objects, count, idle_since_ms);
        slots_free(unused, idle_since_ms);
    }
}

/* Each gives the number of slots that a stack is to lose. */
static size_t unneeded_slots(struct transfer_cache *cache)
{
    size_t count = cache->has_supplied ? cache->low_water_count : SIZE_MAX;
    cache->has_supplied = false;
    return count;
}

static size_t used_slots(struct transfer_cache *cache)
{
    return load_relaxed(cache->used_count);
}

static size_t all_slots(struct transfer_cache *cache)
{
    return load_relaxed(cache->capacity_count);
}

static void shrink_all(size_t (*lost_slots)(struct transfer_cache *), int64_t idle_since_ms)
{
    for (size_t shard = 0; shard < shard_used_count(); shard++)
        for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
            struct transfer_cache *cache = &transfer_caches[shard][class_id];
            if (load_relaxed(cache->capacity_count) == 0)
                continue;
            lock_acquire(&cache->lock);
            size_t count = load_relaxed(cache->capacity_count);
            set_capacity(cache, class_id, count - min_size(count, lost_slots(cache)));
            lock_release(&cache->lock);
            shed(cache, class_id, idle_since_ms);
        }
}

void transfer_cache_trim_all(int64_t since_ms)
{
    shrink_all(unneeded_slots, since_ms);
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++)
        if (load_relaxed(mixed_masks[class_id]))
            store_relaxed(mixed_masks[class_id], 0);
}

bool transfer_cache_squeeze_all(void)
{
    size_t max_bytes = footprint_bytes() / 16;
    if (load_relaxed(claimed_bytes) <= max_bytes)
        return false;
    size_t bytes = 0;
    for (size_t shard = 0; shard < shard_used_count(); shard++)
        for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++)
            bytes +=
                used_slots(&transfer_caches[shard][class_id]) * size_classes[class_id].object_bytes;
    if (bytes > max_bytes)
        shrink_all(used_slots, os_now_ms());
    return bytes > max_bytes;
}

void transfer_cache_empty_all(int64_t idle_since_ms)
{
    shrink_all(all_slots, idle_since_ms);
}
