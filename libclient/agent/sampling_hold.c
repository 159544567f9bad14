#include "libclient/agent/sampling_hold.h"

#include "libclient/heap/housekeeping.h"
#include "libclient/os/process.h"

#define INTERVAL TUNABLE_SAMPLE_INTERVAL_BYTES
enum {
    MAX_HOLD_COUNT = 8,
    MAX_HOLD_MS = 60000
};

static struct hold {
    uint64_t token;
    int64_t until_ms; /* 0 for a free slot */
} holds[MAX_HOLD_COUNT];

static _Atomic int64_t next_lapse_ms = INT64_MAX;
static bool has_switched_on;
static bool operator_had_it_off;

static void switch_on(void)
{
    operator_had_it_off = settings_source(INTERVAL) == SOURCE_OPERATOR;
    has_switched_on = true;
    struct settings_change change = {.source = SOURCE_OPERATOR};
    settings_change_set(&change, INTERVAL, TUNABLE_HELD_INTERVAL_BYTES);
    housekeeping_retune(&change);
}

static void restore(void)
{
    struct settings_change change = {.source = SOURCE_OPERATOR, .unset_mask = 1U << INTERVAL};
    if (operator_had_it_off)
        settings_change_set(&change, INTERVAL, 0);
    housekeeping_retune(&change);
    has_switched_on = false;
}

/* The token's slot, else a free one, else NULL. */
static struct hold *slot_for(uint64_t token)
{
    struct hold *free_slot = NULL;
    for (struct hold *hold = holds; hold < holds + MAX_HOLD_COUNT; hold++) {
        if (hold->until_ms == 0)
            free_slot = hold;
        else if (hold->token == token)
            return hold;
    }
    return free_slot;
}

bool sampling_hold_set(uint64_t token, uint32_t duration_ms)
{
    struct hold *hold = slot_for(token);
    if (!hold)
        return duration_ms == 0;
    if (hold->until_ms == 0 && duration_ms > 0 && settings_value(INTERVAL) == 0)
        switch_on();
    int64_t now_ms = os_now_ms();
    *hold = (struct hold){token, now_ms + (int64_t)min_size(duration_ms, MAX_HOLD_MS)};
    sampling_hold_expire(now_ms);
    return true;
}

int64_t sampling_hold_expire(int64_t now_ms)
{
    int64_t next_ms = INT64_MAX;
    for (struct hold *hold = holds; hold < holds + MAX_HOLD_COUNT; hold++) {
        if (hold->until_ms > now_ms)
            next_ms = hold->until_ms < next_ms ? hold->until_ms : next_ms;
        else if (hold->until_ms)
            hold->until_ms = 0;
    }
    if (next_ms == INT64_MAX && has_switched_on)
        restore();
    store_relaxed(next_lapse_ms, next_ms);
    return next_ms;
}

bool sampling_hold_has_lapsed(int64_t now_ms)
{
    return now_ms >= load_relaxed(next_lapse_ms);
}

void sampling_hold_yield_to(const struct settings_change *change)
{
    if (change->source == SOURCE_OPERATOR &&
        (change->set_mask | change->unset_mask) & 1U << INTERVAL)
        has_switched_on = false;
}
