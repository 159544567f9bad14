#include "libclient/agent/figures.h"

#include "libclient/agent/pane.h"
#include "libclient/heap/census.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/heap/page_heap.h"
#include "libclient/os/process.h"

#include <string.h>

/* A census takes a microsecond or two in a process with one thread. It is due once that thread has
 * drawn or returned this much on balance, and otherwise as often as it can be afforded. */
#define MIN_DRIFT_BYTES KIBIBYTES(16)
#define MAX_DRIFT_BYTES KIBIBYTES(512)
enum {
    DRIFT_FRACTION = 32,
    CENSUS_COST_MS = 2,
    CENSUS_CREDIT_MS = 8 * CENSUS_COST_MS,
    /* It copies a page for each cache that a forked child has from its parent's threads. */
    MAX_LEFTOVER_COUNT = 8,
};

/* Under the housekeeping lock. */
static uint64_t latest[STAT_COUNT];
static size_t inherited_idle_bytes;
static size_t settled_central_bytes;
static size_t settled_free_bytes; /* locked, or parts of the kernel's larger pages */

/* Written under that lock. */
static _Atomic int64_t next_census_ms;
static _Atomic size_t seen_footprint_bytes;
static _Atomic size_t seen_free_bytes;
static _Atomic size_t idle_bytes;

static void note(size_t heap_bytes)
{
    settled_central_bytes = min_size(settled_central_bytes, latest[STAT_CENTRAL_CACHE]);
    settled_free_bytes = min_size(settled_free_bytes, latest[STAT_PAGE_HEAP_FREE]);
    store_relaxed(seen_footprint_bytes, heap_bytes);
    store_relaxed(seen_free_bytes, latest[STAT_PAGE_HEAP_FREE]);
    size_t bytes = latest[STAT_THREAD_CACHE] + latest[STAT_TRANSFER_CACHE] +
                   latest[STAT_PAGE_HEAP_FREE] - settled_free_bytes + latest[STAT_CENTRAL_CACHE] -
                   settled_central_bytes;
    inherited_idle_bytes = min_size(inherited_idle_bytes, bytes);
    store_relaxed(idle_bytes, bytes - inherited_idle_bytes);
    pane_show_stats(latest);
}

/* Whatever pages the tiers above have gained or lost count as in use, until the next census. */
static void follow_pages(void)
{
    struct footprint_totals now = footprint_totals();
    size_t free_bytes = page_heap_free_bytes();
    size_t gained_bytes = latest[STAT_IN_USE] + now.bytes + latest[STAT_PAGE_HEAP_FREE];
    size_t lost_bytes = load_relaxed(seen_footprint_bytes) + free_bytes;
    latest[STAT_IN_USE] = gained_bytes - min_size(gained_bytes, lost_bytes);
    latest[STAT_PAGE_HEAP_FREE] = free_bytes;
    latest[STAT_THREADS] = latest[STAT_BUSY_THREADS] = load_relaxed(cache_registry.thread_count);
    latest[STAT_RELEASED_BYTES] = now.released_bytes;
    latest[STAT_REFAULTED_BYTES] = now.refaulted_bytes;
    note(now.bytes);
}

static bool has_drifted(size_t most_bytes)
{
    return thread_cache_drift_bytes + most_bytes > 2 * most_bytes;
}

/* A census waits for each thread's cache, whose owner may be in a long system call. So a slow path
 * leaves it to the agent, which a second thread earns. */
static bool is_crowded(void)
{
    return load_relaxed(cache_registry.thread_count) > 1;
}

static void take_census(bool with_details)
{
    thread_cache_drift_bytes = 0;
    int64_t from_ms = os_now_ms() - CENSUS_CREDIT_MS;
    int64_t paid_until_ms = load_relaxed(next_census_ms);
    if (paid_until_ms > from_ms)
        from_ms += (int64_t)min_size((size_t)(paid_until_ms - from_ms), CENSUS_CREDIT_MS);
    store_relaxed(next_census_ms, from_ms + CENSUS_COST_MS);
    census_stats(latest);
    note(footprint_bytes());
    pane_show_settings();
    if (with_details)
        pane_show_details();
}

/* A child that has many leftovers goes on from its parent's figures, until housekeeping has dealt
 * with those or it has done some real work. */
static void take_cheap_census(void)
{
    if (!is_crowded() &&
        (cache_registry_leftover_count() <= MAX_LEFTOVER_COUNT || has_drifted(MAX_DRIFT_BYTES))) {
        take_census(true);
        return;
    }
    follow_pages();
    pane_show_settings();
}

void figures_keep_up(int64_t now_ms)
{
    size_t heap_bytes = footprint_bytes();
    size_t drift_bytes = clamp_size(heap_bytes / DRIFT_FRACTION, MIN_DRIFT_BYTES, MAX_DRIFT_BYTES);
    bool is_due =
        !is_crowded() && (now_ms >= load_relaxed(next_census_ms) || has_drifted(drift_bytes));
    if (!is_due && heap_bytes == load_relaxed(seen_footprint_bytes) &&
        page_heap_free_bytes() == load_relaxed(seen_free_bytes))
        return;
    if (!lock_try(&housekeeping_lock))
        return;
    if (is_due)
        take_cheap_census();
    else
        follow_pages();
    lock_release(&housekeeping_lock);
}

void figures_take(uint64_t stats[STAT_COUNT], bool with_details)
{
    lock_acquire(&housekeeping_lock);
    take_census(with_details);
    if (stats)
        memcpy(stats, latest, sizeof latest);
    lock_release(&housekeeping_lock);
}

void figures_take_locked(void)
{
    take_cheap_census();
}

size_t figures_idle_bytes(void)
{
    return load_relaxed(idle_bytes);
}

void figures_release_and_settle(void)
{
    housekeeping_release_all();
    lock_acquire(&housekeeping_lock);
    settled_central_bytes = settled_free_bytes = SIZE_MAX;
    take_census(true);
    lock_release(&housekeeping_lock);
}

/* The parent's idle memory is shared with it, so releasing the child's part would win nothing. */
void figures_after_fork_in_child(void)
{
    thread_cache_drift_bytes = 0;
    store_relaxed(next_census_ms, 0);
    inherited_idle_bytes = footprint_bytes();
    store_relaxed(idle_bytes, 0);
}
