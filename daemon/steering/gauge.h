/* Turns readings of a cgroup's or the host's memory into a level of pressure. Pure.
 *
 * The level rises at once. It falls only after GAUGE_RELAX_MS with the readings clearly lower. */
#pragma once

#include "daemon/host/memory_files.h"

enum {
    GAUGE_RELAX_MS = 10000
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
};

void gauge_update(struct gauge *gauge, const struct memory_reading *reading, uint64_t now_ms);

/* How long the next reading can wait: until programs at full speed could use up the room left. */
uint64_t gauge_interval_ms(const struct gauge *gauge);
