/* One thread's cache: for each class, an array of free objects that is used as a stack.
 *
 * The owner pops and pushes with no lock, between stores to `inside`. Everything else happens under
 * the cache's lock. To empty the cache of a thread that may be asleep, another thread
 *   1. closes the lists, so that every pop and push fails its bounds check;
 *   2. calls os_fence_all_threads: an operation that missed step 1 now shows in `inside`;
 *   3. if `inside` is false and the lists are still closed, takes the objects.
 * Only the owner opens lists again, under the lock.
 *
 * Invariants: the capacities, in bytes, sum to capacity_bytes <= share_bytes.
 * Threads:    pop and push: the owner. All others need the cache's lock. */
#pragma once

#include "libclient/heap/demand.h"
#include "libclient/heap/slots.h"
#include "libclient/os/complain.h"

#include <pthread.h>

/* What the owner finds when it next comes by. Any but the first means that the lists are closed. */
enum cache_request {
    CACHE_REQUEST_NONE,
    CACHE_REQUEST_SIGN_OF_LIFE,
    CACHE_REQUEST_SHRINK, /* to the largest share that is allowed now */
    CACHE_REQUEST_EMPTY,
};

enum trip {
    TRIP_NONE,
    TRIP_EMPTY,
    TRIP_FULL
};

struct free_list {
    struct slots slots;
    uint16_t capacity_count;
    uint16_t low_water_count; /* at least this many have lain unused since the last collection */
    uint16_t trip_count;      /* since the last collection */
    uint8_t last_trip;
    uint8_t streak_count; /* how often in a row the trip has been the same as the last */
    struct demand demand;
};

struct thread_cache {
    /* A pop needs top > floor, and a push top < ceiling. The floor starts at the top after each
     * collection and is lowered on the slow path, which finds the low-water mark for free. */
    _Alignas(CACHE_LINE_BYTES) _Atomic(void **) top[CLASS_COUNT];
    _Atomic(void **) floor[CLASS_COUNT];
    _Atomic(void **) ceiling[CLASS_COUNT];
    atomic_bool inside;

    struct lock lock;
    _Atomic uint32_t call_count; /* call.h's */
    bool is_in_use; /* by its owner, on a slow path; tells a core dump what the lock may not */
    uint8_t request;
    uint8_t shard;
    bool holds_nothing; /* true of the cache that threads without one share */
    size_t capacity_bytes;
    size_t share_bytes;
    int64_t visited_ms; /* the owner's last slow path */
    int64_t collected_ms;
    uint64_t trip_count;
    uint64_t starved_count;
    uint64_t collected_starved_count; /* starved_count at the last collection */
    struct free_list lists[CLASS_COUNT];

    /* The cache registry's, under its lock. */
    struct thread_cache *next;
    struct thread_cache *previous;
    int thread_id;
    uint32_t pin_count; /* of those who need it to stay listed while they let the registry go */
    uint8_t active_look_count;
    bool is_orphan;            /* its thread has ended, or did not survive a fork */
    pthread_mutex_t life_line; /* robust, and held by the owner: the kernel marks its death */
};

/* What this thread has drawn from the tiers below, less what it has returned. It wraps, and its
 * reader may start it afresh. */
extern HIDDEN THREAD_LOCAL size_t thread_cache_drift_bytes;

static ALWAYS_INLINE void thread_cache_mark_inside(struct thread_cache *cache)
{
    store_relaxed(cache->inside, true);
    /* Pairs with os_fence_all_threads. */
    atomic_signal_fence(memory_order_seq_cst);
}

static ALWAYS_INLINE void thread_cache_mark_outside(struct thread_cache *cache)
{
    /* Pairs with the load in thread_cache_owner_is_inside. */
    atomic_store_explicit(&cache->inside, false, memory_order_release);
}

static inline bool thread_cache_owner_is_inside(struct thread_cache *cache)
{
    return atomic_load_explicit(&cache->inside, memory_order_acquire);
}

/* NULL if the list is at its floor, or closed. */
static ALWAYS_INLINE void *thread_cache_pop(struct thread_cache *cache, size_t class_id)
{
    void *object = NULL;
    thread_cache_mark_inside(cache);
    void **top = load_plain(cache->top[class_id]);
    if (likely((uintptr_t)top > (uintptr_t)load_plain(cache->floor[class_id]))) {
        object = top[-1];
        store_plain(cache->top[class_id], top - 1);
        if (!object)
            __builtin_unreachable();
    }
    thread_cache_mark_outside(cache);
    return object;
}

/* False if the list is full or closed, as that of class 0 always is; or if the object is the one
 * that was pushed last, which thread_cache_free then reports. */
static ALWAYS_INLINE bool thread_cache_push(struct thread_cache *cache, size_t class_id,
                                            void *object)
{
    thread_cache_mark_inside(cache);
    void **top = load_plain(cache->top[class_id]);
    if (unlikely((uintptr_t)top >= (uintptr_t)load_plain(cache->ceiling[class_id]) ||
                 top[-1] == object)) {
        thread_cache_mark_outside(cache);
        return false;
    }
    *top = object;
    /* In this order, so that a fork or a core dump never sees an unwritten slot. */
    atomic_signal_fence(memory_order_release);
    store_plain(cache->top[class_id], top + 1);
    thread_cache_mark_outside(cache);
    return true;
}

/* The owner's first step on a slow path: it honours any request, and reopens the lists. */
void thread_cache_visit(struct thread_cache *cache, int64_t now_ms);

/* The slow paths of pop and push, after a visit. NULL if there is no memory. `is_zero` is as for
 * transfer_cache_take. */
void *thread_cache_allocate(struct thread_cache *cache, size_t class_id, bool *is_zero);
void thread_cache_free(struct thread_cache *cache, size_t class_id, void *object);

/* Step 1 above. A request never replaces a stronger one. */
void thread_cache_close(struct thread_cache *cache, enum cache_request request);

/* Gives up all objects, arrays and share, and leaves the lists closed. For the owner, or step 3. */
void thread_cache_empty(struct thread_cache *cache);

size_t thread_cache_length(const struct thread_cache *cache, size_t class_id);
size_t thread_cache_bytes(const struct thread_cache *cache);
