#include "libclient/agent/unattended.h"

#include "libclient/agent/figures.h"
#include "libclient/agent/reason.h"
#include "libclient/heap/cache_registry.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/settings.h"
#include "libclient/os/process.h"

#define MAX_KEPT_BYTES MEBIBYTES(64)
enum {
    /* A release looks at the whole heap, so a long burst must not bring one for every step. */
    HEAP_FRACTION = 8
};

static _Atomic size_t kept_bytes = REASON_IDLE_BYTES;
static int64_t released_ms;
static uint64_t refaulted_bytes;

/* Other threads may hold their caches for long, and their slow paths do the timed work. */
static bool has_idle(size_t bytes)
{
    return figures_idle_bytes() >= bytes && settings_value(TUNABLE_RELEASE_DELAY_MS) >= 0 &&
           load_relaxed(cache_registry.thread_count) <= 1;
}

bool unattended_has_too_much(void)
{
    return has_idle(max_size(load_relaxed(kept_bytes), footprint_bytes() / HEAP_FRACTION));
}

void unattended_release(void)
{
    uint64_t now_refaulted_bytes = footprint_totals().refaulted_bytes;
    size_t bytes = load_relaxed(kept_bytes);
    if (os_now_ms() - released_ms > settings_value(TUNABLE_RELEASE_DELAY_MS))
        store_relaxed(kept_bytes, REASON_IDLE_BYTES);
    else if (now_refaulted_bytes - refaulted_bytes >= bytes / 2)
        store_relaxed(kept_bytes, min_size(2 * bytes, MAX_KEPT_BYTES));
    released_ms = os_now_ms();
    refaulted_bytes = now_refaulted_bytes;
    figures_release_and_settle();
}

void unattended_release_before_fork(void)
{
    if (footprint_bytes() < REASON_IDLE_BYTES || load_relaxed(cache_registry.thread_count) > 1)
        return;
    /* While the agent runs, slow paths do not keep them up. */
    figures_take(NULL, false);
    if (has_idle(REASON_IDLE_BYTES))
        figures_release_and_settle();
}
