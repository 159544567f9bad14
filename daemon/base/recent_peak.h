/* The highest of the last few seconds' readings, and at least of the last two. So one that was
 * taken while a killed process was being freed does not hide what came before. Zeroed, it is empty.
 */
#pragma once

#include "common/basics.h"

enum {
    RECENT_PEAK_PERIOD_MS = 3000
};

struct recent_peak {
    uint64_t earlier;
    uint64_t current;
    uint64_t begun_ms;
};

static inline void recent_peak_add(struct recent_peak *peak, uint64_t value, uint64_t now_ms)
{
    if (now_ms - peak->begun_ms >= RECENT_PEAK_PERIOD_MS)
        *peak = (struct recent_peak){.earlier = peak->current, .begun_ms = now_ms};
    peak->current = MAX(peak->current, value);
}

static inline uint64_t recent_peak_value(const struct recent_peak *peak)
{
    return MAX(peak->earlier, peak->current);
}
