#include "libclient/heap/cache_budget.h"

#include "libclient/heap/settings.h"

#define DEFAULT_BYTES_PER_BUSY_THREAD MEBIBYTES(2)

static _Atomic size_t claimed_bytes;
static _Atomic size_t busy_thread_count;
static _Atomic size_t contender_count; /* 0 while there is enough for all */
static atomic_bool is_short;

size_t cache_budget_bytes(void)
{
    enum tunable_id id = TUNABLE_MAX_TOTAL_THREAD_CACHE_BYTES;
    if (settings_source(id) != SOURCE_DEFAULT)
        return settings_size(id);
    return clamp_size(load_relaxed(busy_thread_count) * DEFAULT_BYTES_PER_BUSY_THREAD,
                      settings_size(id), (size_t)tunable_specs[id].most);
}

size_t cache_budget_max_share(void)
{
    size_t count = load_relaxed(contender_count);
    size_t fair_bytes = count ? cache_budget_bytes() / count : cache_budget_bytes();
    return min_size(fair_bytes, settings_size(TUNABLE_MAX_THREAD_CACHE_BYTES));
}

static void note_shortage(void)
{
    if (!load_relaxed(is_short))
        store_relaxed(is_short, true);
}

size_t cache_budget_claim(size_t share_bytes, size_t wanted_bytes)
{
    size_t watermark_bytes = settings_size(TUNABLE_MAX_THREAD_CACHE_BYTES);
    if (share_bytes >= watermark_bytes)
        return 0;
    wanted_bytes = min_size(wanted_bytes, watermark_bytes - share_bytes);

    size_t max_share_bytes = cache_budget_max_share();
    size_t allowed_bytes = max_share_bytes - min_size(share_bytes, max_share_bytes);
    size_t budget_bytes = cache_budget_bytes();
    size_t claimed = load_relaxed(claimed_bytes);
    size_t granted_bytes;
    do {
        size_t unclaimed_bytes = budget_bytes - min_size(claimed, budget_bytes);
        granted_bytes = min_size(min_size(wanted_bytes, allowed_bytes), unclaimed_bytes);
    } while (granted_bytes > 0 &&
             !atomic_compare_exchange_weak(&claimed_bytes, &claimed, claimed + granted_bytes));
    if (granted_bytes < wanted_bytes)
        note_shortage();
    return granted_bytes;
}

void cache_budget_return(size_t bytes)
{
    if (bytes > 0)
        atomic_fetch_sub(&claimed_bytes, bytes);
}

size_t cache_budget_claimed_bytes(void)
{
    return load_relaxed(claimed_bytes);
}

bool cache_budget_is_short(void)
{
    return load_relaxed(is_short);
}

void cache_budget_set_terms(size_t busy_count, size_t active_count)
{
    store_relaxed(busy_thread_count, busy_count);
    bool contended = cache_budget_is_short() || cache_budget_claimed_bytes() > cache_budget_bytes();
    store_relaxed(contender_count, contended ? active_count : 0);
    store_relaxed(is_short, false);
}
