#include "daemon/steering/gauge.h"

#include "common/basics.h"

#include <math.h>

#define HIGH_SHARE 0.85
#define CRITICAL_SHARE 0.95
#define HIGH_STALL_PERCENT 10.0
#define CRITICAL_STALL_PERCENT 40.0
#define BRIMFUL_SHARE 0.9
#define STALLING_SHARE 0.75
#define PEAK_MARGIN 0.02
#define RELAXED_MARGIN 0.95
/* A low is forgotten at this pace: the whole limit in a minute. */
#define LOW_DRIFT_PER_MS (1.0 / 60000)

enum {
    FILL_BYTES_PER_MS = 4 << 20,
    SHORTEST_INTERVAL_MS = 40,
    LONGEST_INTERVAL_MS = 1000,
};

bool gauge_is_brimful(const struct gauge *gauge)
{
    const struct memory_reading *reading = &gauge->reading;
    return (double)reading->charged_bytes > (double)reading->limit_bytes * BRIMFUL_SHARE;
}

/* The kernel's figure includes the stalls of every cgroup below, each at a limit of its own. Memory
 * that others give back helps only if it is short here. */
static double own_stall_percent(const struct gauge *gauge)
{
    const struct memory_reading *reading = &gauge->reading;
    bool is_short = gauge_is_brimful(gauge) ||
                    (double)reading->used_bytes > (double)reading->limit_bytes * STALLING_SHARE;
    return is_short ? reading->stall_percent : 0;
}

/* With `margin` under 1, every threshold is that much lower. */
static enum pressure_level level_called_for(const struct gauge *gauge, double margin)
{
    const struct memory_reading *reading = &gauge->reading;
    double limit = reading->limit_bytes ? (double)reading->limit_bytes * margin : INFINITY;
    double used = (double)reading->used_bytes;
    double stall_percent = own_stall_percent(gauge);
    if (used >= limit * CRITICAL_SHARE || stall_percent >= CRITICAL_STALL_PERCENT * margin)
        return PRESSURE_CRITICAL;
    /* Memory can fill faster than we can answer, so act if the last rise would not fit again. */
    double rise = used - gauge->low_bytes;
    if (used >= limit * HIGH_SHARE || used + rise >= limit * CRITICAL_SHARE ||
        stall_percent >= HIGH_STALL_PERCENT * margin)
        return PRESSURE_HIGH;
    return PRESSURE_NONE;
}

static void follow_peak(struct gauge *gauge, bool level_has_risen)
{
    uint64_t used_bytes = gauge->reading.used_bytes, limit_bytes = gauge->reading.limit_bytes;
    uint64_t room_bytes = limit_bytes - MIN(gauge->peak_bytes, limit_bytes);
    uint64_t margin_bytes = MIN((uint64_t)((double)limit_bytes * PEAK_MARGIN), room_bytes / 2);
    if (gauge->level == PRESSURE_NONE)
        gauge->peak_bytes = 0;
    if (level_has_risen || used_bytes > gauge->peak_bytes + margin_bytes) {
        gauge->peak_bytes = MAX(gauge->peak_bytes, used_bytes);
        gauge->peak_ms = gauge->reading_ms;
        gauge->trough_bytes = used_bytes;
    }
    gauge->trough_bytes = MIN(gauge->trough_bytes, used_bytes);
}

bool gauge_is_steady(const struct gauge *gauge)
{
    return gauge->level > PRESSURE_NONE && gauge->reading_ms - gauge->peak_ms >= GAUGE_STEADY_MS;
}

uint64_t gauge_spare_swing_count(const struct gauge *gauge)
{
    double limit = (double)gauge->reading.limit_bytes;
    double swing = (double)(gauge->peak_bytes - gauge->trough_bytes) + limit * PEAK_MARGIN;
    return (uint64_t)fmax((limit - (double)gauge->peak_bytes) / swing, 0);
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
    bool has_risen = rising > gauge->level;
    if (has_risen || staying >= gauge->level)
        gauge->justified_ms = now_ms;
    if (has_risen) {
        gauge->level = rising;
    } else if (now_ms - gauge->justified_ms >= GAUGE_RELAX_MS) {
        gauge->level--;
        gauge->justified_ms = now_ms;
    }
    follow_peak(gauge, has_risen);
}

uint64_t gauge_interval_ms(const struct gauge *gauge)
{
    const struct memory_reading *reading = &gauge->reading;
    if (reading->limit_bytes == 0 || (gauge->level == PRESSURE_CRITICAL && !gauge_is_steady(gauge)))
        return LONGEST_INTERVAL_MS;
    uint64_t room_bytes = reading->limit_bytes - MIN(reading->used_bytes, reading->limit_bytes);
    return MIN(MAX(room_bytes / FILL_BYTES_PER_MS, SHORTEST_INTERVAL_MS), LONGEST_INTERVAL_MS);
}
