#include "daemon/steering/gauge.h"

#include "common/basics.h"

#include <math.h>

#define HIGH_SHARE 0.85
#define CRITICAL_SHARE 0.95
#define HIGH_STALL_PERCENT 10.0
#define CRITICAL_STALL_PERCENT 40.0
#define RELAXED_MARGIN 0.95
/* A low is forgotten at this pace: the whole limit in a minute. */
#define LOW_DRIFT_PER_MS (1.0 / 60000)

enum {
    FILL_BYTES_PER_MS = 4 << 20,
    SHORTEST_INTERVAL_MS = 40,
    LONGEST_INTERVAL_MS = 1000,
};

/* With `margin` under 1, every threshold is that much lower. */
static enum pressure_level level_called_for(const struct gauge *gauge, double margin)
{
    const struct memory_reading *reading = &gauge->reading;
    double limit = reading->limit_bytes ? (double)reading->limit_bytes * margin : INFINITY;
    double used = (double)reading->used_bytes;
    if (used >= limit * CRITICAL_SHARE || reading->stall_percent >= CRITICAL_STALL_PERCENT * margin)
        return PRESSURE_CRITICAL;
    /* Memory can fill faster than we can answer, so act if the last rise would not fit again. */
    double rise = used - gauge->low_bytes;
    if (used >= limit * HIGH_SHARE || used + rise >= limit * CRITICAL_SHARE ||
        reading->stall_percent >= HIGH_STALL_PERCENT * margin)
        return PRESSURE_HIGH;
    return PRESSURE_NONE;
}

void gauge_update(struct gauge *gauge, const struct memory_reading *reading, uint64_t now_ms)
{
    /* With no past to go by, all that is in use counts as one rise. */
    uint64_t elapsed_ms = gauge->reading_ms ? now_ms - gauge->reading_ms : 0;
    double drift = (double)reading->limit_bytes * LOW_DRIFT_PER_MS * (double)elapsed_ms;
    gauge->low_bytes = fmin(gauge->low_bytes + drift, (double)reading->used_bytes);
    gauge->reading = *reading;
    gauge->reading_ms = now_ms;

    enum pressure_level rising = level_called_for(gauge, 1);
    enum pressure_level staying = level_called_for(gauge, RELAXED_MARGIN);
    if (rising > gauge->level || staying >= gauge->level)
        gauge->justified_ms = now_ms;
    if (rising > gauge->level) {
        gauge->level = rising;
    } else if (now_ms - gauge->justified_ms >= GAUGE_RELAX_MS) {
        gauge->level--;
        gauge->justified_ms = now_ms;
    }
}

uint64_t gauge_interval_ms(const struct gauge *gauge)
{
    const struct memory_reading *reading = &gauge->reading;
    if (reading->limit_bytes == 0 || gauge->level == PRESSURE_CRITICAL)
        return LONGEST_INTERVAL_MS;
    uint64_t room_bytes = reading->limit_bytes - MIN(reading->used_bytes, reading->limit_bytes);
    return MIN(MAX(room_bytes / FILL_BYTES_PER_MS, SHORTEST_INTERVAL_MS), LONGEST_INTERVAL_MS);
}
