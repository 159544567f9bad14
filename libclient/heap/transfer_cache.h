/* Transfer caches: for each shard and class, a stack of free objects, so that a batch passes from
 * one thread to another as a copy of pointers, touching neither the objects nor their spans. What a
 * stack cannot hold or supply goes to, or comes from, the central list.
 *
 * A batch goes to the shard that its objects came from, which is where their producer looks next.
 * Shards whose objects come back mixed look in each other's stacks too.
 * A stack grows when it has turned objects away and is then found empty; it shrinks by what has
 * lain unused. All capacities together stay within transfer_cache_bytes.
 * Threads: any, holding no transfer cache or central list. */
#pragma once

#include "libclient/heap/demand.h"
#include "libclient/heap/slots.h"

struct transfer_cache {
    _Alignas(CACHE_LINE_BYTES) struct lock lock;
    struct slots slots;
    _Atomic uint32_t used_count;
    _Atomic uint32_t capacity_count;
    uint32_t low_water_count;       /* the least used_count since the last trim */
    _Atomic uint32_t refused_count; /* objects turned away since it was last found empty */
    bool has_supplied;              /* since the last trim */
    struct demand demand;
};

extern HIDDEN struct transfer_cache transfer_caches[MAX_SHARD_COUNT][CLASS_COUNT];

/* As central_list_take, but objects from the stack come as a batch, and leave *is_zero alone. */
size_t transfer_cache_take(size_t shard, size_t class_id, void *objects[], size_t count,
                           bool *is_zero);

/* As central_list_give. `own_mask` has the bit of a shard that only the caller draws from, or none.
 * A batch of that shard's goes straight to its spans, from where it comes back sorted. */
void transfer_cache_give(size_t class_id, void *objects[], size_t count, int64_t now_ms,
                         uint64_t own_mask);

/* Shrinks every stack by what it has not needed since the last call, which was at since_ms. */
void transfer_cache_trim_all(int64_t since_ms);

/* If the stacks hold a good part of the heap, shrinks each by what it holds, and returns true. */
bool transfer_cache_squeeze_all(void);

void transfer_cache_empty_all(int64_t idle_since_ms);

/* True if the capacities exceed a budget that has been lowered. */
bool transfer_cache_over_budget(void);
