/* Turns readings of a cgroup's or the host's memory into a level of pressure. Pure.
 *
 * The level rises at once. It falls only after GAUGE_RELAX_MS with the readings clearly lower. */
#pragma once

#include "daemon/host/memory_files.h"

enum {
    GAUGE_RELAX_MS = 10000,
    GAUGE_STEADY_MS = 6000,
};

enum pressure_level {
    PRESSURE_NONE,
    PRESSURE_HIGH,
    PRESSURE_CRITICAL,
};

/* Zeroed, it has seen nothing. */
struct gauge {
    enum pressure_level level;
    struct memory_reading reading;
    uint64_t reading_ms;
    uint64_t justified_ms; /* when the level was last called for */
    double low_bytes;      /* the least use of late */
    /* While there is pressure: the most use, when that last rose clearly, and the least since. */
    uint64_t peak_bytes;
    uint64_t peak_ms;
    uint64_t trough_bytes;
};

void gauge_update(struct gauge *gauge, const struct memory_reading *reading, uint64_t now_ms);

/* How long the next reading can wait: until programs at full speed could use up the room left. */
uint64_t gauge_interval_ms(const struct gauge *gauge);

/* True if there is pressure, and it has not grown for GAUGE_STEADY_MS. */
bool gauge_is_steady(const struct gauge *gauge);

/* How many times the swing from trough to peak would fit between the peak and the limit. */
uint64_t gauge_spare_swing_count(const struct gauge *gauge);

/* True of a cgroup in which the kernel has to reclaim for each new page. */
bool gauge_is_brimful(const struct gauge *gauge);
