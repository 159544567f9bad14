/* Producer/consumer: some threads allocate, and others free, as in a messaging server.
 *
 * Each producer has a ring to each consumer, and moves a parcel of blocks at a time, so that the
 * queue costs little beside the allocator. A thread with nothing to do yields its core. */
#include "tests/bench/workloads/workload.h"

#include <sched.h>
#include <stdalign.h>
#include <stdatomic.h>

enum {
    PARCEL_BLOCKS = 64,
    RING_PARCELS = 64
};

struct ring {
    /* Each count is released by its one writer, and acquired by the other side. */
    alignas(2 * CACHE_LINE_BYTES) atomic_size_t sent_count;
    alignas(2 * CACHE_LINE_BYTES) atomic_size_t freed_count;
    alignas(2 * CACHE_LINE_BYTES) void *parcels[RING_PARCELS][PARCEL_BLOCKS];
};

static struct {
    size_t producer_count, consumer_count;
    size_t parcels_per_ring;
    struct ring *rings;
} run;

static bool try_send(struct ring *ring, uint64_t *random)
{
    size_t sent = atomic_load_explicit(&ring->sent_count, memory_order_relaxed);
    if (sent == run.parcels_per_ring ||
        sent - atomic_load_explicit(&ring->freed_count, memory_order_acquire) == RING_PARCELS)
        return false;
    slots_fill(ring->parcels[sent % RING_PARCELS], PARCEL_BLOCKS, random);
    atomic_store_explicit(&ring->sent_count, sent + 1, memory_order_release);
    return true;
}

static bool try_receive(struct ring *ring)
{
    size_t freed = atomic_load_explicit(&ring->freed_count, memory_order_relaxed);
    if (freed == atomic_load_explicit(&ring->sent_count, memory_order_acquire))
        return false;
    slots_free(ring->parcels[freed % RING_PARCELS], PARCEL_BLOCKS);
    atomic_store_explicit(&ring->freed_count, freed + 1, memory_order_release);
    return true;
}

static struct ring *ring_between(size_t producer, size_t consumer)
{
    return &run.rings[producer * run.consumer_count + consumer];
}

static void handoff_thread(size_t index)
{
    bool produces = index < run.producer_count;
    size_t peer_count = produces ? run.consumer_count : run.producer_count;
    uint64_t random = random_seed(index);

    for (size_t left = peer_count * run.parcels_per_ring; left > 0;) {
        size_t moved_count = 0;
        for (size_t peer = 0; peer < peer_count; peer++)
            moved_count += produces ? try_send(ring_between(index, peer), &random)
                                    : try_receive(ring_between(peer, index - run.producer_count));
        if (moved_count == 0)
            sched_yield();
        left -= moved_count;
    }
}

void workload_handoff(void)
{
    run.producer_count = parameter("producers");
    run.consumer_count = parameter("consumers");
    size_t ring_count = run.producer_count * run.consumer_count;
    run.rings = table_new(ring_count, sizeof *run.rings);
    run.parcels_per_ring = parameter("count") / PARCEL_BLOCKS / ring_count;

    threads_run(run.producer_count + run.consumer_count, handoff_thread);
    report_allocations(ring_count * run.parcels_per_ring * PARCEL_BLOCKS);
}
