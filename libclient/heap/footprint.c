#include "libclient/heap/footprint.h"

static _Atomic size_t claimed_bytes; /* confirmed or not */
_Atomic size_t footprint_confirmed_bytes;
static _Atomic size_t peak_bytes;
static _Atomic size_t overdrawn_bytes; /* released once already, so not to be counted again */
static _Atomic uint64_t released_bytes;
static _Atomic uint64_t refaulted_bytes;
static _Atomic uint64_t commit_count;
static _Atomic uint64_t release_count;

static size_t excess(enum tunable_id limit, size_t bytes)
{
    size_t limit_bytes = settings_size(limit);
    return limit_bytes && bytes > limit_bytes ? bytes - limit_bytes : 0;
}

bool footprint_claim(size_t bytes)
{
    size_t claimed = load_relaxed(claimed_bytes);
    do {
        if (excess(TUNABLE_HARD_LIMIT_BYTES, claimed + bytes))
            return false;
    } while (!atomic_compare_exchange_weak(&claimed_bytes, &claimed, claimed + bytes));
    return true;
}

void footprint_confirm(size_t bytes)
{
    size_t grown_bytes = atomic_fetch_add(&footprint_confirmed_bytes, bytes) + bytes;
    size_t old_peak_bytes = load_relaxed(peak_bytes);
    while (old_peak_bytes < grown_bytes &&
           !atomic_compare_exchange_weak(&peak_bytes, &old_peak_bytes, grown_bytes))
        continue;
    size_t new_bytes = grown_bytes - min_size(old_peak_bytes, grown_bytes);
    refaulted_bytes += bytes - min_size(new_bytes, bytes);
    commit_count++;
}

void footprint_cancel(size_t bytes)
{
    claimed_bytes -= bytes;
}

bool footprint_grow(size_t bytes)
{
    if (!footprint_claim(bytes))
        return false;
    footprint_confirm(bytes);
    return true;
}

void footprint_overdraw(size_t bytes)
{
    claimed_bytes += bytes;
    footprint_confirmed_bytes += bytes;
    overdrawn_bytes += bytes;
}

void footprint_shrink(size_t bytes)
{
    footprint_confirmed_bytes -= bytes;
    claimed_bytes -= bytes;
    size_t owed_bytes = load_relaxed(overdrawn_bytes);
    while (owed_bytes > 0 &&
           !atomic_compare_exchange_weak(&overdrawn_bytes, &owed_bytes,
                                         owed_bytes - min_size(owed_bytes, bytes)))
        continue;
    released_bytes += bytes - min_size(owed_bytes, bytes);
    release_count++;
}

size_t footprint_excess(enum tunable_id limit, size_t more_bytes)
{
    return excess(limit, footprint_bytes() + more_bytes);
}

bool footprint_over_peak(size_t more_bytes)
{
    return footprint_bytes() + more_bytes > load_relaxed(peak_bytes);
}

struct footprint_totals footprint_totals(void)
{
    return (struct footprint_totals){
        .bytes = footprint_bytes(),
        .peak_bytes = load_relaxed(peak_bytes),
        .released_bytes = load_relaxed(released_bytes),
        .refaulted_bytes = load_relaxed(refaulted_bytes),
        .commit_count = load_relaxed(commit_count),
        .release_count = load_relaxed(release_count),
    };
}
