#include "libclient/heap/census.h"

#include "libclient/heap/cache_budget.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/heap.h"
#include "libclient/heap/page_heap.h"
#include "libclient/heap/page_pool.h"
#include "libclient/heap/reserve.h"
#include "libclient/heap/shard.h"
#include "libclient/heap/sweep.h"
#include "libclient/heap/transfer_cache.h"
#include "libclient/os/process.h"

#include <string.h>

#define for_each_used_class(class_id)                                  \
    for (size_t(class_id) = 1; (class_id) < CLASS_COUNT; (class_id)++) \
        if (load_relaxed(central_list_has_class[class_id]))

static uint64_t minus(uint64_t whole, uint64_t part)
{
    return whole > part ? whole - part : 0;
}

static void count_cache_stats(struct thread_cache *cache, void *result)
{
    uint64_t *stats = result;
    stats[STAT_THREAD_CACHE] += thread_cache_bytes(cache);
    stats[STAT_THREADS] += !cache->is_orphan;
    stats[STAT_BUSY_THREADS] += !cache->is_orphan && cache_registry_is_active(cache, os_now_ms());
    stats[STAT_SLOW_PATHS] += cache->trip_count;
    stats[STAT_STARVED_SLOW_PATHS] += cache->starved_count;
}

static void count_shard_stats(size_t shard, uint64_t stats[STAT_COUNT])
{
    for_each_used_class(class_id) {
        const struct size_class *shape = &size_classes[class_id];
        const struct transfer_cache *transfer = &transfer_caches[shard][class_id];
        const struct central_list *central = &central_lists[shard][class_id];
        size_t tail_bytes =
            shape->span_pages * PAGE_BYTES - shape->span_objects * shape->object_bytes;
        stats[STAT_TRANSFER_CACHE] +=
            (size_t)load_relaxed(transfer->used_count) * shape->object_bytes;
        stats[STAT_CENTRAL_CACHE] += load_relaxed(central->free_count) * shape->object_bytes +
                                     load_relaxed(central->span_count) * tail_bytes;
        stats[STAT_TRANSFER_CACHE_LOCKS] += load_relaxed(transfer->lock.taken_count);
        stats[STAT_CENTRAL_LIST_LOCKS] += load_relaxed(central->lock.taken_count);
    }
    stats[STAT_PAGE_HEAP_LOCKS] += load_relaxed(page_pools[shard].lock.taken_count);
}

static size_t slot_span_bytes(void)
{
    size_t page_count = 0;
    for_each_used_class(class_id)
        page_count += (size_t)load_relaxed(central_lists[METADATA_SHARD][class_id].span_count) *
                      size_classes[class_id].span_pages;
    return page_count << PAGE_SHIFT;
}

void census_stats(uint64_t stats[STAT_COUNT])
{
    memset(stats, 0, STAT_COUNT * sizeof *stats);
    lock_acquire(&cache_registry.lock);
    stats[STAT_SLOW_PATHS] = cache_registry.retired_trip_count;
    stats[STAT_STARVED_SLOW_PATHS] = cache_registry.retired_starved_count;
    lock_release(&cache_registry.lock);
    cache_registry_visit(count_cache_stats, stats);
    for (size_t shard = 0; shard < shard_used_count(); shard++)
        count_shard_stats(shard, stats);
    size_t slot_bytes = slot_span_bytes();

    struct footprint_totals footprint = footprint_totals();
    size_t hollow_bytes = central_list_hollow_bytes();
    stats[STAT_CENTRAL_CACHE] = minus(stats[STAT_CENTRAL_CACHE], hollow_bytes);
    stats[STAT_RELEASABLE] = min_size(sweep_releasable_bytes(), stats[STAT_CENTRAL_CACHE]);
    stats[STAT_PAGE_HEAP_FREE] = page_heap_free_bytes();
    stats[STAT_IN_USE] = minus(footprint.bytes, slot_bytes + stat_heap_bytes(stats));
    stats[STAT_RELEASED] = reserve_bytes() + hollow_bytes;
    stats[STAT_METADATA] = slot_bytes + page_map_bytes() +
                           load_relaxed(span_descriptors.touched_bytes) +
                           load_relaxed(cache_registry.records.touched_bytes);
    stats[STAT_THREAD_CACHE_BUDGET] = cache_budget_bytes();
    stats[STAT_THREAD_CACHE_CLAIMED] = cache_budget_claimed_bytes();
    stats[STAT_PAGE_HEAP_LOCKS] += load_relaxed(page_pools[RESERVE_POOL].lock.taken_count);
    stats[STAT_RELEASED_BYTES] = footprint.released_bytes;
    stats[STAT_REFAULTED_BYTES] = footprint.refaulted_bytes;
    stats[STAT_HUGE_PAGE_BYTES] = huge_pages_advised_bytes();
    stats[STAT_FAILED_ALLOCATIONS] = heap_failure_count;
}

static void count_cache_classes(struct thread_cache *cache, void *result)
{
    struct class_census *classes = result;
    for_each_used_class(class_id)
        classes[class_id].thread_cache_count += thread_cache_length(cache, class_id);
}

void census_classes(struct class_census classes[CLASS_COUNT])
{
    memset(classes, 0, CLASS_COUNT * sizeof *classes);
    cache_registry_visit(count_cache_classes, classes);
    for_each_used_class(class_id) {
        struct class_census *row = &classes[class_id];
        for (size_t shard = 0; shard < shard_used_count(); shard++) {
            row->span_count += load_relaxed(central_lists[shard][class_id].span_count);
            row->central_cache_count += load_relaxed(central_lists[shard][class_id].free_count);
            row->transfer_cache_count += load_relaxed(transfer_caches[shard][class_id].used_count);
        }
        row->in_use_count =
            minus(row->span_count * size_classes[class_id].span_objects,
                  row->thread_cache_count + row->transfer_cache_count + row->central_cache_count);
    }
}

struct thread_table {
    struct thread_census *rows;
    size_t count;
    size_t max_count;
};

static struct thread_census *smallest_row(const struct thread_table *table)
{
    struct thread_census *smallest = &table->rows[0];
    for (size_t i = 1; i < table->count; i++)
        if (table->rows[i].cached_bytes < smallest->cached_bytes)
            smallest = &table->rows[i];
    return smallest;
}

static void count_thread(struct thread_cache *cache, void *result)
{
    struct thread_table *table = result;
    size_t cached_bytes = thread_cache_bytes(cache);
    bool is_full = table->count == table->max_count;
    struct thread_census *row = is_full ? smallest_row(table) : &table->rows[table->count];
    if (cache->is_orphan || (is_full && row->cached_bytes >= cached_bytes))
        return;
    table->count += !is_full;
    *row = (struct thread_census){
        .thread_id = cache->thread_id,
        .cached_bytes = cached_bytes,
        .share_bytes = cache->share_bytes,
        .slow_path_count = cache->trip_count,
        .idle_ms = cache->request == CACHE_REQUEST_NONE ? 0 : os_now_ms() - cache->visited_ms,
    };
}

size_t census_threads(struct thread_census threads[], size_t max_count)
{
    struct thread_table table = {.rows = threads, .max_count = max_count};
    cache_registry_visit(count_thread, &table);
    return table.count;
}

static void note_visit(struct thread_cache *cache, void *result)
{
    int64_t *last_ms = result;
    if (cache->visited_ms > *last_ms)
        *last_ms = cache->visited_ms;
}

int64_t census_last_call_ms(void)
{
    int64_t last_ms = 0;
    cache_registry_visit(note_visit, &last_ms);
    return last_ms;
}
