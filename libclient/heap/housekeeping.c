#include "libclient/heap/housekeeping.h"

#include "libclient/heap/cache_budget.h"
#include "libclient/heap/call.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/huge_pages.h"
#include "libclient/heap/mapped_block.h"
#include "libclient/heap/page_map.h"
#include "libclient/heap/page_release.h"
#include "libclient/heap/shard.h"
#include "libclient/heap/sweep.h"
#include "libclient/heap/transfer_cache.h"
#include "libclient/os/process.h"

/* A hole of less than two is not worth a kernel mapping, unless address space has run out. */
#define UNMAPPED_UNIT_BYTES MEBIBYTES(1)
enum {
    MIN_TICK_MS = 20,
    MAX_TICK_MS = 500,
    /* How often a thread that lacks share may go looking for some. */
    REBALANCE_INTERVAL_MS = 40,
    /* The sweep's work in one tick. On a slow path it holds up a call of the program's. */
    SWEPT_SPANS_PER_TICK = 16384,
    SWEPT_SPANS_PER_POLL = 1024,
    GROWTH_STEP_FRACTION = 16,
};

struct lock housekeeping_lock;
_Atomic size_t housekeeping_unsampled_bytes;
void (*_Atomic housekeeping_observer)(void);
static atomic_bool is_attended;
static _Atomic int64_t next_tick_ms;
static _Atomic int64_t next_rebalance_ms;
static _Atomic size_t next_growth_bytes; /* the footprint from which the heap counts as growing */
static int64_t trimmed_ms;

static int64_t tick_interval_ms(void)
{
    int64_t delay_ms = settings_value(TUNABLE_RELEASE_DELAY_MS);
    return delay_ms < 0 ? MAX_TICK_MS
                        : (int64_t)clamp_size((size_t)delay_ms / 4, MIN_TICK_MS, MAX_TICK_MS);
}

/* What has been idle since then is no longer kept. */
static int64_t idle_cutoff_ms(int64_t now_ms)
{
    int64_t delay_ms = settings_value(TUNABLE_RELEASE_DELAY_MS);
    return delay_ms < 0 ? INT64_MIN : now_ms - delay_ms;
}

static void release_pages(int64_t cutoff_ms)
{
    bool has_shrunk = page_release(cutoff_ms, SIZE_MAX, 0) > 0;
    reserve_unmap(cutoff_ms, UNMAPPED_UNIT_BYTES);
    if (has_shrunk) {
        for (size_t shard = 0; shard < shard_used_count(); shard++)
            page_pool_shed_spares(&page_pools[shard]);
        page_pool_shed_spares(&page_pools[RESERVE_POOL]);
    }
    object_pool_trim(&span_descriptors);
}

static size_t release_all(bool sweeps)
{
    uint64_t before_bytes = footprint_totals().released_bytes;
    cache_registry_empty_all();
    transfer_cache_empty_all(os_now_ms());
    if (sweeps)
        sweep_all();
    release_pages(ANY_AGE);
    huge_pages_start_afresh();
    return footprint_totals().released_bytes - before_bytes;
}

/* Free pages go first, since losing them slows no thread down until it needs them. */
static void enforce(enum tunable_id limit, int64_t now_ms)
{
    page_release(ANY_AGE, footprint_excess(limit, 0), 0);
    if (footprint_excess(limit, 0))
        release_all(limit == TUNABLE_HARD_LIMIT_BYTES || sweep_is_rested(now_ms));
}

static void rebalance(int64_t now_ms)
{
    store_relaxed(next_rebalance_ms, now_ms + REBALANCE_INTERVAL_MS);
    cache_registry_rebalance(now_ms, idle_cutoff_ms(now_ms));
}

/* Returns how soon the next is due. */
static int64_t tick(int64_t now_ms, size_t max_span_count)
{
    rebalance(now_ms);

    int64_t interval_ms = tick_interval_ms();
    int64_t delay_ms = settings_value(TUNABLE_RELEASE_DELAY_MS);
    if (delay_ms >= 0) {
        /* An object goes at the second trim that finds it unused. */
        if (now_ms - trimmed_ms >= delay_ms / 2) {
            if (trimmed_ms)
                transfer_cache_trim_all(trimmed_ms);
            trimmed_ms = now_ms;
        }
        if (sweep_by_time(now_ms, delay_ms, max_span_count))
            interval_ms = MIN_TICK_MS;
        release_pages(idle_cutoff_ms(now_ms));
    }
    enforce(TUNABLE_SOFT_LIMIT_BYTES, now_ms);
    store_relaxed(next_tick_ms, now_ms + interval_ms);
    return interval_ms;
}

int64_t housekeeping_tick(int64_t now_ms)
{
    lock_acquire(&housekeeping_lock);
    int64_t interval_ms = tick(now_ms, SWEPT_SPANS_PER_TICK);
    lock_release(&housekeeping_lock);
    return interval_ms;
}

static void sweep_before_growing(void)
{
    size_t bytes = footprint_bytes();
    if (settings_value(TUNABLE_RELEASE_DELAY_MS) < 0 || !sweep_for_growth(SWEPT_SPANS_PER_POLL))
        store_relaxed(next_growth_bytes, bytes + bytes / GROWTH_STEP_FRACTION);
}

void housekeeping_poll(int64_t now_ms)
{
    bool tick_is_due = now_ms >= load_relaxed(next_tick_ms) && !load_relaxed(is_attended);
    bool needs_share = cache_budget_is_short() && now_ms >= load_relaxed(next_rebalance_ms);
    bool is_growing = footprint_bytes() > max_size(load_relaxed(next_growth_bytes), MEBIBYTES(2));
    if (likely(!tick_is_due && !needs_share && !is_growing) || lock_solo ||
        !lock_try(&housekeeping_lock))
        return;
    if (load_relaxed(next_tick_ms) == 0) /* the first call: nothing is old yet */
        store_relaxed(next_tick_ms, now_ms + tick_interval_ms());
    else if (tick_is_due)
        tick(now_ms, SWEPT_SPANS_PER_POLL);
    else if (needs_share)
        rebalance(now_ms);
    else
        sweep_before_growing();
    lock_release(&housekeeping_lock);
}

void housekeeping_set_attended(bool attended)
{
    store_relaxed(is_attended, attended);
}

static void unlock_after_change(void)
{
    void (*observer)(void) = housekeeping_observer;
    if (observer)
        observer();
    lock_release(&housekeeping_lock);
}

void housekeeping_retune(const struct settings_change *change)
{
    if (call_is_unsafe())
        return;
    lock_acquire(&housekeeping_lock);
    size_t old_watermark_bytes = settings_size(TUNABLE_MAX_THREAD_CACHE_BYTES);
    size_t old_length = settings_size(TUNABLE_MAX_FREE_LIST_LENGTH);
    size_t old_interval_bytes = settings_size(TUNABLE_SAMPLE_INTERVAL_BYTES);
    if (old_interval_bytes == 0)
        store_relaxed(housekeeping_unsampled_bytes, footprint_bytes());
    settings_apply(change);
    if (settings_size(TUNABLE_SAMPLE_INTERVAL_BYTES) != old_interval_bytes)
        cache_registry_summon_all();

    /* A heap that has never been used has nothing to bring into line. */
    if (footprint_bytes() > 0) {
        if (cache_budget_claimed_bytes() > cache_budget_bytes() ||
            settings_size(TUNABLE_MAX_THREAD_CACHE_BYTES) < old_watermark_bytes ||
            settings_size(TUNABLE_MAX_FREE_LIST_LENGTH) < old_length)
            cache_registry_empty_all();
        if (transfer_cache_over_budget())
            transfer_cache_empty_all(os_now_ms());
        enforce(TUNABLE_HARD_LIMIT_BYTES, os_now_ms());
        tick(os_now_ms(), SWEPT_SPANS_PER_POLL);
    }
    unlock_after_change();
}

size_t housekeeping_release_all(void)
{
    if (call_is_unsafe())
        return 0;
    lock_acquire(&housekeeping_lock);
    size_t released_bytes = release_all(true);
    unlock_after_change();
    return released_bytes;
}

size_t housekeeping_release_pages(size_t max_bytes, size_t unit_bytes)
{
    if (call_is_unsafe())
        return 0;
    lock_acquire(&housekeeping_lock);
    size_t released_bytes = page_release(ANY_AGE, max_bytes, unit_bytes);
    unlock_after_change();
    return released_bytes;
}

size_t housekeeping_hollow(void)
{
    if (call_is_unsafe())
        return 0;
    lock_acquire(&housekeeping_lock);
    uint64_t before_bytes = footprint_totals().released_bytes;
    sweep_all();
    uint64_t after_bytes = footprint_totals().released_bytes;
    unlock_after_change();
    return after_bytes - before_bytes;
}

void housekeeping_count_releasable(void)
{
    lock_acquire(&housekeeping_lock);
    if (sweep_is_rested(os_now_ms()))
        sweep_count();
    lock_release(&housekeeping_lock);
}

bool housekeeping_make_room(size_t bytes)
{
    size_t limit_bytes = settings_size(TUNABLE_HARD_LIMIT_BYTES);
    if (bytes >= MAX_BLOCK_BYTES || (limit_bytes && bytes > limit_bytes))
        return false;
    lock_acquire(&housekeeping_lock);
    bool is_at_limit = footprint_excess(TUNABLE_HARD_LIMIT_BYTES, bytes + MEBIBYTES(1)) > 0;
    release_all(true);
    if (!is_at_limit)
        reserve_unmap(ANY_AGE, GRANULE_BYTES);
    lock_release(&housekeeping_lock);
    return true;
}

void housekeeping_divert(enum diversion reason, bool on)
{
    lock_acquire(&housekeeping_lock);
    cache_registry_divert(reason, on);
    lock_release(&housekeeping_lock);
}

void housekeeping_before_fork(void)
{
    /* So that the others need not wait at the door for one thread's long system call. */
    lock_acquire(&housekeeping_lock);
    cache_registry_wait_for_others();
    lock_release(&housekeeping_lock);

    call_shut_door();
    lock_acquire(&housekeeping_lock);
    cache_registry_before_fork();
    lock_acquire(&mapped_block_lock);
    lock_begin_solo();
}

void housekeeping_after_fork(bool in_child)
{
    lock_end_solo();
    lock_release_after_fork(&mapped_block_lock);
    cache_registry_after_fork(in_child);
    if (in_child) {
        huge_pages_start_afresh();
        store_relaxed(is_attended, false);
        store_relaxed(next_tick_ms, os_now_ms() + tick_interval_ms());
    }
    lock_release_after_fork(&housekeeping_lock);
    call_open_door(in_child);
}
