#include "libclient/profile/sampling_rate.h"

#include "libclient/heap/footprint.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/filter.h"

#define INTERVAL TUNABLE_SAMPLE_INTERVAL_BYTES
#define MIN_LEEWAY_BYTES MEBIBYTES(1)
/* Well below the heap whose end is an incident, for which the profile must be good. */
#define MAX_ROUGH_HEAP_BYTES MEBIBYTES(48)
enum {
    SAMPLES_PER_HEAP = 512,
    /* The interval doubles with each run of this many samples in which the heap has not grown by
     * that fraction of itself. */
    CALM_RUN_COUNT = 512,
    GROWTH_FRACTION = 16,
    MAX_CALM_DOUBLINGS = 2,
    /* A run that is this quick takes a hundredth of a core. In a small heap, more doublings
     * follow such runs, and end when a run takes long. */
    COSTLY_RUN_MS = 128,
    LONG_RUN_MS = 1000,
    MAX_DOUBLINGS = 6,
};

_Atomic size_t sampling_rate_automatic_bytes;
static _Atomic size_t armed_at_bytes;
static _Atomic size_t grown_to_bytes;
static _Atomic size_t calm_count;
static _Atomic size_t doubling_count;
static _Atomic int64_t run_began_ms;

bool sampling_rate_is_allowed(void)
{
    return (settings_value(INTERVAL) > 0 || settings_source(INTERVAL) == SOURCE_DEFAULT) &&
           os_may(OS_MAP_SAMPLES);
}

static size_t automatic_interval_bytes(size_t heap_bytes, int64_t now_ms)
{
    size_t before_bytes = load_relaxed(grown_to_bytes);
    if (heap_bytes > before_bytes + before_bytes / GROWTH_FRACTION) {
        store_relaxed(grown_to_bytes, heap_bytes);
        store_relaxed(calm_count, 0);
        store_relaxed(doubling_count, 0);
    }
    if (load_relaxed(doubling_count) > MAX_CALM_DOUBLINGS &&
        (heap_bytes > MAX_ROUGH_HEAP_BYTES || now_ms - load_relaxed(run_began_ms) > LONG_RUN_MS))
        store_relaxed(doubling_count, MAX_CALM_DOUBLINGS);
    size_t bytes = max_size(heap_bytes / SAMPLES_PER_HEAP, TUNABLE_HELD_INTERVAL_BYTES);
    return (size_t)1 << (highest_bit(bytes) + load_relaxed(doubling_count));
}

size_t sampling_rate_follow_heap(size_t coming_bytes, int64_t now_ms)
{
    size_t heap_bytes = footprint_bytes();
    size_t old_bytes = load_relaxed(sampling_rate_automatic_bytes);
    size_t chosen_bytes = settings_size(INTERVAL);
    if (!chosen_bytes && !old_bytes && heap_bytes + coming_bytes < TUNABLE_SAMPLED_HEAP_BYTES)
        return 0;
    bool is_allowed = sampling_rate_is_allowed();
    if (chosen_bytes && is_allowed)
        return chosen_bytes;

    size_t new_bytes = is_allowed ? automatic_interval_bytes(heap_bytes, now_ms) : 0;
    if (new_bytes && !old_bytes)
        store_relaxed(armed_at_bytes, heap_bytes);
    if (new_bytes != old_bytes)
        store_relaxed(sampling_rate_automatic_bytes, new_bytes);
    return new_bytes;
}

size_t sampling_rate_leeway_bytes(void)
{
    size_t heap_bytes = footprint_bytes();
    return heap_bytes < TUNABLE_SAMPLED_HEAP_BYTES
               ? max_size(TUNABLE_SAMPLED_HEAP_BYTES - heap_bytes, MIN_LEEWAY_BYTES)
               : SIZE_MAX;
}

void sampling_rate_count_sample(int64_t now_ms)
{
    if (++calm_count % CALM_RUN_COUNT != 0)
        return;
    bool was_costly = now_ms - atomic_exchange(&run_began_ms, now_ms) < COSTLY_RUN_MS;
    size_t count = load_relaxed(doubling_count);
    if (count < (was_costly ? MAX_DOUBLINGS : MAX_CALM_DOUBLINGS))
        store_relaxed(doubling_count, count + 1);
}

void sampling_rate_reconsider(void)
{
    if (footprint_totals().peak_bytes < TUNABLE_SAMPLED_HEAP_BYTES)
        store_relaxed(sampling_rate_automatic_bytes, 0);
}

struct sampling_rate sampling_rate_now(void)
{
    size_t automatic_bytes = load_relaxed(sampling_rate_automatic_bytes);
    bool is_automatic = settings_source(INTERVAL) == SOURCE_DEFAULT;
    return (struct sampling_rate){
        .interval_bytes = is_automatic ? automatic_bytes : settings_size(INTERVAL),
        .is_automatic = is_automatic,
        .unsampled_bytes = automatic_bytes ? load_relaxed(armed_at_bytes)
                                           : load_relaxed(housekeeping_unsampled_bytes),
    };
}
