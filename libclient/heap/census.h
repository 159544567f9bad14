/* Statistics, derived from the tiers when somebody asks, so that no fast path counts anything. The
 * tiers are read one after another, so a busy heap's figures can be off by the batches in flight.
 *
 * Threads: any, holding no lock of the heap. */
#pragma once

#include "libclient/heap/size_class.h"
#include "proto/stats.h"

struct class_census {
    uint64_t span_count;
    uint64_t in_use_count;
    uint64_t thread_cache_count;
    uint64_t transfer_cache_count;
    uint64_t central_cache_count;
};

struct thread_census {
    int thread_id;
    size_t cached_bytes;
    size_t share_bytes;
    uint64_t slow_path_count;
    int64_t idle_ms;
};

/* All but STAT_RSS, which costs system calls and is left 0. */
void census_stats(uint64_t stats[STAT_COUNT]);

void census_classes(struct class_census classes[CLASS_COUNT]);

/* Fills in up to max_count threads, and returns how many. If there are more, those with the largest
 * caches are kept. */
size_t census_threads(struct thread_census threads[], size_t max_count);

/* When any thread last took a slow path. While housekeeping ticks, each thread that allocates does.
 */
int64_t census_last_call_ms(void);
