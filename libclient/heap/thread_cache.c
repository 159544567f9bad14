#include "libclient/heap/thread_cache.h"

#include "libclient/heap/cache_budget.h"
#include "libclient/heap/settings.h"
#include "libclient/heap/shard.h"
#include "libclient/heap/transfer_cache.h"

#include <string.h>

#define CLOSED_FLOOR ((void **)UINTPTR_MAX)
#define FIRST_CAPACITY_BYTES KIBIBYTES(1)
#define MIN_CLAIM_BYTES KIBIBYTES(16)
enum {
    MAX_FIRST_CAPACITY = 16,
    COLLECTION_INTERVAL_MS = 1000,
    STARVED_TRIPS_PER_COLLECTION = 512,
    MIN_LOW_WATER_COUNT = 4,
    ONE_WAY_STREAK = 8,
};

THREAD_LOCAL size_t thread_cache_drift_bytes;

static size_t draw(size_t shard, size_t class_id, void *objects[], size_t count, bool *is_zero)
{
    count = transfer_cache_take(shard, class_id, objects, count, is_zero);
    thread_cache_drift_bytes += count * size_classes[class_id].object_bytes;
    /* They have been out of use, or in another CPU's cache, and are about to be written. */
    size_t step = max_size(size_class_index(class_id, CACHE_LINE_BYTES), 1);
    for (size_t done = 0; done < count; done += step)
        prefetch_to_write(objects[count - 1 - done]);
    return count;
}

/* True of a producer's lists and a consumer's, and while a structure is built or torn down. */
static bool is_one_way(const struct free_list *list)
{
    return list->streak_count == ONE_WAY_STREAK;
}

/* A list that only swings will soon want its small objects back, and sorting them takes longer. */
static void give_back(const struct thread_cache *cache, size_t class_id, void *objects[],
                      size_t count)
{
    size_t object_bytes = size_classes[class_id].object_bytes;
    bool sorts = is_one_way(&cache->lists[class_id]) || object_bytes > SMALL_PAGE_BYTES;
    thread_cache_drift_bytes -= count * object_bytes;
    transfer_cache_give(class_id, objects, count, cache->visited_ms,
                        sorts && shard_is_private(cache->shard) ? 1ULL << cache->shard : 0);
}

size_t thread_cache_length(const struct thread_cache *cache, size_t class_id)
{
    void **first = cache->lists[class_id].slots.first;
    return first ? (size_t)(load_relaxed(cache->top[class_id]) - first) : 0;
}

size_t thread_cache_bytes(const struct thread_cache *cache)
{
    size_t bytes = 0;
    for (size_t class_id = 1; cache->share_bytes > 0 && class_id < CLASS_COUNT; class_id++)
        bytes += thread_cache_length(cache, class_id) * size_classes[class_id].object_bytes;
    return bytes;
}

static void set_length(struct thread_cache *cache, size_t class_id, size_t length)
{
    store_relaxed(cache->top[class_id], cache->lists[class_id].slots.first + length);
}

/* Owner only. */
static void open_list(struct thread_cache *cache, size_t class_id)
{
    const struct free_list *list = &cache->lists[class_id];
    if (!list->slots.first)
        return;
    store_relaxed(cache->floor[class_id], list->slots.first + list->low_water_count);
    store_relaxed(cache->ceiling[class_id], list->slots.first + list->capacity_count);
}

void thread_cache_close(struct thread_cache *cache, enum cache_request request)
{
    for (size_t class_id = 1; cache->request == CACHE_REQUEST_NONE && class_id < CLASS_COUNT;
         class_id++) {
        store_relaxed(cache->floor[class_id], CLOSED_FLOOR);
        store_relaxed(cache->ceiling[class_id], NULL);
    }
    if (request > cache->request)
        cache->request = (uint8_t)request;
}

/* Removes the oldest objects, which are the least likely to be in the CPU's caches. */
static void drop_oldest(struct thread_cache *cache, size_t class_id, size_t count)
{
    struct free_list *list = &cache->lists[class_id];
    size_t kept_count = thread_cache_length(cache, class_id) - count;
    memmove(list->slots.first, list->slots.first + count, kept_count * sizeof(void *));
    set_length(cache, class_id, kept_count);
    list->low_water_count =
        (uint16_t)(list->low_water_count - min_size(list->low_water_count, count));
}

static void set_capacity(struct thread_cache *cache, size_t class_id, size_t count)
{
    struct free_list *list = &cache->lists[class_id];
    cache->capacity_bytes += (count - list->capacity_count) * size_classes[class_id].object_bytes;
    list->capacity_count = (uint16_t)count;
}

/* Lowers the capacity, and gives back unneeded_count objects or as many as no longer fit. They go
 * straight to their spans: nobody is waiting for them. */
static void shrink(struct thread_cache *cache, size_t class_id, size_t capacity_count,
                   size_t unneeded_count, int64_t idle_since_ms)
{
    size_t length = thread_cache_length(cache, class_id);
    size_t count = max_size(unneeded_count, length - min_size(length, capacity_count));
    if (count > 0) {
        central_list_give(class_id, cache->lists[class_id].slots.first, count, idle_since_ms);
        drop_oldest(cache, class_id, count);
    }
    set_capacity(cache, class_id, capacity_count);
}

static void return_unused_share(struct thread_cache *cache)
{
    cache_budget_return(cache->share_bytes - cache->capacity_bytes);
    cache->share_bytes = cache->capacity_bytes;
}

void thread_cache_empty(struct thread_cache *cache)
{
    thread_cache_close(cache, CACHE_REQUEST_EMPTY);
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        struct free_list *list = &cache->lists[class_id];
        if (!list->slots.first)
            continue;
        shrink(cache, class_id, 0, 0, cache->visited_ms);
        slots_free(list->slots, cache->visited_ms);
        *list = (struct free_list){0};
        store_relaxed(cache->top[class_id], NULL);
    }
    return_unused_share(cache);
}

/* Gives back half of each list's low-water mark, and takes capacity from the lists that do least
 * with it: those not used at all, and if share is scarce, those with few trips for their bytes. */
static void collect(struct thread_cache *cache, bool is_starved)
{
    size_t all_trips = 0;
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++)
        all_trips += cache->lists[class_id].trip_count;
    size_t all_bytes = cache->capacity_bytes;

    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        struct free_list *list = &cache->lists[class_id];
        size_t count = list->capacity_count;
        size_t bytes = count * size_classes[class_id].object_bytes;
        bool is_wasteful = is_starved
                               ? 2 * all_bytes * list->trip_count < all_trips * bytes
                               : list->trip_count == 0 &&
                                     list->low_water_count == thread_cache_length(cache, class_id);
        size_t unneeded_count = (list->low_water_count + 1U) / 2;
        size_t cut_count = max_size(unneeded_count, is_wasteful ? (count + 3) / 4 : 0);
        shrink(cache, class_id, count - cut_count, unneeded_count, cache->collected_ms);
        list->low_water_count = (uint16_t)thread_cache_length(cache, class_id);
        list->trip_count = 0;
        open_list(cache, class_id);
    }
    cache->collected_ms = cache->visited_ms;
    cache->collected_starved_count = cache->starved_count;
}

static void shrink_to_allowed_share(struct thread_cache *cache)
{
    size_t allowed_bytes = cache_budget_max_share();
    size_t all_bytes = cache->capacity_bytes;
    for (size_t class_id = 1; all_bytes > allowed_bytes && class_id < CLASS_COUNT; class_id++)
        shrink(cache, class_id, cache->lists[class_id].capacity_count * allowed_bytes / all_bytes,
               0, cache->visited_ms);
    return_unused_share(cache);
}

static NOINLINE void honour_request(struct thread_cache *cache)
{
    if (cache->request == CACHE_REQUEST_EMPTY)
        thread_cache_empty(cache);
    else if (cache->request == CACHE_REQUEST_SHRINK)
        shrink_to_allowed_share(cache);
    cache->request = CACHE_REQUEST_NONE;

    if (cache->visited_ms - cache->collected_ms >= COLLECTION_INTERVAL_MS &&
        settings_value(TUNABLE_RELEASE_DELAY_MS) >= 0) {
        collect(cache, false);
        return_unused_share(cache);
    }
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++)
        open_list(cache, class_id);
}

void thread_cache_visit(struct thread_cache *cache, int64_t now_ms)
{
    cache->visited_ms = now_ms;
    if (unlikely(cache->request != CACHE_REQUEST_NONE))
        honour_request(cache);
}

/* Slow start: a list doubles until it holds a batch. Beyond that it grows only when it swings
 * between empty and full, since traffic in one direction gains nothing from it. */
static size_t wanted_capacity(const struct free_list *list, size_t class_id)
{
    size_t count = list->capacity_count;
    if (count == 0)
        return clamp_size(size_class_index(class_id, FIRST_CAPACITY_BYTES), 1, MAX_FIRST_CAPACITY);
    return is_one_way(list) ? clamp_size(size_class_max_batch(class_id), count, 2 * count)
                            : 2 * count;
}

/* How many more objects of this class the share has room for, after claiming for wanted_count. */
static size_t make_room(struct thread_cache *cache, size_t class_id, size_t wanted_count)
{
    size_t wanted_bytes = wanted_count * size_classes[class_id].object_bytes;
    size_t room_bytes = cache->share_bytes - cache->capacity_bytes;
    if (room_bytes < wanted_bytes) {
        size_t claim_bytes = max_size(wanted_bytes - room_bytes, MIN_CLAIM_BYTES);
        size_t granted_bytes = cache_budget_claim(cache->share_bytes, claim_bytes);
        cache->share_bytes += granted_bytes;
        room_bytes += granted_bytes;
    }
    if (room_bytes >= wanted_bytes)
        return wanted_count;
    cache->starved_count++;
    return size_class_index(class_id, room_bytes);
}

static bool move_to_longer_array(struct thread_cache *cache, size_t class_id, size_t count)
{
    struct slots longer = slots_allocate(count);
    if (!longer.first)
        return false;
    struct free_list *list = &cache->lists[class_id];
    struct slots old = list->slots;
    size_t length = thread_cache_length(cache, class_id);
    if (length > 0)
        memcpy(longer.first, old.first, length * sizeof(void *));
    list->slots = longer;
    set_length(cache, class_id, length);
    slots_free(old, cache->visited_ms);
    return true;
}

/* Accounts for a list that was found empty or full, and lets it grow. */
static void note_trip(struct thread_cache *cache, size_t class_id, enum trip trip)
{
    cache->trip_count++;
    if (cache->holds_nothing)
        return;
    if (cache->starved_count - cache->collected_starved_count >= STARVED_TRIPS_PER_COLLECTION)
        collect(cache, true);

    struct free_list *list = &cache->lists[class_id];
    list->streak_count =
        trip == list->last_trip ? (uint8_t)min_size(list->streak_count + 1U, ONE_WAY_STREAK) : 0;
    list->last_trip = (uint8_t)trip;
    list->trip_count = (uint16_t)min_size(list->trip_count + 1U, UINT16_MAX);

    size_t count = list->capacity_count;
    size_t wanted_count =
        min_size(wanted_capacity(list, class_id), settings_size(TUNABLE_MAX_FREE_LIST_LENGTH));
    size_t more_bytes = count ? (wanted_count - count) * size_classes[class_id].object_bytes : 0;
    if (wanted_count > count && demand_pays_for(&list->demand, cache->visited_ms, 1, more_bytes)) {
        count += make_room(cache, class_id, wanted_count - count);
        if (count <= list->slots.count || move_to_longer_array(cache, class_id, count))
            set_capacity(cache, class_id, count);
    }
}

/* The batch that leaves the list as far as can be from its next trip. */
static size_t batch_count(const struct free_list *list, size_t class_id)
{
    size_t count = is_one_way(list) ? list->capacity_count : (list->capacity_count + 1U) / 2;
    return min_size(count, size_class_max_batch(class_id));
}

void *thread_cache_allocate(struct thread_cache *cache, size_t class_id, bool *is_zero)
{
    struct free_list *list = &cache->lists[class_id];
    void *object = NULL;
    size_t length = thread_cache_length(cache, class_id);
    if (length == 0) {
        note_trip(cache, class_id, TRIP_EMPTY);
        if (list->capacity_count == 0)
            draw(cache->shard, class_id, &object, 1, is_zero);
        else
            length = draw(cache->shard, class_id, list->slots.first, batch_count(list, class_id),
                          is_zero);
    }
    if (length > 0) {
        object = list->slots.first[--length];
        set_length(cache, class_id, length);
    }
    if (length < list->low_water_count)
        list->low_water_count = (uint16_t)(length < MIN_LOW_WATER_COUNT ? 0 : length / 2);
    open_list(cache, class_id);
    return object;
}

void thread_cache_free(struct thread_cache *cache, size_t class_id, void *object)
{
    struct free_list *list = &cache->lists[class_id];
    if (list->slots.first && load_relaxed(cache->top[class_id])[-1] == object)
        os_abort("double free", object);

    /* A thread's first object of a class is most likely another thread's. Keeping it would put the
     * two threads' data in one cache line. */
    bool is_first = list->last_trip == TRIP_NONE;
    if (thread_cache_length(cache, class_id) == list->capacity_count)
        note_trip(cache, class_id, TRIP_FULL);

    if (is_first) {
        central_list_give(class_id, &object, 1, cache->visited_ms);
    } else if (!list->slots.first || list->capacity_count == 0) {
        give_back(cache, class_id, &object, 1);
    } else {
        if (thread_cache_length(cache, class_id) == list->capacity_count) {
            size_t count = batch_count(list, class_id);
            give_back(cache, class_id, list->slots.first, count);
            drop_oldest(cache, class_id, count);
        }
        size_t length = thread_cache_length(cache, class_id);
        list->slots.first[length] = object;
        set_length(cache, class_id, length + 1);
    }
    open_list(cache, class_id);
}
