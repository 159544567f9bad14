#include "libclient/api/usage.h"

#include "libclient/heap/census.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/memory.h"
#include "libclient/os/process.h"

enum {
    /* Calls that come closer together than this are a timer's. */
    PERIODIC_MS = 5000
};

struct usage usage_now(void)
{
    static _Atomic size_t peak_bytes;
    struct usage usage;
    census_stats(usage.stats);
    usage.backed_bytes = stat_heap_bytes(usage.stats);
    size_t bytes = max_size(usage.backed_bytes, footprint_totals().peak_bytes);
    size_t known_bytes = peak_bytes;
    while (known_bytes < bytes && !atomic_compare_exchange_weak(&peak_bytes, &known_bytes, bytes))
        continue;
    usage.peak_bytes = max_size(known_bytes, bytes);
    return usage;
}

static size_t idle_bytes(const struct usage *usage)
{
    return usage->backed_bytes - usage->stats[STAT_IN_USE];
}

/* Emptying the caches slows every thread, and releasing scraps splits huge pages. A timer's call
 * does either only when that wins a good part of the heap. */
size_t usage_trim(void)
{
    static _Atomic int64_t periodic_until_ms;
    static _Atomic size_t pinned_bytes; /* what was still idle after the last full release */
    int64_t now_ms = os_now_ms();
    bool is_periodic = now_ms < atomic_exchange(&periodic_until_ms, now_ms + PERIODIC_MS);

    struct usage usage = usage_now();
    if (!is_periodic || idle_bytes(&usage) > max_size(usage.stats[STAT_IN_USE], 2 * pinned_bytes)) {
        size_t released_bytes = housekeeping_release_all();
        usage = usage_now();
        pinned_bytes = idle_bytes(&usage);
        return released_bytes;
    }
    size_t released_bytes = housekeeping_release_pages(SIZE_MAX, OS_HUGE_PAGE_BYTES);
    if (usage.stats[STAT_HUGE_PAGE_BYTES] == 0 ||
        usage.stats[STAT_PAGE_HEAP_FREE] > released_bytes + usage.backed_bytes / 16)
        released_bytes += housekeeping_release_pages(SIZE_MAX, 0);
    housekeeping_count_releasable();
    if (usage_now().stats[STAT_RELEASABLE] > usage.backed_bytes / 32)
        released_bytes += housekeeping_hollow();
    return released_bytes;
}
