#include "daemon/state/trend.h"

#include "common/basics.h"

#include <string.h>

static void make_room(struct trend *trend)
{
    if (trend->step_ms < TREND_MAX_STEP_MS) {
        trend->count /= 2;
        trend->step_ms *= 2;
        for (size_t i = 0; i < trend->count; i++)
            trend->floors[i] = MIN(trend->floors[2 * i], trend->floors[2 * i + 1]);
    } else {
        trend->count--;
        trend->start_ms += trend->step_ms;
        memmove(trend->floors, trend->floors + 1, trend->count * sizeof *trend->floors);
    }
}

void trend_record(struct trend *trend, uint64_t value, uint64_t now_ms)
{
    if (trend->count == 0)
        *trend = (struct trend){
            .floors = {value}, .count = 1, .step_ms = TREND_FIRST_STEP_MS, .start_ms = now_ms};
    while (now_ms >= trend->start_ms + trend->count * trend->step_ms) {
        if (trend->count == TREND_STEP_COUNT)
            make_room(trend);
        trend->floors[trend->count++] = trend->latest;
    }
    trend->floors[trend->count - 1] = MIN(trend->floors[trend->count - 1], value);
    trend->latest = value;
}
