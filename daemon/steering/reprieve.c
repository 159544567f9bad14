#include "daemon/steering/reprieve.h"

enum {
    /* In one round. Less costs under 1% of a core. */
    MUCH_BYTES = 8 << 20,
    CHURN_ROUND_COUNT = 2,
    TURN_MS = 60000,
};

static bool has_grown_much(uint64_t *seen_bytes, uint64_t bytes)
{
    bool has_grown = bytes > *seen_bytes && bytes - *seen_bytes >= MUCH_BYTES;
    *seen_bytes = bytes;
    return has_grown;
}

void reprieve_observe(struct reprieve *reprieve, const uint64_t stats[STAT_COUNT], uint64_t now_ms)
{
    if (has_grown_much(&reprieve->seen_released_bytes, stats[STAT_RELEASED_BYTES]))
        reprieve->released_ms = now_ms;
    bool churns = has_grown_much(&reprieve->seen_refaulted_bytes, stats[STAT_REFAULTED_BYTES]);
    reprieve->churn_round_count = churns ? reprieve->churn_round_count + 1 : 0;
}

bool reprieve_is_wanted(const struct reprieve *reprieve)
{
    return !reprieve->is_granted && reprieve->churn_round_count >= CHURN_ROUND_COUNT;
}

bool reprieve_takes_turns(const struct reprieve *reprieve, uint64_t now_ms)
{
    return reprieve->is_granted ||
           (reprieve->released_ms && now_ms - reprieve->released_ms < TURN_MS);
}
