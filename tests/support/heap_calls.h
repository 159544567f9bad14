/* The heap as the entry points drive it, for tests that leave malloc itself to glibc. */
#pragma once

#include "libclient/heap/census.h"
#include "libclient/heap/heap.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/profile/sampled_heap.h"

static inline void *allocate(size_t bytes)
{
    void *object = bytes <= MAX_OBJECT_BYTES ? heap_try_allocate(bytes) : NULL;
    return object ? object : sampled_heap_allocate(0, bytes, false);
}

static inline void deallocate(void *pointer)
{
    if (!heap_try_free(pointer) && pointer)
        sampled_heap_free(pointer);
}

static inline uint64_t statistic(enum stat_id id)
{
    uint64_t stats[STAT_COUNT];
    census_stats(stats);
    return stats[id];
}

static inline void retune(enum tunable_id id, int64_t value)
{
    struct settings_change change = {.source = SOURCE_PROGRAM};
    settings_change_set(&change, id, value);
    housekeeping_retune(&change);
}

static inline void reset_tunables(void)
{
    housekeeping_retune(&(struct settings_change){.source = SOURCE_PROGRAM, .unset_mask = ~0U});
}
