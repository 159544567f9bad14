/* All thread caches: it gives each thread one, retires it when the thread ends, and moves share
 * from idle threads to busy ones.
 *
 * Every slow path runs between enter and leave, under its own cache's lock. That lock is all but
 * uncontended, and lets a fork or a reclaimer wait for the thread to be out of the heap.
 * Threads: enter, leave, visit and the functions on the own cache: any, holding no lock. The others
 *          need the housekeeping lock. */
#pragma once

#include "libclient/heap/object_pool.h"
#include "libclient/heap/page_map.h"
#include "libclient/heap/thread_cache.h"

/* A thread's own view. The fast paths compare against the two limits anyway, so setting one to zero
 * turns that path off at no cost to anyone else. While either is nonzero, `cache` is valid. */
struct thread_state {
    size_t fast_size_limit; /* malloc is fast below this size */
    size_t fast_page_limit; /* free is fast within this many of the page map's near pages */
    struct thread_cache *cache;
    /* How much malloc may hand out before a call must take the slow path, to be sampled or to look
     * for orders. The sampler grants it. Negative if the sampler must think again. */
    ptrdiff_t allowance_bytes;
    bool frees_fast; /* far objects too */
    bool has_ended;
};

/* Reasons to send every call of one kind down the slow path, where it can be observed. */
enum diversion {
    DIVERT_FOR_NEW_HOOKS = 1,
    DIVERT_FOR_DELETE_HOOKS = 2,
    DIVERT_FOR_CHECKING = 4, /* calls of both kinds */
};

struct cache_registry {
    struct lock lock;
    struct thread_cache *first;
    struct object_pool records;
    /* For each shard, the orphan that its next thread takes over, unless a look comes first. */
    struct thread_cache *heirlooms[MAX_SHARD_COUNT];
    _Atomic size_t thread_count; /* caches that are no orphans; read without the lock */
    /* Of the caches that are gone. */
    uint64_t retired_trip_count;
    uint64_t retired_starved_count;
    /* Serves threads that have no cache: after their destructors, or if there was no memory. */
    struct thread_cache shared;
};

extern HIDDEN THREAD_LOCAL struct thread_state this_thread;
extern HIDDEN struct cache_registry cache_registry;
extern HIDDEN _Atomic unsigned cache_registry_diversions;
/* If set, a thread that has given up its cache calls it as it ends, with no lock held. */
extern HIDDEN void (*_Atomic cache_registry_farewell)(void);

static inline void cache_registry_shut_fast_paths(void)
{
    this_thread.fast_size_limit = this_thread.fast_page_limit = 0;
    this_thread.frees_fast = false;
}

/* Returns the caller's cache, locked and visited. */
struct thread_cache *cache_registry_enter(void);

/* The fast paths are off until now, since a signal handler would find the lists half changed. */
static inline void cache_registry_leave(struct thread_cache *cache)
{
    unsigned diversions = cache->holds_nothing ? ~0U : load_relaxed(cache_registry_diversions);
    atomic_signal_fence(memory_order_seq_cst);
    this_thread.fast_size_limit =
        diversions & ~(unsigned)DIVERT_FOR_DELETE_HOOKS ? 0 : MAX_OBJECT_BYTES + 1;
    this_thread.frees_fast = !(diversions & ~(unsigned)DIVERT_FOR_NEW_HOOKS);
    this_thread.fast_page_limit = this_thread.frees_fast ? page_map_near.page_count : 0;
    cache->is_in_use = false;
    lock_release(&cache->lock);
}

void cache_registry_empty_own(void);

/* Calls `visit` for every cache, under its lock and the registry's. It is one moment for each
 * cache, but not for all: the registry is let go while a cache is busy. */
void cache_registry_visit(void (*visit)(struct thread_cache *, void *), void *context);

/* Sees which threads are active, and recalls shares: of threads that have been idle since
 * idle_cutoff_ms, and if the budget is short, of those that rest or have more than their part. */
void cache_registry_rebalance(int64_t now_ms, int64_t idle_cutoff_ms);

/* Empties every cache. A thread that is in the middle of a call does so itself on its next. */
void cache_registry_empty_all(void);

/* When this returns, every later call in every thread honours the change. */
void cache_registry_divert(enum diversion reason, bool on);

/* Closes every thread's lists. Its next use of one takes the slow path, and ends its allowance. */
void cache_registry_summon_all(void);

/* Whether the registry counts this cache's thread as working now. */
bool cache_registry_is_active(const struct thread_cache *cache, int64_t now_ms);

/* In a forked child, about how many caches the next use of the registry will write to. */
size_t cache_registry_leftover_count(void);

/* Waits for the threads that are in a slow path now, which may be a long system call. */
void cache_registry_wait_for_others(void);

/* Whether another thread is between call_begin and call_end. */
bool cache_registry_others_are_calling(void);

/* Shut all other threads out of the slow paths, and let them in again. Neither writes to the cache
 * of a thread that is not in one, since after a fork each such write copies a page. */
void cache_registry_before_fork(void);
void cache_registry_after_fork(bool in_child);
