#include "common/growth.h"

#include "common/basics.h"
#include "common/report.h"
#include "proto/units.h"

enum {
    PART_COUNT = 4,
    MIN_RISE_BYTES = MIB,
    MIN_RISE_PERCENT = 2,
};

/* How far the floor rose, if it rose from each quarter of the steps to the next; else 0. A
 * start-up, a single jump and a sawtooth all leave some quarter level. */
static uint64_t steady_rise(const uint64_t floors[], size_t count)
{
    uint64_t lows[PART_COUNT];
    for (size_t part = 0; part < PART_COUNT; part++) {
        lows[part] = REPORT_MAX_BYTES;
        for (size_t i = part * count / PART_COUNT; i < (part + 1) * count / PART_COUNT; i++)
            lows[part] = MIN(lows[part], floors[i]);
    }
    uint64_t latest = MIN(floors[count - 1], REPORT_MAX_BYTES);
    if (latest <= lows[0] || latest <= lows[PART_COUNT - 1])
        return 0;
    uint64_t rise = latest - lows[0];
    for (size_t part = 1; part < PART_COUNT; part++)
        if (lows[part] <= lows[part - 1] + rise / (4 * PART_COUNT))
            return 0;
    return rise >= MIN_RISE_BYTES && 100 * rise + latest / 2 >= MIN_RISE_PERCENT * latest ? rise
                                                                                          : 0;
}

struct growth growth_find(const uint64_t floors[], size_t count, uint64_t step_ms,
                          uint64_t least_ms)
{
    /* Shorter stretches too, for a leak that began lately or after a steep start-up. */
    for (size_t steps = count; steps >= GROWTH_MIN_STEPS && steps * step_ms >= least_ms;
         steps = steps * 3 / 4) {
        uint64_t bytes = steady_rise(floors + count - steps, steps);
        if (bytes > 0)
            return (struct growth){bytes, steps * step_ms};
    }
    return (struct growth){0};
}
