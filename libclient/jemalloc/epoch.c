#include "libclient/jemalloc/epoch.h"

#include "libclient/heap/census.h"
#include "libclient/os/libc.h"
#include "libclient/os/memory.h"

LARGE_TABLE static struct epoch latest;

const struct epoch *epoch_current(void)
{
    if (latest.number == 0)
        epoch_advance();
    return &latest;
}

/* Returns the bytes of the objects in use. */
static size_t count_classes(void)
{
    struct class_census classes[CLASS_COUNT];
    census_classes(classes);
    size_t bytes = 0;
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        store_relaxed(latest.classes[class_id].object_count, classes[class_id].in_use_count);
        store_relaxed(latest.classes[class_id].span_count, classes[class_id].span_count);
        bytes += classes[class_id].in_use_count * size_class_bytes(class_id);
    }
    return bytes;
}

void epoch_advance(void)
{
    /* The heap sets itself up at its first allocation. */
    if (latest.number == 0)
        __libc_free(__libc_malloc(1));
    uint64_t stats[STAT_COUNT];
    census_stats(stats);
    size_t active_bytes = stat_heap_bytes(stats) - stats[STAT_PAGE_HEAP_FREE];
    store_relaxed(latest.allocated_bytes, stats[STAT_IN_USE]);
    store_relaxed(latest.small_bytes, min_size(count_classes(), stats[STAT_IN_USE]));
    store_relaxed(latest.active_bytes, round_up(active_bytes, os_page_bytes()));
    store_relaxed(latest.dirty_bytes, round_up(stats[STAT_PAGE_HEAP_FREE], os_page_bytes()));
    store_relaxed(latest.metadata_bytes, round_up(stats[STAT_METADATA], os_page_bytes()));
    store_relaxed(latest.retained_bytes, stats[STAT_RELEASED]);
    store_relaxed(latest.cached_bytes, stats[STAT_THREAD_CACHE]);
    store_relaxed(latest.purged_bytes, stats[STAT_RELEASED_BYTES]);
    store_relaxed(latest.thread_count, stats[STAT_THREADS]);
    latest.number++;
}
