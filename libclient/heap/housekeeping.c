#include "libclient/heap/housekeeping.h"

#include "libclient/heap/cache_budget.h"
#include "libclient/heap/page_release.h"
#include "libclient/heap/reserve.h"
#include "libclient/heap/transfer_cache.h"
#include "libclient/os/process.h"

enum {
    MIN_TICK_MS = 20,
    MAX_TICK_MS = 500,
    /* How often a thread that lacks share may go looking for some. */
    REBALANCE_INTERVAL_MS = 40,
};

struct lock housekeeping_lock;
_Atomic size_t housekeeping_unsampled_bytes;
static atomic_bool is_attended;
static _Atomic int64_t next_tick_ms;
static _Atomic int64_t next_rebalance_ms;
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

static size_t release_all(void)
{
    uint64_t before_bytes = reserve_totals().released_bytes;
    cache_registry_empty_all();
    transfer_cache_empty_all(os_now_ms());
    page_release(ANY_AGE, SIZE_MAX, 0);
    return reserve_totals().released_bytes - before_bytes;
}

static bool is_over(enum tunable_id limit)
{
    return settings_size(limit) && reserve_committed_bytes() > settings_size(limit);
}

/* Free pages go first, since losing them slows no thread down until it needs them. */
static void enforce(enum tunable_id limit)
{
    if (is_over(limit))
        page_release(ANY_AGE, reserve_committed_bytes() - settings_size(limit), 0);
    if (is_over(limit))
        release_all();
}

static void rebalance(int64_t now_ms)
{
    store_relaxed(next_rebalance_ms, now_ms + REBALANCE_INTERVAL_MS);
    cache_registry_rebalance(now_ms, idle_cutoff_ms(now_ms));
}

static void tick(int64_t now_ms)
{
    store_relaxed(next_tick_ms, now_ms + tick_interval_ms());
    rebalance(now_ms);

    int64_t delay_ms = settings_value(TUNABLE_RELEASE_DELAY_MS);
    if (delay_ms >= 0) {
        /* An object goes at the second trim that finds it unused. */
        if (now_ms - trimmed_ms >= delay_ms / 2) {
            if (trimmed_ms)
                transfer_cache_trim_all(trimmed_ms);
            trimmed_ms = now_ms;
        }
        page_release(idle_cutoff_ms(now_ms), SIZE_MAX, 0);
    }
    enforce(TUNABLE_SOFT_LIMIT_BYTES);
}

int64_t housekeeping_tick(int64_t now_ms)
{
    lock_acquire(&housekeeping_lock);
    tick(now_ms);
    lock_release(&housekeeping_lock);
    return tick_interval_ms();
}

void housekeeping_poll(int64_t now_ms)
{
    bool tick_is_due = now_ms >= load_relaxed(next_tick_ms) && !load_relaxed(is_attended);
    bool needs_share = cache_budget_is_short() && now_ms >= load_relaxed(next_rebalance_ms);
    if (likely(!tick_is_due && !needs_share) || lock_solo || !lock_try(&housekeeping_lock))
        return;
    if (load_relaxed(next_tick_ms) == 0) /* the first call: nothing is old yet */
        store_relaxed(next_tick_ms, now_ms + tick_interval_ms());
    else if (tick_is_due)
        tick(now_ms);
    else
        rebalance(now_ms);
    lock_release(&housekeeping_lock);
}

void housekeeping_set_attended(bool attended)
{
    store_relaxed(is_attended, attended);
}

void housekeeping_retune(const struct settings_change *change)
{
    lock_acquire(&housekeeping_lock);
    size_t old_watermark_bytes = settings_size(TUNABLE_MAX_THREAD_CACHE_BYTES);
    size_t old_length = settings_size(TUNABLE_MAX_FREE_LIST_LENGTH);
    if (settings_value(TUNABLE_SAMPLE_INTERVAL_BYTES) == 0)
        store_relaxed(housekeeping_unsampled_bytes, reserve_committed_bytes());
    settings_apply(change);
    cache_registry_divert(DIVERT_FOR_SAMPLING, settings_value(TUNABLE_SAMPLE_INTERVAL_BYTES) > 0);

    /* A heap that has never been used has nothing to bring into line. */
    if (reserve_committed_bytes() > 0) {
        if (cache_budget_claimed_bytes() > cache_budget_bytes() ||
            settings_size(TUNABLE_MAX_THREAD_CACHE_BYTES) < old_watermark_bytes ||
            settings_size(TUNABLE_MAX_FREE_LIST_LENGTH) < old_length)
            cache_registry_empty_all();
        if (transfer_cache_over_budget())
            transfer_cache_empty_all(os_now_ms());
        enforce(TUNABLE_HARD_LIMIT_BYTES);
        tick(os_now_ms());
    }
    lock_release(&housekeeping_lock);
}

size_t housekeeping_release_all(void)
{
    lock_acquire(&housekeeping_lock);
    size_t released_bytes = release_all();
    lock_release(&housekeeping_lock);
    return released_bytes;
}

size_t housekeeping_release_pages(size_t max_bytes, size_t unit_bytes)
{
    lock_acquire(&housekeeping_lock);
    size_t released_bytes = page_release(ANY_AGE, max_bytes, unit_bytes);
    lock_release(&housekeeping_lock);
    return released_bytes;
}

bool housekeeping_make_room(size_t bytes)
{
    size_t limit_bytes = settings_size(TUNABLE_HARD_LIMIT_BYTES);
    if (bytes >= MAX_BLOCK_BYTES || (limit_bytes && bytes > limit_bytes))
        return false;
    lock_acquire(&housekeeping_lock);
    bool is_at_limit =
        limit_bytes && reserve_committed_bytes() + bytes + MEBIBYTES(1) > limit_bytes;
    release_all();
    if (!is_at_limit)
        reserve_unmap();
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
    lock_acquire(&housekeeping_lock);
    cache_registry_before_fork();
    lock_begin_solo();
}

void housekeeping_after_fork(bool in_child)
{
    lock_end_solo();
    cache_registry_after_fork(in_child);
    if (in_child) {
        store_relaxed(is_attended, false);
        store_relaxed(next_tick_ms, os_now_ms() + tick_interval_ms());
        lock_reset(&housekeeping_lock);
    } else {
        lock_release(&housekeeping_lock);
    }
}
