/* A rate limit that lets LIMIT_BURST_S seconds' worth through at once. Zeroed, it is rested. */
#pragma once

#include "daemon/base/bounds.h"

#include <stdbool.h>
#include <stdint.h>

struct rate {
    uint64_t paid_until_us; /* when all that was allowed so far will have been earned */
};

static inline bool rate_is_rested(const struct rate *rate, uint64_t now_ms)
{
    return rate->paid_until_us <= now_ms * 1000;
}

static inline bool rate_allows(struct rate *rate, uint32_t count_per_s, uint64_t now_ms)
{
    if (rate_is_rested(rate, now_ms))
        rate->paid_until_us = now_ms * 1000;
    if (rate->paid_until_us >= (now_ms + LIMIT_BURST_S * 1000) * 1000)
        return false;
    rate->paid_until_us += 1000000 / count_per_s;
    return true;
}

static inline void rate_refund(struct rate *rate, uint32_t count_per_s)
{
    uint64_t cost_us = 1000000 / count_per_s;
    rate->paid_until_us -= rate->paid_until_us < cost_us ? rate->paid_until_us : cost_us;
}
