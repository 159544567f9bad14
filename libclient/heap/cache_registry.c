#include "libclient/heap/cache_registry.h"

#include "libclient/heap/cache_budget.h"
#include "libclient/heap/page_heap.h"
#include "libclient/heap/shard.h"
#include "libclient/heap/transfer_cache.h"
#include "libclient/os/process.h"

#include <errno.h>
#include <string.h>

#define MAX_HEIRLOOM_BYTES MEBIBYTES(1)
enum {
    /* Long enough for a runnable thread to get its turn on a crowded machine. */
    RESTING_AFTER_MS = 500,
    /* A thread that fills its cache once and sleeps is not busy. */
    LOOKS_UNTIL_BUSY = 3,
    NEWEST_CHECKED_COUNT = 4,
};

THREAD_LOCAL struct thread_state this_thread;
struct cache_registry cache_registry;
_Atomic unsigned cache_registry_diversions;
void (*_Atomic cache_registry_farewell)(void);

static pthread_key_t exit_key;
static bool has_exit_key;
/* While set, a slow path turns back and waits for the registry's lock. Stored before the caches'
 * locks are read, and read after one is taken, all in sequential order: one side sees the other. */
static atomic_bool is_gate_closed;
/* In a child, until the registry is first needed: every cache but `survivor` is an orphan. */
static bool has_forked;
static _Atomic size_t leftover_count;
static struct thread_cache *survivor;

/* The body may retire the cache. */
#define for_each_cache(cache)                                              \
    for (struct thread_cache * (cache) = cache_registry.first, *following; \
         (cache) && (following = (cache)->next, true); (cache) = following)

static void make_orphan(struct thread_cache *cache)
{
    if (cache->is_orphan)
        return;
    shard_leave(cache->shard);
    sub_relaxed(cache_registry.thread_count, 1);
    cache->is_orphan = true;
}

static void lock_registry(void)
{
    lock_acquire(&cache_registry.lock);
    if (likely(!has_forked))
        return;
    has_forked = false;
    store_relaxed(leftover_count, 0);
    for_each_cache(cache) {
        cache->pin_count = 0;
        if (cache != survivor) {
            lock_reset(&cache->lock); /* its thread may have been turning back at the gate */
            store_relaxed(cache->call_count, 0);
            make_orphan(cache);
        }
    }
    store_relaxed(cache_registry.thread_count, survivor != NULL);
}

static NOINLINE void wait_at_gate(struct thread_cache *cache)
{
    do {
        lock_release(&cache->lock);
        lock_acquire(&cache_registry.lock);
        lock_release(&cache_registry.lock);
        lock_acquire(&cache->lock);
    } while (is_gate_closed);
}

static ALWAYS_INLINE void lock_as_owner(struct thread_cache *cache)
{
    lock_acquire(&cache->lock);
    if (unlikely(is_gate_closed) && !lock_solo)
        wait_at_gate(cache);
}

/* Under the registry's lock, which it lets go while it waits: the owner may be in a long system
 * call, and new threads need the registry. */
static void lock_as_visitor(struct thread_cache *cache)
{
    while (!lock_try(&cache->lock)) {
        cache->pin_count++;
        lock_release(&cache_registry.lock);
        lock_acquire(&cache->lock);
        bool has_both = lock_try(&cache_registry.lock);
        if (!has_both) {
            lock_release(&cache->lock);
            lock_acquire(&cache_registry.lock);
        }
        cache->pin_count--;
        if (has_both)
            return;
    }
}

void cache_registry_visit(void (*visit)(struct thread_cache *, void *), void *context)
{
    lock_registry();
    for (struct thread_cache *cache = cache_registry.first; cache; cache = cache->next) {
        lock_as_visitor(cache);
        visit(cache, context);
        lock_release(&cache->lock);
    }
    lock_release(&cache_registry.lock);
}

/* Under the registry's lock, for an orphan that is empty. If it is pinned, a later look does it. */
static void retire(struct thread_cache *cache)
{
    if (cache_registry.heirlooms[cache->shard] == cache)
        cache_registry.heirlooms[cache->shard] = NULL;
    if (cache->pin_count > 0)
        return;
    if (cache->next)
        cache->next->previous = cache->previous;
    *(cache->previous ? &cache->previous->next : &cache_registry.first) = cache->next;
    cache_registry.retired_trip_count += cache->trip_count;
    cache_registry.retired_starved_count += cache->starved_count;
    object_pool_give(&cache_registry.records, cache);
}

static void empty_as_owner(struct thread_cache *cache)
{
    lock_as_owner(cache);
    cache->visited_ms = os_now_ms();
    thread_cache_empty(cache);
    lock_release(&cache->lock);
}

static void end_thread(void *key_value)
{
    /* Waits for the next round of destructors, since the program's may still free a great deal. */
    if (key_value != &exit_key && pthread_setspecific(exit_key, &exit_key) == 0)
        return;
    struct thread_cache *cache = this_thread.cache;
    this_thread = (struct thread_state){.allowance_bytes = -1, .has_ended = true};
    /* The key's value may be a leftover of the last thread on this stack, set after its end. A
     * thread that a signal handler took out of the heap leaves its cache as it is. */
    if (!cache || lock_is_held() || lock_solo)
        return;

    lock_as_owner(cache);
    bool is_small = thread_cache_bytes(cache) <= MAX_HEIRLOOM_BYTES;
    lock_release(&cache->lock);

    lock_registry();
    struct thread_cache **heirloom = &cache_registry.heirlooms[cache->shard];
    bool is_kept = is_small && !*heirloom;
    if (!is_kept) {
        lock_release(&cache_registry.lock);
        empty_as_owner(cache);
        lock_acquire(&cache_registry.lock);
    }
    pthread_mutex_unlock(&cache->life_line);
    make_orphan(cache);
    if (is_kept)
        *heirloom = cache;
    else
        retire(cache);
    lock_release(&cache_registry.lock);

    void (*farewell)(void) = cache_registry_farewell;
    if (farewell)
        farewell();
}

/* A thread whose first call comes after the last round of destructors never runs end_thread. */
static void hold_life_line(struct thread_cache *cache)
{
    pthread_mutexattr_t robust;
    pthread_mutexattr_init(&robust);
    pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&cache->life_line, &robust);
    (void)pthread_mutex_trylock(&cache->life_line);
    cache->thread_id = os_thread_id();
}

static bool has_lost_its_thread(struct thread_cache *cache)
{
    if (cache->is_orphan)
        return true;
    if (pthread_mutex_trylock(&cache->life_line) != EOWNERDEAD)
        return false;
    pthread_mutex_consistent(&cache->life_line);
    pthread_mutex_unlock(&cache->life_line);
    return true;
}

static bool retire_if_lost(struct thread_cache *cache)
{
    if (!has_lost_its_thread(cache))
        return false;
    make_orphan(cache);
    if (cache->pin_count > 0)
        return true;
    lock_acquire(&cache->lock);
    thread_cache_empty(cache);
    lock_release(&cache->lock);
    retire(cache);
    return true;
}

/* So that a stream of such threads does not pile up caches until the next look. */
static void retire_newest_if_lost(void)
{
    size_t count = 0;
    for_each_cache(cache) {
        if (count++ == NEWEST_CHECKED_COUNT)
            break;
        if (!cache->is_orphan)
            retire_if_lost(cache);
    }
}

/* Under the registry's lock. The first call comes before any constructor has run. */
static void start_up(void)
{
    size_class_init();
    page_heap_reclaimer = transfer_cache_squeeze_all;
    cache_registry.records.record_bytes = sizeof(struct thread_cache);
    cache_registry.shared.holds_nothing = true;
    has_exit_key = pthread_key_create(&exit_key, end_thread) == 0;
}

static struct thread_cache *new_cache(size_t shard)
{
    struct thread_cache *cache = object_pool_take(&cache_registry.records);
    if (!cache)
        return NULL;
    memset(cache, 0, sizeof *cache);
    cache->shard = (uint8_t)shard;
    cache->visited_ms = cache->collected_ms = os_now_ms();
    cache->next = cache_registry.first;
    if (cache->next)
        cache->next->previous = cache;
    cache_registry.first = cache;
    return cache;
}

static NOINLINE struct thread_cache *start_thread(void)
{
    if (this_thread.has_ended)
        return &cache_registry.shared;

    shard_note_cpus();
    lock_registry();
    if (cache_registry.records.record_bytes == 0)
        start_up();
    size_t shard = shard_join();
    struct thread_cache *cache = cache_registry.heirlooms[shard];
    if (cache)
        cache_registry.heirlooms[shard] = NULL;
    else
        retire_newest_if_lost();
    if (cache || (cache = new_cache(shard))) {
        cache->is_orphan = false;
        cache->active_look_count = 0;
        add_relaxed(cache_registry.thread_count, 1);
        hold_life_line(cache);
    } else {
        shard_leave(shard);
    }
    lock_release(&cache_registry.lock);
    if (!cache)
        return &cache_registry.shared;

    /* In this order, because pthread_setspecific may allocate. */
    this_thread.cache = cache;
    int saved_errno = errno;
    if (has_exit_key)
        pthread_setspecific(exit_key, cache);
    errno = saved_errno;
    return cache;
}

struct thread_cache *cache_registry_enter(void)
{
    struct thread_cache *cache = likely(this_thread.cache) ? this_thread.cache : start_thread();
    lock_as_owner(cache);
    cache_registry_shut_fast_paths();
    atomic_signal_fence(memory_order_seq_cst);
    cache->is_in_use = true;
    if (unlikely(cache->request != CACHE_REQUEST_NONE))
        this_thread.allowance_bytes = -1;
    thread_cache_visit(cache, os_now_ms());
    return cache;
}

void cache_registry_empty_own(void)
{
    if (this_thread.cache)
        empty_as_owner(this_thread.cache);
}

/* Steps 2 and 3 of the protocol in thread_cache.h, for all caches that were asked to empty. The
 * housekeeping lock has been held since step 1, so no request is newer than the fence. */
static void empty_for_absent_owners(void)
{
    bool is_fenced = lock_is_needless() && !lock_solo;
    is_fenced = is_fenced || os_fence_all_threads();
    lock_registry();
    for (struct thread_cache *cache = cache_registry.first; cache; cache = cache->next) {
        if (!lock_try(&cache->lock))
            continue;
        /* The caller may be inside its own too, if it runs in a signal handler. */
        bool is_safe =
            (is_fenced || cache == this_thread.cache) && !thread_cache_owner_is_inside(cache);
        cache->pin_count++;
        lock_release(&cache_registry.lock);
        if (cache->request == CACHE_REQUEST_EMPTY && is_safe)
            thread_cache_empty(cache);
        lock_release(&cache->lock);
        lock_acquire(&cache_registry.lock);
        cache->pin_count--;
    }
    lock_release(&cache_registry.lock);
}

bool cache_registry_is_active(const struct thread_cache *cache, int64_t now_ms)
{
    return cache->request == CACHE_REQUEST_NONE || now_ms - cache->visited_ms < RESTING_AFTER_MS;
}

/* A thread on its fast path leaves no trace, so each look closes the lists: an owner that has not
 * reopened them by the next look has made no call. */
static void count_active_threads(int64_t now_ms)
{
    size_t active_count = 0;
    size_t busy_count = 0;
    for_each_cache(cache) {
        if (retire_if_lost(cache))
            continue;
        bool has_called = true;
        bool is_active = true;
        if (lock_try(&cache->lock)) {
            has_called = cache->request == CACHE_REQUEST_NONE;
            is_active = cache_registry_is_active(cache, now_ms);
            lock_release(&cache->lock);
        }
        if (!is_active)
            cache->active_look_count = 0;
        else if (has_called && cache->active_look_count < LOOKS_UNTIL_BUSY)
            cache->active_look_count++;
        active_count += is_active;
        busy_count += cache->active_look_count == LOOKS_UNTIL_BUSY;
    }
    cache_budget_set_terms(busy_count, active_count);
}

static enum cache_request request_for(const struct thread_cache *cache, int64_t idle_cutoff_ms)
{
    bool is_silent = cache->request != CACHE_REQUEST_NONE;
    if (is_silent && cache->share_bytes > 0 && cache->visited_ms <= idle_cutoff_ms)
        return CACHE_REQUEST_EMPTY;
    size_t max_share_bytes = cache_budget_max_share();
    if (cache->share_bytes > max_share_bytes + max_share_bytes / 8)
        return CACHE_REQUEST_SHRINK;
    return CACHE_REQUEST_SIGN_OF_LIFE;
}

void cache_registry_rebalance(int64_t now_ms, int64_t idle_cutoff_ms)
{
    lock_registry();
    bool is_short = cache_budget_is_short();
    count_active_threads(now_ms);
    is_short = is_short || cache_budget_claimed_bytes() > cache_budget_bytes();
    if (is_short && idle_cutoff_ms < now_ms - RESTING_AFTER_MS)
        idle_cutoff_ms = now_ms - RESTING_AFTER_MS;

    bool any_to_empty = false;
    for_each_cache(cache) {
        if (!lock_try(&cache->lock))
            continue;
        thread_cache_close(cache, request_for(cache, idle_cutoff_ms));
        any_to_empty |= cache->request == CACHE_REQUEST_EMPTY && cache->share_bytes > 0;
        lock_release(&cache->lock);
    }
    lock_release(&cache_registry.lock);
    if (any_to_empty)
        empty_for_absent_owners();
}

static void close_lists(struct thread_cache *cache, void *request)
{
    thread_cache_close(cache, *(enum cache_request *)request);
}

void cache_registry_empty_all(void)
{
    lock_registry();
    for_each_cache(cache)
        retire_if_lost(cache);
    lock_release(&cache_registry.lock);
    cache_registry_visit(close_lists, &(enum cache_request){CACHE_REQUEST_EMPTY});
    empty_for_absent_owners();
}

void cache_registry_summon_all(void)
{
    cache_registry_visit(close_lists, &(enum cache_request){CACHE_REQUEST_SIGN_OF_LIFE});
}

void cache_registry_divert(enum diversion reason, bool on)
{
    unsigned before = load_relaxed(cache_registry_diversions);
    unsigned after = on ? before | reason : before & ~(unsigned)reason;
    store_relaxed(cache_registry_diversions, after);
    if (after != before)
        cache_registry_summon_all();
}

static void wait_until_left(struct thread_cache *cache)
{
    if (cache->lock.state != LOCK_FREE) {
        lock_acquire(&cache->lock);
        lock_release(&cache->lock);
    }
}

size_t cache_registry_leftover_count(void)
{
    return load_relaxed(leftover_count);
}

void cache_registry_wait_for_others(void)
{
    lock_registry();
    for (struct thread_cache *cache = cache_registry.first; cache; cache = cache->next)
        if (cache != this_thread.cache && cache->lock.state != LOCK_FREE) {
            lock_as_visitor(cache);
            lock_release(&cache->lock);
        }
    lock_release(&cache_registry.lock);
}

bool cache_registry_others_are_calling(void)
{
    lock_registry();
    bool is_calling = cache_registry.shared.call_count > 0;
    for (struct thread_cache *cache = cache_registry.first; cache; cache = cache->next)
        is_calling |= cache != this_thread.cache && cache->call_count > 0;
    lock_release(&cache_registry.lock);
    return is_calling;
}

void cache_registry_before_fork(void)
{
    lock_registry();
    is_gate_closed = true;
    wait_until_left(&cache_registry.shared);
    for_each_cache(cache)
        wait_until_left(cache);
}

void cache_registry_after_fork(bool in_child)
{
    is_gate_closed = false;
    if (!in_child) {
        lock_release(&cache_registry.lock);
        return;
    }
    has_forked = true;
    survivor = this_thread.cache;
    store_relaxed(leftover_count, load_relaxed(cache_registry.thread_count));
    store_relaxed(cache_registry.thread_count, survivor != NULL);
    store_relaxed(cache_registry.shared.call_count, 0);
    if (survivor) {
        lock_reset(&survivor->lock); /* a visitor may have been turning back */
        hold_life_line(survivor);
        thread_cache_close(survivor, CACHE_REQUEST_SIGN_OF_LIFE);
    }
    lock_reset(&cache_registry.shared.lock);
    lock_release_after_fork(&cache_registry.lock);
}
