#include "libclient/heap/shard.h"

#include "libclient/os/process.h"

/* More shards than CPUs, so that two running threads seldom have the same one. */
enum {
    SHARDS_PER_CPU = 4
};

static _Atomic size_t thread_counts[MAX_SHARD_COUNT];
_Atomic size_t shard_highest_used;
static _Atomic uint64_t vacant_mask;

static size_t shard_limit(void)
{
    return clamp_size(SHARDS_PER_CPU * os_cpu_count(), SHARDS_PER_CPU, MAX_SHARD_COUNT);
}

void shard_note_cpus(void)
{
    if (shard_limit() < MAX_SHARD_COUNT)
        os_note_cpus();
}

size_t shard_join(void)
{
    size_t best = 0;
    for (size_t shard = 1; shard < shard_used_count(); shard++)
        if (thread_counts[shard] < thread_counts[best])
            best = shard;
    if (thread_counts[best] > 0 && shard_used_count() < shard_limit()) {
        best = shard_used_count();
        store_relaxed(shard_highest_used, best);
    }
    add_relaxed(thread_counts[best], 1);
    store_relaxed(vacant_mask, load_relaxed(vacant_mask) & ~(1ULL << best));
    return best;
}

void shard_leave(size_t shard)
{
    sub_relaxed(thread_counts[shard], 1);
    if (thread_counts[shard] == 0)
        store_relaxed(vacant_mask, load_relaxed(vacant_mask) | 1ULL << shard);
}

bool shard_is_private(size_t shard)
{
    return load_relaxed(thread_counts[shard]) == 1;
}

uint64_t shard_vacant_mask(void)
{
    return load_relaxed(vacant_mask);
}
