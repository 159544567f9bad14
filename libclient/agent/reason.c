#include "libclient/agent/reason.h"

#include "libclient/agent/figures.h"
#include "libclient/agent/offer.h"
#include "libclient/heap/cache_registry.h"
#include "libclient/heap/census.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/settings.h"
#include "libclient/os/thread.h"

enum {
    /* So that a program whose idle memory comes and goes does not start a thread each time. */
    LINGER_MS = 10000,
    MIN_SLEEP_MS = 500,
};

bool reason_is_always;
static int64_t lingers_until_ms;

enum agent_reason reason_now(void)
{
    if (reason_is_always)
        return AGENT_REASON_ALWAYS;
    if (load_relaxed(cache_registry.thread_count) > 1 &&
        (offer_has_taker() || footprint_bytes() >= REASON_IDLE_BYTES))
        return AGENT_REASON_THREADS;
    /* One that is ending would count itself, and those that end with it. */
    if (offer_has_taker() && !this_thread.has_ended && os_thread_has_company())
        return AGENT_REASON_THREADS;
    if (settings_value(TUNABLE_SAMPLE_INTERVAL_BYTES) > 0 && offer_has_taker())
        return AGENT_REASON_SAMPLING;
    return figures_idle_bytes() >= REASON_IDLE_BYTES ? AGENT_REASON_IDLE_MEMORY : AGENT_REASON_NONE;
}

void reason_begin(enum agent_reason reason, int64_t now_ms)
{
    lingers_until_ms = reason == AGENT_REASON_IDLE_MEMORY ? now_ms + LINGER_MS : 0;
}

static bool has_slept_past_delay(int64_t now_ms)
{
    int64_t delay_ms = settings_value(TUNABLE_RELEASE_DELAY_MS);
    return delay_ms >= 0 && now_ms - census_last_call_ms() >= delay_ms + MIN_SLEEP_MS;
}

enum agent_reason reason_to_stay(int64_t now_ms)
{
    enum agent_reason reason = reason_now();
    if (reason == AGENT_REASON_IDLE_MEMORY)
        lingers_until_ms = now_ms + LINGER_MS;
    else if (reason != AGENT_REASON_NONE || now_ms >= lingers_until_ms)
        return reason;
    if (!has_slept_past_delay(now_ms))
        return AGENT_REASON_IDLE_MEMORY;
    figures_release_and_settle();
    lingers_until_ms = 0;
    return AGENT_REASON_NONE;
}
